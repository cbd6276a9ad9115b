"""Elevation models: the global one that pvlib ships, and a user's GeoTIFF."""

import math
from collections.abc import Iterator
from importlib.metadata import distribution
from itertools import product
from pathlib import Path

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from pyproj import Geod, Transformer
from pyproj.exceptions import ProjError
from rasterio.enums import Resampling
from rasterio.io import DatasetReader
from rasterio.warp import reproject

from hecore.errors import FileError
from hecore.formats.cog import open_raster
from hecore.formats.netcdf import open_netcdf
from hecore.formats.signature import Container, container_of
from hecore.geometry.box import Box
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.geometry.lattice import lattice_over

FOOT_M = 0.3048
_METRES_IN = dict.fromkeys(("", "m", "metre", "metres", "meter", "meters"), 1.0) | dict.fromkeys(
    ("ft", "foot", "feet", "us survey foot"), FOOT_M
)
_USUAL_VOIDS = (-32768, -32767, -9999, 32767, 65535)
_HIGHEST_M, _DEEPEST_M, _HUGE = 9000, -11_500, 1e19
_TILE_FILE_CELLS = 1500
# Ours. A model is read in tiles, so it may be the globe at 1″. The others are 15° square at 1″, and a cell at 0.5 m.
_MAX_CELLS, _MAX_CELLS_IN_SCENE, _MAX_CELLS_IN_TILE = 10**12, 3_000_000_000, 25_000_000


def global_elevation() -> tuple[NDArray, LatLonGrid]:
    """Metres at 5′, from Mapzen's terrain tiles. The sea is 0."""
    # Found without importing pvlib, which takes a second.
    with open_netcdf(Path(str(distribution("pvlib").locate_file("pvlib/data/Altitude.h5")))) as dataset:
        codes = dataset["Altitude"][:]
    metres = np.append(28 * np.arange(255) - 450, 0).clip(0).astype(np.int16)
    step = 180 / len(codes)
    # Against other models, its second column lies at 180°W and its last but one at 180°E; the outer two are
    # blank. Taken as 5′ apart, the columns put Hawaii, the Andes and Japan about a cell out of place.
    codes = codes[:, 1:-2]
    rows, cols = codes.shape
    return metres[codes], LatLonGrid(Axis(90 - step / 2, -step, rows), Axis(-180, 360 / cols, cols))


def read_elevation(path: Path, box: Box) -> tuple[NDArray, LatLonGrid, float]:
    """Metres on the lattice where the file and the box overlap, NaN where it has none; and its cells' size in km.

    Depths become 0: the wind does not follow the sea floor.
    """
    if container_of(path) is not Container.TIFF:
        raise FileError(path, "is not a GeoTIFF")
    with open_raster(path, most_pixels=_MAX_CELLS) as dataset:
        _metres_per_unit(dataset, path)
        try:
            to_degrees = Transformer.from_crs(dataset.crs, 4326, always_xy=True)
            held, cell_km = _box_of(dataset, to_degrees), _cell_km(dataset, to_degrees)
        except (ProjError, OverflowError, ValueError):
            held, cell_km = box, math.nan
        if not cell_km > 0:
            raise FileError(path, "its coordinates do not place it on the Earth")
        overlap = box.overlap(held)
        if overlap is None:
            raise FileError(path, f"covers {held}, and nothing of the scene, {box}")
        if dataset.width * dataset.height * _area(overlap) > _MAX_CELLS_IN_SCENE * _area(held):
            raise FileError(
                path, f"its cells in the scene are over the limit of {_MAX_CELLS_IN_SCENE:,}: coarsen it"
            )
        lattice = lattice_over(overlap)
        metres = np.full(lattice.shape, np.nan, np.float32)
        for cells, tile in _tiles(lattice, cell_km):
            if (under := _cells_under(dataset, path, tile, to_degrees)) is not None:
                values, transform = under
                metres[cells] = reproject(
                    # Before any averaging, which would blend voids and depths into the land.
                    _land_m(values, dataset, path),
                    np.empty(tile.shape, np.float32),
                    src_transform=transform,
                    src_crs=tile.crs if dataset.crs.is_geographic else dataset.crs,
                    src_nodata=np.nan,
                    dst_transform=tile.transform,
                    dst_crs=tile.crs,
                    dst_nodata=np.nan,
                    resampling=Resampling.average if cell_km < 2 else Resampling.bilinear,
                )[0]
    if np.isnan(metres).all():
        raise FileError(path, f"holds no elevation within the scene, {box}")
    return metres, lattice, cell_km


def _area(box: Box) -> float:
    return (box.east - box.west) * (box.north - box.south)


def _tiles(lattice: LatLonGrid, cell_km: float) -> Iterator[tuple[tuple[slice, slice], LatLonGrid]]:
    """Small enough that the file's cells under each take little memory."""
    side = int(np.clip(_TILE_FILE_CELLS * cell_km / lattice.pixel_km, 1, 256))
    for top, left in product(*(range(0, size, side) for size in lattice.shape)):
        y, x = (
            Axis(axis.first + axis.step * start, axis.step, min(side, axis.size - start))
            for axis, start in ((lattice.y, top), (lattice.x, left))
        )
        yield (slice(top, top + side), slice(left, left + side)), LatLonGrid(y, x)


def _cells_under(
    dataset: DatasetReader, path: Path, tile: LatLonGrid, to_degrees: Transformer
) -> tuple[NDArray, Affine] | None:
    """With a margin. A file in degrees is moved to the tile's longitudes, and joined at its seam."""
    x, y = np.meshgrid(*(np.linspace(axis.edges[0], axis.edges[-1], 9) for axis in (tile.x, tile.y)))
    transform, wraps = dataset.transform, False
    if dataset.crs.is_geographic:
        middle_deg, _ = transform @ (dataset.width / 2, dataset.height / 2)
        transform = Affine.translation(360 * round((x.mean() - middle_deg) / 360), 0) @ transform
        wraps = abs(abs(transform.a) * dataset.width - 360) < abs(transform.a) / 2
    else:
        x, y = to_degrees.transform(x, y, direction="INVERSE")
    placed = np.isfinite(x) & np.isfinite(y)
    if not placed.any():
        return None
    (left, right), (top, bottom) = (
        (math.floor(index.min()) - 2, math.ceil(index.max()) + 2)
        for index in ~transform @ (x[placed], y[placed])
    )
    top, bottom = max(top, 0), min(bottom, dataset.height)
    shifts = (-dataset.width, 0, dataset.width) if wraps else (0,)
    spans = [(max(left - shift, 0), min(right - shift, dataset.width)) for shift in shifts]
    windows = [((top, bottom), span) for span in spans if span[0] < span[1] and top < bottom]
    if not windows:
        return None
    if (bottom - top) * sum(stop - start for _, (start, stop) in windows) > _MAX_CELLS_IN_TILE:
        raise FileError(
            path, f"its cells under one of ours are over the limit of {_MAX_CELLS_IN_TILE:,}: coarsen it"
        )
    parts = [dataset.read(1, window=window, masked=True).astype(float).filled(np.nan) for window in windows]
    return np.hstack(parts), transform @ Affine.translation(left if wraps else max(left, 0), top)


def _land_m(values: NDArray, dataset: DatasetReader, path: Path) -> NDArray:
    metres = (values * dataset.scales[0] + dataset.offsets[0]) * _metres_per_unit(dataset, path)
    # Many models mark their voids and do not say so.
    metres[np.isin(values, _USUAL_VOIDS) | (metres < _DEEPEST_M) | (values > _HUGE)] = np.nan
    if (metres > _HIGHEST_M).any():
        raise FileError(path, f"reaches {np.nanmax(metres):.0f}, which cannot be elevation in metres")
    return np.maximum(metres, 0).astype(np.float32)


def _metres_per_unit(dataset: DatasetReader, path: Path) -> float:
    units = (dataset.units[0] or dataset.tags().get("units", "")).strip().lower()
    if dataset.crs is None:
        raise FileError(path, "has no coordinate system")
    if dataset.count != 1:
        raise FileError(path, f"has {dataset.count} bands, and an elevation model has one")
    if dataset.dtypes[0] == "uint8" and dataset.scales[0] == 1:
        raise FileError(path, "holds 8-bit values: a picture or a mask, not elevation")
    if units not in _METRES_IN:
        raise FileError(path, f"is in {units}, not in metres or feet")
    return _METRES_IN[units]


def _box_of(dataset: DatasetReader, to_degrees: Transformer) -> Box:
    x, y = dataset.transform @ (
        np.array([0, 0, 1, 1]) * dataset.width,
        np.array([0, 1, 0, 1]) * dataset.height,
    )
    bounds = (x.min(), y.min(), x.max(), y.max())
    in_degrees = dataset.crs.is_geographic
    return Box.between(*map(float, bounds if in_degrees else to_degrees.transform_bounds(*bounds)))


def _cell_km(dataset: DatasetReader, to_degrees: Transformer) -> float:
    """Down a column, at the middle."""
    rows = [dataset.height // 2, dataset.height // 2 + 1]
    return (
        Geod(ellps="WGS84").line_length(*to_degrees.transform(*dataset.xy(rows, [dataset.width // 2] * 2)))
        / 1000
    )
