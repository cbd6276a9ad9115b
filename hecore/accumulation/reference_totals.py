"""Totals of MRMS and IMERG rates, on our lattice and by our rules, to set beside our own."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
from affine import Affine
from numpy.typing import NDArray

from hecore.accumulation.integration import Reader, best_of, integrate_scans
from hecore.accumulation.sums import Sums, inherited_tags, period_tags, total_of, union_of
from hecore.accumulation.timeline import no_scan_in, require_a_scan, whole_seconds
from hecore.errors import FileError, OtherKindOfFile
from hecore.formats.cog import RATE_UNITS, Header, Raster
from hecore.formats.rain import RainGrid
from hecore.geometry.box import Box
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.geometry.lattice import lattice_over, onto_lattice
from hecore.times import HOUR_S

_TITLES = {"mrms": "MRMS", "imerg": "IMERG"}
_HALF_HOUR = timedelta(minutes=30)


def open_reference_rate(path: Path) -> RainGrid:
    """Raises `OtherKindOfFile` for whatever is neither an MRMS nor an IMERG rate."""
    # Here, so that a total of our own rates does not wait for the readers.
    from hecore.formats.rain_files import open_rain

    rain = open_rain(path)
    if rain.units != RATE_UNITS:
        raise OtherKindOfFile(path, "is a total, not a rain rate")
    if not isinstance(rain, RainGrid) or rain.name not in _TITLES:
        raise OtherKindOfFile(path, f"is of {rain.name}: only our own, MRMS and IMERG rates can be added up")
    return rain


def reference_total(
    rates: Sequence[RainGrid], start: datetime, end: datetime, *, follow_motion: bool = True
) -> Raster:
    """An MRMS rate is of an instant, as a scan is. An IMERG rate is the mean of its half hour."""
    first, by_path = rates[0], {rain.path: rain for rain in rates}
    for rain in rates:
        if (rain.name, rain.simulated) != (first.name, first.simulated):
            cause = f"is of {_source(rain)}, but {first.path} is of {_source(first)}: give one source"
            raise FileError(rain.path, cause)
    if first.name == "imerg":
        headers = [_header(rain, _grid(rain.transform, rain.shape)) for rain in by_path.values()]
        return _on_lattice(total_of(_add_half_hours(headers, lambda path: by_path[path].read(), start, end)))

    def read(path: Path | str) -> NDArray:
        return _cells(by_path[path].read(), by_path[path].transform)

    headers = [_header(rain, _lattice(rain.transform, rain.shape)) for rain in by_path.values()]
    require_a_scan(headers, start, end)
    return total_of(integrate_scans(headers, read, start, end, follow_motion=follow_motion))


def _add_half_hours(headers: Sequence[Header], read: Reader, start: datetime, end: datetime) -> Sums:
    """Each counts for its part of the period. One that is absent is time not observed, and is not bridged."""
    versions = defaultdict(list)
    for header in headers:
        if header.start < end and start < header.start + _HALF_HOUR:
            versions[header.start].append(header)
    if not versions:
        raise no_scan_in(headers, start, end)
    used = [best_of(versions[time], read) for time in sorted(versions)]
    for earlier, later in pairwise(used):
        if later.start < earlier.start + _HALF_HOUR:
            raise FileError(later.path, f"covers some of the same time as {earlier.path}")
    grid, windows = union_of(used)
    sums = Sums.empty(grid, inherited_tags(used) | period_tags(start, end, len(used), "false"))
    for header, window in zip(used, windows, strict=True):
        seconds = whole_seconds(min(header.start + _HALF_HOUR, end)) - whole_seconds(max(header.start, start))
        rate_mm_h = read(header.path)
        sums.depth_mm[window] += np.nan_to_num(rate_mm_h) * np.float32(seconds / HOUR_S)
        sums.observed_s[window] += ~np.isnan(rate_mm_h) * np.uint32(seconds)
    return sums


def _source(rain: RainGrid) -> str:
    return f"simulated {rain.name}" if rain.simulated else rain.name


def _header(rain: RainGrid, grid: LatLonGrid) -> Header:
    tags = {
        "algorithm": rain.name,
        "algorithm_title": _TITLES[rain.name],
        "simulated": str(rain.simulated).lower(),
    }
    return Header(rain.path, grid.crs, grid.transform, grid.shape, tags, rain.start, rain.end)


def _on_lattice(total: Raster) -> Raster:
    percent = np.nan_to_num(_cells(total.quality, total.transform), copy=False).astype(np.uint8)
    lattice = _lattice(total.transform, total.values.shape)
    return replace(
        total, values=_cells(total.values, total.transform), quality=percent, transform=lattice.transform
    )


def _cells(values: NDArray, transform: Affine) -> NDArray:
    grid, lattice = _grid(transform, values.shape), _lattice(transform, values.shape)
    return onto_lattice(values, np.zeros(values.shape, np.uint8), grid, lattice)[0]


def _grid(transform: Affine, shape: tuple[int, ...]) -> LatLonGrid:
    lon, lat = transform.c + transform.a / 2, transform.f + transform.e / 2
    return LatLonGrid(Axis(lat, transform.e, shape[0]), Axis(lon, transform.a, shape[1]))


def _lattice(transform: Affine, shape: tuple[int, ...]) -> LatLonGrid:
    """The files' corners are a few millionths of a degree off, which must not add a row of cells."""
    return lattice_over(Box(*(round(edge, 3) for edge in vars(_grid(transform, shape).box).values())))
