"""Stored rasters as open rasterio datasets, and their values on another grid through rio-tiler."""

import math
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from threading import Lock, Timer
from typing import NamedTuple

import numpy as np
import rasterio
from affine import Affine
from rasterio.errors import RasterioIOError
from rasterio.io import DatasetReader
from rasterio.transform import from_bounds
from rio_tiler import reader
from rio_tiler.constants import WEB_MERCATOR_CRS, WGS84_CRS

from db.tables import Product
from hecore.geometry.box import Box

Bounds = tuple[float, float, float, float]  # west, south, east, north

# Both ours. A deleted file takes up its room on the disk for as long as it is open.
MOST_IDLE_DATASETS, LONGEST_IDLE_S = 64, 30.0
# No file holds it, so it tells a pixel outside the raster from a missing cell, which is NaN.
_OUTSIDE = float(np.finfo(np.float32).min)


class _Idle(NamedTuple):
    key: tuple
    dataset: DatasetReader
    since_s: float


class DatasetPool:
    """Keeps datasets open between requests. GDAL allows one thread at a time in each, so they are lent."""

    def __init__(self, most_idle: int, longest_idle_s: float) -> None:
        self._most_idle, self._longest_idle_s = most_idle, longest_idle_s
        self._idle: list[_Idle] = []  # oldest first
        self._lock = Lock()
        self._timer: Timer | None = None

    @contextmanager
    def open(self, path: str, overview_level: int | None = None) -> Iterator[DatasetReader]:
        """As `rasterio.open`. A local file that was deleted or replaced is never read from an old dataset."""
        stat = None if path.startswith("/vsi") else os.stat(path)  # noqa: PTH116
        key = path, overview_level, stat and (stat.st_ino, stat.st_size, stat.st_mtime_ns)
        # Given None, GDAL would hide the overviews.
        options = {} if overview_level is None else {"overview_level": overview_level}
        with rasterio.Env():
            dataset = self._take(key) or _opened(path, options)
            try:
                yield dataset
            except BaseException:
                dataset.close()
                raise
        with self._lock:
            self._idle.append(_Idle(key, dataset, time.monotonic()))
        self._close_surplus()

    def _take(self, key: tuple) -> DatasetReader | None:
        with self._lock:
            for index in reversed(range(len(self._idle))):
                if self._idle[index].key == key:
                    return self._idle.pop(index).dataset
        return None

    def _close_surplus(self, *, by_timer: bool = False) -> None:
        surplus, oldest_s = [], time.monotonic() - self._longest_idle_s
        with self._lock:
            while self._idle and (len(self._idle) > self._most_idle or self._idle[0].since_s <= oldest_s):
                surplus.append(self._idle.pop(0).dataset)
            if by_timer:
                self._timer = None
            # Retention runs in another process, and the next request may be hours away.
            if self._idle and self._timer is None:
                wait_s = self._idle[0].since_s - oldest_s
                self._timer = Timer(wait_s, self._close_surplus, kwargs={"by_timer": True})
                self._timer.daemon = True
                self._timer.start()
        for dataset in surplus:
            dataset.close()


def _opened(path: str, options: dict[str, int]) -> DatasetReader:
    try:
        return rasterio.open(path, driver="GTiff", **options)
    except RasterioIOError:
        if not path.startswith("/vsi"):
            raise
    # GDAL remembers for good that a bucket's file could not be opened. One uncached attempt makes it forget.
    with rasterio.Env(CPL_VSIL_CURL_NON_CACHED=path), suppress(RasterioIOError):
        return rasterio.open(path, driver="GTiff", **options)
    return rasterio.open(path, driver="GTiff", **options)


open_dataset = DatasetPool(MOST_IDLE_DATASETS, LONGEST_IDLE_S).open


def resample(
    path: str, box: Bounds, shape: tuple[int, int], *, mercator_m: Bounds | None = None, smooth: bool = False
) -> np.ma.MaskedArray:
    """The cell under each pixel's centre, from the overview that is just finer than the pixels.

    Args:
        path: A raster in longitude and latitude, by GDAL's name for it.
        box: The picture's edges, in degrees.
        shape: Its rows and columns.
        mercator_m: The same edges in Web Mercator, if the picture is in that projection.
        smooth: Interpolate. Missing cells take no part in their neighbours, and are masked.

    Returns:
        Float32 in the file's units: NaN where missing, and masked outside the raster.
    """
    height, width = shape
    with open_dataset(path) as dataset:
        cells_per_pixel = (box[2] - box[0]) / width / dataset.res[0]
        halvings = min(math.floor(math.log2(cells_per_pixel)), len(dataset.overviews(1)))
        nodata, scale, offset = dataset.nodata, dataset.scales[0], dataset.offsets[0]
        west, south, east, north = dataset.bounds
    # The grid is given outright: `Reader.tile` knows no longitude past 180°, and resamples twice when zoomed out.
    grid = {"transform": from_bounds(*(mercator_m or box), width, height), "width": width, "height": height}
    values = np.full(shape, _OUTSIDE, np.float32)
    with open_dataset(path, halvings - 1 if halvings > 0 else None) as dataset:
        for shift in shifts_onto(Box(west, south, east, north), box):
            moved = Affine.translation(-shift, 0) @ dataset.transform
            part = reader.read(
                dataset,
                dst_crs=WEB_MERCATOR_CRS if mercator_m else WGS84_CRS,
                nodata=nodata if smooth and nodata is not None else _OUTSIDE,
                # Without the scales, GDAL would widen its kernel when zoomed out.
                vrt_options=grid | {"src_transform": moved, "dtype": "float32", "XSCALE": 1, "YSCALE": 1},
                reproject_method="bilinear" if smooth else "nearest",
            ).array[0]
            np.copyto(values, part.data, where=~part.mask)
    outside = values == _OUTSIDE
    values[outside | (values == nodata)] = np.nan
    return np.ma.masked_array(values * np.float32(scale) + np.float32(offset), outside)


def shifts_onto(raster: Box | Product, bounds: Bounds) -> list[int]:
    """The degrees to add to the longitudes of `bounds` so that they touch the raster. Empty if they never do."""
    west, south, east, north = bounds
    margin = 1e-6  # leaves a point on the very edge for the file's own grid to decide
    if south > raster.north + margin or north < raster.south - margin:
        return []
    return [by for by in (0, -360, 360) if raster.west - margin - east <= by <= raster.east + margin - west]


def bounds_around(parts: Sequence[Box | Product]) -> Bounds:
    """Numbered from the same side of the antimeridian as the first part."""
    first = parts[0]
    shifts = [360 * round((first.west + first.east - part.west - part.east) / 720) for part in parts]
    west = min(part.west + shift for part, shift in zip(parts, shifts, strict=True))
    east = max(part.east + shift for part, shift in zip(parts, shifts, strict=True))
    return west, min(part.south for part in parts), min(east, west + 360), max(part.north for part in parts)
