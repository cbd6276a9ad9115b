"""Which values reach a threshold.

Radar comes in steps of 0.1, so many means lie exactly on a threshold. In float32 some fall a last digit short.
"""

import numpy as np
from numpy.typing import NDArray

from hecore.validation.tally import JOINT_EDGES

_ROUNDING = 5e-7


def reaches(values: NDArray, threshold: float) -> NDArray:
    return values >= threshold * (1 - _ROUNDING)


def near_10_mm_h(estimate_mm_h: NDArray) -> NDArray:
    return reaches(estimate_mm_h, 9.5) & (estimate_mm_h <= 10.5 * (1 + _ROUNDING))


def joint_classes(values: NDArray) -> NDArray:
    return np.searchsorted(np.multiply(JOINT_EDGES, 1 - _ROUNDING), values, "right") - 1
