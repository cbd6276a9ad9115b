"""How high a cloud top of a given temperature is."""

import math

import numpy as np
from numpy.typing import NDArray

from hecore.atmosphere.parcel import DRY_GAS_J_KG_K, mixing_ratio, virtual_k
from hecore.parallel import kernel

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
