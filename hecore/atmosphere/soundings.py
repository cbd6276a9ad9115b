"""Reduce each column of the NWP model to the few numbers that retrievals use."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hecore.formats import gfs
from hecore.formats.gfs import GfsStep, aloft
from hecore.parallel import in_strips, kernel

# Lift a parcel through one column. Pressures are in hPa, from the ground up.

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


# How high a cloud top of a given temperature is.

GRAVITY_M_S2 = 9.80665
# A profile is kept as the heights of these temperatures.
ISOTHERMS_K = np.arange(190.0, 281.0, 10.0)
# The U.S. Standard Atmosphere, 1976.
_SEA_LEVEL_K, _LAPSE_K_M, _TROPOPAUSE_M = 288.15, 0.0065, 11_000.0
# WMO's definition, for the layer above a level.
_TROPOPAUSE_LAPSE_K_M, _LOWEST_TROPOPAUSE_HPA = 0.002, 500.0


def standard_height_m(t_k: NDArray) -> NDArray:
    """223.15 K is at 10 km. What is colder than the tropopause is put there."""
    return np.clip((_SEA_LEVEL_K - t_k) / _LAPSE_K_M, 0, _TROPOPAUSE_M)


def standard_altitude_m(p_hpa: NDArray) -> NDArray:
    return _SEA_LEVEL_K / _LAPSE_K_M * (1 - (p_hpa / 1013.25) ** (DRY_GAS_J_KG_K * _LAPSE_K_M / GRAVITY_M_S2))


@kernel
def level_heights(
    p_hpa: NDArray, t_k: NDArray, vapour_hpa: NDArray, ground_m: float, heights_m: NDArray
) -> None:
    """By the hypsometric equation, which spares the download of 23 fields."""
    heights_m[0], below_k = ground_m, virtual_k(t_k[0], mixing_ratio(p_hpa[0], vapour_hpa[0]))
    for i in range(1, p_hpa.size):
        above_k = virtual_k(t_k[i], mixing_ratio(p_hpa[i], vapour_hpa[i]))
        scale_m = DRY_GAS_J_KG_K * (below_k + above_k) / (2 * GRAVITY_M_S2)
        heights_m[i], below_k = heights_m[i - 1] + scale_m * math.log(p_hpa[i - 1] / p_hpa[i]), above_k


@kernel
def isotherm_heights(p_hpa: NDArray, t_k: NDArray, heights_m: NDArray, isotherms_m: NDArray) -> None:
    """Searched from the tropopause down, so that neither an inversion nor the stratosphere misleads."""
    level = _tropopause(p_hpa, t_k, heights_m)
    top = level
    for n, isotherm_k in enumerate(ISOTHERMS_K):
        while level >= 0 and t_k[level] < isotherm_k:
            level -= 1
        if level == top or level < 0:
            isotherms_m[n] = heights_m[max(level, 0)]
        else:
            share = (t_k[level] - isotherm_k) / (t_k[level] - t_k[level + 1])
            isotherms_m[n] = heights_m[level] + share * (heights_m[level + 1] - heights_m[level])


@kernel
def _tropopause(p_hpa: NDArray, t_k: NDArray, heights_m: NDArray) -> int:
    last = p_hpa.size - 1
    for i in range(last):
        if p_hpa[i] > _LOWEST_TROPOPAUSE_HPA:
            continue
        above = i + 1
        # It must stay stable for 2 km, or a front would pass for it.
        while t_k[i] - t_k[above] <= _TROPOPAUSE_LAPSE_K_M * (heights_m[above] - heights_m[i]):
            if above == last or heights_m[above] - heights_m[i] >= 2000:
                return i
            above += 1
    return last


LOW_LAYER_SIGMA, DEEP_LAYER_TOP_HPA = 0.7, 500.0


class Profiles(NamedTuple):
    """`t_k` and `rh_percent` are levels by rows by columns; the rest, rows by columns. Screen values may be NaN."""

    levels_hpa: NDArray
    t_k: NDArray
    rh_percent: NDArray
    ground_hpa: NDArray
    ground_m: NDArray
    screen_k: NDArray
    screen_rh_percent: NDArray


class Reduced(NamedTuple):
    rh: NDArray
    rh_deep: NDArray
    t_el: NDArray
    isotherm_height: NDArray


def reduce_columns(profiles: Profiles) -> Reduced:
    shape = profiles.ground_hpa.shape
    layers = (shape, shape, shape, (ISOTHERMS_K.size, *shape))
    reduced = Reduced(*(np.full(size, np.nan, np.float32) for size in layers))
    in_strips(lambda strip: _reduce(profiles, strip.start, strip.stop, reduced), shape[0], 8)
    return reduced


@kernel
def layer_mean(p_hpa: NDArray, values: NDArray, top_hpa: float) -> float:
    """From the ground to `top_hpa`, weighted by mass."""
    total = 0.0
    for i in range(1, p_hpa.size):
        upper_hpa = max(p_hpa[i], top_hpa)
        share = (p_hpa[i - 1] - upper_hpa) / (p_hpa[i - 1] - p_hpa[i])
        total += (p_hpa[i - 1] - upper_hpa) * (values[i - 1] + share / 2 * (values[i] - values[i - 1]))
        if p_hpa[i] <= top_hpa:
            return total / (p_hpa[0] - top_hpa)
    return np.nan


@kernel
def column_at(
    profiles: Profiles, row: int, col: int, p_hpa: NDArray, t_k: NDArray, rh_percent: NDArray
) -> int:
    """Fill in the column from the ground up, without the levels that lie under it. Returns their number."""
    ground_hpa, count = profiles.ground_hpa[row, col], 0
    if not math.isnan(profiles.screen_k[row, col] + profiles.screen_rh_percent[row, col] + ground_hpa):
        p_hpa[0], t_k[0], rh_percent[0] = (
            ground_hpa,
            profiles.screen_k[row, col],
            profiles.screen_rh_percent[row, col],
        )
        count = 1
    for level in range(profiles.levels_hpa.size):
        air_k, rh = profiles.t_k[level, row, col], profiles.rh_percent[level, row, col]
        if profiles.levels_hpa[level] < ground_hpa - 1 and not math.isnan(air_k + rh):
            if count == 0:  # with no screen values, the lowest air is brought down at 6.5 K/km
                p_hpa[0], rh_percent[0] = ground_hpa, rh
                t_k[0], count = air_k * (ground_hpa / profiles.levels_hpa[level]) ** 0.19, 1
            p_hpa[count], t_k[count], rh_percent[count] = profiles.levels_hpa[level], air_k, rh
            count += 1
    return count


@kernel
def _reduce(profiles: Profiles, first_row: int, stop_row: int, reduced: Reduced) -> None:
    all_p, all_t, all_rh, all_vapour, all_heights = np.empty((5, profiles.levels_hpa.size + 1))
    for row in range(first_row, stop_row):
        for col in range(profiles.ground_hpa.shape[1]):
            count = column_at(profiles, row, col, all_p, all_t, all_rh)
            if count < 3:
                continue
            p_hpa, t_k, rh, vapour_hpa = all_p[:count], all_t[:count], all_rh[:count], all_vapour[:count]
            for i in range(count):
                vapour_hpa[i] = saturation_hpa(t_k[i]) * min(max(rh[i], 0.01), 100.0) / 100
            reduced.rh[row, col] = layer_mean(p_hpa, rh, LOW_LAYER_SIGMA * p_hpa[0])
            # The highest plateaus reach almost to 500 hPa.
            reduced.rh_deep[row, col] = layer_mean(p_hpa, rh, min(DEEP_LAYER_TOP_HPA, 0.9 * p_hpa[0]))
            reduced.t_el[row, col] = equilibrium_level_k(p_hpa, t_k, vapour_hpa)
            level_heights(p_hpa, t_k, vapour_hpa, profiles.ground_m[row, col], all_heights)
            isotherm_heights(p_hpa, t_k, all_heights, reduced.isotherm_height[:, row, col])


# The stability of the lower air, as Kuligowski et al. use it for Hawaii's rain.

TOP_HPA = 700
_POISSON_EXPONENT = 2 / 7


def stability_k_m(step: GfsStep) -> NDArray:
    """The rise of potential temperature from 2 m to 700 hPa, per metre. NaN where the ground is not below that.

    The depth is that of dry air, which is up to 1% too little.
    """
    ground_hpa, screen_k = step.read(gfs.SURFACE_PRESSURE) / 100, step.read(gfs.SCREEN_T)
    below_hpa, below_k, depth_m = ground_hpa, screen_k, np.zeros_like(screen_k)
    for level_hpa in (level for level in step.levels_hpa("TMP") if level >= TOP_HPA):
        air_k, is_aloft = step.read(aloft("TMP", level_hpa)), level_hpa < ground_hpa - 1
        scale_m = DRY_GAS_J_KG_K * (below_k + air_k) / (2 * GRAVITY_M_S2)
        depth_m += np.where(is_aloft, scale_m * np.log(below_hpa / level_hpa), 0)
        below_hpa, below_k = np.where(is_aloft, level_hpa, below_hpa), np.where(is_aloft, air_k, below_k)
    rise_k = (
        below_k * (1000 / TOP_HPA) ** _POISSON_EXPONENT - screen_k * (1000 / ground_hpa) ** _POISSON_EXPONENT
    )
    return (rise_k / np.where(depth_m > 0, depth_m, np.nan)).astype(np.float32)
