"""What was fitted and skipped, as tables, and the paper's plots: dBZ against radar, angles and lag weights."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from hecore.algorithms.timelag import parameters as timelag
from hecore.algorithms.timelag.estimate import Rows, models, reflectivity_dbz, scaled_mm_h
from hecore.algorithms.timelag.fit_steps import Fitted
from hecore.algorithms.timelag.parameters import Equation, Lagged, TimelagParameters
from hecore.algorithms.timelag.training_sample import is_clear, rows_of
from hecore.calibration.diagnostics import BLUE, ORANGE, Row, draw_density, signed, spelled, tables
from hecore.calibration.method import RAINING_MM_H, column
from hecore.retrieval.calibration import DiagnosticTable
from hecore.retrieval.reflectivity import dbz_of

_RULES = {"plain": "plain (the paper's)", "angle": "angle margin (ours)", "length": "length margin (ours)"}


def tables_of(
    day: Sequence[Fitted],
    night: Sequence[Fitted],
    rows: Rows,
    parameters: TimelagParameters,
    *,
    is_shared: bool,
) -> tuple[DiagnosticTable, ...]:
    night_name = "night" if day else "day and night"
    by_name = {name: fits for name, fits in (("day", day), (night_name, night)) if fits}
    skipped = _skipped(rows, parameters, is_shared=is_shared)
    rows_by_title: dict[str, list[Row]] = {
        "Where it rains: projections, on the fitted matches": [
            row for name, fits in by_name.items() for row in _projections(name, fits[0])
        ],
        "How much: the lag model": [_lag_model(name, fits, parameters) for name, fits in by_name.items()],
        "Forms compared: RMSE in dB on the newest quarter, left out": [
            {"model": name, "form": form, "RMSE": round(rmse_db, 3)}
            for name, (best, *_) in by_name.items()
            for form, rmse_db in (
                *best.left_out_rmse_db.items(),
                *zip(("without ARMA errors", "with ARMA errors"), best.arma_rmse_db, strict=False),
            )
        ],
        "Skipped": [{"what": what, "why": why} for what, why in skipped],
    }
    return tables(rows_by_title)


def in_words(equation: Equation) -> str:
    """Such as `80 + (−0.2) / (1 − 0.5 B) × window at lag 1`."""
    return " + ".join([spelled(equation.intercept_dbz), *map(_response, equation.responses)])


def _projections(model: str, fitted: Fitted) -> Iterator[Row]:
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


def _lag_model(model: str, fits: Sequence[Fitted], parameters: TimelagParameters) -> Row:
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
    unused = "too few matches, or it adds nothing"
    used = {name for fit in fits for name, _ in fit.inputs}
    for name in timelag.SOURCES:
        if name != "radar" and name not in used:
            heading = timelag.column_name(Lagged(name, 0), parameters.window_band, parameters.vapour_band)
            yield name, f"the sample has no {heading}" if lacks(name, 0) else unused
    if parameters.lags and parameters.step_minutes is None:
        yield "lags", f"the sample has no earlier scans, or no {timelag.STEP}"
    else:
        last = max(fit.equation.last_lag for fit in fits)
        used_lags = {lag for fit in fits for _, lag in fit.inputs}
        for lag in sorted(set(range(1, parameters.lags + 1)) - used_lags):
            yield f"lag {lag}", "too few matches have that scan" if lag > last else "it adds too little"
    if parameters.lagged_radar and "radar" not in used:
        yield "lagged radar", "the sample has none" if lacks("radar", 1) else unused
    if parameters.arma_errors and not any(fit.correction for fit in fits):
        why = "too few matches, or they add nothing"
        yield "ARMA errors", "the sample has no earlier radar" if lacks("radar", 1) else why
    if parameters.by_daylight and not parameters.day:
        why = "too few matches by day" if parameters.shortwave_needs_night else "the sun's height is unknown"
        yield "a model for the day", f"{why}: the night form serves both"
    elif parameters.day and is_shared:
        yield "a model for the night alone", "too few matches by night: its form was fitted on the day's too"


def _response(response: timelag.Response) -> str:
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


def draw(figure: Figure, sample: pd.DataFrame, parameters: TimelagParameters) -> None:
    rate_mm_h, names = column(sample, "reference"), ("Day", "Night" if parameters.day else "Day and night")
    raining, both = rate_mm_h >= RAINING_MM_H, models(rows_of(sample, parameters), parameters)
    drawn = [(name, *model) for name, model in zip(names, both, strict=True) if model[1]]
    panels = figure.subplots(len(drawn), 3, squeeze=False)
    for (name, rows, (fit, *_), served), axes in zip(drawn, panels, strict=True):
        known = rows.have(fit.inputs) & ~is_clear(sample)
        # A night with too little rain of its own was fitted on the day's too.
        chosen = known & served if raining[known & served].any() else known
        if (wet := np.flatnonzero(chosen & raining)).size:
            radar_dbz = dbz_of(rate_mm_h[wet], parameters.relation)
            _scatter(axes[0], radar_dbz, reflectivity_dbz(rows, wet, fit.equation))
            _angles(axes[1], fit.projection, rows.values(fit.projection.terms, chosen), raining[chosen])
            _weights(axes[2], fit, rows, wet, parameters.step_minutes)
        titles = (f"{wet.size:,} raining matches", "projection", f"lag weights ({fit.equation.form})")
        for each, title in zip(axes, titles, strict=True):
            each.set_title(f"{name}: {title}", fontsize=10)
            each.set_box_aspect(1)


def _scatter(axes: Axes, radar_dbz: NDArray, estimate_dbz: NDArray) -> None:
    low_dbz, high_dbz = min(radar_dbz.min(), estimate_dbz.min()), max(radar_dbz.max(), estimate_dbz.max())
    edges = np.linspace(low_dbz - 1, high_dbz + 1)
    draw_density(axes, radar_dbz, estimate_dbz, edges, shrink=0.4)
    axes.set(xlabel="reference (dBZ)", ylabel="lag model (dBZ)")
    axes.legend(loc="upper left", fontsize=8)


def _angles(axes: Axes, projection: timelag.Projection, values: NDArray, raining: NDArray) -> None:
    score = projection.score(values)
    edges = np.histogram_bin_edges(score, 50)
    for among, colour, label in ((~raining, ORANGE, "dry"), (raining, BLUE, "raining")):
        axes.stairs(np.histogram(score[among], edges)[0], edges, color=colour, linewidth=1.5, label=label)
    if projection.rule != "length" or len(projection.axes) == 1:
        axes.axvline(0, color="grey", linestyle=":", label="plain rule")
    if projection.rule != "plain":
        axes.axvline(projection.margin, ymax=0.55, color="black", linestyle="--", label="margin (ours)")
    by_angle = "angle to dry less angle to raining (°)"
    axes.set(xlabel=by_angle if projection.uses_angles else "length towards raining (σ)", ylabel="matches")
    axes.legend(fontsize=8)
    if not projection.uses_angles and len(projection.axes) > 1:
        _inset_of_angles(axes, projection.angles_deg(values)[0], raining)


def _inset_of_angles(axes: Axes, to_raining_deg: NDArray, raining: NDArray) -> None:
    axes.set_ylim(top=1.9 * axes.get_ylim()[1])
    axes.legend(fontsize=8, loc="center right")
    inset, edges = axes.inset_axes((0.06, 0.72, 0.88, 0.25)), np.linspace(0, 180, 37)
    for among, colour in ((~raining, ORANGE), (raining, BLUE)):
        inset.stairs(np.histogram(to_raining_deg[among], edges)[0], edges, color=colour)
    inset.set_xlabel("angle to the raining centre (°)", fontsize=8, labelpad=1)
    inset.set_yticks([])
    inset.tick_params(labelsize=7)


def _weights(axes: Axes, fit: timelag.LagFit, rows: Rows, wet: NDArray, step_minutes: float | None) -> None:
    """Per standard deviation, so that kelvin and reflectance compare."""
    weights = fit.equation.weights()
    names = [name for name in timelag.PREDICTORS if any(term.name == name for term in weights)]
    for place, name in enumerate(names):
        terms, width = [term for term in weights if term.name == name], 0.8 / len(names)
        heights = np.array([weights[term] for term in terms]) * rows.values(terms, wet).std(axis=1)
        at = [term.lag - 0.4 + (place + 0.5) * width for term in terms]
        axes.bar(
            at, heights, width, color=f"C{timelag.PREDICTORS.index(name)}", label=name.replace("-", " − ")
        )
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set(
        xticks=range(timelag.MOST_LAGS + 1),
        xlim=(-0.5, timelag.MOST_LAGS + 0.5),
        ylabel="dB per standard deviation",
    )
    axes.set_xlabel(f"lag, in scans {step_minutes:g} minutes apart" if step_minutes else "lag, in scans")
    if names:
        axes.legend(fontsize=8)
