"""How much it rains: the regression or its transfer-function form, on the raining matches, and ARMA errors."""

import math
from collections.abc import Mapping, Sequence
from functools import cache, cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hecore.algorithms.timelag import parameters as timelag
from hecore.algorithms.timelag.estimate import reflectivity_dbz
from hecore.algorithms.timelag.parameters import Equation, Errors, Lagged, Response, TimelagParameters
from hecore.algorithms.timelag.training_sample import Matches
from hecore.calibration.method import LEAST_RAINING
from hecore.calibration.regression import Line, Moments, stepwise_line
from hecore.retrieval.reflectivity import dbz_of

# All ours. Errors that differ by less than `_TIE` are equal, and the form with fewer coefficients wins.
_LEFT_OUT, _TIE, _LEAST_ARMA_GAIN = 0.25, 0.002, 0.01
# AR(1), AR(2) and ARMA(1, 1), as the orders of (Θ − Φ) / (Θ B).
_ARMA_ORDERS = ((0, 0), (1, 0), (0, 1))


def terms_from(inputs: frozenset[Lagged]) -> list[Lagged]:
    """Every predictor that these images give, the present first."""
    terms = (Lagged(name, lag) for lag in sorted({lag for _, lag in inputs}) for name in timelag.PREDICTORS)
    return [term for term in terms if timelag.inputs_of([term]) <= inputs]


class LagModels:
    """Equations for any of the matches' images. Those on the same rows share their covariances."""

    def __init__(self, matches: Matches, parameters: TimelagParameters) -> None:
        raining = matches.where(matches.raining)
        self._rows, self._parameters = raining.rows, parameters
        self._dbz = dbz_of(raining.rate_mm_h.astype(float), parameters.relation)
        self._terms = terms_from(frozenset(raining.rows.images))
        self._moments_by_rows = dict[bytes, Moments]()

    def equation(self, inputs: frozenset[Lagged]) -> tuple[Equation, dict[str, float]]:
        """With the RMSE in dB of each form on rows left out, where there was a choice."""
        terms, chosen = terms_from(inputs), np.flatnonzero(self._rows.have(inputs))
        regression = self._on_all_its_rows(self._regression(terms, chosen))
        lags = {lag for _, lag in inputs}
        # A denominator needs three weights in a row to be told from two free ones.
        if self._parameters.form == "regression" or len(lags) < 3 or len(lags) <= max(lags):
            return regression, {}
        if (transfer := self._transfer(regression, terms, chosen)).form != "transfer":
            return regression, {}
        older, newer = _split(chosen)
        trial = self._regression(terms, older)
        forms = {"regression": regression, "transfer": transfer}
        rmse_db = {
            "regression": self._rmse_db(newer, trial),
            "transfer": self._rmse_db(newer, self._transfer(trial, terms, older)),
        }
        tied = [form for form in forms if rmse_db[form] <= (1 + _TIE) * min(rmse_db.values())]
        better = min(
            tied, key=lambda form: sum(len(each.omega + each.delta) for each in forms[form].responses)
        )
        return transfer if self._parameters.form == "transfer" else forms[better], rmse_db

    def errors(self, equation: Equation) -> tuple[Errors, float, float] | None:
        """If they help on rows left out: the ARMA errors, and the RMSE there in dB without and with them."""
        lags = range(1, equation.last_lag + 1)
        terms = [term for lag in (0, *lags) for term in equation.weights(lag)]
        if not lags or any(term.name == "radar" for term in terms):
            return None
        chosen = np.flatnonzero(
            self._rows.have(timelag.inputs_of([*terms, *(Lagged("radar", lag) for lag in lags)]))
        )
        if chosen.size < LEAST_RAINING:
            return None
        older, newer = _split(chosen)
        if (trial := self._arma(equation, older)) is None or (errors := self._arma(equation, chosen)) is None:
            return None
        without_db, with_db = self._rmse_db(newer, equation), self._rmse_db(newer, equation, trial)
        return (errors, without_db, with_db) if with_db < (1 - _LEAST_ARMA_GAIN) * without_db - 1e-3 else None

    def explained(self, equation: Equation) -> float:
        """R², on the rows that have its inputs."""
        chosen = np.flatnonzero(self._rows.have(timelag.inputs_of(equation.weights())))
        return 1 - self._rmse_db(chosen, equation) ** 2 / max(float(self._dbz[chosen].var()), 1e-9)

    @cached_property
    def _values(self) -> NDArray:
        return self._rows.values(self._terms)

    def _moments(self, chosen: NDArray) -> Moments:
        if (key := chosen.astype(np.int32).tobytes()) not in self._moments_by_rows:
            self._moments_by_rows[key] = Moments.of(self._values[:, chosen], self._dbz[chosen])
        return self._moments_by_rows[key]

    def _regression(self, terms: Sequence[Lagged], chosen: NDArray) -> Equation:
        """dBZ on predictors at lags 0 to 3, which enter and leave one at a time."""
        candidates = [self._terms.index(term) for term in terms]
        least_gain, most = partial(worth_a_coefficient, rows=chosen.size), self._parameters.most_terms
        line = stepwise_line(self._moments(chosen), candidates, most, least_gain, may_leave=True)
        return self._as_equation(line, terms[-1].lag)

    def _as_equation(self, line: Line, last_lag: int) -> Equation:
        responses = [
            Response.model_validate(
                {"predictor": self._terms[at].name, "delay": self._terms[at].lag, "omega": [weight]}
            )
            for at, weight in zip(line.chosen, line.weights, strict=True)
        ]
        return Equation(intercept_dbz=line.intercept, responses=tuple(responses), last_lag=last_lag)

    def _on_all_its_rows(self, regression: Equation) -> Equation:
        """Terms are compared on the rows that have every candidate. More may have those that were chosen."""
        terms = list(regression.weights())
        moments = self._moments(np.flatnonzero(self._rows.have(timelag.inputs_of(terms))))
        line = moments.line([self._terms.index(term) for term in terms]) if terms else None
        return self._as_equation(line, regression.last_lag) if line else regression

    def _transfer(self, regression: Equation, terms: Sequence[Lagged], chosen: NDArray) -> Equation:
        """On the predictors that the regression chose, if each is known at every lag."""
        last, series = regression.last_lag, dict[str, list[int]]()
        for each in regression.responses:
            lagged = [Lagged(each.predictor, lag) for lag in range(each.predictor == "radar", last + 1)]
            if not set(lagged) <= set(terms):
                return regression
            series[each.predictor] = [self._terms.index(term) for term in lagged]
        intercept, found = rational_fit(self._moments(chosen), series, chosen.size)
        responses = [
            Response.model_validate(
                {"predictor": name, "delay": delay + (name == "radar"), "omega": omega, "delta": delta}
            )
            for name, (delay, omega, delta) in found.items()
        ]
        return Equation(intercept_dbz=intercept, responses=tuple(responses), last_lag=last)

    def _arma(self, equation: Equation, chosen: NDArray) -> Errors | None:
        earlier_db = [
            self._rows.values([Lagged("radar", lag)], chosen)[0]
            - self._rows.weighted_sum(equation.weights(lag), chosen)
            - equation.intercept_dbz
            for lag in range(1, equation.last_lag + 1)
        ]
        present_db = self._dbz[chosen] - reflectivity_dbz(self._rows, chosen, equation)
        moments, series = Moments.of(np.array(earlier_db), present_db), {"error": range(len(earlier_db))}
        intercept, found = rational_fit(moments, series, chosen.size, _ARMA_ORDERS, most_delay=0)
        if not found:
            return None
        _, omega, delta = found["error"]
        # ε is expected to be (φ + θ) B / (1 + θ B) · ε.
        phi, theta = ((omega[0] + delta[0],), (-delta[0],)) if delta else (omega, ())
        return Errors(phi=phi, theta=theta, intercept_dbz=intercept) if timelag.is_stable(phi) else None

    def _rmse_db(self, chosen: NDArray, equation: Equation, errors: Errors | None = None) -> float:
        missed_db = reflectivity_dbz(self._rows, chosen, equation, errors) - self._dbz[chosen]
        return float(np.sqrt(np.mean(missed_db**2)))


def _split(oldest_first: NDArray) -> tuple[NDArray, NDArray]:
    """In two blocks, since rows drawn at random would each have a neighbour on the other side."""
    cut = round((1 - _LEFT_OUT) * oldest_first.size)
    return oldest_first[:cut], oldest_first[cut:]


# Ours. Neighbouring pixels are alike, so that significance alone would let every term in.
_LEAST_SHARE = 0.005
# Of the whole variance: what is left of an exact fit by float32's rounding.
_ROUNDING = 1e-7


def worth_a_coefficient(unexplained: float, rows: int) -> float:
    """The R² that it must add: a share of what is unexplained, and twice what the BIC asks."""
    return max(unexplained * max(_LEAST_SHARE, 2 * math.log(rows) / rows), _ROUNDING)


# Rational lag polynomials, ω(B) / δ(B) · Bᵈ, fitted on their impulse responses cut off at the last lag.
#
# Given δ, the weights are linear in ω. So δ is searched on a grid of stable values, for one predictor at a time,
# and every ω comes from least squares. All of it needs only the covariances.

# Ours: the orders of ω and δ that four weights can tell apart, and the grids of δ.
ORDERS = ((0, 0), (1, 0), (0, 1), (1, 1), (0, 2))
_DELTAS: dict[int, list[tuple[float, ...]]] = {
    0: [()],
    1: [(each / 100,) for each in range(-95, 96) if each],
    2: [
        (one / 25, two / 25)
        for one, two in product(range(-48, 49), range(-23, 24))
        if two and abs(one) + two < 24
    ],
}
_MOST_ROUNDS = 20
# A predictor is refused when the others leave less than this share of its variance unexplained.
_LEAST_TOLERANCE = 1e-4


class _Shape(NamedTuple):
    """`basis` holds, for each ω, its weight on each variable of the moments."""

    delay: int
    delta: tuple[float, ...]
    basis: NDArray


def rational_fit(
    moments: Moments,
    series: Mapping[str, Sequence[int]],
    rows: int,
    orders: Sequence[tuple[int, int]] = ORDERS,
    most_delay: int = 3,
) -> tuple[float, dict[str, tuple[int, tuple[float, ...], tuple[float, ...]]]]:
    """The intercept, and each response's delay (from the first lag of its series), ω and δ.

    `series` gives each predictor's variables, at consecutive lags.
    """
    covariance = moments.correlation * np.outer(moments.spread, moments.spread)
    shapes = dict[str, _Shape]()
    for _ in range(_MOST_ROUNDS):
        before = {name: (shape.delay, shape.delta, len(shape.basis)) for name, shape in shapes.items()}
        for name, variables in series.items():
            shapes.pop(name, None)
            others = [shape.basis for shape in shapes.values()]
            if best := _best_shape(covariance, others, variables, rows, orders, most_delay):
                shapes[name] = best
        if before == {name: (shape.delay, shape.delta, len(shape.basis)) for name, shape in shapes.items()}:
            break
    if not shapes:
        return float(moments.mean[-1]), {}
    basis = np.vstack([shape.basis for shape in shapes.values()])
    omega = np.linalg.solve(basis @ covariance @ basis.T, basis @ covariance[-1])
    parts = np.split(omega, np.cumsum([len(shape.basis) for shape in shapes.values()])[:-1])
    return float(moments.mean[-1] - omega @ basis @ moments.mean), {
        name: (shape.delay, tuple(part.tolist()), shape.delta)
        for (name, shape), part in zip(shapes.items(), parts, strict=True)
    }


def _best_shape(
    covariance: NDArray,
    others: Sequence[NDArray],
    variables: Sequence[int],
    rows: int,
    orders: Sequence[tuple[int, int]],
    most_delay: int,
) -> _Shape | None:
    """That which adds the most to the others, less the price of its coefficients. None if none pays."""
    left = covariance
    if others:
        shared = (held := np.vstack(others)) @ covariance
        left = covariance - shared.T @ np.linalg.solve(shared @ held.T, shared)
    at, total = list(variables), covariance[-1, -1]
    least = _LEAST_TOLERANCE * covariance[at, at].max()
    shapes = []
    for (numerator, denominator), delay in product(orders, range(min(most_delay + 1, len(at)))):
        if total > 0 and delay + (count := numerator + 1 + denominator) <= len(at):
            bases = _bases(numerator, denominator, delay, len(at))
            among, with_target = bases @ left[np.ix_(at, at)] @ bases.swapaxes(1, 2), bases @ left[at, -1]
            if (sound := np.flatnonzero(np.linalg.eigvalsh(among)[:, 0] > least)).size:
                omega = np.linalg.solve(among[sound], with_target[sound, :, None])[..., 0]
                gains = (omega * with_target[sound]).sum(axis=1) / total
                basis = np.zeros((numerator + 1, len(covariance)))
                basis[:, at] = bases[best := sound[np.argmax(gains)]]
                shapes.append((gains.max(), count, _Shape(delay, _DELTAS[denominator][best], basis)))
    if not shapes:
        return None
    price = worth_a_coefficient(left[-1, -1] / total - max(gain for gain, *_ in shapes), rows)
    gain, count, shape = max(shapes, key=lambda each: each[0] - price * each[1])
    return shape if gain > price * count else None


@cache
def _bases(numerator: int, denominator: int, delay: int, length: int) -> NDArray:
    """By δ, by ω, by lag."""
    return np.array(
        [
            [
                timelag.impulse_response([0] * (delay + power) + [1], delta, length)
                for power in range(numerator + 1)
            ]
            for delta in _DELTAS[denominator]
        ]
    )
