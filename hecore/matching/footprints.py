"""A reference as footprints on the ground (`targets_in`), and a scene's imagery averaged onto them (`averaged`)."""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from affine import Affine
from numpy.typing import NDArray

from hecore.calibration.method import MICROWAVE, RADAR, RADAR_CELL_KM
from hecore.formats.cog import RATE_UNITS
from hecore.formats.image import Image
from hecore.formats.rain import Rain, RainGrid, RainSwath, ReferenceClass
from hecore.geometry.box import KM_PER_DEGREE, Box
from hecore.geometry.cells import Cells
from hecore.geometry.grids import Grid
from hecore.validation.averaging import cells_to_compare_on, disc_points, over_cells
from hecore.validation.references import Reference, is_rate_reference, place_keys, references_for
from hecore.validation.timing import SWATH_TOLERANCE, coincides

_SPACEBORNE_RADARS = ("dpr",)

# Of latitudes and longitudes, those that the scan sees.
InSight = Callable[[NDArray, NDArray], NDArray]


@dataclass(frozen=True)
class Targets:
    """Discs, or boxes, of one size. `width_deg` is None for discs, whose `height_deg` is their diameter."""

    kind: str
    sensor: str
    lat_deg: NDArray
    lon_deg: NDArray
    rate_mm_h: NDArray
    height_deg: float
    width_deg: float | None = None

    def where(self, kept: NDArray) -> "Targets":
        return replace(
            self, lat_deg=self.lat_deg[kept], lon_deg=self.lon_deg[kept], rate_mm_h=self.rate_mm_h[kept]
        )


def _sensor_of(rain: Rain) -> str:
    return rain.sensor or rain.name.upper()


def swath_targets(swath: RainSwath, first_s: float, last_s: float, in_sight: InSight) -> Targets:
    """Those from `first_s` up to, but not at, `last_s`."""
    lat, lon, time_s, rate_mm_h = swath.read()
    targets = Targets(
        _kind_of(swath),
        _sensor_of(swath),
        lat.astype(float),
        lon.astype(float),
        rate_mm_h,
        swath.footprint_km / KM_PER_DEGREE,
    ).where((first_s <= time_s) & (time_s < last_s) & (rate_mm_h >= 0) & np.isfinite(rate_mm_h))
    return targets.where(in_sight(targets.lat_deg, targets.lon_deg))


def grid_targets(grid: RainGrid, area: Box, in_sight: InSight, most: int, seed: int) -> Targets:
    """Cells of 8 km, or the grid's own if they are larger. Each has the same chance to be among the `most`."""
    cells = _cells_of(grid, area)
    rates_mm_h = over_cells(grid, cells).ravel()
    lat, lon = (centres.ravel() for centres in cells.centres)
    shuffled = np.random.default_rng(seed).permutation(np.flatnonzero(~np.isnan(rates_mm_h)))
    drawn = np.empty(0, np.intp)
    # A block at a time, since a global grid has millions, and only the first in sight are wanted.
    for block in np.array_split(shuffled, shuffled.size // (2 * most) + 1):
        drawn = np.append(drawn, block[in_sight(lat[block // lon.size], lon[block % lon.size])])
        if drawn.size >= most:
            break
    drawn = np.sort(drawn[:most])
    places = lat[drawn // lon.size], lon[drawn % lon.size]
    return Targets(
        _kind_of(grid), _sensor_of(grid), *places, rates_mm_h[drawn], -cells.transform.e, cells.transform.a
    )


def _kind_of(rain: Rain) -> str:
    return (
        RADAR if rain.standing is ReferenceClass.MEASUREMENT or rain.name in _SPACEBORNE_RADARS else MICROWAVE
    )


def _cells_of(grid: RainGrid, area: Box) -> Cells:
    if grid.cell_km >= RADAR_CELL_KM and Cells.of(grid).in_degrees:
        return cells_to_compare_on([grid], area)
    # Square at the grid's middle latitude, and counted from its corner, so that a box does not move them.
    whole, height_deg = grid.box, max(grid.cell_km, RADAR_CELL_KM) / KM_PER_DEGREE
    width_deg = height_deg / math.cos(math.radians((whole.south + whole.north) / 2))
    part = whole.overlap(area) or whole
    cells = Cells("EPSG:4326", Affine(width_deg, 0, whole.west, 0, -height_deg, whole.north), (1, 1))
    top, bottom = ((whole.north - lat) / height_deg for lat in (part.north, part.south))
    left, right = ((lon - whole.west) / width_deg for lon in (part.west, part.east))
    return cells.window(top, bottom, left, right)


def targets_in(
    image: Image,
    references: Sequence[Rain],
    box: Box | None,
    window_s: tuple[float, float] | None,
    most_rows: int,
) -> Iterator[tuple[Targets, Sequence[Rain]]]:
    """Each reference's footprints in the scan, and the files that they come from."""
    if (area := image.grid.box.overlap(box) if box else image.grid.box) is None:
        return
    scan = Rain(
        path=image.path,
        kind=image.kind,
        name=image.band,
        standing=ReferenceClass.OURS,
        units=RATE_UNITS,
        start=image.start,
        end=image.start,
        box=area,
        simulated=image.simulated,
    )
    near = [
        rain
        for rain in references
        if rain.simulated == scan.simulated and area.overlap(rain.box.padded(0.01))
    ]
    in_sight = partial(_in_sight, Cells.of(image.grid), box)
    for grid, _, files in _grids_for(scan, near):
        assert isinstance(grid, RainGrid)
        seed = zlib.crc32(f"{scan.start} {grid.name} {grid.box}".encode())
        if (targets := grid_targets(grid, area, in_sight, most_rows, seed)).rate_mm_h.size:
            yield targets, list(files.values())
    # A millisecond more, since the last moment of the tolerance counts.
    first_s, last_s = (
        (scan.start - SWATH_TOLERANCE).timestamp(),
        (scan.start + SWATH_TOLERANCE).timestamp() + 1e-3,
    )
    if window_s:
        first_s, last_s = max(first_s, window_s[0]), min(last_s, window_s[1])
    swaths = [
        rain
        for rain in near
        if isinstance(rain, RainSwath) and is_rate_reference(rain) and coincides(scan, rain)
    ]
    taken: dict[str, NDArray] = {}
    # Of two files that hold a footprint, the later name is the newer version.
    for swath in sorted(swaths, key=lambda rain: Path(rain.path).name, reverse=True):
        targets = swath_targets(swath, first_s, last_s, in_sight)
        places = place_keys(targets.lat_deg, targets.lon_deg)
        before = taken.get(targets.sensor, places[:0])
        taken[targets.sensor] = np.append(before, places)
        if (targets := targets.where(~np.isin(places, before))).rate_mm_h.size:
            yield targets, [swath]


def _grids_for(scan: Rain, near: Sequence[Rain]) -> Iterator[Reference]:
    """As validation chooses and masks them, but a radar's instant may be 7.5 minutes away."""
    grids = [rain for rain in near if isinstance(rain, RainGrid)]
    qualities = [grid for grid in grids if grid.name == "mrms-quality"]
    rates = [
        grid
        for grid in grids
        if is_rate_reference(grid)
        and (
            abs(grid.start - scan.start) <= SWATH_TOLERANCE
            if grid.start == grid.end
            else coincides(scan, grid)
        )
    ]
    for name in sorted({grid.name for grid in rates}):
        named = [grid for grid in rates if grid.name == name]
        time = min((grid.start for grid in named), key=lambda start: abs(start - scan.start))
        yield from references_for(replace(scan, start=time, end=time), [*named, *qualities])


def _in_sight(pixels: Cells, box: Box | None, lat_deg: NDArray, lon_deg: NDArray) -> NDArray:
    inside = pixels.holds(*pixels.locate(lat_deg, lon_deg))
    return inside & box.holds(lat_deg, lon_deg) if box else inside


# Average a scene's corrected imagery onto a reference's footprints, a tile at a time.

# Ours: a mean stands for a footprint if this much of it has good pixels.
LEAST_SEEN = 0.75
_TILE_PIXELS = 1024
_POINTS_A_PIXEL, _FEWEST_POINTS, _MOST_POINTS = 4, 36, 256
_FOOTPRINTS_AT_ONCE = 8192

# For some rows and columns of the scene: the window band, with NaN where it is not trusted, and the images to average.
Imagery = Callable[[slice, slice], tuple[NDArray, Iterable[tuple[str, NDArray]]]]


class Frames(NamedTuple):
    """Footprints in fractional pixels, as column + 1j · row: the centre, and the way to its north and east edges."""

    centre: NDArray
    north: NDArray
    east: NDArray
    points: NDArray

    def where(self, kept: NDArray) -> "Frames":
        return Frames(self.centre[kept], self.north[kept], self.east[kept], self.points)


def averaged(
    targets: Sequence[Targets], grid: Grid, imagery: Imagery, margin_pixels: int
) -> tuple[NDArray, dict[str, NDArray]]:
    """Whether each footprint was seen, and each image's means. Only tiles that hold a footprint are asked for."""
    cells = Cells.of(grid)
    frames = [_frames(each, cells, grid.pixel_km) for each in targets]
    firsts = np.cumsum([0, *(each.centre.size for each in frames)])
    is_seen, means = np.zeros(firsts[-1], bool), dict[str, NDArray]()
    for chosen, (rows, cols) in _tiles(frames, grid.shape, margin_pixels):
        parts = [
            (first + batch, _pixels_under(each.where(batch), rows, cols))
            for first, each, indices in zip(firsts, frames, chosen, strict=False)
            for batch in np.array_split(indices, indices.size // _FOOTPRINTS_AT_ONCE + 1)
            if batch.size
        ]
        window_k, images = imagery(rows, cols)
        _fill(window_means := np.full(is_seen.size, np.nan, np.float32), window_k, parts)
        is_seen |= ~np.isnan(window_means)
        for name, image in images:
            if name not in means:
                means[name] = np.full(is_seen.size, np.nan, np.float32)
            _fill(means[name], image, parts)
    return is_seen, means


def _frames(targets: Targets, cells: Cells, pixel_km: float) -> Frames:
    lat, lon, height_deg, width_deg = targets.lat_deg, targets.lon_deg, targets.height_deg, targets.width_deg
    east_deg = height_deg / np.maximum(np.cos(np.radians(lat)), 0.01) if width_deg is None else width_deg
    places = (lat, lon), (lat + height_deg / 2, lon), (lat, lon + east_deg / 2)
    centre, north, east = (cols + 1j * rows for rows, cols in (cells.locate(*place) for place in places))
    east = east - centre
    if cells.in_degrees:  # the short way round
        turn = 360 / cells.transform.a
        east -= turn * np.round(east.real / turn)
    pixels = (height_deg * KM_PER_DEGREE / pixel_km) ** 2
    count = min(max(_POINTS_A_PIXEL * pixels, _FEWEST_POINTS), _MOST_POINTS)
    return Frames(
        centre, north - centre, east, disc_points(int(count)) if width_deg is None else _square(int(count))
    )


def _square(count: int) -> NDArray:
    side = 2 * math.ceil(math.sqrt(count) / 2)
    steps = (2 * np.arange(side) + 1) / side - 1
    return (steps + 1j * steps[:, None]).ravel()


def _tiles(
    frames: Sequence[Frames], shape: tuple[int, int], margin_pixels: int
) -> Iterator[tuple[list[NDArray], list[slice]]]:
    """For each tile, every frame's footprints in it, and the pixels that can reach those."""
    keys = []
    for each in frames:
        row, col = each.centre.imag, each.centre.real
        inside = (
            (row >= 0)
            & (row < shape[0])
            & (col >= 0)
            & (col < shape[1])
            & np.isfinite(each.north + each.east)
        )
        keys.append(np.where(inside, row // _TILE_PIXELS * shape[1] + col // _TILE_PIXELS, -1))
    for key in np.setdiff1d(np.concatenate(keys), [-1]):
        chosen = [np.flatnonzero(each == key) for each in keys]
        here = [each.where(indices) for each, indices in zip(frames, chosen, strict=True)]
        centres = np.concatenate([each.centre for each in here])
        reach = margin_pixels + max((abs(each.north) + abs(each.east)).max(initial=0) for each in here)
        yield (
            chosen,
            [
                slice(max(math.floor(at.min() - reach), 0), min(math.ceil(at.max() + reach) + 1, size))
                for at, size in zip((centres.imag, centres.real), shape, strict=True)
            ],
        )


def _pixels_under(frames: Frames, rows: slice, cols: slice) -> NDArray:
    """Footprints by points: flat indices into the tile, and −1 outside it."""
    at = (
        frames.centre[:, None]
        + frames.north[:, None] * frames.points.imag
        + frames.east[:, None] * frames.points.real
    )
    row, col = np.floor(at.imag) - rows.start, np.floor(at.real) - cols.start
    height, width = rows.stop - rows.start, cols.stop - cols.start
    inside = (row >= 0) & (row < height) & (col >= 0) & (col < width)
    return np.where(inside, row * width + col, -1).astype(np.int32)


def _fill(means: NDArray, image: NDArray, parts: Iterable[tuple[NDArray, NDArray]]) -> None:
    flat = np.append(np.asarray(image, np.float32), np.float32(np.nan))
    for footprints, pixels in parts:
        values = flat[pixels]
        is_known = np.isfinite(values)
        count = is_known.sum(axis=1)
        total = values.sum(axis=1, where=is_known, dtype=np.float64)
        means[footprints] = total / np.where(count >= LEAST_SEEN * pixels.shape[1], count, np.nan)
