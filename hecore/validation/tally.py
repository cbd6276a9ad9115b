"""The sums, counts and histograms from which every score follows. They add exactly; scores never do."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

BOX_DEG = 10
# An event is a value at or above the threshold, in mm/h for rates and in mm for totals.
THRESHOLDS = (0.1, 1.0, 5.0, 10.0)
HEADLINE_THRESHOLD = 1.0
NEIGHBOURHOODS_KM = (10, 25, 50)
ERROR_BIN_MM_H = 0.1
# The lower edges of the joint histogram's classes. The last is open.
JOINT_EDGES = (0.0, 0.1, 0.2, 0.5, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0, 50.0, 100.0)


@dataclass(frozen=True)
class Tally:
    """For the pairs in one box, known by its south-west corner: multiples of `BOX_DEG`, west from −180 to 170.

    An error is the estimate less the reference. The fields that end in `_10` are of the estimates of 9.5 to 10.5 mm/h,
    after the 15 km search; those with `_10_direct`, without it. Totals have none. Their histograms are sparse:
    `bins` holds floor(|error| / `ERROR_BIN_MM_H`), rising, and `counts` the number in each.
    """

    west: int
    south: int
    n: int
    sum_estimate: float
    sum_reference: float
    sum_estimate_squared: float
    sum_reference_squared: float
    sum_product: float
    sum_absolute_error: float
    # One for each of THRESHOLDS.
    hits: tuple[int, ...]
    misses: tuple[int, ...]
    false_alarms: tuple[int, ...]
    # One for each of NEIGHBOURHOODS_KM, at the headline threshold: Σ(e − r)² and Σ(e² + r²) of the fractions.
    # Both are 0 for a reference that is not a grid.
    fraction_errors: tuple[float, ...]
    fraction_norms: tuple[float, ...]
    n_10: int
    sum_error_10: float
    bins_10: tuple[int, ...]
    counts_10: tuple[int, ...]
    n_10_direct: int
    sum_error_10_direct: float
    bins_10_direct: tuple[int, ...]
    counts_10_direct: tuple[int, ...]
    # Estimate's class by reference's class, flattened.
    joint_counts: tuple[int, ...]


#
# Radar comes in steps of 0.1, so many means lie exactly on a threshold. In float32 some fall a last digit short.

_ROUNDING = 5e-7


def reaches(values: NDArray, threshold: float) -> NDArray:
    return values >= threshold * (1 - _ROUNDING)


def near_10_mm_h(estimate_mm_h: NDArray) -> NDArray:
    return reaches(estimate_mm_h, 9.5) & (estimate_mm_h <= 10.5 * (1 + _ROUNDING))


def joint_classes(values: NDArray) -> NDArray:
    return np.searchsorted(np.multiply(JOINT_EDGES, 1 - _ROUNDING), values, "right") - 1
