"""The paper's plots, for the day and the night: estimated against radar dBZ, the angles, and the lags' weights."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from hecore.algorithms.timelag.estimate import Rows, models, reflectivity_dbz
from hecore.algorithms.timelag.parameters import MOST_LAGS, PREDICTORS, LagFit, Projection, TimelagParameters
from hecore.algorithms.timelag.training_sample import is_clear, rows_of
from hecore.calibration.drawing import BLUE, ORANGE, draw_density, rows_to_draw
from hecore.calibration.method import RAINING_MM_H, column
from hecore.retrieval.reflectivity import dbz_of


def draw(figure: Figure, sample: pd.DataFrame, parameters: TimelagParameters) -> None:
    some = rows_to_draw(sample)
    rate_mm_h, names = column(some, "reference"), ("Day", "Night" if parameters.day else "Day and night")
    drawn = [
        (name, rows, fits[0], chosen)
        for name, (rows, fits, served) in zip(
            names, models(rows_of(some, parameters), parameters), strict=True
        )
        if fits
        for known in [rows.have(fits[0].inputs) & ~is_clear(some)]
        # A night with too little rain of its own was fitted on the day's too.
        for chosen in [known & served if (rate_mm_h[known & served] >= RAINING_MM_H).any() else known]
    ]
    for (name, rows, fit, chosen), axes in zip(
        drawn, figure.subplots(len(drawn), 3, squeeze=False), strict=True
    ):
        raining = rate_mm_h >= RAINING_MM_H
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
    edges = np.linspace(
        min(radar_dbz.min(), estimate_dbz.min()) - 1, max(radar_dbz.max(), estimate_dbz.max()) + 1
    )
    draw_density(axes, radar_dbz, estimate_dbz, edges, shrink=0.4)
    axes.set(xlabel="reference (dBZ)", ylabel="lag model (dBZ)")
    axes.legend(loc="upper left", fontsize=8)


def _angles(axes: Axes, projection: Projection, values: NDArray, raining: NDArray) -> None:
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


def _weights(axes: Axes, fit: LagFit, rows: Rows, wet: NDArray, step_minutes: float | None) -> None:
    """Per standard deviation, so that kelvin and reflectance compare."""
    weights = fit.equation.weights()
    names = [name for name in PREDICTORS if any(term.name == name for term in weights)]
    for place, name in enumerate(names):
        terms, width = [term for term in weights if term.name == name], 0.8 / len(names)
        heights = np.array([weights[term] for term in terms]) * rows.values(terms, wet).std(axis=1)
        at = [term.lag - 0.4 + (place + 0.5) * width for term in terms]
        axes.bar(at, heights, width, color=f"C{PREDICTORS.index(name)}", label=name.replace("-", " − "))
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set(xticks=range(MOST_LAGS + 1), xlim=(-0.5, MOST_LAGS + 0.5), ylabel="dB per standard deviation")
    axes.set_xlabel(f"lag, in scans {step_minutes:g} minutes apart" if step_minutes else "lag, in scans")
    if names:
        axes.legend(fontsize=8)
