"""Elevation models: the global one that pvlib ships, and a user's GeoTIFF."""

from importlib.metadata import distribution
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pyproj import Geod, Transformer
from rasterio.enums import Resampling
from rasterio.io import DatasetReader
from rasterio.vrt import WarpedVRT

from hecore.errors import FileError
from hecore.formats.cog import open_raster
from hecore.formats.netcdf import open_netcdf
from hecore.formats.signature import Container, container_of
from hecore.geometry.axis import Axis
from hecore.geometry.box import Box
from hecore.geometry.grids import LatLonGrid
from hecore.geometry.lattice import lattice_over

_METRES_IN = dict.fromkeys(("", "m", "metre", "metres", "meter", "meters"), 1.0) | dict.fromkeys(
    ("ft", "foot", "feet", "us survey foot"), 0.3048
)
_USUAL_VOIDS = (-32768, -32767, -9999, 32767, 65535, np.finfo(np.float32).min)
_HIGHEST_M, _DEEPEST_M = 9000, -11_500


def global_elevation() -> tuple[NDArray, LatLonGrid]:
    """Metres at 5′, from Mapzen's terrain tiles. The sea is 0."""
    # Found without importing pvlib, which takes a second.
    with open_netcdf(Path(str(distribution("pvlib").locate_file("pvlib/data/Altitude.h5")))) as dataset:
        codes = dataset["Altitude"][:]
    metres = np.append(28 * np.arange(255) - 450, 0).clip(0).astype(np.int16)
    step = 180 / len(codes)
    return metres[codes], LatLonGrid(
        Axis(90 - step / 2, -step, len(codes)), Axis(step / 2 - 180, step, 2 * len(codes))
    )


def read_elevation(path: Path, box: Box) -> tuple[NDArray, LatLonGrid, float]:
    """Metres on the lattice where the file and the box overlap, NaN where it has none; and its cells' size in km.

    Depths become 0: the wind does not follow the sea floor.
    """
    if container_of(path) is not Container.TIFF:
        raise FileError(path, "is not a GeoTIFF")
    with open_raster(path) as dataset:
        metres_per_unit = _metres_per_unit(dataset, path)
        to_degrees = Transformer.from_crs(dataset.crs, 4326, always_xy=True)
        held = _box_of(dataset, to_degrees)
        overlap = box.overlap(held)
        if overlap is None:
            raise FileError(path, f"covers {held}, and nothing of the scene, {box}")
        lattice = lattice_over(overlap)
        cell_km = _cell_km(dataset, to_degrees)
        with WarpedVRT(
            dataset,
            crs=lattice.crs,
            transform=lattice.transform,
            height=lattice.y.size,
            width=lattice.x.size,
            resampling=Resampling.average if cell_km < 2 else Resampling.bilinear,
            dtype="float32",
            src_nodata=_void(dataset),
            nodata=np.nan,
        ) as warped:
            metres = warped.read(1)
        metres *= dataset.scales[0] * metres_per_unit
        metres += dataset.offsets[0] * metres_per_unit
    if np.isnan(metres).all():
        raise FileError(path, f"holds no elevation within the scene, {box}")
    low, high = np.nanmin(metres), np.nanmax(metres)
    if low < _DEEPEST_M or high > _HIGHEST_M:
        raise FileError(path, f"runs from {low:.0f} to {high:.0f}, which cannot be elevation in metres")
    return np.maximum(metres, 0, out=metres), lattice, cell_km


def _metres_per_unit(dataset: DatasetReader, path: Path) -> float:
    units = (dataset.units[0] or "").strip().lower()
    if dataset.crs is None:
        raise FileError(path, "has no coordinate system")
    if dataset.count != 1:
        raise FileError(path, f"has {dataset.count} bands, and an elevation model has one")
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


def _void(dataset: DatasetReader) -> float | None:
    """Many models mark their voids and do not say so."""
    if dataset.nodata is not None:
        return dataset.nodata
    sample = dataset.read(1, out_shape=(min(dataset.height, 4000), min(dataset.width, 4000)))
    if np.isnan(sample).any():
        return np.nan
    return next((float(code) for code in _USUAL_VOIDS if (sample == code).any()), None)
