"""Compare rain with its reference: match their distributions, cut a score into rain and none, and score the skill."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from hecore.calibration.method import LEAST_RAINING, RAINING_MM_H
from hecore.retrieval.calibration import Skill

# A monotonic table that gives one distribution the shape of another.

# Ours. Shares of the sample at the steps' edges: even through the bulk, and closer where the volume is.
_EDGES = np.concatenate([np.linspace(0, 0.8, 9), 1 - 0.2 * 0.6 ** np.arange(1, 10), [1]])
# Ours. The top step is a mean of at least this many, so that no few extremes set the table's end.
LEAST_IN_TOP_STEP = 50


def matching_table(values: NDArray, reference: NDArray, ceiling: float = np.inf) -> tuple[NDArray, NDArray]:
    """Rising x and never falling y, to interpolate between and hold flat beyond.

    Each point joins the means of the same slice of the two sorted samples. The table is then scaled so that
    `values` map to the reference's mean, since straight lines between the points would add to a skewed one.
    """
    values, reference = np.sort(values), np.minimum(np.sort(reference), ceiling)
    top = 1 - LEAST_IN_TOP_STEP / min(values.size, reference.size)
    edges = np.concatenate([[0], _EDGES[(_EDGES > 0) & (top >= _EDGES)], [1]])
    x, y = _slice_means(values, edges), _slice_means(reference, edges)
    # Tied values cannot be told apart: they share one point.
    point = np.concatenate([[0], np.cumsum(np.diff(x) > 1e-5 * np.abs(x).max())])
    share = np.diff(edges)
    x, y = (np.bincount(point, each * share) / np.bincount(point, share) for each in (x, y))
    mapped = np.interp(values, x, y).mean()
    scale = reference.mean(dtype=np.float64) / mapped if mapped > 0 else 1
    return x, np.minimum(np.maximum.accumulate(y * scale), ceiling)


def _slice_means(rising: NDArray, edges: NDArray) -> NDArray:
    sums = np.concatenate([[0], np.cumsum(rising, dtype=np.float64)])
    at = edges * rising.size
    return np.diff(np.interp(at, np.arange(sums.size), sums)) / np.diff(at)


# Where to cut a score into rain and no rain.


class Threshold(NamedTuple):
    """Scores above `value` rain. `count_ratio` is their number over the reference's."""

    value: float
    hss: float
    count_ratio: float


def heidke(hits: ArrayLike, forecast: ArrayLike, observed: float, total: float) -> NDArray:
    """The Heidke skill score, from counts."""
    forecasts = np.asarray(forecast, np.float64)
    by_chance = forecasts * observed / total
    return (np.asarray(hits) - by_chance) / ((forecasts + observed) / 2 - by_chance)


def heidke_of_masks(forecast: NDArray, observed: NDArray, weights: NDArray | None = None) -> float | None:
    """None where it is undefined."""
    dry, misses, false_alarms, hits = map(float, np.bincount(2 * forecast + observed, weights, 4))
    possible = (hits + misses) * (misses + dry) + (hits + false_alarms) * (false_alarms + dry)
    return 2 * (hits * dry - misses * false_alarms) / possible if possible else None


def best_threshold(score: NDArray, raining: NDArray, tolerance: float) -> Threshold | None:
    """The cut with the best HSS of those that keep the raining count within `tolerance`, a share of it.

    Where tied scores allow no such cut, the one nearest the count. None if all rain, none does, or all scores tie.
    """
    total, observed = score.size, int(np.count_nonzero(raining))
    rising = np.sort(score)
    # A cut lies between two different scores, and `below` of them are under it.
    below = np.flatnonzero(rising[1:] > rising[:-1]) + 1
    if not 0 < observed < total or not below.size:
        return None
    excess = np.abs(total - below - observed)
    below = below[excess <= max(tolerance * observed, excess.min())]
    forecast = (total - below).astype(np.float64)
    hits = observed - np.searchsorted(np.sort(score[raining]), rising[below])
    hss = heidke(hits, forecast, observed, total)
    best = np.argmax(hss)
    value = (float(rising[below[best] - 1]) + float(rising[below[best]])) / 2
    return Threshold(value, float(hss[best]), float(forecast[best] / observed))


# Give several sensors' rain the histogram of one, as MWCOMB does (Joyce et al. 2004).

_PREFERRED = "GMI"
# Ours. A stratum counts if both sensors have this many matches in it.
_LEAST_IN_STRATUM = 20


def matched_to_one(
    rate_mm_h: NDArray, sensor: pd.Series, stratum: NDArray
) -> tuple[NDArray, list[dict[str, Any]]]:
    """Match to GMI if it has rain enough, else to the sensor with the most. Dry stays dry. Also a row on each sensor.

    Sensors pass over different weather, which must not be taken for a difference between them. So they are compared
    like for like: `stratum` numbers kinds of scene from 0, and the standard is weighted to the other's mix of them.
    """
    code, found = pd.factorize(sensor, use_na_sentinel=False)
    names = [name if isinstance(name, str) and name else "unnamed" for name in found]
    if len(names) < 2:
        return rate_mm_h, []
    raining = np.bincount(code[rate_mm_h >= RAINING_MM_H], minlength=len(names))
    is_preferred = [_PREFERRED in name.upper() for name in names] & (raining >= LEAST_RAINING)
    standard = max(range(len(names)), key=lambda at: (is_preferred[at], raining[at], names[at]))
    matched, rows = rate_mm_h.copy(), []
    for at in sorted(range(len(names)), key=names.__getitem__):
        own = code == at
        outcome = "the standard"
        if at != standard:
            other = code == standard
            mapped = _mapped(rate_mm_h[own], stratum[own], rate_mm_h[other], stratum[other])
            outcome = f"left as it is: under {LEAST_RAINING} raining matches to compare"
            if mapped is not None:
                matched[own], outcome = mapped, f"matched to {names[standard]}"
        factor = round(float(matched[own].sum() / rate_mm_h[own].sum()), 2) if raining[at] else None
        rows.append(
            {"sensor": names[at], "raining": int(raining[at]), "outcome": outcome, "volume factor": factor}
        )
    return matched, rows


def _mapped(rate: NDArray, stratum: NDArray, standard: NDArray, standard_stratum: NDArray) -> NDArray | None:
    strata = max(stratum.max(), standard_stratum.max()) + 1
    own, other = (np.bincount(each, minlength=strata) for each in (stratum, standard_stratum))
    shared = np.minimum(own, other) >= _LEAST_IN_STRATUM
    wet, wet_standard = rate[shared[stratum] & (rate > 0)], shared[standard_stratum] & (standard > 0)
    if min((wet >= RAINING_MM_H).sum(), (standard[wet_standard] >= RAINING_MM_H).sum()) < LEAST_RAINING:
        return None
    order = np.argsort(-standard[wet_standard])
    heavier = np.cumsum((own / np.maximum(other, 1))[standard_stratum[wet_standard][order]])
    # The standard's rates at the same frequencies as this sensor's. Past its last rain they are 0.
    count = min(wet.size, order.size)
    ranks = (np.arange(count) + 0.5) * wet.size / count
    target = np.append(standard[wet_standard][order], 0)[np.searchsorted(heavier, ranks)]
    x, y = matching_table(wet, target)

    def through_table(values: NDArray) -> NDArray:
        """In proportion beyond the table's ends: a reference keeps its zeros and its extremes."""
        within = np.clip(values, x[0], x[-1])
        return np.interp(within, x, y) * values / within

    return through_table(rate) * (target.mean() / through_table(wet).mean()) if y[-1] > 0 else None


# Score rates against a sample's reference, and rank two sets of scores.

HSS_AT_MM_H = 1.0
# Both ours. A few hours' volume and spread are far noisier than their pattern, so they count for half.
_RATIO_WEIGHT = 0.5
_WORST_RATIO = 100.0


def skill_of(estimate_mm_h: NDArray, reference_mm_h: NDArray) -> Skill:
    """Of one row or more, none of them missing."""
    ours, theirs = np.asarray(estimate_mm_h, np.float64), np.asarray(reference_mm_h, np.float64)
    ours_vary, theirs_vary = np.ptp(ours) > 0, np.ptp(theirs) > 0
    return Skill(
        samples=theirs.size,
        raining=int((theirs >= RAINING_MM_H).sum()),
        hss=heidke_of_masks(ours >= HSS_AT_MM_H, theirs >= HSS_AT_MM_H),
        correlation=float(np.corrcoef(ours, theirs)[0, 1]) if ours_vary and theirs_vary else None,
        volume_ratio=float(ours.sum() / theirs.sum()) if theirs.any() else None,
        spread_ratio=float(ours.std() / theirs.std()) if theirs_vary else None,
        rmse_mm_h=float(np.sqrt(np.mean((ours - theirs) ** 2))),
    )


def distance_from_perfect(skill: Skill) -> float:
    """Ours: the length of (1 − HSS, 1 − correlation, ½ ln volume ratio, ½ ln spread ratio).

    An undefined HSS or correlation counts as 0, and a ratio is held within 100 times either way.
    """
    ratios = (skill.volume_ratio, skill.spread_ratio)
    bounded = (1.0 if ratio is None else min(max(ratio, 1 / _WORST_RATIO), _WORST_RATIO) for ratio in ratios)
    return math.hypot(
        1 - (skill.hss or 0),
        1 - (skill.correlation or 0),
        *(_RATIO_WEIGHT * math.log(ratio) for ratio in bounded),
    )
