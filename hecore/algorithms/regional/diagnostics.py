"""What was tried and fitted, as tables, and the paper's plots: the probability of rain, the law and its residuals."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hecore.algorithms.regional import parameters as regional
from hecore.algorithms.regional.estimate import are_known, boundary_at, law_mm_h, probability
from hecore.algorithms.regional.fit_steps import deciles_of, fit_law, fit_table
from hecore.algorithms.regional.parameters import RegionalParameters
from hecore.algorithms.regional.selection import Choice
from hecore.algorithms.regional.training_sample import Matches, predict
from hecore.calibration.diagnostics import (
    BLUE,
    ORANGE,
    Row,
    draw_distributions,
    say_why_empty,
    signed,
    tables,
)
from hecore.calibration.method import column
from hecore.retrieval.calibration import DiagnosticTable

_HSS, _EXPLAINED = "HSS, left out", "deviance explained, left out"


def tables_of(
    fitted: RegionalParameters,
    where: Sequence[Choice],
    how_hard: Sequence[Choice],
    obstacles: Mapping[str, str],
) -> tuple[DiagnosticTable, ...]:
    fits = [(each, f"rain where {rule_in_words(each)}{_scaling(each)}") for each in fitted.detectors]
    laws = [(each, f"mm/h = {law_in_words(each)}") for each in fitted.laws]
    skipped = dict[str, list[str]]()
    for name, cause in obstacles.items():
        skipped.setdefault(cause, []).append(name)
    rows_by_title: dict[str, list[Row]] = {
        "Rain or no rain: each predictor alone": [row for each in where for row in _ranked(each)],
        "Rain or no rain: predictors added": [row for each in where for row in _rounds(each, _HSS)],
        "Rate: predictors added": [row for each in how_hard for row in _rounds(each, _EXPLAINED)],
        "Rate: second predictors tried": [row for each in how_hard for row in _seconds(each)],
        "Fits, of which a pixel takes the first that it can": [
            {"for": "day" if regional.need_daylight(each.predictors) else "all hours", "fit": words}
            for each, words in (*fits, *laws)
        ],
        "Predictors skipped": [
            {"predictors": ", ".join(names), "because": cause} for cause, names in skipped.items()
        ],
    }
    return tables(rows_by_title)


def rule_in_words(detector: regional.Detector) -> str:
    if isinstance(detector, regional.ProbabilityTable):
        return f"the probability by {', '.join(detector.predictors)} > {detector.threshold:.2f}"
    terms = "".join(f"{signed(slope.per_unit)} × {slope.predictor}" for slope in detector.slopes)
    return f"{detector.predictor} {'<' if detector.rains == 'below' else '>'} {detector.intercept:.5g}{terms}"


def law_in_words(law: regional.RateLaw) -> str:
    x = f"({law.predictor}{signed(-law.origin)})" if law.origin else law.predictor
    scale_mm_h = law.volume_factor * law.rate_mm_h
    words = f"{scale_mm_h:.3g} × ({x} / {law.centre - law.origin:.4g})^{law.exponent:.3g}"
    return f"{words}, corrected by {law.correction.predictor}" if law.correction else words


def _scaling(detector: regional.Detector) -> str:
    return "" if round(detector.volume_factor, 2) == 1 else f", with rates × {detector.volume_factor:.2f}"


def _ranked(choice: Choice) -> list[Row]:
    validation, rows = choice.validation, list[Row]()
    for name in choice.candidates:
        known = validation.matches.having((name,))
        table = fit_table(known, (name,)) if 0 < known.rains.sum() < known.rains.size else None
        hss = round(max(map(validation.merit, validation.trials((name,)))), 3)
        threshold = round(table.threshold, 2) if table else None
        rows.append({"for": choice.hours, "predictor": name, _HSS: hss, "unbiased probability": threshold})
    return sorted(rows, key=lambda row: -row[_HSS])


def _rounds(choice: Choice, merit: str) -> Iterator[Row]:
    for trial in choice.rounds:
        score = round(choice.validation.merit(trial), 3)
        yield {"for": choice.hours, "predictors": ", ".join(trial.chosen), "as": trial.form, merit: score}


def _seconds(choice: Choice) -> Iterator[Row]:
    """The change in the deviance explained, for each way of correcting the first predictor's law."""
    for first in choice.rounds[:1]:
        for name in (name for name in choice.candidates if name not in first.chosen):
            row: Row = {"for": choice.hours, "predictor": name}
            for trial in choice.validation.trials((*first.chosen, name)):
                gain = choice.validation.merit(trial.filled(first.left_out)) - choice.validation.merit(first)
                row[trial.form] = round(gain, 3) + 0.0
            yield row


# What is drawn against, where the fit chose no second predictor: the paper's own come first.
_SECONDS = ("stability", "pw", *regional.UNITS)


def draw(figure: Figure, sample: pd.DataFrame, parameters: RegionalParameters) -> None:
    matches = Matches.of(sample, parameters, tuple(regional.UNITS))
    (chance, boxes, density), (deciles, added, ratio) = figure.subplots(2, 3)
    detector, law = parameters.detectors[0], parameters.laws[0]
    _probability(chance, matches.having(detector.predictors), detector)
    raining = matches.where(matches.rains & are_known(matches.rows, law.predictors))
    alone = law.model_copy(update={"correction": None})
    _boxes(boxes, raining, alone)
    known = ~np.isnan(estimate_mm_h := predict(sample, parameters))
    reference_mm_h = column(sample, "reference")
    draw_distributions(density, {"reference": reference_mm_h[known], "regional": estimate_mm_h[known]})
    varying = (name for name in (*law.predictors[1:], *_SECONDS) if _varies(raining, name))
    if second := next((name for name in varying if name != law.predictor), None):
        raining = raining.where(are_known(raining.rows, (second,)))
        _deciles(deciles, raining, alone, second, is_kept=second in law.predictors)
    else:
        deciles.set_axis_off()
        say_why_empty(deciles, "The sample has no second predictor")
    _residuals(added, ratio, raining, alone, second or law.predictor)


def _varies(matches: Matches, name: str) -> bool:
    known = matches.rows[name][np.isfinite(matches.rows[name])]
    return known.size >= 200 and bool(np.ptp(known) > 1e-5 * np.abs(known).max())


def _span(values: np.ndarray, tail: float, count: int) -> np.ndarray:
    low, high = np.quantile(values, [tail, 1 - tail])
    return np.linspace(low, high, count)


def _label(name: str) -> str:
    return f"{name} ({regional.UNITS[name]})"


def _title(axes: Axes, *lines: str) -> None:
    axes.set_title("\n".join(part for line in lines for part in textwrap.wrap(line, 48)), fontsize=9)


def _probability(axes: Axes, matches: Matches, detector: regional.Detector) -> None:
    names = detector.predictors[:2]
    _title(axes, "Probability of rain", f"Rain where {rule_in_words(detector)}")
    if not 0 < matches.rains.sum() < matches.rains.size or (table := fit_table(matches, names)) is None:
        return
    first, *second = (_span(matches.rows[name], 0.001, 80) for name in names)
    axes.set_xlabel(_label(names[0]))
    if not second:
        axes.plot(first, probability(table, {names[0]: first}), color=BLUE)
        axes.axhline(table.threshold, color="black", linewidth=1, label=f"unbiased: {table.threshold:.2f}")
        if isinstance(detector, regional.Boundary):
            axes.axvline(detector.intercept, color=ORANGE, linestyle="--", label="boundary")
        axes.set(ylabel="probability", ylim=(0, 1))
    else:
        rows = dict(zip(names, (each.ravel() for each in np.meshgrid(first, second[0])), strict=True))
        chances = probability(table, rows).reshape(80, 80)
        ranges = [second[0][[0, -1]], first[[0, -1]]]
        counts, *_ = np.histogram2d(matches.rows[names[1]], matches.rows[names[0]], 20, ranges)
        chances = np.ma.masked_where(np.kron(counts, np.ones((4, 4))) == 0, chances)
        mesh = axes.pcolormesh(first, second[0], chances, cmap="Blues", vmin=0, vmax=1)
        axes.figure.colorbar(mesh, ax=axes)
        if chances.min() < table.threshold < chances.max():
            axes.contour(first, second[0], chances, [table.threshold], colors="black", linewidths=1)
        axes.plot([], color="black", linewidth=1, label=f"unbiased: {table.threshold:.2f}")
        if isinstance(detector, regional.Boundary):
            at = {name: np.full(80, np.median(matches.rows[name])) for name in detector.predictors}
            line = boundary_at(detector, at | {names[1]: second[0]})
            held = "".join(f", at median {name}" for name in detector.predictors[2:])
            axes.plot(line, second[0], "--", color=ORANGE, label=f"linearised{held}")
        axes.set(ylabel=_label(names[1]), xlim=first[[0, -1]], ylim=second[0][[0, -1]])
    axes.legend(fontsize="small")


def _box_plot(axes: Axes, x: np.ndarray, y: np.ndarray) -> None:
    """One box for each decile of x. Whiskers reach the 5th and 95th percentiles."""
    decile, knots = deciles_of(x)
    width = max(np.ptp(knots) / 25, 1e-9) if knots.size > 1 else 1
    groups = [y[decile == n] for n in range(knots.size)]
    style: dict[str, Any] = {"showfliers": False, "manage_ticks": False, "medianprops": {"color": "black"}}
    axes.boxplot(groups, positions=knots, widths=width, whis=(5, 95), **style)
    axes.plot(knots, [group.mean() for group in groups], ".", color=ORANGE, label="mean")


def _boxes(axes: Axes, raining: Matches, law: regional.RateLaw) -> None:
    _box_plot(axes, raining.rows[law.predictor], raining.rate_mm_h)
    x = _span(raining.rows[law.predictor], 0.005, 100)
    axes.plot(x, law_mm_h(law, {law.predictor: x}), color=BLUE, label="power law")
    axes.set(xlabel=_label(law.predictor), ylabel="reference (mm/h)")
    _title(axes, "Raining matches", f"mm/h = {law_in_words(law)}")
    axes.legend(fontsize="small")


def _deciles(axes: Axes, raining: Matches, law: regional.RateLaw, second: str, *, is_kept: bool) -> None:
    decile, knots = deciles_of(raining.rows[second])
    for n, knot in enumerate(knots):
        own = fit_law(raining.where(decile == n, law.predictors), law.predictor)
        x = _span(raining.rows[law.predictor][decile == n], 0.02, 50)
        colour = colormaps["viridis"](n / 9)
        axes.plot(x, law_mm_h(own, {law.predictor: x}), color=colour, label=f"{knot:.3g}")
    axes.set(xlabel=_label(law.predictor), ylabel="mm/h")
    _title(axes, f"A law for each decile of {_label(second)}", "It is kept" if is_kept else "It is not kept")
    axes.legend(fontsize="x-small", ncols=2)


def _residuals(added: Axes, ratio: Axes, raining: Matches, law: regional.RateLaw, name: str) -> None:
    estimate_mm_h = law_mm_h(law, raining.rows)
    for axes, residual, neutral, title, label in (
        (added, estimate_mm_h - raining.rate_mm_h, 0, "Additive", "law − reference (mm/h)"),
        (ratio, estimate_mm_h / raining.rate_mm_h, 1, "Multiplicative", "law / reference"),
    ):
        _box_plot(axes, raining.rows[name], residual)
        axes.axhline(neutral, color=BLUE, linewidth=1)
        axes.set(xlabel=_label(name), ylabel=label)
        _title(axes, f"{title} residuals")
    ratio.set_yscale("log")
