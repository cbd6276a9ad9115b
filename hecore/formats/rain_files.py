"""Open any file of rain, by its contents. A new format is one function, and its name in a table here."""

from functools import partial
from itertools import islice
from pathlib import Path

import pyproj
from rasterio.transform import array_bounds
from rasterio.warp import transform_bounds

from hecore.errors import FileError, OtherKindOfFile
from hecore.formats import cog, gpm, mirs, mrms, noaa_rate
from hecore.formats.cog import RATE_UNITS, TOTAL_UNITS
from hecore.formats.grib import list_fields
from hecore.formats.netcdf import open_netcdf
from hecore.formats.rain import RainGrid, RainSwath, ReferenceClass
from hecore.formats.signature import Container, container_of, listed
from hecore.geometry.box import Box
from hecore.geometry.grids import Axis, FixedGrid, LatLonGrid, projection_from_cf

_KINDS = {RATE_UNITS: "rate", TOTAL_UNITS: "total"}


def open_product(path: Path | str) -> RainGrid:
    """One of our own rates or totals, described as any other rain is."""
    with cog.open_raster(path) as file:
        tags, held = file.tags(), f"{file.count} {file.dtypes[0]} band(s) of {file.height} × {file.width}"
    if not {"units", "algorithm", "start_time"} <= tags.keys():
        raise OtherKindOfFile(path, f"is a TIFF, but no hydroest product; it holds {held}")
    if tags["units"] not in _KINDS:
        raise OtherKindOfFile(path, f"is a hydroest file in {tags['units']}, neither a rate nor a total")
    if not (kind := cog.kind_in_file(path, tags)).is_scored:
        raise OtherKindOfFile(
            path, f"is a hydroest file, but no observed rain: {cog.contents_of(kind, tags)}"
        )
    header = cog.read_header(path)
    box, cell_km = _extent(header)
    return RainGrid(
        path=path,
        kind=_KINDS[tags["units"]],
        name=tags["algorithm"],
        standing=ReferenceClass.OURS,
        units=tags["units"],
        start=header.start,
        end=header.end,
        box=box,
        simulated=tags.get("simulated") == "true",
        crs=header.crs,
        transform=header.transform,
        shape=header.shape,
        cell_km=cell_km,
        read=partial(cog.read_values, path),
    )


def _extent(header: cog.Header) -> tuple[Box, float]:
    """The box, and the size of a cell in km."""
    crs, transform, (rows, cols) = pyproj.CRS(header.crs), header.transform, header.shape

    def axes(scale: float) -> tuple[Axis, Axis]:
        x, y = transform.c + transform.a / 2, transform.f + transform.e / 2
        return Axis(y / scale, transform.e / scale, rows), Axis(x / scale, transform.a / scale, cols)

    bounds = array_bounds(rows, cols, transform)
    if crs.is_geographic:
        return Box.between(*(round(edge, 9) for edge in bounds)), LatLonGrid(*axes(1)).pixel_km
    mapping = crs.to_cf()
    if mapping.get("grid_mapping_name") == "geostationary":
        view = projection_from_cf(mapping)
        grid = FixedGrid(*axes(view.height_m), view)
        return grid.box, grid.pixel_km
    box = Box.between(*transform_bounds(header.crs, "EPSG:4326", *bounds))
    return box, transform.a * crs.axis_info[0].unit_conversion_factor / 1000


_GRIB_READERS = (mrms.rain_in, mrms.stage4_rain_in)
_NETCDF_READERS = (gpm.dpr_rain_in, gpm.gprof_rain_in, gpm.imerg_rain_in, mirs.rain_in, noaa_rate.rain_in)


class NoRain(OtherKindOfFile):
    """A file that no reader of rain knows."""


def open_rain(path: Path | str) -> RainGrid | RainSwath:
    """Reads no rain. A `str` is GDAL's name for one of our own products, such as `/vsis3/…`.

    Raises `OtherKindOfFile` for a sound file that is no rain, and `FileError` for a damaged one.
    """
    if isinstance(path, str) or (container := container_of(path)) is Container.TIFF:
        return open_product(path)
    if container in (Container.GRIB, Container.GZIP):
        return _in_grib(path)
    if container in (Container.HDF5, Container.CLASSIC_NETCDF):
        return _in_netcdf(path)
    raise _no_rain(path, "is neither GRIB, NetCDF, HDF5 nor GeoTIFF" if path.stat().st_size else "is empty")


def _in_grib(path: Path) -> RainGrid:
    fields = list_fields(path)
    rains = (rain for field in fields for rain_in in _GRIB_READERS if (rain := rain_in(field)))
    found = list(islice(rains, 2))
    if len(found) > 1:
        raise FileError(path, "holds several fields of rain: save one to a file")
    if found:
        return found[0]
    held = {mrms.product_of(field) or ".".join(map(str, field.parameter)) for field in fields}
    raise _no_rain(path, f"holds the GRIB2 parameters {listed(sorted(held))}")


def _in_netcdf(path: Path) -> RainGrid | RainSwath:
    with open_netcdf(path) as dataset:
        for rain_in in _NETCDF_READERS:
            if rain := rain_in(dataset, path):
                return rain
        variables = sorted(dataset.variables, key=lambda name: -dataset[name].size)
        raise _no_rain(path, f"holds {listed([f'{group}/' for group in dataset.groups] + variables)}")


def _no_rain(path: Path, what: str) -> NoRain:
    return NoRain(path, f"is no rain of MRMS, Stage IV, DPR, GPROF, MiRS, IMERG, NOAA or hydroest; it {what}")
