"""Reduce each column of a forecast to the few numbers that retrievals use."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hecore.atmosphere.heights import ISOTHERMS_K, isotherm_heights, level_heights
from hecore.atmosphere.parcel import equilibrium_level_k, saturation_hpa
from hecore.parallel import in_strips, kernel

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
