"""Fit SCaMPR's classes to a sample: detect rain, regress its rate, and match the histogram."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hecore.algorithms.scampr import parameters as scampr
from hecore.algorithms.scampr.diagnostics import draw, tables_of
from hecore.algorithms.scampr.parameters import Equation, ScamprParameters
from hecore.algorithms.scampr.training_sample import (
    Matches,
    as_columns,
    columns,
    predict,
    rows_by_class,
    training_sample,
)
from hecore.calibration.diagnostics import Row
from hecore.calibration.distributions import Threshold, best_threshold, matched_to_one, matching_table
from hecore.calibration.method import MICROWAVE, RADAR, Fit, Method, numeric_columns
from hecore.calibration.regression import Line, Moments, fit_power_law, ranked_discriminants, stepwise_line
from hecore.errors import InputError
from hecore.retrieval.parameters import Curve
from hecore.retrieval.regions import WHOLE_AREA

# Ours. Sensors are compared within a latitude band, under tops of the same step of temperature.
_STRATA_K = np.arange(200, 300, 10)


def fit(sample: pd.DataFrame, parameters: ScamprParameters) -> Fit:
    """Only the settings of `parameters` count: its classes are replaced."""
    if sample.empty:
        raise InputError("there is no match under cloud to fit SCaMPR on")
    matches, sensors = _with_one_sensor(Matches.of(sample, parameters), sample, parameters)
    numbers = numeric_columns(sample)
    classes = []
    for each in rows_by_class(
        matches, scampr.column(numbers, "lat"), scampr.column(numbers, "lon"), parameters
    ):
        values = scampr.predictors({name: whole[each.rows] for name, whole in numbers.items()})
        rate_mm_h = matches.rate_mm_h[each.rows]
        if fits := fits_of(values, rate_mm_h, parameters, is_typed=each.cloud_type != scampr.ANY):
            described = each.region._asdict() | {
                "cloud_type": scampr.CLOUD_TYPES[each.cloud_type],
                "reference_kind": MICROWAVE if each.is_microwave else RADAR,
                "samples": rate_mm_h.size,
                "raining": int(np.count_nonzero(rate_mm_h >= parameters.raining_mm_h)),
            }
            classes.append(scampr.FittedClass.model_validate(described | {"fits": fits}))
    last_resort = [each for each in classes if each.region == WHOLE_AREA and each.cloud_type == "any"]
    if not last_resort or all(each.bands for each in last_resort[0].fits):
        raise InputError(_why_not(matches, parameters))
    fitted = ScamprParameters.model_validate(dict(parameters) | {"classes": tuple(classes)})
    return Fit(fitted, tables_of(fitted, matches, sensors))


METHOD = Method("scampr", columns, training_sample, fit, predict, draw, usual_interval=timedelta(hours=1))


def _with_one_sensor(
    matches: Matches, sample: pd.DataFrame, parameters: ScamprParameters
) -> tuple[Matches, list[Row]]:
    rows, numbers = matches.usable & matches.is_microwave, as_columns(sample)
    if "sensor" not in sample or not rows.any():
        return matches, []
    band = (
        parameters.bands.numbers(scampr.column(numbers, "lat")[rows], scampr.column(numbers, "lon")[rows]) + 1
    )
    stratum = band * (_STRATA_K.size + 1) + np.digitize(scampr.window_k(numbers)[rows], _STRATA_K)
    rate_mm_h = matches.rate_mm_h.copy()
    rate_mm_h[rows], sensors = matched_to_one(rate_mm_h[rows], sample["sensor"][rows], stratum)
    return replace(matches, rate_mm_h=rate_mm_h), sensors


def _why_not(matches: Matches, parameters: ScamprParameters) -> str:
    kinds = [matches.usable & kind for kind in (matches.is_microwave, ~matches.is_microwave)]
    is_raining = matches.rate_mm_h >= parameters.raining_mm_h
    raining, total = max((np.count_nonzero(kind & is_raining), np.count_nonzero(kind)) for kind in kinds)
    if raining < parameters.least_raining:
        return (
            f"only {raining:,} of {total:,} matches under cloud are raining ({parameters.raining_mm_h:g} mm/h or "
            f"more), and SCaMPR needs {parameters.least_raining:,} from one kind of reference"
        )
    if raining == total:
        return f"all {total:,} matches are raining: SCaMPR needs dry ones too, to learn where rain stops"
    return "the window temperature is constant, or the same with rain as without: SCaMPR cannot be fitted"


# The three steps on one set of matches: detect, regress, match the histogram.

_CHOSEN = 2
_LINEAR = len(scampr.PREDICTORS)


class Equations:
    """Fits on any choice of predictors. All choices share the power laws and the two covariance matrices.

    Candidates 0 to 7 are the predictors, and 8 to 15 their power laws.
    """

    def __init__(self, values: NDArray, rate_mm_h: NDArray, parameters: ScamprParameters) -> None:
        self._values, self._parameters = values, parameters
        self._raining = rate_mm_h >= parameters.raining_mm_h
        self._rain_mm_h = np.minimum(rate_mm_h[self._raining], scampr.MOST_MM_H).astype(np.float64)
        wet = values[:, self._raining]
        self._laws = [_power_law(x, self._rain_mm_h) if parameters.power_laws else None for x in wet]
        self._discriminants = ranked_discriminants(values, self._raining, _CHOSEN)
        self._amount = Moments.of(self._candidates(wet, range(2 * _LINEAR)), self._rain_mm_h)
        self._cuts: dict[Line, tuple[Threshold, NDArray] | None] = {}
        self._fits: dict[tuple[Line, Line], scampr.RainFit | None] = {}

    def fit_on(self, allowed: Sequence[int]) -> scampr.RainFit | None:
        """None if these predictors cannot tell rain from none."""
        discriminant = next((line for line in self._discriminants if set(line.chosen) <= set(allowed)), None)
        if discriminant is None:
            return None
        regression = stepwise_line(self._amount, [*allowed, *(at + _LINEAR for at in allowed)], _CHOSEN)
        if (discriminant, regression) not in self._fits:
            self._fits[discriminant, regression] = self._fit(discriminant, regression)
        return self._fits[discriminant, regression]

    def _fit(self, discriminant: Line, regression: Line) -> scampr.RainFit | None:
        if discriminant not in self._cuts:
            score = discriminant(self._values)
            cut = best_threshold(score, self._raining, self._parameters.count_tolerance)
            self._cuts[discriminant] = cut and (cut, self._values[:, score > cut.value])
        if (found := self._cuts[discriminant]) is None:
            return None
        threshold, detected = found
        # Where no predictor says how hard it rains, it rains at the mean.
        regression = regression if regression.chosen else Line((), (), float(self._rain_mm_h.mean()), 0)
        table = None
        if self._parameters.histogram_matching and regression.chosen:
            # Over the rows that will be given rain, false alarms too, so that the volume comes out right.
            terms = self._candidates(detected, regression.chosen)
            retrieved = np.einsum("i,in->n", regression.weights, terms)
            reference = self._rain_mm_h / threshold.count_ratio
            x, y = matching_table(retrieved + regression.intercept, reference, scampr.MOST_MM_H)
            table = Curve(x=_rounded(x, 7), y=_rounded(y, 4))
        return scampr.RainFit(
            discriminant=self._equation(discriminant),
            threshold=threshold.value,
            regression=self._equation(regression),
            table=table,
        )

    def _candidates(self, values: NDArray, chosen: Iterable[int]) -> NDArray:
        """A power law that could not be fitted is 0, and so is never chosen."""
        rows = []
        for at in chosen:
            x, law = values[at % _LINEAR].astype(np.float64), self._laws[at % _LINEAR]
            if at >= _LINEAR and law:
                x = law.alpha * (x.clip(law.low, law.high) + law.gamma) ** law.beta
            elif at >= _LINEAR:
                x = np.zeros_like(x)
            rows.append(x)
        return np.array(rows)

    def _equation(self, line: Line) -> Equation:
        laws = [None] * _LINEAR + self._laws
        terms = (
            scampr.Term(predictor=scampr.PREDICTORS[at % _LINEAR], weight=weight, power_law=laws[at])
            for at, weight in zip(line.chosen, line.weights, strict=True)
        )
        return Equation(intercept=line.intercept, terms=tuple(terms))


def _power_law(x: NDArray, rain_mm_h: NDArray) -> scampr.PowerLaw | None:
    law = fit_power_law(x, rain_mm_h) if np.isfinite(x).all() else None
    return scampr.PowerLaw(**law._asdict(), low=float(x.min()), high=float(x.max())) if law else None


def _rounded(values: NDArray, digits: int) -> tuple[float, ...]:
    return tuple(float(f"{value:.{digits}g}") for value in values)


# One class's fits: the best, and those for a pixel that lacks some bands.

# A set of inputs is a number with a bit for each. A user's sample may lack the texture as it may a band.
_INPUTS = (*scampr.OTHER_BANDS, "S", "Gt-S")
_NEEDS = [
    sum(1 << at for at, name in enumerate(_INPUTS) if name in (*scampr.BANDS_OF[predictor], predictor))
    for predictor in scampr.PREDICTORS
]
_TEXTURE = sum(1 << _INPUTS.index(name) for name in ("S", "Gt-S"))
_FOR_TYPING = sum(1 << _INPUTS.index(band) for band in scampr.MEAN_LESS_WINDOW)
_EVERY_SET = sorted(range(2 ** len(_INPUTS)), key=lambda inputs: -inputs.bit_count())
# Ours. Fewer inputs get their own covariances only if that brings in this many times the rows.
_WORTH_REFITTING = 1.1


def fits_of(
    values: NDArray, rate_mm_h: NDArray, parameters: ScamprParameters, *, is_typed: bool
) -> tuple[scampr.RainFit, ...]:
    """In the order in which a pixel tries them. Rows that lack a band serve the fits that do not need it."""
    has = np.zeros(rate_mm_h.size, np.uint8)
    for x, needs in zip(values, _NEEDS, strict=True):
        has |= np.isfinite(x) * np.uint8(needs)
    always = int(np.bitwise_and.reduce(has)) & _TEXTURE | (_FOR_TYPING if is_typed else 0)
    raining = rate_mm_h >= parameters.raining_mm_h
    shared: list[tuple[int, int, Equations]] = []

    @cache
    def equations(inputs: int) -> Equations | None:
        rows = has & inputs == inputs
        count = int(np.count_nonzero(rows))
        if np.count_nonzero(raining & rows) < parameters.least_raining:
            return None
        for held, size, found in shared:
            if held & inputs == inputs and count <= _WORTH_REFITTING * size:
                return found
        shared.append((inputs, count, Equations(values[:, rows], rate_mm_h[rows], parameters)))
        return shared[-1][2]

    @cache
    def fit_for(inputs: int) -> scampr.RainFit | None:
        if (found := equations(inputs)) is None:
            return None
        fit = found.fit_on([at for at, needs in enumerate(_NEEDS) if needs & inputs == needs])
        if fit and equations(fewer := _needs(fit) | always) is not found:
            return fit_for(fewer) or fit
        return fit

    wanted = {inputs: fit_for(inputs) for inputs in _EVERY_SET if inputs & always == always}
    return _in_order({inputs: fit for inputs, fit in wanted.items() if fit})


def _needs(fit: scampr.RainFit) -> int:
    return int(np.bitwise_or.reduce([_NEEDS[scampr.PREDICTORS.index(name)] for name in fit.predictors]))


def _in_order(wanted: dict[int, scampr.RainFit]) -> tuple[scampr.RainFit, ...]:
    """So that the first fit that a set of inputs can serve is the one made for it. The fullest set comes first."""
    needs = {id(fit): _needs(fit) for fit in wanted.values()}

    def served_by(fit: scampr.RainFit) -> list[int]:
        return [inputs for inputs in wanted if inputs & needs[id(fit)] == needs[id(fit)]]

    ordered: list[scampr.RainFit] = []
    while wanted:
        harmless = (fit for fit in wanted.values() if all(wanted[each] is fit for each in served_by(fit)))
        fullest = next(iter(wanted.values()))
        ordered.append(next(harmless, fullest) if ordered else fullest)
        for inputs in served_by(ordered[-1]):
            del wanted[inputs]
    return tuple(ordered)
