"""The fits of one model, day or night: the fullest, then one for each set of bands and scans that may be left."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from hecore.algorithms.timelag import parameters as timelag
from hecore.algorithms.timelag.estimate import MOST_MM_H, reflectivity_dbz
from hecore.algorithms.timelag.lag_model import LagModels, terms_from
from hecore.algorithms.timelag.parameters import Equation, Lagged, TimelagParameters
from hecore.algorithms.timelag.training_sample import Matches
from hecore.calibration.distributions import heidke
from hecore.calibration.method import LEAST_RAINING
from hecore.retrieval.reflectivity import rate_mm_h

# All ours. A fit needs this share of its model's raining matches, or a few odd rows would speak for all.
LEAST_DRY, _LEAST_SHARE = 50, 0.1
# The HSS by which a projection must beat one that is nearer to the paper's.
_LEAST_HSS_GAIN = 0.005
_MOST_FACTOR = 1e6


class Tried(NamedTuple):
    """`count_ratio` is the number that it calls raining over the reference's."""

    projection: timelag.Projection
    hss: float
    count_ratio: float


class Fitted(NamedTuple):
    """A fit, with what was tried on the way. `arma_rmse_db` is without its ARMA errors, and with them.

    `merit` (ours) ranks the fallbacks: the projection's HSS plus the equation's R².
    """

    fit: timelag.LagFit
    merit: float
    raining: int
    tried: list[Tried]
    left_out_rmse_db: dict[str, float]
    arma_rmse_db: Sequence[float]


def fits_of(matches: Matches, sources: Sequence[str], parameters: TimelagParameters) -> list[Fitted]:
    """In the order in which a pixel tries them. Empty if the matches support none."""
    fitter = _Fitter(matches, parameters)
    by_available = dict[frozenset[Lagged], tuple[frozenset[Lagged], Fitted]]()
    for available in _available_sets(fitter.usable(sources, parameters.lags)):
        # A fit that could choose from more, and took nothing that is now gone, still stands.
        stands = any(inputs <= available <= fuller for fuller, (inputs, _) in by_available.items())
        if not stands and (found := fitter.fitted(available)):
            by_available[available] = found.fit.inputs, found
    by_inputs = dict[frozenset[Lagged], Fitted]()
    for inputs, found in by_available.values():
        by_inputs.setdefault(inputs, found)
    fitted = list(by_inputs.values())
    return fitted[:1] + sorted(fitted[1:], key=lambda each: -each.merit)


def _available_sets(usable: frozenset[Lagged]) -> Iterator[frozenset[Lagged]]:
    """Each before its subsets. Any scans go with all bands or the window alone; with other bands, all or none."""
    names = sorted({name for name, _ in usable} - {"window"})
    lags = sorted({lag for _, lag in usable} - {0})
    for some_names, some_lags in product(_subsets(names), _subsets(lags)):
        if len(some_names) in (0, len(names)) or len(some_lags) in (0, len(lags)):
            yield frozenset(
                key for key in usable if key.name in ("window", *some_names) and key.lag in (0, *some_lags)
            )


def _subsets(items: Sequence) -> Iterator[tuple]:
    for count in range(len(items), -1, -1):
        yield from combinations(items, count)


class _Fitter:
    def __init__(self, matches: Matches, parameters: TimelagParameters) -> None:
        self._matches, self._parameters, self._raining = matches, parameters, matches.raining
        self._models = LagModels(matches, parameters)
        self._least_raining = max(LEAST_RAINING, _LEAST_SHARE * self._raining.sum())
        self._tried = dict[tuple[tuple[Lagged, ...], bytes], list[Tried]]()

    def usable(self, sources: Sequence[str], lags: int) -> frozenset[Lagged]:
        rows = self._matches.rows
        return frozenset(
            key
            for key in rows.images
            if key.name in sources and key.lag <= lags and self._enough(rows.have([key]))
        )

    def fitted(self, available: frozenset[Lagged]) -> Fitted | None:
        if not available or not self._enough(known := self._matches.rows.have(available)):
            return None
        equation, left_out_rmse_db = self._models.equation(available)
        if not (tried := self._projections(available, equation, known)):
            return None
        projection, hss, _ = self._on_all_its_rows(self._best(tried))
        if (scaling := self._scaling(projection, equation)) is None:
            return None
        correction, arma_rmse_db = None, list[float]()
        if self._parameters.arma_errors and (found := self._models.errors(equation)):
            errors, *arma_rmse_db = found
            if corrected := self._scaling(projection, equation, errors):
                correction = timelag.Correction(errors=errors, scaling=corrected)
        fit = timelag.LagFit(projection=projection, equation=equation, scaling=scaling, correction=correction)
        raining = round(self._matches.weight[self._matches.rows.have(fit.inputs) & self._raining].sum())
        merit = hss + self._models.explained(equation)
        return Fitted(fit, merit, raining, tried, left_out_rmse_db, arma_rmse_db)

    def _enough(self, known: NDArray) -> bool:
        raining = np.count_nonzero(known & self._raining)
        return bool(raining >= self._least_raining and np.count_nonzero(known) - raining >= LEAST_DRY)

    def _projections(self, available: frozenset[Lagged], equation: Equation, known: NDArray) -> list[Tried]:
        """On the present predictors, as in the paper; then (ours) with the lag model's, on those, on the window."""
        present = tuple(term for term in terms_from(available) if not term.lag)
        own = tuple(term for term in terms_from(available) if term in equation.weights())
        vectors = [present, tuple(dict.fromkeys(present + own)), own, (Lagged("window", 0),)]
        distinct = dict.fromkeys(vectors[: 1 if self._parameters.rule == "plain" else None])
        return [each for terms in distinct if terms for each in self._by_each_rule(terms, known)]

    def _by_each_rule(self, terms: tuple[Lagged, ...], known: NDArray) -> list[Tried]:
        if (key := (terms, np.packbits(known).tobytes())) not in self._tried:
            self._tried[key] = projections(self._matches, np.flatnonzero(known), terms)
        return self._tried[key]

    def _on_all_its_rows(self, chosen: Tried) -> Tried:
        terms = tuple(chosen.projection.terms)
        again = self._by_each_rule(terms, self._matches.rows.have(timelag.inputs_of(terms)))
        return next((each for each in again if each.projection.rule == chosen.projection.rule), chosen)

    def _best(self, tried: Sequence[Tried]) -> Tried:
        rules = ("angle", "length") if self._parameters.rule == "better" else (self._parameters.rule,)
        wanted = [each for each in tried if each.projection.rule in rules]
        best, *others = wanted or [each for each in tried if each.projection.rule == "length"]
        for each in others:
            best = each if each.hss > best.hss + _LEAST_HSS_GAIN else best
        return best

    def _scaling(
        self, projection: timelag.Projection, equation: Equation, errors: timelag.Errors | None = None
    ) -> timelag.Scaling | None:
        """The rates where the projection rains add up to all of the reference's, on the rows that have the inputs."""
        matches, terms = self._matches, errors.added_to(equation)[1] if errors else equation.weights()
        chosen = np.flatnonzero(matches.rows.have(timelag.inputs_of([*projection.terms, *terms])))
        wet = chosen[projection.rains(matches.rows.values(projection.terms, chosen))]
        if not wet.size:
            return None
        dbz = reflectivity_dbz(matches.rows, wet, equation, errors)
        highest_dbz = float(np.clip(dbz.max(), -100, 200))
        raw_mm_h, weight = rate_mm_h(np.minimum(dbz, highest_dbz), matches.rows.relation), matches.weight[wet]
        volume = (matches.weight * matches.rate_mm_h)[chosen].sum()

        def excess(factor: float) -> float:
            return float((weight * np.minimum(factor * raw_mm_h, MOST_MM_H)).sum() - volume)

        if excess(_MOST_FACTOR) <= 0:
            return None
        return timelag.Scaling(highest_dbz=highest_dbz, volume_factor=brentq(excess, 0, _MOST_FACTOR))


# Fit the projection algorithm: the central vectors, and the margins that keep the raining count.

# A spread this small, beside the values, is float32's rounding.
_CONSTANT = 1e-5


def projections(matches: Matches, chosen: NDArray, terms: Sequence[Lagged]) -> list[Tried]:
    """By each rule, on those of the terms that vary. The chosen matches are both raining and dry."""
    raining, weight = matches.raining[chosen], matches.weight[chosen]
    values = matches.rows.values(terms, chosen)
    axes = [_axis(term, each, raining, weight) for term, each in zip(terms, values, strict=True)]
    values, varying = values[[axis is not None for axis in axes]], tuple(axis for axis in axes if axis)
    if not any(abs(axis.raining - axis.dry) > _CONSTANT for axis in varying):
        return []
    plain, length = timelag.Projection(axes=varying), timelag.Projection(axes=varying, rule="length")
    score = plain.score(values)
    tried = [_tried(plain, score, raining, weight)]
    if plain.uses_angles:
        angle = timelag.Projection(axes=varying, rule="angle", margin=_margin(score, raining, weight))
        tried.append(_tried(angle, score, raining, weight))
        score = length.score(values)
    length = timelag.Projection(axes=varying, rule="length", margin=_margin(score, raining, weight))
    return [*tried, _tried(length, score, raining, weight)]


def _axis(term: Lagged, values: NDArray, raining: NDArray, weight: NDArray) -> timelag.Axis | None:
    mean = np.average(values, weights=weight)
    spread = np.sqrt(np.average((values - mean) ** 2, weights=weight))
    if spread <= _CONSTANT * max(abs(mean), 10):
        return None
    wet, dry = ((np.average(values, weights=weight * among) - mean) / spread for among in (raining, ~raining))
    return timelag.Axis.model_validate(
        {"predictor": term.name, "lag": term.lag, "mean": mean, "spread": spread, "raining": wet, "dry": dry}
    )


def _margin(score: NDArray, raining: NDArray, weight: NDArray) -> float:
    """Between two different scores, with as nearly the raining count above it as ties allow."""
    order = np.argsort(-score)
    falling, above = score[order], np.cumsum(weight[order])
    cuts = np.flatnonzero(falling[:-1] - falling[1:] > 1e-9)
    if not cuts.size:
        return 0.0
    cut = cuts[np.argmin(np.abs(above[cuts] - weight[raining].sum()))]
    return float(falling[cut] + falling[cut + 1]) / 2


def _tried(projection: timelag.Projection, score: NDArray, raining: NDArray, weight: NDArray) -> Tried:
    said = score > projection.margin
    hits, forecast, observed = (
        (weight * each).sum() / weight.sum() for each in (said & raining, said, raining)
    )
    return Tried(projection, float(heidke(hits, forecast, observed, 1)), float(forecast / observed))
