"""The images that SCaMPR's predictors are made of: whole for matching, a strip at a time for the retrieval."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from hecore.algorithms.scampr.parameters import CLEAR, MEAN_LESS_WINDOW, T_AVG, T_MIN
from hecore.parallel import kernel
from hecore.retrieval.observation import Observation, other_band_k

REACH_PIXELS = 4


def makers_of(observation: Observation, strip: slice) -> dict[str, Callable[[], NDArray]]:
    """For each column, what makes this strip of it. A band that the scene lacks has none."""
    height = len(observation.window_k)
    wide = slice(max(strip.start - REACH_PIXELS, 0), min(strip.stop + REACH_PIXELS, height))
    inner, window_k = slice(strip.start - wide.start, strip.stop - wide.start), observation.window_k[wide]
    wide_k = cache(lambda band: other_band_k(observation, band, wide))

    def band_k(band: str) -> NDArray:
        return wide_k(band)[inner]

    def mean_less_window_k(band: str) -> NDArray:
        return mean_of_81(wide_k(band) - window_k)[inner]

    return {
        observation.band: lambda: window_k[inner],
        **{band: partial(band_k, band) for band in observation.other_bands},
        T_MIN: lambda: least_of_25(window_k)[inner],
        T_AVG: lambda: mean_of_6(window_k)[inner],
        **{
            name: partial(mean_less_window_k, band)
            for band, name in MEAN_LESS_WINDOW.items()
            if band in observation.other_bands
        },
        CLEAR: lambda: 0 * window_k[inner] + observation.ground_mask[strip],  # NaN where the window is
    }


# What SCaMPR takes from the pixels around each one. Missing pixels, and those past the edge, are left out.


@kernel
def least_of_25(tb_k: NDArray) -> NDArray:
    """The minimum of 5 by 5 pixels."""
    height, width = tb_k.shape
    least_k, line = np.empty((height, width), np.float32), np.empty(width + 4, np.float32)
    for row in range(height):
        line[:] = np.inf
        for near in range(max(row - 2, 0), min(row + 3, height)):
            for col in range(width):
                line[col + 2] = tb_k[near, col] if tb_k[near, col] < line[col + 2] else line[col + 2]
        for col in range(width):
            least = min(line[col], line[col + 1], line[col + 2], line[col + 3], line[col + 4])
            least_k[row, col] = np.nan if math.isnan(tb_k[row, col]) else least
    return least_k


@kernel
def mean_of_6(tb_k: NDArray) -> NDArray:
    """Two on each side along the line, one above and one below. A pixel with none of them serves as its own."""
    height, width = tb_k.shape
    padded = np.full((height + 2, width + 4), np.nan, np.float32)
    for row in range(height):
        for col in range(width):
            padded[row + 1, col + 2] = tb_k[row, col]
    mean_k = np.empty((height, width), np.float32)
    for row in range(height):
        above, line, below = padded[row], padded[row + 1], padded[row + 2]
        for col in range(width):
            total, count = 0.0, 0
            around = line[col], line[col + 1], line[col + 3], line[col + 4], above[col + 2], below[col + 2]
            for near in around:
                total += 0.0 if math.isnan(near) else near
                count += not math.isnan(near)
            own = line[col + 2]
            mean_k[row, col] = total / count if count and not math.isnan(own) else own
    return mean_k


@kernel
def mean_of_81(values: NDArray) -> NDArray:
    """The mean of 9 by 9 pixels. Each is summed afresh, so it does not depend on where a strip or a box begins."""
    height, width = values.shape
    means = np.empty((height, width), np.float32)
    side = 2 * REACH_PIXELS + 1
    sums, counts = np.empty(width + side - 1, np.float32), np.empty(width + side - 1, np.float32)
    for row in range(height):
        sums[:], counts[:] = 0, 0
        for near in range(max(row - REACH_PIXELS, 0), min(row + REACH_PIXELS + 1, height)):
            for col in range(width):
                is_known = not math.isnan(values[near, col])
                sums[col + REACH_PIXELS] += values[near, col] if is_known else np.float32(0)
                counts[col + REACH_PIXELS] += np.float32(is_known)
        for col in range(width):
            total, count = np.float32(0), np.float32(0)
            for step in range(side):
                total += sums[col + step]
                count += counts[col + step]
            means[row, col] = np.nan if math.isnan(values[row, col]) else total / count
    return means
