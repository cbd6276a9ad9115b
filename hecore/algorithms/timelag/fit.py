"""Fit the day's and the night's models to a sample."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import ValidationError

from hecore.algorithms.timelag import parameters as timelag
from hecore.algorithms.timelag.diagnostics import draw, tables_of
from hecore.algorithms.timelag.estimate import Rows
from hecore.algorithms.timelag.fit_steps import LEAST_DRY, Fitted, fits_of
from hecore.algorithms.timelag.parameters import Lagged, TimelagParameters
from hecore.algorithms.timelag.training_sample import (
    Matches,
    columns,
    is_clear,
    predict,
    rows_of,
    training_sample,
    usual_step_minutes,
)
from hecore.calibration.method import LEAST_RAINING, RAINING_MM_H, Fit, Method, column
from hecore.errors import InputError
from hecore.formats.image import WINDOW_BANDS
from hecore.retrieval.lags import MOST_LAGS


def fit(sample: pd.DataFrame, start: TimelagParameters) -> Fit:
    settings = _settings(sample, start)
    rows, rate_mm_h = rows_of(sample, settings), column(sample, "reference")
    usable = rows.have([Lagged("window", 0)]) & ~is_clear(sample) & (rate_mm_h >= 0)
    _require_both_kinds(rate_mm_h[usable])
    order = np.arange(len(sample))
    if "time" in sample:
        order = np.argsort(pd.DatetimeIndex(sample["time"]).tz_localize(None).to_numpy(), kind="stable")
    sources = [name for name in timelag.SOURCES if name != "radar" or settings.lagged_radar]

    def model(own: Rows, among: NDArray, names: Sequence[str]) -> list[Fitted]:
        return fits_of(Matches.drawn(own, rate_mm_h, order[among[order]]), names, settings)

    knows_light = bool((rows.day < 0.5).any() or rows.is_day.any())
    dark = rows.without_sunlit_shortwave() if knows_light else rows
    unlit = [name for name in sources if name not in timelag.SUNLIT]
    day = model(rows, usable & rows.is_day, sources) if settings.by_daylight else []
    night = model(dark, usable & ~rows.is_day, unlit) if day else []
    is_shared = not night
    if not (night := night or model(dark, usable, unlit)):
        raise InputError("no predictor tells the raining matches from the dry: is the window band constant?")
    parameters = settings.with_changes(
        shortwave_needs_night=knows_light,
        day=[each.fit for each in day],
        night=[each.fit for each in night],
    )
    return Fit(parameters, tables_of(day, night, rows, parameters, is_shared=is_shared))


METHOD = Method(
    "timelag", columns, training_sample, fit, predict, draw, usual_interval=timedelta(days=1), lags=MOST_LAGS
)


def _settings(sample: pd.DataFrame, start: TimelagParameters) -> TimelagParameters:
    """With the sample's own bands and step, and nothing of an earlier fit."""
    known = {
        band: int(np.isfinite(column(sample, band)).sum()) for band in (*WINDOW_BANDS, *timelag.VAPOUR_BANDS)
    }
    if not any(known[band] for band in WINDOW_BANDS):
        raise InputError(f"the sample lacks the window band, {' or '.join(WINDOW_BANDS)}, in kelvin")
    step_minutes = usual_step_minutes(sample) if start.step_minutes is None else start.step_minutes
    try:
        return start.with_changes(
            window_band=max(WINDOW_BANDS, key=known.__getitem__),
            vapour_band=max(timelag.VAPOUR_BANDS, key=known.__getitem__),
            step_minutes=step_minutes,
            day=(),
            night=(),
        )
    except ValidationError as error:
        raise InputError(f"{timelag.STEP} is {step_minutes:g}, and must be 0.25 to 180 minutes") from error


def _require_both_kinds(rate_mm_h: NDArray) -> None:
    raining = int((rate_mm_h >= RAINING_MM_H).sum())
    if raining < LEAST_RAINING:
        raise InputError(
            f"too little rain to calibrate on: {raining} raining matches have a window temperature and are "
            f"not clear ground, and a fit needs {LEAST_RAINING}"
        )
    if (dry := rate_mm_h.size - raining) < LEAST_DRY:
        raise InputError(
            f"too few dry matches to learn where it rains: {dry} are under {RAINING_MM_H:g} mm/h, "
            f"and a fit needs {LEAST_DRY}"
        )
