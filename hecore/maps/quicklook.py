"""A product as a PNG map, with coasts, borders, a title and a legend."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from pyproj import CRS, Transformer
from rasterio.transform import array_bounds

from hecore.errors import InputError
from hecore.formats.cog import Raster
from hecore.geometry.box import KM_PER_DEGREE
from hecore.kinds import RAIN, kind_in
from hecore.maps.outlines import CREDIT, Box, Points, outlines
from hecore.maps.palette import DRY, MISSING, Legend, css_colour
from hecore.quality import CAUTION

DPI = 128
MAP_PX = 1100  # the map's longer side
NARROWEST_PX = 900  # what the title and the legend need
LEFT_PX, RIGHT_PX, TOP_PX, BOTTOM_PX = 76, 40, 104, 140
HORIZON_DEG = 82  # from a geostationary orbit
INK, FAINT_INK, LAND, SEA, WARNING = "#17222e", "#566371", "#fbfaf6", "#e3ecf3", "#a33e00"


def draw_quicklook(raster: Raster, path: Path) -> None:
    """Write a PNG, whatever the path's suffix. The raster is in degrees or in a geostationary projection."""
    kind = kind_in(raster.tags)
    if not isinstance(legend := kind.legend, Legend):
        raise InputError(f"{kind.variable} has no legend of classes to draw")
    crs = CRS(raster.crs)
    box = west, south, east, north = array_bounds(*raster.values.shape, raster.transform)
    squeeze = max(math.cos(math.radians((south + north) / 2)), 0.3) if crs.is_geographic else 1
    aspect = (east - west) * squeeze / (north - south)
    map_width_px, map_height_px = (max(round(MAP_PX * min(side, 1)), 2) for side in (aspect, 1 / aspect))
    inner_px = max(map_width_px, NARROWEST_PX)
    height_px = BOTTOM_PX + map_height_px + TOP_PX
    figure = Figure(((LEFT_PX + inner_px + RIGHT_PX) / DPI, height_px / DPI), DPI, facecolor="white")

    axes = _add_axes(figure, LEFT_PX + (inner_px - map_width_px) // 2, BOTTOM_PX, map_width_px, map_height_px)
    rows, columns = map(_nearest, raster.values.shape, (map_height_px, map_width_px))
    picture = legend.rgba(raster.values[np.ix_(rows, columns)])
    axes.imshow(picture, extent=(west, east, south, north), aspect="auto", interpolation="none", zorder=2)
    if crs.is_geographic:
        _draw_latlon_outlines(axes, box)
    else:
        _draw_projected_outlines(axes, box, crs)
    axes.set(xlim=(west, east), ylim=(south, north))
    _draw_titles(_add_axes(figure, LEFT_PX, height_px - TOP_PX, inner_px, TOP_PX), raster.tags)
    _draw_legend(_add_axes(figure, LEFT_PX, 56, inner_px, 18), legend, raster.tags)
    figure.savefig(path, format="png", dpi=DPI, pil_kwargs={"compress_level": 3})


def headings(tags: Mapping[str, str]) -> tuple[str, str]:
    """The title, and the line under it. A rate is labelled by its start, a total by its end."""
    start, end = (datetime.fromisoformat(tags[name]).astimezone(UTC) for name in ("start_time", "end_time"))
    if (kind := kind_in(tags)).is_total:
        hours = (end - start).total_seconds() / 3600
        length = f"{hours:g}-hour" if hours.is_integer() else f"{hours * 60:.0f}-minute"
        what, when = f"{length} total", f"Ending {end:%Y-%m-%d %H:%M} UTC"
    else:
        what, when = kind.named(lead_minutes=int(tags.get("lead_minutes", 0))), f"{start:%Y-%m-%d %H:%M} UTC"
    return f"{tags['algorithm_title']} {what}", "  ·  ".join(filter(None, [when, tags.get("platform")]))


def _nearest(cells: int, pixels: int) -> np.ndarray:
    return ((np.arange(pixels) + 0.5) * cells / pixels).astype(np.intp)


def _add_axes(figure: Figure, left_px: int, bottom_px: int, width_px: int, height_px: int) -> Axes:
    wide, high = figure.bbox.size
    axes = figure.add_axes((left_px / wide, bottom_px / high, width_px / wide, height_px / high))
    axes.tick_params(colors=FAINT_INK, labelsize=8, length=3, width=0.6)
    axes.spines[:].set(color=FAINT_INK, linewidth=0.6)
    return axes


def _draw_latlon_outlines(axes: Axes, box: Box) -> None:
    shapes = outlines(box, max(box[2] - box[0], box[3] - box[1]) / MAP_PX)
    axes.set_facecolor(SEA)
    for rings, colour in ((shapes.land, LAND), (shapes.lakes, SEA), (shapes.lake_islands, LAND)):
        axes.add_collection(PolyCollection(rings, facecolors=colour, linewidths=0, zorder=1))
    _stroke(axes, shapes.coasts, shapes.countries, shapes.states)
    for axis, length_px in ((axes.xaxis, axes.bbox.width), (axes.yaxis, axes.bbox.height)):
        axis.set_major_locator(MaxNLocator(max(int(length_px / 110), 1), steps=[1, 2, 3, 5, 10]))
    axes.xaxis.set_major_formatter(lambda lon, _: _degrees((lon + 180) % 360 - 180, "W", "E"))
    axes.yaxis.set_major_formatter(lambda lat, _: _degrees(lat, "S", "N"))


def _degrees(angle_deg: float, negative: str, positive: str) -> str:
    size_deg = round(abs(angle_deg), 4)
    return f"{size_deg:g}°" + ("" if size_deg in (0, 180) else negative if angle_deg < 0 else positive)


def _draw_projected_outlines(axes: Axes, box_m: Box, crs: CRS) -> None:
    """Lines only: a continent that runs over the horizon has no ring to fill."""
    project = Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True).transform
    nadir_lon, _ = project(0, 0, direction="INVERSE")
    x_m, y_m = np.meshgrid(np.linspace(box_m[0], box_m[2], 33), np.linspace(box_m[1], box_m[3], 33))
    lon, lat = project(x_m, y_m, direction="INVERSE")
    box = (nadir_lon - HORIZON_DEG, -HORIZON_DEG, nadir_lon + HORIZON_DEG, HORIZON_DEG)
    if np.isfinite(lon).all():
        lon = (lon - nadir_lon + 180) % 360 - 180 + nadir_lon
        box = (lon.min(), lat.min(), lon.max(), lat.max())
    shapes = outlines(box, max(box_m[2] - box_m[0], box_m[3] - box_m[1]) / MAP_PX / (1000 * KM_PER_DEGREE))

    def projected(lines: list[Points]) -> list[Points]:
        # A vertex over the horizon is infinite, and matplotlib lifts the pen there.
        return [np.column_stack(project(*line.T)) for line in lines]

    _stroke(axes, projected(shapes.coasts), projected(shapes.countries), projected(shapes.states))
    axes.set(facecolor=LAND, xticks=[], yticks=[])


def _stroke(axes: Axes, coasts: list[Points], countries: list[Points], states: list[Points]) -> None:
    # The pale edge keeps a line visible over the darkest rain.
    edges = LineCollection(
        [*coasts, *countries, *states], colors="white", linewidths=1.3, alpha=0.4, zorder=3
    )
    axes.add_collection(edges, autolim=False)
    for lines, colour, width in ((states, FAINT_INK, 0.35), (countries, INK, 0.55), (coasts, INK, 0.55)):
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=width, zorder=4), autolim=False)


def _draw_titles(axes: Axes, tags: Mapping[str, str]) -> None:
    title, subtitle = headings(tags)
    axes.set_axis_off()
    axes.text(0, 0.52, title, size=15, weight="bold", color=INK, parse_math=False)
    axes.text(0, 0.2, subtitle, size=10.5, color=FAINT_INK, parse_math=False)
    if tags.get("simulated") == "true":
        badge = {"boxstyle": "round,pad=0.4", "facecolor": WARNING, "linewidth": 0}
        axes.text(0.992, 0.24, "simulated", size=10, weight="bold", color="white", ha="right", bbox=badge)


def _draw_legend(axes: Axes, legend: Legend, tags: Mapping[str, str]) -> None:
    caution, clear = tags.get(CAUTION, ""), "no rain" if tags.get("variable", RAIN) == RAIN else "less"
    axes.set_axis_off()
    axes.set(xlim=(-2.6, len(legend.colours)), ylim=(0, 1))
    for left, colour, label in ((-2.6, MISSING, "no data"), (-1.4, DRY, clear)):
        axes.add_patch(Rectangle((left, 0), 1, 1, fc=css_colour(colour), ec=FAINT_INK, lw=0.4, clip_on=False))
        axes.text(left + 0.5, -0.3, label, size=8.5, color=INK, ha="center", va="top")
    for left, (bound, colour) in enumerate(zip(legend.lower_bounds, legend.colours, strict=True)):
        axes.add_patch(Rectangle((left, 0), 1, 1, facecolor=css_colour(colour), linewidth=0))
        axes.text(left, -0.3, f"{bound:g}", size=8.5, color=INK, ha="center", va="top")
    axes.text(0, 1.4, f"{legend.title} ({legend.units})", size=9, weight="bold", color=INK)
    axes.text(
        len(legend.colours), 1.4, caution, size=8, weight="bold", color=WARNING, ha="right", parse_math=False
    )
    note = f"A satellite estimate, not an official warning. {CREDIT}."
    axes.text(len(legend.colours), -2.4, note, size=7, color=FAINT_INK, ha="right")
