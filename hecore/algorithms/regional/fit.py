"""Fit the regional retrieval to a sample: select predictors, fit on all rows, and keep the volume."""

from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from hecore.algorithms.regional import parameters as regional
from hecore.algorithms.regional import selection
from hecore.algorithms.regional.diagnostics import draw, tables_of
from hecore.algorithms.regional.estimate import FREEZING_K, are_known, by_first_fit, law_mm_h, says_rain
from hecore.algorithms.regional.fit_steps import with_volume
from hecore.algorithms.regional.parameters import Detector, RateLaw, RegionalParameters
from hecore.algorithms.regional.selection import Choice, CrossValidation, Names, Task, Trial
from hecore.algorithms.regional.training_sample import Matches, columns, predict, training_sample
from hecore.calibration.method import LEAST_RAINING, RAINING_MM_H, Fit, Method, numeric_columns
from hecore.errors import InputError

# All ours. Predictors are chosen on this many raining and dry rows, and then fitted on all.
_SEARCHED_RAINING, _SEARCHED_DRY = 12_000, 24_000
_LEAST_DRY = 100
# Warm ground's margin stops this far short of all but this share of the raining tops.
_LOST_TO_GROUND, _SPARE_K = 0.01, 2.0


def fit(sample: pd.DataFrame, start: RegionalParameters) -> Fit:
    start = _with_window_and_ground(sample, start)
    matches = Matches.of(sample, start, start.candidates)
    if not matches.rains.any():
        raise InputError("no raining match has a window temperature that is not that of clear ground")
    if (median := np.median(matches.rate_mm_h[matches.rains])) >= regional.MOST_MM_H:
        raise InputError(f"half of the raining references are {median:.4g} or more, which cannot be mm/h")
    for name, values in matches.rows.items():
        regional.check_units(name, values)
    obstacles = {name: cause for name in matches.rows if (cause := _obstacle(matches, name))}
    if regional.WINDOW in obstacles:
        raise InputError(
            f"the window band {start.window_band} cannot be fitted: {obstacles[regional.WINDOW]}"
        )
    names = tuple(name for name in matches.rows if name not in obstacles)
    detectors, where = _fits(selection.detection_task(start), matches, names)
    laws, how_hard = _fits(selection.rate_task(start), matches.where(matches.rains, names), names)
    laws = _with_volume(laws, detectors, matches)
    detectors = [_evened(each, laws, matches) for each in detectors]
    fitted = start.with_changes(detectors=detectors, laws=laws)
    return Fit(fitted, tables_of(fitted, where, how_hard, obstacles))


METHOD = Method("regional", columns, training_sample, fit, predict, draw, usual_interval=timedelta(days=1))


def _with_window_and_ground(sample: pd.DataFrame, start: RegionalParameters) -> RegionalParameters:
    """The window band that most rows have, and the widest margin for warm ground that spares the rain."""
    numbers = numeric_columns(sample)
    band = max(regional.WINDOW_BANDS, key=lambda each: np.isfinite(numbers.get(each, np.nan)).sum())
    window_k = regional.predictors_of(numbers, (), band)[regional.WINDOW]
    depth_k = numbers.get("t_surface", np.nan) - window_k
    margin_k, rains = start.warm_ground_within_k, (numbers["reference"] >= RAINING_MM_H) & ~np.isnan(depth_k)
    if rains.sum() >= LEAST_RAINING:
        widest_k = start.adjustments.clear_within_k
        warm_k = np.where(window_k < FREEZING_K, widest_k, depth_k - _SPARE_K)[rains]
        margin_k = round(float(np.clip(np.quantile(warm_k, _LOST_TO_GROUND), 0, widest_k)), 2)
    return start.with_changes(window_band=band, warm_ground_within_k=margin_k)


def _obstacle(matches: Matches, name: str) -> str | None:
    known = np.isfinite(values := matches.rows[name])
    raining = int((known & matches.rains).sum())
    if not known.any():
        return "no match has it by day" if name in regional.DAYTIME else "no match has it"
    if raining < LEAST_RAINING:
        return f"{raining} raining matches have it, off clear ground, and a fit needs {LEAST_RAINING}"
    if (dry := int(known.sum()) - raining) < _LEAST_DRY:
        return f"{dry} dry matches have it, and telling rain from none needs {_LEAST_DRY}"
    if np.ptp(values[known]) <= 1e-5 * np.abs(values[known]).max():
        return "it is constant"
    return None


def _fits(task: Task, matches: Matches, names: Names) -> tuple[list[Any], list[Choice]]:
    """The day's fits, if a daytime predictor beats the choice for all hours, and then that choice's."""
    always = tuple(name for name in names if name not in regional.DAYTIME)
    validation = CrossValidation(task, matches.thinned(_SEARCHED_RAINING, _SEARCHED_DRY))
    rounds = validation.select(always)
    fits = _on_all_rows(task, matches, validation.with_fallbacks(rounds[-1], always))
    choices = [Choice("all hours", validation, always, rounds)]
    if always == names:
        return fits, choices
    by_day = matches.where(matches.is_day, names)
    validation = CrossValidation(task, by_day.thinned(_SEARCHED_RAINING, _SEARCHED_DRY))
    rounds, rival = validation.select(names), validation.select(always)[-1]
    if not regional.need_daylight(rounds[-1].chosen) or not validation.beats(rounds[-1], rival):
        return fits, [*choices, Choice("day", validation, names, [])]
    trials = [
        trial
        for trial in validation.with_fallbacks(rounds[-1], names)
        if regional.need_daylight(trial.chosen)
    ]
    return _on_all_rows(task, by_day, trials) + fits, [*choices, Choice("day", validation, names, rounds)]


def _on_all_rows(task: Task, matches: Matches, trials: list[Trial]) -> list[Any]:
    fits = []
    for names, form, _ in trials:
        fit = task.forms(names)[form](matches.having(names))
        if fit is None and names == (regional.WINDOW,):
            raise InputError("the window band does not tell raining matches from dry ones")
        fits += [fit] if fit else []
    return fits


def _with_volume(laws: list[RateLaw], detectors: list[Detector], matches: Matches) -> list[RateLaw]:
    """Each law, where rain is detected, gives the whole volume of the matches that have its predictors."""
    everywhere, scaled = np.ones(matches.rains.size, bool), []
    for law in laws:
        # A law for all hours serves by night, when no daytime detector does.
        is_for_day = regional.need_daylight(law.predictors)
        usable = [each for each in detectors if is_for_day or not regional.need_daylight(each.predictors)]
        said = by_first_fit(usable, says_rain, matches.rows, everywhere, everywhere)[0] > 0
        known = are_known(matches.rows, law.predictors)
        rows = matches.where(known & said, law.predictors).rows
        scaled.append(with_volume(law, rows, float(matches.rate_mm_h[known].sum(dtype=float))))
    return scaled


def _evened(detector: Detector, laws: list[RateLaw], matches: Matches) -> Detector:
    """So that a fallback keeps the volume too."""
    if not regional.need_daylight(detector.predictors):
        laws = [law for law in laws if not regional.need_daylight(law.predictors)]
    names = (*detector.predictors, *(name for law in laws for name in law.predictors))
    known = matches.where(are_known(matches.rows, detector.predictors), tuple(dict.fromkeys(names)))
    said = says_rain(detector, known.rows)
    given_mm_h = float(by_first_fit(laws, law_mm_h, known.rows, said, said)[0].sum(dtype=float))
    factor = float(known.rate_mm_h.sum(dtype=float)) / given_mm_h if given_mm_h else 1.0
    return detector.model_copy(update={"volume_factor": round(factor, 4) or 1.0})
