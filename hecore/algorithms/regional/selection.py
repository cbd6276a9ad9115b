"""Choose predictors one at a time, by their skill on blocks of matches that each trial fit did not see."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hecore.algorithms.regional.estimate import are_known, law_mm_h, says_rain
from hecore.algorithms.regional.fit_steps import corrected, deviance, fit_boundary, fit_law, fit_table
from hecore.algorithms.regional.parameters import WINDOW, Columns, RateLaw, RegionalParameters
from hecore.algorithms.regional.training_sample import BLOCKS, Matches
from hecore.calibration.distributions import heidke_of_masks
from hecore.calibration.regression import stepwise

Names = tuple[str, ...]
# All ours: the blocks that a winner may lose, how far it must stand above chance, and a trial's raining rows.
_MOST_LOST = 1
_STANDARD_ERRORS, _INTERLEAVED = 3, 15
_LEAST_FITTED = 50


class Task(NamedTuple):
    """Detection, or rate. `forms` are the ways to fit some predictors, simplest first; each may give None."""

    forms: Callable[[Names], Mapping[str, Callable[[Matches], Any]]]
    apply: Callable[[Any, Columns], NDArray]
    merit: Callable[[NDArray, Matches, NDArray], float]
    least_gain: float
    most_predictors: int
    needs_dry: bool
    # What a later form must gain over an earlier one, beyond `least_gain`.
    form_penalty: float = 0.0


class Trial(NamedTuple):
    """`left_out` is each row's estimate by a fit that did not see its block, and NaN where there is none."""

    chosen: Names
    form: str
    left_out: NDArray

    def filled(self, otherwise: NDArray) -> "Trial":
        return self._replace(left_out=np.where(np.isnan(self.left_out), otherwise, self.left_out))


@dataclass
class CrossValidation:
    """The trial fits of one task on one set of matches."""

    task: Task
    matches: Matches
    _trials: dict[Names, list[Trial]] = field(default_factory=dict)

    def select(self, candidates: Sequence[str]) -> list[Trial]:
        """The winner of each round, the last being the best. The window stands until something beats it."""
        window = self.best_form((WINDOW,), np.zeros(self.matches.rains.size))
        first = self._better([(name,) for name in candidates if name != WINDOW], window) or window
        return stepwise(first, candidates, self.task.most_predictors, self._better)

    def with_fallbacks(self, best: Trial, candidates: Sequence[str]) -> list[Trial]:
        """Then the choice without each of its predictors, and then among ever fewer of them, to the window alone."""
        others = [name for name in best.chosen if name != WINDOW]
        fields: list[Sequence[str]] = [[name for name in candidates if name != lost] for lost in others]
        fields += [
            (WINDOW, *kept) for count in reversed(range(len(others))) for kept in combinations(others, count)
        ]
        trials = {frozenset(best.chosen): best}
        for allowed in fields:
            trial = self.select(allowed)[-1]
            trials.setdefault(frozenset(trial.chosen), trial)
        return sorted(trials.values(), key=lambda trial: trial.chosen == (WINDOW,))

    def best_form(self, names: Names, otherwise: NDArray) -> Trial:
        """Rows that it cannot estimate take `otherwise`, as they would fall back in a retrieval."""
        best, *others = (trial.filled(otherwise) for trial in self.trials(names))
        for other in others:
            best = other if self.beats(other, best, self.task.form_penalty) else best
        return best

    def trials(self, names: Names) -> list[Trial]:
        if names not in self._trials:
            forms, known = self.task.forms(names), are_known(self.matches.rows, names)
            trials = [Trial(names, form, np.full(known.size, np.nan, np.float32)) for form in forms]
            for block in range(BLOCKS):
                held = known & (self.matches.blocks == block)
                fitting, rows = self.matches.where(known & ~held, names), self.matches.where(held, names).rows
                if held.any() and self._is_enough(fitting):
                    for trial in trials:
                        if (fit := forms[trial.form](fitting)) is not None:
                            trial.left_out[held] = self.task.apply(fit, rows)
            self._trials[names] = trials
        return self._trials[names]

    def merit(self, trial: Trial) -> float:
        """Over the rows that it estimates."""
        return self.task.merit(trial.left_out, self.matches, ~np.isnan(trial.left_out))

    def beats(self, new: Trial, old: Trial, penalty: float = 0.0) -> bool:
        gain = self.merit(new) - self.merit(old) - penalty
        if not gain > self.task.least_gain:
            return False
        # A block in which a predictor is unknown neither wins nor loses.
        gains = self._gains(new, old, self.matches.blocks)
        if (gains < 0).sum() > _MOST_LOST or (gains > 0).sum() < 2:
            return False
        # Blocks share their luck in a small sample. Interleaved rows show how much luck there is.
        gains = self._gains(new, old, np.arange(new.left_out.size) % _INTERLEAVED)
        return bool(gain + penalty > _STANDARD_ERRORS * gains.std() / np.sqrt(_INTERLEAVED - 1))

    def _gains(self, new: Trial, old: Trial, groups: NDArray) -> NDArray:
        merit, matches = self.task.merit, self.matches
        parts = (groups == group for group in np.unique(groups))
        return np.array(
            [merit(new.left_out, matches, part) - merit(old.left_out, matches, part) for part in parts]
        )

    def _better(self, choices: Sequence[Names], present: Trial) -> Trial | None:
        trials = (self.best_form(names, present.left_out) for names in choices)
        return max((trial for trial in trials if self.beats(trial, present)), key=self.merit, default=None)

    def _is_enough(self, matches: Matches) -> bool:
        raining = int(matches.rains.sum())
        return raining >= _LEAST_FITTED and (matches.rains.size > raining or not self.task.needs_dry)


class Choice(NamedTuple):
    """`rounds` holds each round's winner, and nothing if the choice was not kept."""

    hours: str
    validation: CrossValidation
    candidates: Names
    rounds: list[Trial]


# The two things that predictors are chosen for: where it rains, and how hard.

# Ours, in HSS. A table can leave a storm's core dry, so it replaces a line only where the line fails.
_TABLE_PENALTY = 0.1
Forms = dict[str, Callable[[Matches], Any]]


def detection_task(parameters: RegionalParameters) -> Task:
    def forms(names: Names) -> Forms:
        return {"line": partial(fit_boundary, names=names), "table": partial(fit_table, names=names)}

    least_gain = parameters.least_hss_gain
    return Task(forms, says_rain, _heidke, least_gain, 3, needs_dry=True, form_penalty=_TABLE_PENALTY)


def rate_task(parameters: RegionalParameters) -> Task:
    return Task(_rate_forms, law_mm_h, _explained, parameters.least_rate_gain, 2, needs_dry=False)


def _rate_forms(names: Names) -> Forms:
    if len(names) == 1:
        return {"power law": partial(fit_law, name=names[0])}
    last: list[tuple[Matches, RateLaw]] = []

    def fit(matches: Matches, way: Any) -> RateLaw:
        if not last or last[0][0] is not matches:  # the three ways share their law
            last[:] = [(matches, fit_law(matches, names[0]))]
        return corrected(last[0][1], matches, names[1], way)

    return {way: partial(fit, way=way) for way in ("multiplicative", "additive", "deciles")}


def _heidke(said: NDArray, matches: Matches, chosen: NDArray) -> float:
    return heidke_of_masks(said[chosen] > 0, matches.rains[chosen], matches.weights[chosen]) or 0.0


def _explained(estimate_mm_h: NDArray, matches: Matches, chosen: NDArray) -> float:
    """The share of the deviance about the mean rate that the estimates remove."""
    about_mean = deviance(np.broadcast_to(matches.rate_mm_h.mean(), chosen.shape), matches, chosen)
    return 1 - deviance(estimate_mm_h, matches, chosen) / about_mean if about_mean > 1e-3 else 0.0
