"""The fitted a(T), and what is left of the difference between the satellites."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hecore.calibration.diagnostics import page
from hecore.calibration.limb.fitting import ANGLES, TEMPERATURES, differences_k, season_name, telling
from hecore.retrieval.adjustments.parameters import AdjustmentParameters, LimbSeason, LimbTable
from hecore.retrieval.calibration import Calibration
from hecore.retrieval.parameters import Curve

_LEAST_IN_A_BIN = 10


def draw_limb(calibration: Calibration, pairs: pd.DataFrame, png: Path) -> None:
    with page(png, calibration, "Limb", "pairs") as figure:
        _draw(figure, pairs, calibration.parameters.adjustments)


def _draw(figure: Figure, pairs: pd.DataFrame, fitted: AdjustmentParameters) -> None:
    table, pairs = fitted.limb_table, telling(pairs, fitted)
    assert table
    halves = figure.add_gridspec(2, 1)
    above, below = (figure.add_subfigure(halves[row]) for row in range(2))
    panels = above.subplots(1, len(table.seasons), sharey=True, squeeze=False)[0]
    for axes, season in zip(panels, table.seasons, strict=True):
        _draw_season(axes, table, season, fitted.limb_warming_k_by_t)
    sign = np.sign(pairs[ANGLES[0]] - pairs[ANGLES[1]])
    left_k = {
        "no correction": sign * (pairs[TEMPERATURES[0]] - pairs[TEMPERATURES[1]]),
        "plain curve": sign * differences_k(pairs, fitted.with_changes(limb_table=None)),
        "this fit": sign * differences_k(pairs, fitted),
    }
    bins = {
        "the more slanted view's angle (°)": pairs[list(ANGLES)].max(axis=1) // 4 * 4 + 2,
        "temperature (K)": pairs[list(TEMPERATURES)].mean(axis=1) // 10 * 10 + 5,
    }
    for axes, (label, centres) in zip(below.subplots(1, 2, sharey=True), bins.items(), strict=True):
        for name, values in left_k.items():
            groups = values.groupby(centres)
            axes.plot(groups.median()[groups.size() >= _LEAST_IN_A_BIN], "o-", label=name)
        axes.axhline(0, color="grey", linewidth=0.8)
        axes.set(xlabel=label, ylabel="median of the slanted view less the other (K)")
        axes.legend()


def _draw_season(axes: Axes, table: LimbTable, season: LimbSeason, curve: Curve) -> None:
    axes.plot(table.t_k, curve(table.t_k), "k--", label="plain curve")
    for lat_deg, row in zip(table.lat_deg, np.array(season.warming_k, float), strict=True):
        if not np.isnan(row).all():
            label = f"{lat_deg:g}°" if table.lat_deg[1:] else "all latitudes"
            axes.plot(table.t_k, row, "o-", color=colormaps["turbo"](0.5 + lat_deg / 130), label=label)
    axes.set(title=season_name(season), xlabel="measured temperature (K)", ylabel="a(T) (K)")
    axes.legend(fontsize=8, ncols=2)
