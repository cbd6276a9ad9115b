"""Stepwise selection of predictors, least squares, discriminant analysis and power laws, for any algorithm's fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from hecore.calibration.distributions import heidke


class _Fitted(Protocol):
    @property
    def chosen(self) -> tuple[Any, ...]: ...


Model = TypeVar("Model", bound=_Fitted)


def stepwise(
    start: Model,
    candidates: Sequence[Any],
    most: int,
    better: Callable[[Sequence[tuple], Model], Model | None],
    as_good: Callable[[Sequence[tuple], Model], Model | None] | None = None,
) -> list[Model]:
    """Select up to `most` predictors, one at a time. Returns the model after each step, from `start` to the best.

    A model names its predictors in `chosen`. Given some larger choices and the present model, `better` fits them and
    returns the winner, or None if none is worth another predictor. With `as_good`, which does the same for smaller
    choices, predictors can leave again.
    """
    steps = [start]
    for _ in range(4 * most):  # entering and leaving could go round in a circle
        held = steps[-1].chosen
        others, winner = [each for each in candidates if each not in held], None
        if as_good and len(held) > 1:
            fewer = [tuple(each for each in held if each != out) for out in held]
            # Two may leave for one: a band and a difference may together be only the other band.
            fewer += [(*kept, new) for kept in combinations(held, len(held) - 2) for new in others]
            winner = as_good(fewer, steps[-1])
        if winner is None and len(held) < most:
            winner = better([(*held, new) for new in others], steps[-1])
        if winner is None:
            break
        steps.append(winner)
    return steps


# Least squares on any choice of predictors, from one covariance matrix that every choice shares.

# Ours. A predictor is refused when the others leave less than this share of its variance unexplained.
_LEAST_TOLERANCE = 1e-3
# A spread this small, beside the mean, is float32's rounding.
_CONSTANT = 1e-6
# Explaining less of the variance than this is rounding too.
_LEAST_GAIN = 1e-9


@dataclass(frozen=True)
class Line:
    """target ≈ intercept + Σ weight · predictor. `explained` is R²."""

    chosen: tuple[int, ...]
    weights: tuple[float, ...]
    intercept: float
    explained: float

    def __call__(self, predictors: NDArray) -> NDArray:
        """`predictors` has a row for each predictor, and a column for each sample."""
        total = np.full(predictors.shape[1], self.intercept)
        for index, weight in zip(self.chosen, self.weights, strict=True):
            total += np.float64(weight) * predictors[index]
        return total


@dataclass(frozen=True)
class Moments:
    """Of the predictors, and last the target. One that is constant, or missing anywhere, has no spread."""

    mean: NDArray
    spread: NDArray
    correlation: NDArray

    @classmethod
    def of(cls, predictors: NDArray, target: NDArray) -> "Moments":
        """`predictors` has a row for each predictor, and a column for each sample."""
        values = np.vstack([predictors, target], dtype=np.float64)
        values[~np.isfinite(values).all(axis=1)] = 0
        mean = values.mean(axis=1)
        values -= mean[:, None]
        # Not `@`: BLAS's threads spin between many small products, and starve a busy machine.
        covariance = np.einsum("in,jn->ij", values, values) / values.shape[1]
        spread = np.sqrt(covariance.diagonal())
        spread[spread <= _CONSTANT * np.abs(mean)] = 0
        scale = np.where(spread > 0, spread, np.inf)
        return cls(mean, spread, covariance / np.outer(scale, scale))

    def line(self, chosen: Sequence[int]) -> Line | None:
        """None if these predictors are constant or collinear, or say nothing of the target."""
        return self.best_line([tuple(chosen)])

    def best_line(self, choices: Sequence[tuple[int, ...]]) -> Line | None:
        """Of choices of equal length, the one that explains the most. The first wins a tie."""
        if not choices:
            return None
        index = np.array(choices)
        among = self.correlation[index[:, :, None], index[:, None, :]]
        sound = np.linalg.eigvalsh(among)[:, 0] > _LEAST_TOLERANCE / 2
        if not sound.any():
            return None
        index, with_target = index[sound], self.correlation[index[sound], -1]
        standard = np.linalg.solve(among[sound], with_target[..., None])[..., 0]
        explained = (standard * with_target).sum(axis=1)
        best = np.argmax(explained > explained.max() - _LEAST_GAIN)
        if explained[best] < _LEAST_GAIN:
            return None
        weights = standard[best] * self.spread[-1] / self.spread[index[best]]
        intercept = self.mean[-1] - weights @ self.mean[index[best]]
        return Line(
            tuple(index[best].tolist()), tuple(weights.tolist()), float(intercept), float(explained[best])
        )


def stepwise_line(
    moments: Moments,
    candidates: Sequence[int],
    most: int,
    least_gain: Callable[[float], float] = lambda unexplained: _LEAST_GAIN,
    *,
    may_leave: bool = False,
) -> Line:
    """`least_gain` is the R² that a predictor must add, by what then stays unexplained. If none does, the mean."""

    def gains(longer: Line, shorter: Line) -> bool:
        return longer.explained - shorter.explained >= least_gain(1 - longer.explained)

    def better(choices: Sequence[tuple], held: Line) -> Line | None:
        return line if (line := moments.best_line(choices)) and gains(line, held) else None

    def as_good(choices: Sequence[tuple], held: Line) -> Line | None:
        return line if (line := moments.best_line(choices)) and not gains(held, line) else None

    mean = Line((), (), float(moments.mean[-1]), 0.0)
    return stepwise(mean, candidates, most, better, as_good if may_leave else None)[-1]


# Fisher's (1936) linear discriminant between rain and none, on each choice of predictors.

# Ours. The choices are compared on an even spread of this many samples, or of more if rain is rare.
_MOST_COMPARED, _LEAST_RAINING_COMPARED = 30_000, 2000


def ranked_discriminants(predictors: NDArray, raining: NDArray, most: int) -> list[Line]:
    """Those on `most` independent predictors, best first, then those on fewer. A high value means rain.

    Regression on 1 for rain and 0 for none has the direction of Fisher's discriminant. The best has the highest HSS
    when it keeps the raining count. Wilks's lambda would reward parting the warm dry from the still warmer.
    """
    moments = Moments.of(predictors, raining)
    step = max(min(raining.size // _MOST_COMPARED, np.count_nonzero(raining) // _LEAST_RAINING_COMPARED), 1)
    some, is_wet = np.ascontiguousarray(predictors[:, ::step]), raining[::step]
    observed = int(np.count_nonzero(is_wet))

    def merit(line: Line) -> tuple[int, float, float]:
        score = line(some)
        forecast = score >= np.partition(score, -observed)[-observed]
        hss = heidke(np.count_nonzero(forecast & is_wet), np.count_nonzero(forecast), observed, is_wet.size)
        return len(line.chosen), float(hss), line.explained

    if not 0 < observed < is_wet.size:
        return []
    choices = (each for size in range(most) for each in combinations(range(len(predictors)), size + 1))
    return sorted(filter(None, map(moments.line, choices)), key=merit, reverse=True)


# rate = alpha · (x + gamma)^beta, fitted in log-log space.

# Ours. The least x + gamma is searched over this range, in standard deviations of x. Nearer to zero, the law would
# hang on the sample's one lowest value; further off, it is an exponential whatever gamma is.
_CLEARANCES = np.geomspace(0.1, 12.8, 8)
# Each round tries five, this many octaves apart, around the best so far.
_ROUNDS_OCTAVES = (0.4, 0.12, 0.035)
_MOST_SEARCHED = 3000
# Keeps alpha, and the power that it multiplies, within float32.
_MOST_LOG_ALPHA = 70


class PowerLawFit(NamedTuple):
    alpha: float
    beta: float
    gamma: float

    def __call__(self, x: NDArray) -> NDArray:
        return self.alpha * np.exp(self.beta * np.log(x.astype(np.float64) + self.gamma))


def fit_power_law(x: NDArray, rate: NDArray) -> PowerLawFit | None:
    """With the gamma that correlates best and keeps x + gamma positive. Rates are positive. None if x is constant."""
    lowest = float(x.min())
    above = x.astype(np.float64) - lowest
    spread = float(above.std())
    if not spread > 1e-6 * abs(lowest):
        return None
    log_rate = np.log(rate, dtype=np.float64)
    some = slice(None, None, -(-x.size // _MOST_SEARCHED))
    clearances = spread * _CLEARANCES
    best = clearances[_lines(above[some], log_rate[some], clearances)[0].argmax()]
    for octaves in _ROUNDS_OCTAVES:
        near = np.clip(best * 2 ** (octaves * np.arange(-2, 3)), clearances[0], clearances[-1])
        best = near[_lines(above[some], log_rate[some], near)[0].argmax()]
    (merit,), (log_alpha,), (beta,) = _lines(above, log_rate, np.array([best]))
    return PowerLawFit(float(np.exp(log_alpha)), float(beta), float(best - lowest)) if merit > 0 else None


def _lines(above: NDArray, log_rate: NDArray, clearances: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """For each clearance: the variance explained (0 if the law is of no use), log alpha and beta."""
    logs = np.log(above + clearances[:, None])
    mean = logs.mean(axis=1)
    logs -= mean[:, None]
    together = np.einsum("ij,j->i", logs, log_rate - log_rate.mean())
    alone = np.einsum("ij,ij->i", logs, logs)
    beta = together / np.maximum(alone, 1e-12)
    log_alpha = log_rate.mean() - beta * mean
    return np.where(np.abs(log_alpha) < _MOST_LOG_ALPHA, beta * together, 0), log_alpha, beta
