"""The recalibration's steps: where it can rain, how hard, and the corrections to that."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression, minimize
from scipy.special import expit

from hecore.algorithms.hydro_estimator.parameters import HIGHEST_Z, LOWEST_Z, MOST_MM_H, RainCurve
from hecore.algorithms.hydro_estimator.recalibrated import curve_rates_mm_h
from hecore.calibration.distributions import HSS_AT_MM_H, LEAST_IN_TOP_STEP, heidke
from hecore.calibration.method import LEAST_RAINING, RAINING_MM_H
from hecore.retrieval.parameters import Curve

# Matches as a table by T and Z, and the two smooth laws that are fitted to it.

# Ours. Parallax is corrected up to the last of these tops, so none warmer may rain.
EDGES_K = np.arange(150, 275.1, 2.5)
EDGES_Z = np.arange(LOWEST_Z, HIGHEST_Z + 0.3, 0.25)
# These only keep the optimiser's numbers near 1.
_MIDDLE_K, _SPAN_K = 235.0, 20.0
_STEEPEST = 30.0


class Law(NamedTuple):
    """`level` − `per_k` · (T − 235 K) + `per_z` · Z: the log of the odds, or of the rate. `misfit` ranks fits."""

    level: float
    per_k: float
    per_z: float
    misfit: float

    def __call__(self, top_k: NDArray, z: NDArray) -> NDArray:
        return self.level - self.per_k * (top_k - _MIDDLE_K) + self.per_z * z


class Cells(NamedTuple):
    """Sums over the matches in each step of T (rows) and Z (columns). Warmer tops are in none."""

    matches: NDArray
    raining: NDArray
    rain_mm_h: NDArray
    top_k: NDArray
    z: NDArray

    @classmethod
    def of(cls, top_k: NDArray, z: NDArray, reference_mm_h: NDArray, factor: NDArray | float = 1) -> "Cells":
        """`factor` is what later steps multiply the rate by: it is taken out of the rain."""
        cold = top_k < EDGES_K[-1]
        top_k, z = top_k[cold].astype(float), z[cold].astype(float)
        shape = EDGES_K.size - 1, EDGES_Z.size - 1
        row = np.maximum((top_k - EDGES_K[0]) / (EDGES_K[1] - EDGES_K[0]), 0).astype(np.intp)
        cell = row * shape[1] + ((z - EDGES_Z[0]) / (EDGES_Z[1] - EDGES_Z[0])).astype(np.intp)
        summed = None, reference_mm_h[cold] >= RAINING_MM_H, (reference_mm_h / factor)[cold], top_k, z
        return cls(*(np.bincount(cell, each, shape[0] * shape[1]).reshape(shape) for each in summed))

    def odds_of_rain(self) -> Law:
        """Logistic regression."""
        return self._law(self.matches > 0, is_rate=False)

    def log_loss(self, odds: Law) -> float:
        """Summed over the matches."""
        held = self.matches > 0
        linear = odds(self.top_k[held] / self.matches[held], self.z[held] / self.matches[held])
        return float(self.matches[held] @ np.logaddexp(0, linear) - self.raining[held] @ linear)

    def mean_rate(self, area: NDArray) -> Law:
        """Poisson regression: least squares, weighted for a scatter that grows with the rate."""
        return self._law(area & (self.matches > 0), is_rate=True)

    def _law(self, chosen: NDArray, *, is_rate: bool) -> Law:
        """Neither a warmer top nor a lower Z may mean more rain."""
        count = self.matches[chosen]
        terms = np.stack([count, (_MIDDLE_K * count - self.top_k[chosen]) / _SPAN_K, self.z[chosen]]) / count
        observed, share = (self.rain_mm_h if is_rate else self.raining)[chosen] / count, count / count.sum()

        def misfit(coefficients: NDArray) -> tuple[float, NDArray]:
            linear = np.minimum(coefficients @ terms, 50)
            mean = np.exp(linear) if is_rate else expit(linear)
            each = (mean if is_rate else np.logaddexp(0, linear)) - observed * linear
            return share @ each, terms @ (share * (mean - observed))

        bounds = [(-_STEEPEST, _STEEPEST), (0, _STEEPEST), (0, _STEEPEST)]
        best = minimize(misfit, np.zeros(3), jac=True, bounds=bounds, method="L-BFGS-B", tol=1e-10)
        return Law(float(best.x[0]), float(best.x[1] / _SPAN_K), float(best.x[2]), float(best.fun))


# Steps 1 and 2 for one region: where it can rain, and how hard.

# All ours. An area that only just holds the raining count would crowd all of the volume into the coldest tops.
_AREA_PER_RAINING, _ENOUGH_DETECTED = 3.0, 0.9
# The weight of quantile matching, against the regression.
_MATCHING_SHARE = 1 / 3
# T and Z go together, so a few storms tell their weights apart badly.
_MOST_K_PER_Z, _LEAST_PER_K = 30.0, 1e-3
# The shares of the area that are wetter than each knot: closer where the volume is.
_KNOTS = np.concatenate([0.2 * 0.6 ** np.arange(16, 0, -1), np.linspace(0.2, 1, 11)])


class Area(NamedTuple):
    """`hss` is of rain against no rain."""

    warmest_k: float
    least_z: float
    hss: float


def raining_area(cells: Cells, raining: int, matches: int) -> Area:
    """The best HSS, of the areas that hold thrice the raining count or nine in ten of the raining matches."""
    inside, hits = (
        each.cumsum(axis=0)[:, ::-1].cumsum(axis=1)[:, ::-1] for each in (cells.matches, cells.raining)
    )
    is_wide = (inside >= _AREA_PER_RAINING * raining) | (hits >= _ENOUGH_DETECTED * hits.max())
    hss = np.where(is_wide & (hits > 0), heidke(hits, inside, raining, matches), -np.inf)
    # Of equals, the first is the coldest top and the lowest Z.
    row, col = np.unravel_index(hss.argmax(), hss.shape)
    return Area(float(EDGES_K[row + 1]), float(EDGES_Z[col]), float(hss[row, col]))


def rain_curve(
    top_k: NDArray, z: NDArray, reference_mm_h: NDArray, factor: NDArray
) -> tuple[RainCurve, Area]:
    """Times `factor`, its rates sum to the reference's. Some matches must be dry, and some cold ones raining."""
    cells = Cells.of(top_k, z, reference_mm_h, factor)
    raining = int(np.count_nonzero(reference_mm_h >= RAINING_MM_H))
    area = raining_area(cells, raining, top_k.size)
    law = cells.mean_rate((EDGES_K[:-1, None] < area.warmest_k) & (EDGES_Z[:-1] >= area.least_z))
    k_per_z = round(min(law.per_z / max(law.per_k, _LEAST_PER_K), _MOST_K_PER_Z), 2)
    inside = (top_k < area.warmest_k) & (z >= area.least_z)
    kelvin = np.sort(top_k[inside] - k_per_z * z[inside].astype(float))
    per_k = max(law.per_k, law.per_z / _MOST_K_PER_Z, _LEAST_PER_K)
    ranked_mm_h = np.sort(reference_mm_h / factor)[::-1]
    x, y = _knots(kelvin, _spread(np.exp(-per_k * (kelvin - kelvin[0])), ranked_mm_h))

    def curve_of(rates_mm_h: NDArray) -> RainCurve:
        table = Curve(x=x.tolist(), y=np.minimum(rates_mm_h, MOST_MM_H).round(4).tolist())
        limits = {"warmest_k": area.warmest_k, "least_z": area.least_z, "k_per_z": k_per_z}
        return RainCurve.model_validate(
            limits | {"samples": top_k.size, "raining": raining, "rate_mm_h_by_k": table}
        )

    total_mm_h = (curve_rates_mm_h(top_k, z, curve_of(y)) * factor).sum(dtype=float)
    return curve_of(y * reference_mm_h.sum(dtype=float) / total_mm_h), area


def _spread(regressed: NDArray, ranked_mm_h: NDArray) -> NDArray:
    """Rates for the area's matches, wettest first: between the regression's shape and the reference's own.

    As many reach 1 mm/h as in the reference, and what they have above that makes up the volume.
    """
    matched = ranked_mm_h[: regressed.size].astype(float)
    # No few extremes set the curve's end.
    for each in (matched, regressed):
        each[:LEAST_IN_TOP_STEP] = each[:LEAST_IN_TOP_STEP].mean()
    heavy = int(np.count_nonzero(ranked_mm_h >= HSS_AT_MM_H))
    if 2 * LEAST_IN_TOP_STEP <= heavy < regressed.size and regressed[0] > regressed[heavy] > 0:
        relative = HSS_AT_MM_H * regressed / regressed[heavy]
        light = _MATCHING_SHARE * matched[heavy:] + (1 - _MATCHING_SHARE) * relative[heavy:]
        owed = ranked_mm_h.sum(dtype=float) - light.sum() - HSS_AT_MM_H * heavy
        if owed > 0 and matched[0] > HSS_AT_MM_H:
            excess = _mixed(matched[:heavy] - HSS_AT_MM_H, relative[:heavy] - HSS_AT_MM_H)
            return np.concatenate([HSS_AT_MM_H + owed * excess, light])
    return ranked_mm_h.sum(dtype=float) * _mixed(matched, regressed)


def _mixed(matched: NDArray, regressed: NDArray) -> NDArray:
    """It sums to 1."""
    return _MATCHING_SHARE * matched / matched.sum() + (1 - _MATCHING_SHARE) * regressed / regressed.sum()


def _knots(kelvin: NDArray, rates_mm_h: NDArray) -> tuple[NDArray, NDArray]:
    """Each is the mean of the matches nearest to its rank. Tied temperatures share one."""
    ranks = (_KNOTS * kelvin.size).astype(np.intp)
    heavy = np.count_nonzero(rates_mm_h >= HSS_AT_MM_H)
    ranks = np.append(ranks, [heavy - heavy // 50, heavy + heavy // 50])
    starts = np.unique(np.append(0, ranks[(ranks >= LEAST_IN_TOP_STEP) & (ranks < kelvin.size)]))
    counts = np.diff(starts, append=kelvin.size)
    x, knot = np.unique((np.add.reduceat(kelvin, starts) / counts).round(2), return_inverse=True)
    y = np.bincount(knot, np.add.reduceat(rates_mm_h, starts)) / np.bincount(knot, counts)
    return x, np.minimum.accumulate(np.maximum(y, 0))


# Steps 3 to 6: corrections that are fitted on the errors so far, and tried on blocks that they did not see.

# All ours.
BLOCKS = 4
# Of log likelihood, for each mm/h of the reference. A factor that varies by 6% gains this much.
_LEAST_GAIN = 0.002
_FACTOR_RANGE = 0.2, 3.5
_STEPS_AT = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)
# As much rain as this, in mm/h summed over matches, is taken to have had no error.
_PRIOR_MM_H = 25.0
_SHARES = np.arange(0, 2.01, 0.25)
_TOP_STEP_K, _TOP_RANGE_K = 2.0, (100.0, 320.0)
NO_HELP = "left neutral: it does not help on blocks left out"


class Unsupported(Exception):
    """The message says why a step is neutral."""


class Errors(NamedTuple):
    """The rates so far beside the reference's, and each match's block."""

    rate_mm_h: NDArray
    reference_mm_h: NDArray
    block: NDArray


def blocks_of(time: pd.Series, reference_mm_h: NDArray) -> NDArray:
    """Runs of matches with as much rain each: in time, and within a time in the sample's order, which is by place."""
    order = np.argsort(pd.DatetimeIndex(time).asi8, kind="stable")
    so_far = np.cumsum(reference_mm_h[order] >= RAINING_MM_H)
    block = np.empty(order.size, np.int8)
    block[order] = BLOCKS * so_far // (so_far[-1] + 1)
    return block


def factor_curve(values: NDArray, errors: Errors, *, rises: bool, least_range: float, what: str) -> Curve:
    """A monotonic factor by `values` that keeps the volume. Raises `Unsupported`."""
    if np.isnan(values).all():
        raise Unsupported(f"skipped: the sample has no {what}")
    used = (errors.rate_mm_h > 0) & ~np.isnan(values)
    rate_mm_h, reference_mm_h, block = (each[used] for each in errors)
    if np.count_nonzero(raining := reference_mm_h >= RAINING_MM_H) < LEAST_RAINING:
        raise Unsupported(f"skipped: under {LEAST_RAINING} raining matches in the raining area have {what}")
    if np.ptp(np.quantile(values[used][raining], (0.02, 0.98))) < least_range:
        raise Unsupported(f"skipped: the {what} hardly varies")
    values, expected_mm_h = values[used].astype(float), unbiased_mm_h(rate_mm_h, reference_mm_h)
    edges = np.quantile(values, _STEPS_AT, weights=expected_mm_h, method="inverted_cdf")
    # A value that many share, such as the sea's upslope wind, gets a step of its own.
    edges = np.union1d(edges, np.nextafter(edges[:-1][np.diff(edges) == 0], np.inf))
    step = np.searchsorted(edges, values, "right")

    def curve_of(chosen: NDArray) -> Curve:
        summed = expected_mm_h, reference_mm_h, expected_mm_h * values
        sums = np.array([np.bincount(step[chosen], each[chosen], edges.size + 1) for each in summed])
        expected, observed, moment = sums[:, sums[0] > 0]
        if not observed.any():
            return Curve(x=(0,), y=(1,))
        ratio = (observed * expected.sum() / observed.sum() + _PRIOR_MM_H) / (expected + _PRIOR_MM_H)
        factor = isotonic_regression(ratio, weights=expected, increasing=rises).x.clip(*_FACTOR_RANGE)
        x, first = np.unique((moment / expected).round(4), return_index=True)
        return Curve(x=x.tolist(), y=factor[first].tolist())

    gains = np.zeros(BLOCKS)
    for left_out in np.unique(block):
        held = block == left_out
        factor = curve_of(~held)(values[held])
        gains[left_out] = reference_mm_h[held] @ np.log(factor) - expected_mm_h[held] @ (factor - 1)
    _require_help(gains, reference_mm_h)
    curve = curve_of(np.ones(values.size, bool))
    scale = rate_mm_h.sum(dtype=float) / (rate_mm_h @ curve(values))
    return Curve(x=curve.x, y=(scale * np.array(curve.y)).clip(*_FACTOR_RANGE).round(4).tolist())


def lowering_share(kelvin: NDArray, lowering_k: NDArray, factor: NDArray, errors: Errors) -> float:
    """The share of the warm-top rule after which `kelvin`, infinite off the cloud, best tells the rain.

    Raises `Unsupported`.
    """
    used = np.isfinite(kelvin)
    kelvin, lowering_k, factor = kelvin[used], lowering_k[used], factor[used]
    reference_mm_h, block = errors.reference_mm_h[used], errors.block[used].astype(np.intp)
    if np.count_nonzero(reference_mm_h[lowering_k > 0] >= RAINING_MM_H) < LEAST_RAINING:
        raise Unsupported(f"skipped: under {LEAST_RAINING} raining matches have a warm equilibrium level")
    if np.ptp(lowering_k) < 1:
        raise Unsupported("skipped: the equilibrium level hardly varies")
    steps = int(np.ptp(_TOP_RANGE_K) / _TOP_STEP_K) + 1
    tables = np.empty((2, _SHARES.size, BLOCKS, steps))
    for at, share in enumerate(_SHARES):
        step = ((kelvin - share * lowering_k).clip(*_TOP_RANGE_K) - _TOP_RANGE_K[0]) / _TOP_STEP_K
        cell = block * steps + step.astype(np.intp)
        for table, summed in zip(tables, (reference_mm_h, factor), strict=True):
            table[at] = np.bincount(cell, summed, BLOCKS * steps).reshape(BLOCKS, steps)
    whole, gains = tables.sum(axis=2), np.zeros(BLOCKS)
    for left_out in range(BLOCKS):
        held, rest = tables[:, :, left_out], whole - tables[:, :, left_out]
        likelihoods = _likelihoods(rest, held)
        gains[left_out] = likelihoods[_likelihoods(rest, rest).argmax()] - likelihoods[0]
    _require_help(gains, reference_mm_h)
    if not (share := float(_SHARES[_likelihoods(whole, whole).argmax()])):
        raise Unsupported(NO_HELP)
    return share


def unbiased_mm_h(rate_mm_h: NDArray, reference_mm_h: NDArray) -> NDArray:
    """The rates, scaled to the reference within steps of rate.

    They are spread on purpose. Left so, that would pass for an error in whatever goes with cold tops.
    """
    step = np.floor(2 * np.log2(np.maximum(rate_mm_h, 2.0**-6)) + 12).astype(np.intp)
    observed, given = (np.bincount(step, each) + 1e-6 for each in (reference_mm_h, rate_mm_h))
    return rate_mm_h * (observed / given)[step]


def _likelihoods(fitted_on: NDArray, tried_on: NDArray) -> NDArray:
    """For each share, of the rain in one table under the other's mean rates, which are made never to rise."""
    rain, exposure = fitted_on
    falling = [
        isotonic_regression(each / weights, weights=weights, increasing=False).x
        for each, weights in zip(rain, exposure + 1e-6, strict=True)
    ]
    mean_mm_h = np.clip(falling, 1e-3, None)
    return (tried_on[0] * np.log(mean_mm_h) - tried_on[1] * mean_mm_h).sum(axis=1)


def _require_help(gains: NDArray, reference_mm_h: NDArray) -> None:
    if gains.sum() < _LEAST_GAIN * reference_mm_h.sum(dtype=float) or 2 * (gains > 0).sum() <= BLOCKS:
        raise Unsupported(NO_HELP)
