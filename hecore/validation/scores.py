"""A `Tally` holds the sums from which every score follows. Tallies add exactly, and scores never do."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from itertools import accumulate
from typing import Any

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


# The GOES-R requirement for rates of 10 mm/h.
REQUIRED_ACCURACY_MM_H = 6.0
REQUIRED_PRECISION_MM_H = 9.0
PRECISION_PERCENTILE = 68
FEWEST_FOR_A_VERDICT = 50
# One for each of THRESHOLDS. `_10` alone names the requirement's scores.
SUFFIXES = ("_0_1", "", "_5", "_10mm")
_LENGTHS = {
    **dict.fromkeys(("hits", "misses", "false_alarms"), len(THRESHOLDS)),
    **dict.fromkeys(("fraction_errors", "fraction_norms"), len(NEIGHBOURHOODS_KM)),
    "joint_counts": len(JOINT_EDGES) ** 2,
}


def pooled(tallies: Iterable[Tally]) -> Tally:
    """The tally of all the pairs together. Its corner is the least west and the least south."""
    parts = list(tallies)
    total: dict[str, Any] = {
        name: min((getattr(part, name) for part in parts), default=0) for name in ("west", "south")
    }
    for name, length in _LENGTHS.items():
        total[name] = tuple(map(sum, zip((0,) * length, *(getattr(p, name) for p in parts), strict=True)))
    for bins, counts in (("bins_10", "counts_10"), ("bins_10_direct", "counts_10_direct")):
        histogram: Counter[int] = Counter()
        for part in parts:
            histogram.update(dict(zip(getattr(part, bins), getattr(part, counts), strict=True)))
        total[bins] = tuple(sorted(histogram))
        total[counts] = tuple(histogram[index] for index in total[bins])
    for name in {field.name for field in fields(Tally)} - set(total):
        total[name] = sum(getattr(part, name) for part in parts)
    return Tally(**total)


def scores_of(tally: Tally) -> dict[str, Any]:
    """A score that is undefined is None."""
    scores = _continuous(tally)
    for suffix, *table in zip(SUFFIXES, tally.hits, tally.misses, tally.false_alarms, strict=True):
        scores |= {name + suffix: score for name, score in _categorical(tally.n, *table).items()}
    for km, error, norm in zip(NEIGHBOURHOODS_KM, tally.fraction_errors, tally.fraction_norms, strict=True):
        scores[f"fss_{km}km"] = _ratio(norm - error, norm)
    accuracy = _ratio(abs(tally.sum_error_10), tally.n_10)
    precision = _precision(tally.bins_10, tally.counts_10)
    return scores | {
        "accuracy_10": accuracy,
        "precision_10": precision,
        "n_10": tally.n_10,
        "meets_spec": _verdict(accuracy, precision, tally.n_10),
        "accuracy_10_direct": _ratio(abs(tally.sum_error_10_direct), tally.n_10_direct),
        "precision_10_direct": _precision(tally.bins_10_direct, tally.counts_10_direct),
        "n_10_direct": tally.n_10_direct,
    }


def _continuous(tally: Tally) -> dict[str, Any]:
    squared_error = tally.sum_estimate_squared - 2 * tally.sum_product + tally.sum_reference_squared
    return {
        "n": tally.n,
        "bias": _ratio(tally.sum_estimate - tally.sum_reference, tally.n),
        "volume_ratio": _ratio(tally.sum_estimate, tally.sum_reference),
        "mae": _ratio(tally.sum_absolute_error, tally.n),
        "rmse": math.sqrt(max(squared_error, 0) / tally.n) if tally.n else None,
        "correlation": _correlation(tally),
    }


def _correlation(tally: Tally) -> float | None:
    spreads = []
    for total, squares in (
        (tally.sum_estimate, tally.sum_estimate_squared),
        (tally.sum_reference, tally.sum_reference_squared),
    ):
        spreads.append(tally.n * squares - total**2)
        # Rounding leaves a constant field a little variance.
        if spreads[-1] <= 1e-10 * tally.n * squares:
            return None
    covariance = tally.n * tally.sum_product - tally.sum_estimate * tally.sum_reference
    return max(-1.0, min(1.0, covariance / math.sqrt(math.prod(spreads))))


def _categorical(n: int, hits: int, misses: int, false_alarms: int) -> dict[str, float | None]:
    neither = n - hits - misses - false_alarms
    return {
        "pod": _ratio(hits, hits + misses),
        "far": _ratio(false_alarms, hits + false_alarms),
        "csi": _ratio(hits, hits + misses + false_alarms),
        "hss": _ratio(
            2 * (hits * neither - misses * false_alarms),
            (hits + misses) * (misses + neither) + (hits + false_alarms) * (false_alarms + neither),
        ),
    }


def _precision(bins: Sequence[int], counts: Sequence[int]) -> float | None:
    """The middle of the bin that holds the percentile. In whole numbers, since 0.68 × 75 exceeds 51 in floats."""
    wanted = PRECISION_PERCENTILE * sum(counts)
    for index, running in zip(bins, accumulate(counts), strict=True):
        if 100 * running >= wanted:
            return round((index + 0.5) * ERROR_BIN_MM_H, 6)
    return None


def _verdict(accuracy: float | None, precision: float | None, n: int) -> bool | None:
    if accuracy is None or precision is None or n < FEWEST_FOR_A_VERDICT:
        return None
    return accuracy <= REQUIRED_ACCURACY_MM_H and precision <= REQUIRED_PRECISION_MM_H


def _ratio(above: float, below: float) -> float | None:
    return above / below if below else None
