"""The depth and the observed time of a period. Sums add exactly, where totals would not."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from rasterio.crs import CRS
from rasterio.io import MemoryFile

from hecore.accumulation.timeline import LEAST_OBSERVED, period_seconds, whole_seconds
from hecore.errors import FileError, InputError
from hecore.files import writing
from hecore.formats.cog import SUMS_UNITS, TOTAL_UNITS, Header, Raster, open_raster, read_header
from hecore.formats.signature import MAX_PIXELS
from hecore.geometry.cells import Cells
from hecore.parallel import in_strips
from hecore.quality import CAUTION
from hecore.times import as_utc, iso

# Lay rasters of one grid side by side, without resampling.

Window = tuple[slice, slice]
_TOLERANCE_CELLS = 0.02


def union_of(headers: Sequence[Header]) -> tuple[Cells, list[Window]]:
    """The least extent that holds them all, and where each lies in it. It may run past ±180°."""
    first = headers[0]
    step = first.transform
    turn_cells = 360 / step.a if Cells.of(first).in_degrees else None
    corners = [_corner(header, first, turn_cells) for header in headers]
    top, left = (min(each) for each in zip(*corners, strict=True))
    windows = [
        (slice(row - top, row - top + header.shape[0]), slice(col - left, col - left + header.shape[1]))
        for (row, col), header in zip(corners, headers, strict=True)
    ]
    height, width = (max(side.stop for side in sides) for sides in zip(*windows, strict=True))
    if height * width > MAX_PIXELS:
        raise FileError(first.path, f"and the other files together span over {MAX_PIXELS:,} cells")
    west, north = step.c + left * step.a, step.f + top * step.e
    if turn_cells and width > first.shape[1]:
        if width > turn_cells + 1:
            raise FileError(first.path, "and the other files together span more than 360° of longitude")
        west -= 360 * ((west + width * step.a / 2 + 180) // 360)
    if (height, width) != first.shape:
        step = Affine(step.a, 0, round(west, 9), 0, step.e, round(north, 9))
    return Cells(first.crs, step, (height, width)), windows


def shared_cells(one: Window, other: Window) -> tuple[Window, Window]:
    """What two windows have in common, counted from the corner of each. It may be empty."""
    (rows, other_rows), (cols, other_cols) = map(_shared_span, one, other)
    return (rows, cols), (other_rows, other_cols)


def _shared_span(one: slice, other: slice) -> tuple[slice, slice]:
    first = max(one.start, other.start)
    last = max(min(one.stop, other.stop), first)
    return slice(first - one.start, last - one.start), slice(first - other.start, last - other.start)


def _corner(header: Header, first: Header, turn_cells: float | None) -> tuple[int, int]:
    own, step, (height, width) = header.transform, first.transform, header.shape
    if header.crs != first.crs and CRS.from_user_input(header.crs) != CRS.from_user_input(first.crs):
        raise FileError(header.path, f"is not on the same grid as {first.path}: their projections differ")
    row, col = (own.f - step.f) / step.e, (own.c - step.c) / step.a
    if turn_cells:
        col -= turn_cells * round((col + (width - first.shape[1]) / 2) / turn_cells)
    slips = (row - round(row), col - round(col), height * (own.e / step.e - 1), width * (own.a / step.a - 1))
    if max(map(abs, slips)) > _TOLERANCE_CELLS:
        raise FileError(header.path, f"is not on the same grid as {first.path}: their cells do not align")
    return round(row), round(col)


# The tags of a product that is made from several others.

CODE_VERSION = version("hydro-estimator")
_SEPARATOR = ", "


def require_one_algorithm(headers: Sequence[Header]) -> None:
    first = headers[0]
    for header in headers:
        if (own := header.tags["algorithm"]) != (other := first.tags["algorithm"]):
            raise FileError(header.path, f"is of the algorithm {own}, but {first.path} is of {other}")


def lacks_fresh_gfs(tags: Mapping[str, str]) -> bool:
    """As the quality flag has it: moisture that the user gave is not stale."""
    return "true" in (tags.get("gfs_stale"), tags.get("no_fresh_gfs")) or "climatology" in tags.get(
        "moisture", ""
    )


def listed(headers: Iterable[Header], name: str) -> str:
    """Each value of a tag once, though some are lists already."""
    values = {value for header in headers for value in header.tags.get(name, "").split(_SEPARATOR)}
    return _SEPARATOR.join(sorted(values - {""}))


def inherited_tags(headers: Sequence[Header]) -> dict[str, str]:
    algorithm = headers[0].tags["algorithm"]
    tags = {
        "algorithm": algorithm,
        "algorithm_title": headers[0].tags.get("algorithm_title", algorithm),
        **{
            name: listed(headers, name)
            for name in ("algorithm_version", "calibration", "platform", "sector", CAUTION)
        },
        "version": CODE_VERSION,
        "simulated": str(any(header.tags.get("simulated") == "true" for header in headers)).lower(),
        "no_fresh_gfs": str(any(lacks_fresh_gfs(header.tags) for header in headers)).lower(),
    }
    return {name: value for name, value in tags.items() if value}


def period_tags(start: datetime, end: datetime, scans: int, motion: str) -> dict[str, str]:
    return {"start_time": iso(start), "end_time": iso(end), "scans": str(scans), "follows_motion": motion}


_BLOCK = 512


@dataclass(frozen=True)
class Sums:
    """`depth_mm` fell in the `observed_s` seconds that each cell was observed for. Neither is ever NaN."""

    depth_mm: NDArray[np.float32]
    observed_s: NDArray[np.uint32]
    grid: Cells
    tags: Mapping[str, str]

    @classmethod
    def empty(cls, grid: Cells, tags: Mapping[str, str]) -> "Sums":
        return cls(np.zeros(grid.shape, np.float32), np.zeros(grid.shape, np.uint32), grid, tags)


def total_of(sums: Sums) -> Raster:
    """The mean observed rate times the period: 4.5 mm in 45 minutes of an hour is 6 mm, 75% observed."""
    period_s = period_seconds(as_utc(sums.tags["start_time"]), as_utc(sums.tags["end_time"]))
    total_mm, percent = np.full(sums.grid.shape, np.nan, np.float32), np.empty(sums.grid.shape, np.uint8)

    def fill(rows: slice) -> None:
        observed_s = sums.observed_s[rows].astype(np.int64)
        percent[rows] = 100 * observed_s // period_s
        suffices = percent[rows] >= 100 * LEAST_OBSERVED
        np.divide(sums.depth_mm[rows], observed_s / period_s, out=total_mm[rows], where=suffices)

    in_strips(fill, len(total_mm))
    return Raster(total_mm, percent, sums.grid.crs, sums.grid.transform, {**sums.tags, "units": TOTAL_UNITS})


def write_sums(sums: Sums, path: Path) -> None:
    """A GeoTIFF of two bands, depth and seconds, written in place."""
    height, width = sums.grid.shape
    # In memory first: GDAL only logs a write that fails while it closes a file.
    with MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            height=height,
            width=width,
            count=2,
            dtype="float32",
            crs=sums.grid.crs,
            transform=sums.grid.transform,
            tiled=True,
            blockxsize=_BLOCK,
            blockysize=_BLOCK,
            interleave="band",
            compress="ZSTD",
            zstd_level=1,
            num_threads="ALL_CPUS",
        ) as file:
            for top in range(0, height, _BLOCK):
                rows = slice(top, min(top + _BLOCK, height))
                bands = np.stack([sums.depth_mm[rows], sums.observed_s[rows]], dtype=np.float32)
                file.write(bands, window=((rows.start, rows.stop), (0, width)))
            file.update_tags(**{**sums.tags, "units": SUMS_UNITS})
            file.descriptions, file.units = ("depth", "observed"), (TOTAL_UNITS, "s")
        with writing(path):
            path.write_bytes(memory.getbuffer())


def add_sums(paths: Iterable[Path | str], start: datetime, end: datetime) -> Sums:
    """The sums of a period from those of its parts. A part that is absent is time not observed."""
    period_seconds(start, end)
    parts = sorted(
        (read_header(path, SUMS_UNITS) for path in dict.fromkeys(paths)), key=lambda one: one.start
    )
    if not parts:
        raise InputError("no file was given")
    require_one_algorithm(parts)
    _require_no_overlap(parts, start, end)
    grid, windows = union_of(parts)
    scans = sum(int(part.tags["scans"]) for part in parts)
    tags = inherited_tags(parts) | period_tags(start, end, scans, listed(parts, "follows_motion"))
    sums = Sums.empty(grid, tags)
    for part, window in zip(parts, windows, strict=True):
        add = partial(_add_strip, part, sums.depth_mm[window], sums.observed_s[window])
        in_strips(add, part.shape[0], _BLOCK)
    return sums


def _add_strip(part: Header, depth_mm: NDArray, observed_s: NDArray, rows: slice) -> None:
    # Opened anew for each strip, or GDAL's cache would keep the whole file.
    with open_raster(part.path) as file:
        more_mm, more_s = file.read(window=((rows.start, rows.stop), (0, part.shape[1])))
    depth_mm[rows] += more_mm
    observed_s[rows] += more_s.astype(np.uint32)


def _require_no_overlap(parts: list[Header], start: datetime, end: datetime) -> None:
    for part in parts:
        if whole_seconds(part.start) < whole_seconds(start) or whole_seconds(part.end) > whole_seconds(end):
            own = f"{iso(part.start)} to {iso(part.end)}"
            raise FileError(part.path, f"covers {own}, which is not within {iso(start)} to {iso(end)}")
    for earlier, later in pairwise(parts):
        if later.start < earlier.end:
            raise FileError(later.path, f"covers some of the same time as {earlier.path}")
