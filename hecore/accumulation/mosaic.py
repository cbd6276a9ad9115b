"""Blend the rates of several satellites by view angle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from hecore.accumulation.sums import (
    Window,
    inherited_tags,
    listed,
    require_one_algorithm,
    shared_cells,
    union_of,
)
from hecore.accumulation.timeline import LONGEST_GAP
from hecore.errors import FileError, InputError
from hecore.formats.cog import FLAG_UNITS, RATE_UNITS, Header, Raster, read_flags, read_header, read_values
from hecore.geometry.navigation import Projection
from hecore.parallel import in_strips
from hecore.quality import Quality
from hecore.times import iso

# These three are ours. The limb correction gives no rate beyond 80°.
_LEAST_COSINE = math.cos(math.radians(80))
_FEATHER_CELLS = 100
_LEAST_SHARE = 0.02
# So that a part counts, however poor its view, where no other has a rate.
_LEAST_WEIGHT = 1e-20
_OUTSIDE = np.uint8(Quality.OUTSIDE_SCAN)
_VIEW = Projection(0.0)
_EARTH_OVER_ORBIT = _VIEW.equator_radius_m / (_VIEW.equator_radius_m + _VIEW.height_m)


@dataclass(frozen=True)
class _Part:
    header: Header
    window: Window
    longitude_deg: float
    rate_mm_h: NDArray
    flags: NDArray
    cells_from_edge: NDArray

    def weight(self, cells: Window) -> NDArray:
        """((cos θ − cos 80°) / (1 − cos 80°))⁴ at the zenith angle θ, eased to 0 at the edge of the scan."""
        (rows, cols), step = cells, self.header.transform
        lat = np.radians(step.f + step.e * (np.arange(rows.start, rows.stop) + 0.5))
        lon = np.radians(step.c + step.a * (np.arange(cols.start, cols.stop) + 0.5) - self.longitude_deg)
        arc = np.outer(np.cos(lat).astype(np.float32), np.cos(lon).astype(np.float32))
        cosine = (arc - _EARTH_OVER_ORBIT) / np.sqrt(1 + _EARTH_OVER_ORBIT**2 - 2 * _EARTH_OVER_ORBIT * arc)
        view = np.square(np.maximum(cosine - _LEAST_COSINE, 0) / (1 - _LEAST_COSINE))
        inward = np.minimum(self.cells_from_edge[cells], _FEATHER_CELLS) / np.float32(_FEATHER_CELLS)
        weight = view * view * inward * inward * (3 - 2 * inward) + _LEAST_WEIGHT
        return weight * ~np.isnan(self.rate_mm_h[cells])


def mosaic(parts: Sequence[tuple[Path | str, Path | str]]) -> Raster:
    """One rate from each satellite's rate and quality files, over the union of their extents."""
    if not parts:
        raise InputError("no file was given")
    headers = [read_header(rate, RATE_UNITS) for rate, _ in parts]
    require_one_algorithm(headers)
    earliest, latest = (pick(headers, key=lambda header: header.start) for pick in (min, max))
    if latest.start - earliest.start > LONGEST_GAP / 2:
        raise FileError(latest.path, f"is of {iso(latest.start)}, too long after {earliest.path} to blend")
    grid, windows = union_of(headers)
    if not grid.in_degrees:
        raise FileError(headers[0].path, "is on a satellite's own pixels, and a mosaic needs the lattice")
    if len(parts) == 1:
        rate, quality = parts[0]
        return Raster(
            read_values(rate), _flags_of(headers[0], quality), grid.crs, grid.transform, _tags(headers)
        )
    read = [
        _read(header, quality, window)
        for header, (_, quality), window in zip(headers, parts, windows, strict=True)
    ]
    rate_mm_h, flags = np.full(grid.shape, np.nan, np.float32), np.empty(grid.shape, np.uint8)
    in_strips(lambda rows: _blend(read, rows, rate_mm_h[rows], flags[rows]), grid.shape[0], 16)
    return Raster(rate_mm_h, flags, grid.crs, grid.transform, _tags(headers))


def _flags_of(header: Header, quality: Path | str) -> NDArray:
    beside = read_header(quality, FLAG_UNITS)
    if (beside.shape, beside.transform, beside.start) != (header.shape, header.transform, header.start):
        raise FileError(quality, f"is not the quality of {header.path}")
    return read_flags(quality)


def _read(header: Header, quality: Path | str, window: Window) -> _Part:
    try:
        longitude_deg = float(header.tags["satellite_longitude"])
    except (KeyError, ValueError):
        raise FileError(
            header.path, "names no one satellite_longitude, so its view angle is unknown"
        ) from None
    rate_mm_h, flags = read_values(header.path), _flags_of(header, quality)
    in_scan = np.pad((flags & _OUTSIDE) == 0, 1).view(np.uint8)
    cells_from_edge = cv2.distanceTransform(in_scan, cv2.DIST_L1, 3, dstType=cv2.CV_8U)[1:-1, 1:-1]
    return _Part(header, window, longitude_deg, rate_mm_h, flags, cells_from_edge)


def _blend(parts: list[_Part], rows: slice, rate_mm_h: NDArray, flags: NDArray) -> None:
    shape = (len(parts), *flags.shape)
    rates, weights, own_flags = (
        np.zeros(shape, np.float32),
        np.zeros(shape, np.float32),
        np.full(shape, _OUTSIDE),
    )
    for index, part in enumerate(parts):
        here, there = shared_cells((rows, slice(0, flags.shape[1])), part.window)
        rates[index][here] = np.fmax(part.rate_mm_h[there], 0)  # a missing rate has no weight
        weights[index][here], own_flags[index][here] = part.weight(there), part.flags[there]
    # A far poorer view fades out altogether, and its flags with it.
    weights = np.maximum(weights - _LEAST_SHARE * weights.max(axis=0), 0)
    whole = weights.sum(axis=0)
    is_known = whole > 0
    np.divide(weights, whole, out=weights, where=is_known)
    np.copyto(rate_mm_h, (weights * rates).sum(axis=0), where=is_known)
    # Where there is no rate, each part that scanned the place says why.
    speaks = np.where(is_known, weights > 0, (own_flags & _OUTSIDE) == 0)
    flags[:] = np.where(speaks.any(axis=0), np.bitwise_or.reduce(own_flags * speaks, axis=0), _OUTSIDE)


def _tags(headers: list[Header]) -> dict[str, str]:
    names = {name for header in headers for name in header.tags if name.islower()}
    tags = {name: listed(headers, name) for name in sorted(names)} | inherited_tags(headers)
    if "gfs_stale" in tags:
        tags["gfs_stale"] = str("true" in tags["gfs_stale"]).lower()
    start, end = min(header.start for header in headers), max(header.end for header in headers)
    return tags | {"start_time": iso(start), "end_time": iso(end)}
