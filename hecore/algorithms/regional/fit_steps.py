"""The two fits of the regional retrieval: where it rains, and how hard."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from scipy.special import expit, kl_div

from hecore.algorithms.regional import parameters as regional
from hecore.algorithms.regional.estimate import law_mm_h, log_distance, probability
from hecore.algorithms.regional.training_sample import Matches
from hecore.calibration.regression import fit_power_law
from hecore.retrieval.parameters import Curve

# Rain or no rain: the conditional probability, its unbiased threshold, and the straight line in its place.

# All ours. Knots along each of one, two or three predictors.
_KNOTS = (32, 12, 7)
_NEWTON_STEPS, _RIDGE = 12, 1e-3
_LEAST_NEAR = 2000


def unbiased_cut(score: NDArray, matches: Matches) -> float | None:
    """As many rows score above it as rain, or as nearly as ties allow. None if all scores tie."""
    levels = np.unique(score)
    if levels.size < 2:
        return None
    wet, dry = np.sort(score[matches.rains]), np.sort(score[~matches.rains])
    misses = np.searchsorted(wet, levels[:-1], "right")
    false_alarms = matches.dry_weight * (dry.size - np.searchsorted(dry, levels[:-1], "right"))
    best = np.abs(misses - false_alarms).argmin()
    return float(levels[best] + levels[best + 1]) / 2


def fit_table(matches: Matches, names: tuple[str, ...]) -> regional.ProbabilityTable | None:
    knots = [_knots(matches.rows[name], matches.rains, _KNOTS[len(names) - 1]) for name in names]
    shape = tuple(map(len, knots))
    nearest = [
        np.searchsorted((at[1:] + at[:-1]) / 2, matches.rows[name])
        for name, at in zip(names, knots, strict=True)
    ]
    cells = np.ravel_multi_index(nearest, shape)
    wet, total = (
        np.bincount(cells, weights, int(np.prod(shape))).reshape(shape).astype(float)
        for weights in (matches.rains, matches.weights)
    )
    # One match's worth of the neighbours' probability fills the cells that are empty.
    around = gaussian_filter(wet, 1.0) / np.maximum(gaussian_filter(total, 1.0), 1e-12)
    table = regional.ProbabilityTable(
        predictors=names,
        knots=tuple(tuple(at.tolist()) for at in knots),
        probabilities=tuple(((wet + around) / (total + 1)).clip(0, 1).round(6).ravel().tolist()),
        threshold=0.5,
    )
    cut = unbiased_cut(probability(table, matches.rows), matches)
    return None if cut is None else table.model_copy(update={"threshold": min(cut, 1.0)})


def fit_boundary(matches: Matches, names: tuple[str, ...]) -> regional.Boundary | None:
    """The plane along the probability's contour, placed so that as many rows rain as were seen to."""
    names = tuple(sorted(names, key=lambda name: name != regional.WINDOW))
    x = np.array([matches.rows[name] for name in names], float)
    spreads = x.std(axis=1)
    if not spreads.all():
        return None
    normal = _normal((x - x.mean(axis=1, keepdims=True)) / spreads[:, None], matches)
    if not abs(normal[0]) > 1e-6 * np.abs(normal).max():
        return None
    weights = normal / spreads / abs(normal[0] / spreads[0])
    if (cut := unbiased_cut(weights @ x, matches)) is None:
        return None
    sign = float(np.sign(weights[0]))
    slopes = tuple(
        regional.Slope(predictor=name, per_unit=-sign * weight, low=values.min(), high=values.max())
        for name, weight, values in zip(names[1:], weights[1:], x[1:], strict=True)
    )
    return regional.Boundary(
        predictor=names[0], rains="above" if sign > 0 else "below", intercept=sign * cut, slopes=slopes
    )


def _knots(values: NDArray, rains: NDArray, count: int) -> NDArray:
    """Half among the raining rows and half among the dry, so that both are resolved however rare either is."""
    shares = (np.arange(4000) + 0.5) / 4000
    both = [np.sort(kind)[(shares * kind.size).astype(int)] for kind in (values[rains], values[~rains])]
    return np.unique(np.quantile(np.concatenate(both).astype(float), (np.arange(count) + 0.5) / count))


def _normal(x: NDArray, matches: Matches) -> NDArray:
    """Fisher's direction, and then a logistic fit on the half of the rows that lie nearest its boundary."""
    apart = x[:, matches.rains].mean(axis=1) - x[:, ~matches.rains].mean(axis=1)
    if len(x) == 1:
        return apart
    normal = np.linalg.solve(x @ x.T / x.shape[1] + _RIDGE**2 * np.eye(len(x)), apart)
    if (cut := unbiased_cut(normal @ x, matches)) is None:
        return normal
    distance = np.abs(normal @ x - cut)
    near = distance <= np.quantile(distance, min(max(0.5, _LEAST_NEAR / distance.size), 1))
    design = np.vstack([x[:, near], np.ones(near.sum())])
    rains, weights = matches.rains[near], matches.weights[near]
    if rains.all() or not rains.any():
        return normal
    fitted = np.zeros(len(design))
    for _ in range(_NEWTON_STEPS):
        chance = expit(fitted @ design)
        curvature = (design * (weights * chance * (1 - chance))) @ design.T + _RIDGE * np.eye(len(design))
        step = np.linalg.solve(curvature, design @ (weights * (rains - chance)) - _RIDGE * fitted)
        fitted += step
        if np.abs(step).max() < 1e-3 * np.abs(fitted).max():
            break
    return fitted[:-1]


# The rate of raining matches: a power law in one predictor, and three ways to correct it by a second.

# Ours. An origin other than 0 must leave this much less of the variance unexplained.
_SHIFT_PAYS = 0.995
_LEAST_MM_H = 0.05
_MOST_SEARCHED = 3000


def deviance(estimate_mm_h: NDArray, matches: Matches, chosen: NDArray) -> float:
    """Poisson's: least for the true mean, as squared error is, but not ruled by a few extremes."""
    return float(kl_div(matches.rate_mm_h[chosen], np.maximum(estimate_mm_h[chosen], _LEAST_MM_H)).sum())


def fit_law(matches: Matches, name: str) -> regional.RateLaw:
    """A straight line in log-log space, raised so that it keeps these matches' volume. Flat if x is constant."""
    x, log_rate = matches.rows[name].astype(float), np.log(matches.rate_mm_h, dtype=float)
    low, centre, high = float(x.min()), float(np.median(x)), float(x.max())
    some = slice(None, None, -(-x.size // _MOST_SEARCHED))
    origins = [(0.0, 1.0)] if low > 0 else []
    for sign in (1, -1):
        if shifted := fit_power_law(sign * x[some], matches.rate_mm_h[some]):
            # The search saw only some rows, and the origin must clear them all.
            edge = float((sign * x[some]).min())
            origin = -sign * max(shifted.gamma, min(shifted.gamma + edge, 0.1 * x.std()) - (sign * x).min())
            origins.append((origin, 1 / _SHIFT_PAYS))
    best = np.inf, low - 1 - abs(low), 0.0, float(log_rate.mean())
    for origin, penalty in origins:
        along = np.log((x - origin) / (centre - origin))
        slope, intercept = _line(along, log_rate)
        best = min(best, (penalty * float(np.var(log_rate - slope * along)), origin, slope, intercept))
    _, origin, exponent, intercept = best
    law = regional.RateLaw(
        predictor=name,
        rate_mm_h=np.exp(intercept),
        exponent=exponent,
        origin=origin,
        centre=centre,
        low=low,
        high=high,
    )
    return with_volume(law, matches.rows, float(matches.rate_mm_h.sum(dtype=float)))


def with_volume(law: regional.RateLaw, rows: regional.Columns, total_mm_h: float) -> regional.RateLaw:
    """Scaled to give this sum on these rows. A fit in log space gives the geometric mean, which is too low."""
    for _ in range(6):  # more than once only where rates meet the cap
        given_mm_h = law_mm_h(law, rows)
        if not given_mm_h.sum() > 0 or not total_mm_h > 0:
            break
        ratio = total_mm_h / float(given_mm_h.sum())
        law = law.model_copy(update={"volume_factor": law.volume_factor * ratio})
        if given_mm_h.max() * max(ratio, 1) < regional.MOST_MM_H:
            break
    return law


def deciles_of(values: NDArray) -> tuple[NDArray, NDArray]:
    """Each row's decile, and each decile's mean. Ties make them fewer."""
    edges = np.unique(np.quantile(values, np.arange(1, 10) / 10, method="lower"))
    decile = np.searchsorted(edges, values)
    return decile, np.bincount(decile, values) / np.bincount(decile)


def corrected(
    law: regional.RateLaw, matches: Matches, name: str, way: Literal["multiplicative", "additive", "deciles"]
) -> regional.RateLaw:
    """By the law's mean residual in each decile of a second predictor, or by a law for each decile."""
    decile, knots = deciles_of(matches.rows[name])

    def curve(values: NDArray) -> Curve:
        return Curve(x=tuple(knots.tolist()), y=tuple(values.tolist()))

    correction = regional.Correction(predictor=name)
    if way == "deciles":
        along, log_rate = log_distance(law, matches.rows), np.log(matches.rate_mm_h, dtype=float)
        residual = log_rate - law.exponent * along
        slopes = np.array([_line(along[decile == n], residual[decile == n])[0] for n in range(knots.size)])
        correction = regional.Correction(predictor=name, exponent=curve(slopes))
    estimate_mm_h = law_mm_h(law.model_copy(update={"correction": correction}), matches.rows)
    observed, estimated = (np.bincount(decile, rates) for rates in (matches.rate_mm_h, estimate_mm_h))
    if way == "additive":
        change = {"added_mm_h": curve((observed - estimated) / np.bincount(decile) / law.volume_factor)}
    else:
        change = {"factor": curve(observed / estimated)}
    return law.model_copy(update={"correction": correction.model_copy(update=change)})


def _line(x: NDArray, y: NDArray) -> tuple[float, float]:
    """Slope and intercept. Flat if x is constant."""
    centred = x - x.mean()
    slope = float(centred @ y / (centred @ centred)) if np.ptp(x) > 1e-9 else 0.0
    return slope, float(y.mean() - slope * x.mean())
