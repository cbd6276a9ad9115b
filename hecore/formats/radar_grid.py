"""A user's own radar: a CF NetCDF or GeoTIFF grid of reflectivity or of rain rate, with its time."""

from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np
import pyproj
from affine import Affine
from numpy.typing import NDArray
from rasterio.transform import array_bounds
from rasterio.warp import transform_bounds

from hecore.errors import FileError, InputError, OtherKindOfFile
from hecore.formats.cog import RATE_UNITS, open_raster
from hecore.formats.gridded_infrared import coordinate_of, longitude_axis, times_of
from hecore.formats.netcdf import attributes, coordinate_values, is_simulated, open_netcdf, read_image, unpack
from hecore.formats.rain import RainGrid, ReferenceClass
from hecore.formats.signature import SIMULATED, Container, container_of, is_mm_per_hour, require_few_pixels
from hecore.geometry.box import KM_PER_DEGREE, Box
from hecore.geometry.grids import Axis
from hecore.times import as_utc

KIND, NAME, DBZ = "radar-grid", "radar", "dBZ"
# Ours. No echo of weather is outside these, so a value that is must be a code for what is missing.
LOWEST_DBZ, HIGHEST_DBZ, _CODE_FROM_MM_H = -40.0, 90.0, 999.0
# TIFF's own date is that of the file's making.
_TIME_TAGS = ("time", "datetime", "start_time", "time_coverage_start")
_METRES = {"m": 1.0, "meter": 1.0, "meters": 1.0, "metre": 1.0, "metres": 1.0, "km": 1000.0}
_DEGREES = "EPSG:4326"


def read_radar(path: Path) -> list[RainGrid]:
    """One grid for each time, in dBZ or mm/h. Raises `OtherKindOfFile` unless the file states one of those units."""
    if container_of(path) is Container.TIFF:
        return [_in_geotiff(path)]
    with open_netcdf(path) as dataset:
        return _in_netcdf(dataset, path)


def plausible_dbz(dbz: NDArray) -> NDArray:
    """NaN for each missing code. −∞ is no echo, and stays."""
    return np.where(((dbz >= LOWEST_DBZ) & (dbz <= HIGHEST_DBZ)) | np.isneginf(dbz), dbz, np.nan)


def _units_of(stated: object) -> str | None:
    text = str(stated).strip()
    return DBZ if text.lower() == "dbz" else RATE_UNITS if is_mm_per_hour(text) else None


def _in_netcdf(dataset: netCDF4.Dataset, path: Path) -> list[RainGrid]:
    fields = {
        name: units
        for name, variable in dataset.variables.items()
        if variable.ndim >= 2 and (units := _units_of(attributes(variable).get("units")))
    }
    if not fields:
        raise OtherKindOfFile(path, "is no radar grid: no variable has the units dBZ or mm/h")
    names = [name for name, units in fields.items() if units == RATE_UNITS] or list(fields)
    if len(names) > 1:
        raise InputError(f"any of {', '.join(names)} could be the radar's field: save that one to a file")
    variable = dataset[names[0]]
    crs, dims, y, x = _axes(dataset, variable)
    require_few_pixels(y.size, x.size)
    transform = Affine(x.step, 0, x.edges[0], 0, y.step, y.edges[0])
    described = partial(
        _grid, path, fields[names[0]], crs, transform, (y.size, x.size), is_simulated(dataset)
    )
    return [
        described(time, partial(_read_netcdf, path, names[0], dims, position))
        for time, position in times_of(dataset, variable)
    ]


def _axes(dataset: netCDF4.Dataset, variable: netCDF4.Variable) -> tuple[str, tuple[str, str], Axis, Axis]:
    lat, lon = coordinate_of(dataset, "latitude", "north"), coordinate_of(dataset, "longitude", "east")
    if lat is not None and lon is not None:
        dims = lat.dimensions[0], lon.dimensions[0]
        if len(set(dims) & set(variable.dimensions)) == 2:
            lat_deg, lon_deg = coordinate_values(lat), coordinate_values(lon)
            return _DEGREES, dims, Axis.through(lat_deg, "latitude"), longitude_axis(lon_deg)
    mapping = dataset.variables.get(str(attributes(variable).get("grid_mapping")))
    y, x = (_projected_coordinate(dataset, variable, name) for name in "yx")
    if mapping is None or y is None or x is None:
        raise InputError(
            f"its {variable.name} lies neither on latitude and longitude nor on x and y with a grid_mapping: "
            "grid the radar's sweeps first"
        )
    try:
        crs = pyproj.CRS.from_cf(attributes(mapping))
    except (pyproj.exceptions.CRSError, KeyError, ValueError) as error:
        raise InputError(f"its grid_mapping {mapping.name} is no projection: {error}") from error
    unit_m = crs.axis_info[0].unit_conversion_factor
    return crs.to_wkt(), (y.name, x.name), _projected_axis(y, unit_m), _projected_axis(x, unit_m)


def _projected_coordinate(
    dataset: netCDF4.Dataset, variable: netCDF4.Variable, name: str
) -> netCDF4.Variable | None:
    for dim in set(variable.dimensions) & dataset.variables.keys():
        standard_name = attributes(dataset[dim]).get("standard_name")
        if dim.lower() == name or standard_name == f"projection_{name}_coordinate":
            return dataset[dim]
    return None


def _projected_axis(coordinate: netCDF4.Variable, unit_m: float) -> Axis:
    if (metres := _METRES.get(str(attributes(coordinate).get("units")).lower())) is None:
        raise InputError(f"its {coordinate.name} must have the units m or km")
    return Axis.through(coordinate_values(coordinate) * metres / unit_m, coordinate.name)


def _read_netcdf(path: Path, name: str, dims: tuple[str, str], position: dict[str, int]) -> NDArray:
    with open_netcdf(path) as dataset:
        return unpack(dataset[name], read_image(dataset[name], dims[0], dims[1], **position))


def _in_geotiff(path: Path) -> RainGrid:
    with open_raster(path) as file:
        tags = {name.lower(): text for name, text in (file.tags() | file.tags(1)).items()}
        units, crs, transform = _units_of(file.units[0] or tags.get("units")), file.crs, file.transform
        shape, bands = file.shape, file.count
    if units is None or "algorithm" in tags:
        raise OtherKindOfFile(path, "is no radar grid: it has no tag units of dBZ or mm/h")
    if bands > 1:
        raise FileError(path, f"holds {bands} band(s) of {shape[0]} × {shape[1]}: save one image to a file")
    if not crs or transform.b or transform.d:
        raise FileError(path, "has no coordinate system, or is rotated: warp it to a north-up grid")
    if (stated := next((tags[name] for name in _TIME_TAGS if name in tags), None)) is None:
        raise FileError(path, "has no time: give it a tag such as time=2018-10-09T20:19Z")
    simulated, spelled = tags.get(SIMULATED, "").lower() == "true", _DEGREES if crs.is_geographic else crs.wkt
    try:
        time = as_utc(stated)
        return _grid(path, units, spelled, transform, shape, simulated, time, partial(_read_geotiff, path))
    except InputError as error:
        raise FileError(path, str(error)) from error


def _read_geotiff(path: Path) -> NDArray:
    with open_raster(path) as file:
        return file.read(1, masked=True).astype(np.float32).filled(np.nan) * file.scales[0] + file.offsets[0]


def _grid(
    path: Path,
    units: str,
    crs: str,
    transform: Affine,
    shape: tuple[int, int],
    simulated: bool,
    time: datetime,
    read_raw: Callable[[], NDArray],
) -> RainGrid:
    """Turned north up."""
    flips = tuple(axis for axis, backwards in enumerate((transform.e > 0, transform.a < 0)) if backwards)
    west, north = transform @ (shape[1] * (1 in flips), shape[0] * (0 in flips))
    transform = Affine(abs(transform.a), 0, west, 0, -abs(transform.e), north)
    bounds, cell_km = array_bounds(*shape, transform), -transform.e * KM_PER_DEGREE
    if crs != _DEGREES:
        bounds = transform_bounds(crs, _DEGREES, *bounds)
        cell_km = transform.a * pyproj.CRS(crs).axis_info[0].unit_conversion_factor / 1000
    if not (np.isfinite(bounds).all() and -91 <= bounds[1] < bounds[3] <= 91):
        raise InputError("its coordinates do not lie on the Earth")

    def read() -> NDArray:
        values = np.flip(read_raw(), flips)
        if units == DBZ:
            return plausible_dbz(values).astype(np.float32)
        return np.where((values >= 0) & (values < _CODE_FROM_MM_H), values, np.nan).astype(np.float32)

    return RainGrid(
        path=path,
        kind=KIND,
        name=NAME,
        sensor="own radar",
        standing=ReferenceClass.MEASUREMENT,
        units=units,
        start=time,
        end=time,
        box=Box.between(*bounds),
        simulated=simulated,
        crs=crs,
        transform=transform,
        shape=shape,
        cell_km=cell_km,
        read=read,
    )
