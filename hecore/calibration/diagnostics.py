"""What the algorithms' diagnostics share: tables, numbers in equations, and plots."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from numpy.typing import NDArray

from hecore.calibration.method import RAINING_MM_H
from hecore.files import writing, written_whole
from hecore.retrieval.calibration import Calibration, DiagnosticTable

BLUE, ORANGE = "#0072b2", "#e69f00"
_MOST_DRAWN, _HEAVIEST_MM_H = 500_000, 100
Row = dict[str, Any]


def tables(rows_by_title: Mapping[str, Iterable[Row]]) -> tuple[DiagnosticTable, ...]:
    """Without those that have no rows."""
    made = (DiagnosticTable(title=title, rows=tuple(rows)) for title, rows in rows_by_title.items())
    return tuple(table for table in made if table.rows)


def signed(value: float) -> str:
    return f" {'−' if value < 0 else '+'} {abs(value):.4g}"


def spelled(value: float) -> str:
    return f"{'−' * (value < 0)}{abs(value):.4g}"


@contextmanager
def page(png: Path, calibration: Calibration, title: str, rows_are: str) -> Iterator[Figure]:
    """A figure to draw on, which is then headed with the verdict and written."""
    yield (figure := Figure(figsize=(12, 9), layout="constrained"))
    on, verdict = calibration.fitted_on, calibration.verdict[:1].upper() + calibration.verdict[1:]
    heading = (
        f"{'SIMULATED data. ' if on.simulated else ''}{title} calibration {calibration.id}, "
        f"drawn on the {on.samples:,} {rows_are} that it was fitted on"
    )
    figure.suptitle("\n".join([heading, *textwrap.wrap(verdict, 130)]), fontsize=11)
    with written_whole(png) as (draft,), writing(draft):
        figure.savefig(draft, format="png", dpi=100)


def rows_to_draw(sample: pd.DataFrame) -> pd.DataFrame:
    return sample.sample(_MOST_DRAWN, random_state=0) if len(sample) > _MOST_DRAWN else sample


def draw_distributions(axes: Axes, rates_mm_h: Mapping[str, NDArray]) -> None:
    """Of the reference, then the fit, then any rival."""
    levels = np.geomspace(RAINING_MM_H, _HEAVIEST_MM_H, 80)
    for (name, values), colour in zip(rates_mm_h.items(), ("black", BLUE, ORANGE), strict=False):
        if (known := np.sort(values[~np.isnan(values)])).size:
            share = 100 * (1 - np.searchsorted(known, levels) / known.size)
            axes.loglog(levels[share > 0], share[share > 0], color=colour, label=name)
    axes.set(title="Distributions", xlabel="mm/h", ylabel="% of matches with this rate or more")
    axes.legend(fontsize="small")


def draw_density(
    axes: Axes, reference: NDArray, estimate: NDArray, edges: NDArray, shrink: float = 1
) -> None:
    """`shrink` is the colour bar's height, as a share of the panel's."""
    counts, *_ = np.histogram2d(reference, estimate, [edges, edges])
    mesh = axes.pcolormesh(edges, edges, counts.T, norm=LogNorm(1, max(counts.max(), 10)))
    axes.figure.colorbar(mesh, ax=axes, label="matches", shrink=shrink)
    axes.plot(edges, edges, color="black", linewidth=1, label="1:1")


def say_why_empty(axes: Axes, reason: str) -> None:
    axes.text(0.5, 0.5, reason, ha="center", transform=axes.transAxes)
