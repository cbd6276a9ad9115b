"""Scores from tallies. A score that is undefined is None."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import fields
from itertools import accumulate
from typing import Any

from hecore.validation.tally import ERROR_BIN_MM_H, JOINT_EDGES, NEIGHBOURHOODS_KM, THRESHOLDS, Tally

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
