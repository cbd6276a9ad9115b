"""A reference as footprints on the ground: a swath's own, or a grid's cells. `targets_in` gives a scan's."""

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from affine import Affine
from numpy.typing import NDArray

from hecore.calibration.method import MICROWAVE, RADAR, RADAR_CELL_KM
from hecore.formats.cog import RATE_UNITS
from hecore.formats.image import Image
from hecore.formats.rain import Rain, RainGrid, RainSwath, ReferenceClass
from hecore.geometry.box import KM_PER_DEGREE, Box
from hecore.geometry.cells import Cells
from hecore.validation.averaging import cells_to_compare_on, over_cells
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
    offered: Sequence[Rain],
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
        rain for rain in offered if rain.simulated == scan.simulated and area.overlap(rain.box.padded(0.01))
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
