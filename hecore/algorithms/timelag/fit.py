"""Fit the day's and the night's models to a sample."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import ValidationError

from hecore.algorithms.timelag.estimate import Rows, scaled_mm_h
from hecore.algorithms.timelag.fit_steps import LEAST_DRY, Fitted, fits_of
from hecore.algorithms.timelag.parameters import (
    SOURCES,
    STEP,
    SUNLIT,
    VAPOUR_BANDS,
    Equation,
    Lagged,
    Response,
    TimelagParameters,
    column_name,
)
from hecore.algorithms.timelag.training_sample import Matches, is_clear, rows_of, usual_step_minutes
from hecore.calibration.method import LEAST_RAINING, RAINING_MM_H, Fit, column, signed, spelled
from hecore.errors import InputError
from hecore.formats.image import WINDOW_BANDS
from hecore.retrieval.calibration import DiagnosticTable

# What was fitted, and what could not be, as tables for an operator.

_RULES = {"plain": "plain (the paper's)", "angle": "angle margin (ours)", "length": "length margin (ours)"}


def findings(
    day: Sequence[Fitted],
    night: Sequence[Fitted],
    rows: Rows,
    parameters: TimelagParameters,
    *,
    is_shared: bool,
) -> tuple[DiagnosticTable, ...]:
    night_name = "night" if day else "day and night"
    models = {name: fits for name, fits in (("day", day), (night_name, night)) if fits}
    skipped = _skipped(rows, parameters, is_shared=is_shared)
    tables = {
        "Where it rains: projections, on the fitted matches": [
            row for name, fits in models.items() for row in _projections(name, fits[0])
        ],
        "How much: the lag model": [_lag_model(name, fits, parameters) for name, fits in models.items()],
        "Forms compared: RMSE in dB on the newest quarter, left out": [
            {"model": name, "form": form, "RMSE": round(rmse_db, 3)}
            for name, (best, *_) in models.items()
            for form, rmse_db in (
                *best.left_out_rmse_db.items(),
                *zip(("without ARMA errors", "with ARMA errors"), best.arma_rmse_db, strict=False),
            )
        ],
        "Skipped": [{"what": what, "why": why} for what, why in skipped],
    }
    return tuple(DiagnosticTable(title=title, rows=tuple(table)) for title, table in tables.items() if table)


def in_words(equation: Equation) -> str:
    """Such as `80 + (−0.2) / (1 − 0.5 B) × window at lag 1`."""
    return " + ".join([spelled(equation.intercept_dbz), *map(_response, equation.responses)])


def _projections(model: str, fitted: Fitted) -> Iterator[dict[str, Any]]:
    used = fitted.fit.projection
    for projection, hss, count_ratio in fitted.tried:
        yield {
            "model": model,
            "predictors": ", ".join(str(term).removesuffix(" at lag 0") for term in projection.terms),
            "rule": _RULES[projection.rule],
            "HSS": round(hss, 3),
            "raining count ratio": round(count_ratio, 2),
            "used": "yes" if (projection.terms, projection.rule) == (used.terms, used.rule) else "",
        }


def _lag_model(model: str, fits: Sequence[Fitted], parameters: TimelagParameters) -> dict[str, Any]:
    fit, errors = fits[0].fit, "none"
    if fit.correction:
        phi, theta = [1, *(-each for each in fit.correction.errors.phi)], [1, *fit.correction.errors.theta]
        errors = f"({_polynomial(phi)}) ε = ({_polynomial(theta)}) a"
    return {
        "model": model,
        "raining": fits[0].raining,
        "form": fit.equation.form,
        "dBZ": in_words(fit.equation),
        "ARMA errors": errors,
        "step, minutes": parameters.step_minutes,
        "volume factor": round(fit.scaling.volume_factor, 3),
        "highest mm/h": round(float(scaled_mm_h(np.array(np.inf), fit.scaling, parameters.relation)), 1),
        "fits for missing inputs": len(fits) - 1,
    }


def _skipped(rows: Rows, parameters: TimelagParameters, *, is_shared: bool) -> Iterator[tuple[str, str]]:
    def lacks(name: str, lag: int) -> bool:
        return not rows.have([Lagged(name, lag)]).any()

    fits = (*parameters.day, *parameters.night)
    used = {name for fit in fits for name, _ in fit.inputs}
    for name in SOURCES:
        if name != "radar" and name not in used:
            heading = column_name(Lagged(name, 0), parameters.window_band, parameters.vapour_band)
            yield (
                name,
                f"the sample has no {heading}" if lacks(name, 0) else "too few matches, or it adds nothing",
            )
    if parameters.lags and parameters.step_minutes is None:
        yield "lags", f"the sample has no earlier scans, or no {STEP}"
    else:
        last = max(fit.equation.last_lag for fit in fits)
        for lag in sorted(
            set(range(1, parameters.lags + 1)) - {lag for fit in fits for _, lag in fit.inputs}
        ):
            yield f"lag {lag}", "too few matches have that scan" if lag > last else "it adds too little"
    if parameters.lagged_radar and "radar" not in used:
        yield (
            "lagged radar",
            "the sample has none" if lacks("radar", 1) else "too few matches, or it adds nothing",
        )
    if parameters.arma_errors and not any(fit.correction for fit in fits):
        why = (
            "the sample has no earlier radar" if lacks("radar", 1) else "too few matches, or they add nothing"
        )
        yield "ARMA errors", why
    if parameters.by_daylight and not parameters.day:
        why = "too few matches by day" if parameters.shortwave_needs_night else "the sun's height is unknown"
        yield "a model for the day", f"{why}: the night form serves both"
    elif parameters.day and is_shared:
        yield "a model for the night alone", "too few matches by night: its form was fitted on the day's too"


def _response(response: Response) -> str:
    ratio = f"({_polynomial(response.omega)})"
    if response.delta:
        ratio += f" / ({_polynomial([1, *(-each for each in response.delta)])})"
    name = f"({response.predictor})" if "-" in response.predictor else response.predictor
    return f"{ratio} × {Lagged(name, response.delay)}"


def _polynomial(coefficients: Sequence[float]) -> str:
    first, *others = coefficients
    return spelled(first) + "".join(
        f"{signed(each)} {power}" for each, power in zip(others, ("B", "B²", "B³"), strict=False)
    )


def fit(sample: pd.DataFrame, start: TimelagParameters) -> Fit:
    settings = _settings(sample, start)
    rows, rate_mm_h = rows_of(sample, settings), column(sample, "reference")
    usable = rows.have([Lagged("window", 0)]) & ~is_clear(sample) & (rate_mm_h >= 0)
    _require_both_kinds(rate_mm_h[usable])
    order = np.arange(len(sample))
    if "time" in sample:
        order = np.argsort(pd.DatetimeIndex(sample["time"]).tz_localize(None).to_numpy(), kind="stable")
    sources = [name for name in SOURCES if name != "radar" or settings.lagged_radar]

    def model(seen: Rows, among: NDArray, names: Sequence[str]) -> list[Fitted]:
        return fits_of(Matches.drawn(seen, rate_mm_h, order[among[order]]), names, settings)

    knows_light = bool((rows.day < 0.5).any() or rows.is_day.any())
    dark = rows.without_sunlit_shortwave() if knows_light else rows
    unlit = [name for name in sources if name not in SUNLIT]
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
    return Fit(parameters, findings(day, night, rows, parameters, is_shared=is_shared))


def _settings(sample: pd.DataFrame, start: TimelagParameters) -> TimelagParameters:
    """With the sample's own bands and step, and nothing of an earlier fit."""
    known = {band: int(np.isfinite(column(sample, band)).sum()) for band in (*WINDOW_BANDS, *VAPOUR_BANDS)}
    if not any(known[band] for band in WINDOW_BANDS):
        raise InputError(f"the sample lacks the window band, {' or '.join(WINDOW_BANDS)}, in kelvin")
    step_minutes = usual_step_minutes(sample) if start.step_minutes is None else start.step_minutes
    try:
        return start.with_changes(
            window_band=max(WINDOW_BANDS, key=known.__getitem__),
            vapour_band=max(VAPOUR_BANDS, key=known.__getitem__),
            step_minutes=step_minutes,
            day=(),
            night=(),
        )
    except ValidationError as error:
        raise InputError(f"{STEP} is {step_minutes:g}, and must be 0.25 to 180 minutes") from error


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
