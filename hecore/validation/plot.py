"""A comparison as a PNG: both maps, of the pairs that were scored, and how many fall in each pair of classes."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from hecore.formats.rain import Rain
from hecore.maps.outlines import CREDIT, Box, outlines
from hecore.maps.palette import MISSING, Legend, css_colour, legend_for
from hecore.maps.quicklook import FAINT_INK, INK, WARNING
from hecore.validation.matching import GridPairs, PointPairs
from hecore.validation.scores import JOINT_EDGES, Tally, scores_of
from hecore.validation.timing import when
from hecore.validation.wording import basis, cautions, figure

_MAP_PX = 700


def draw_comparison(
    estimate: Rain, reference: Rain, pairs: GridPairs | PointPairs, tally: Tally, path: Path
) -> None:
    """Write a PNG, whatever the path's suffix."""
    legend, box = legend_for(estimate.units), _extent(pairs)
    page = Figure((16, 6.2), 110, facecolor="white", layout="constrained")
    *maps, scatter = page.subplots(1, 3, width_ratios=(1.2, 1.2, 1))
    scored = pairs.estimates[0], np.where(np.isnan(pairs.estimates[0]), np.nan, pairs.reference)
    for axes, role, rain, values in zip(
        maps, ("Estimate", "Reference"), (estimate, reference), scored, strict=True
    ):
        _draw_rain(axes, pairs, values, box, legend)
        axes.set_title(f"{role}: {rain.name}\n{when(rain)}", size=11, color=INK, parse_math=False)
    _draw_outlines(maps, box)
    colours = ListedColormap([css_colour(colour) for colour in legend.colours])
    classes = ScalarMappable(BoundaryNorm(legend.lower_bounds, colours.N, extend="max"), colours)
    label = f"{legend.title} ({legend.units}). White is dry; grey is not scored. {CREDIT}."
    page.colorbar(classes, ax=maps, location="bottom", shrink=0.6, aspect=40, format="%g", label=label)
    _draw_density(scatter, tally, basis(pairs), legend.units)
    if notes := cautions(estimate, reference):
        page.suptitle("\n".join(notes), color=WARNING, weight="bold")
    page.savefig(path, format="png")


def _extent(pairs: GridPairs | PointPairs) -> Box:
    """Around what was scored, the short way round the earth."""
    scored = ~np.isnan(pairs.estimates[0])
    lat, lon = pairs.cells.centres if isinstance(pairs, GridPairs) else (pairs.lat_deg, pairs.lon_deg)
    if lat.shape == scored.shape:
        lat, lon = lat[scored], lon[scored]
    else:
        lat, lon = lat[scored.any(axis=1), 0], lon[0, scored.any(axis=0)]
    lon = min((lon + 180) % 360 - 180, lon % 360, key=np.ptp)
    margin = max(0.03 * max(np.ptp(lat), np.ptp(lon)), 0.2)
    return lon.min() - margin, max(lat.min() - margin, -90), lon.max() + margin, min(lat.max() + margin, 90)


def _draw_rain(axes: Axes, pairs: GridPairs | PointPairs, values: NDArray, box: Box, legend: Legend) -> None:
    west, south, east, north = box
    if isinstance(pairs, GridPairs):
        steps = (np.arange(_MAP_PX) + 0.5) / _MAP_PX
        lat, lon = north - (north - south) * steps[:, None], west + (east - west) * steps
        picture = pairs.cells.under(values, *pairs.cells.locate(lat, lon))
        axes.imshow(legend.rgba(picture), extent=(west, east, south, north), interpolation="nearest")
        return
    axes.set_facecolor(css_colour(MISSING))
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]  # the wettest on top
    lon = (pairs.lon_deg[order] - west) % 360 + west
    # A footprint is about 0.05° wide, and a map 360 points.
    size = min(max(22 / max(east - west, north - south), 1), 12) ** 2 if pairs.rates else 36
    colours = legend.rgba(values[order])[:, :3] / 255
    axes.scatter(
        lon, pairs.lat_deg[order], size, colours, edgecolors=INK, linewidths=0 if pairs.rates else 0.5
    )


def _draw_outlines(maps: list[Axes], box: Box) -> None:
    west, south, east, north = box
    shapes = outlines(box, max(east - west, north - south) / _MAP_PX)
    for axes in maps:
        axes.add_collection(LineCollection(shapes.states, colors=FAINT_INK, linewidths=0.3))
        axes.add_collection(LineCollection([*shapes.coasts, *shapes.countries], colors=INK, linewidths=0.5))
        squeeze = max(math.cos(math.radians((south + north) / 2)), 0.3)
        axes.set(xlim=(west, east), ylim=(south, north), aspect=1 / squeeze)
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(lambda lon, _: f"{round((lon + 180) % 360 - 180, 3):g}°")
        axes.yaxis.set_major_formatter(lambda lat, _: f"{round(lat, 3):g}°")
        axes.tick_params(labelsize=8, colors=FAINT_INK)


def _draw_density(axes: Axes, tally: Tally, compared_on: str, units: str) -> None:
    size = len(JOINT_EDGES)
    counts = np.ma.masked_equal(np.reshape(tally.joint_counts, (size, size)), 0)
    # The dry corner would take up the whole scale.
    scale = LogNorm(1, max(*tally.joint_counts[1:], 10))
    mesh = axes.pcolormesh(counts, norm=scale, cmap="viridis_r")
    axes.figure.colorbar(mesh, ax=axes, location="bottom", shrink=0.8, extend="max", label=compared_on)
    axes.plot((0, size), (0, size), color="0.7", linewidth=1)
    labels = [f"{edge:g}" for edge in JOINT_EDGES]
    axes.set_xticks(range(size), labels, size=8)
    axes.set_yticks(range(size), labels, size=8)
    axes.set(xlabel=f"Reference ({units})", ylabel=f"Estimate ({units})", aspect=1)
    shown = {name: figure(score) for name, score in scores_of(tally).items() if name != "meets_spec"}
    title = "n {n}   bias {bias}   RMSE {rmse}\ncorrelation {correlation}   CSI at 1: {csi}"
    axes.set_title(title.format(**shown), size=11, color=INK)
