"""Lift a parcel through one column. Pressures are in hPa, from the ground up."""

import math

import numpy as np
from numpy.typing import NDArray

from hecore.parallel import kernel

DRY_GAS_J_KG_K, DRY_HEAT_J_KG_K, LATENT_J_KG = 287.047, 1004.67, 2.50084e6
WATER_OVER_AIR = 0.62196
_KAPPA = DRY_GAS_J_KG_K / DRY_HEAT_J_KG_K
# Ours.
SOURCE_DEPTH_HPA, LEAST_CAPE_J_KG = 300.0, 100.0
_LONGEST_STEP_LN_P = 0.1


@kernel
def saturation_hpa(t_k: float) -> float:
    """Over water (Bolton 1980, equation 10): 23.37 hPa at 20 °C."""
    return 6.112 * math.exp(17.67 * (t_k - 273.15) / (t_k - 29.65))


@kernel
def mixing_ratio(p_hpa: float, vapour_hpa: float) -> float:
    return WATER_OVER_AIR * vapour_hpa / max(p_hpa - vapour_hpa, 1.0)


@kernel
def virtual_k(t_k: float, ratio: float) -> float:
    return t_k * (1 + ratio / WATER_OVER_AIR) / (1 + ratio)


@kernel
def _condensation_k(t_k: float, vapour_hpa: float) -> float:
    """The temperature at which lifted air saturates (Bolton 1980, equation 21)."""
    return min(2840 / (3.5 * math.log(t_k) - math.log(vapour_hpa) - 4.805) + 55, t_k)


@kernel
def most_unstable(p_hpa: NDArray, t_k: NDArray, vapour_hpa: NDArray) -> int:
    """The level of the highest equivalent potential temperature near the ground (Bolton 1980, equation 39)."""
    best, highest = 0, -np.inf
    for i in range(p_hpa.size):
        if p_hpa[i] < p_hpa[0] - SOURCE_DEPTH_HPA:
            break
        ratio, cloud_k = mixing_ratio(p_hpa[i], vapour_hpa[i]), _condensation_k(t_k[i], vapour_hpa[i])
        log_theta_e = (
            math.log(t_k[i])
            + _KAPPA * math.log(1000 / (p_hpa[i] - vapour_hpa[i]))
            + 0.28 * ratio * math.log(t_k[i] / cloud_k)
            + (3036 / cloud_k - 1.78) * ratio * (1 + 0.448 * ratio)
        )
        if log_theta_e > highest:
            best, highest = i, log_theta_e
    return best


@kernel
def _moist_slope_k(ln_p: float, t_k: float) -> float:
    """dT / d ln p along a pseudo-adiabat."""
    ratio = mixing_ratio(math.exp(ln_p), saturation_hpa(t_k))
    heat = DRY_HEAT_J_KG_K + LATENT_J_KG**2 * ratio * WATER_OVER_AIR / (DRY_GAS_J_KG_K * t_k**2)
    return (DRY_GAS_J_KG_K * t_k + LATENT_J_KG * ratio) / heat


@kernel
def _lifted_moist_k(t_k: float, ln_p: float, target_ln_p: float) -> float:
    steps = math.ceil((ln_p - target_ln_p) / _LONGEST_STEP_LN_P)
    step = (target_ln_p - ln_p) / max(steps, 1)
    for _ in range(steps):
        t_k += step * _moist_slope_k(ln_p + step / 2, t_k + step / 2 * _moist_slope_k(ln_p, t_k))
        ln_p += step
    return t_k


@kernel
def ascent(p_hpa: NDArray, t_k: NDArray, vapour_hpa: NDArray, source: int) -> tuple[float, float]:
    """The temperature at the highest equilibrium level (NaN if there is none), and CAPE in J/kg.

    CAPE is the positive area above the cloud's base, in virtual temperature.
    """
    parcel_k = _condensation_k(t_k[source], vapour_hpa[source])
    ln_p = math.log(p_hpa[source]) + math.log(parcel_k / t_k[source]) / _KAPPA
    level_k, cape_j_kg = np.nan, 0.0
    below_k, below_excess_k, below_buoyancy_k = np.nan, np.nan, 0.0
    for i in range(source + 1, p_hpa.size):
        next_ln_p = math.log(p_hpa[i])
        if next_ln_p >= ln_p:
            continue
        parcel_k = _lifted_moist_k(parcel_k, ln_p, next_ln_p)
        excess_k = parcel_k - t_k[i]
        parcel_virtual_k = virtual_k(parcel_k, mixing_ratio(p_hpa[i], saturation_hpa(parcel_k)))
        buoyancy_k = parcel_virtual_k - virtual_k(t_k[i], mixing_ratio(p_hpa[i], vapour_hpa[i]))
        cape_j_kg += DRY_GAS_J_KG_K * (ln_p - next_ln_p) * _positive_mean(below_buoyancy_k, buoyancy_k)
        if excess_k > 0:
            level_k = t_k[i]  # stands if the parcel is still rising at the column's top
        elif below_excess_k > 0:
            level_k = below_k + (t_k[i] - below_k) * below_excess_k / (below_excess_k - excess_k)
        ln_p, below_k, below_excess_k, below_buoyancy_k = next_ln_p, t_k[i], excess_k, buoyancy_k
    return level_k, cape_j_kg


@kernel
def equilibrium_level_k(p_hpa: NDArray, t_k: NDArray, vapour_hpa: NDArray) -> float:
    """Of the most unstable parcel. NaN where it has too little CAPE to make a storm."""
    level_k, cape_j_kg = ascent(p_hpa, t_k, vapour_hpa, most_unstable(p_hpa, t_k, vapour_hpa))
    return level_k if cape_j_kg >= LEAST_CAPE_J_KG else np.nan


@kernel
def _positive_mean(first: float, last: float) -> float:
    """The mean of the positive part of a straight line."""
    if first >= 0 and last >= 0:
        return (first + last) / 2
    peak = max(first, last)
    return peak**2 / (2 * abs(first - last)) if peak > 0 else 0.0
