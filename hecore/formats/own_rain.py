"""Our own rates and totals, described as any other rain is."""

from functools import partial
from pathlib import Path

import pyproj
from rasterio.transform import array_bounds
from rasterio.warp import transform_bounds

from hecore.errors import OtherKindOfFile
from hecore.formats.cog import RATE_UNITS, TOTAL_UNITS, Header, open_raster, read_header, read_values
from hecore.formats.rain import RainGrid, Standing
from hecore.geometry.axis import Axis
from hecore.geometry.box import Box
from hecore.geometry.grids import FixedGrid, LatLonGrid, projection_from_cf

_KINDS = {RATE_UNITS: "rate", TOTAL_UNITS: "total"}


def open_product(path: Path | str) -> RainGrid:
    with open_raster(path) as file:
        tags, held = file.tags(), f"{file.count} {file.dtypes[0]} band(s) of {file.height} × {file.width}"
    if not {"units", "algorithm", "start_time"} <= tags.keys():
        raise OtherKindOfFile(path, f"is a TIFF, but no hydroest product; it holds {held}")
    if tags["units"] not in _KINDS:
        raise OtherKindOfFile(path, f"is a hydroest file in {tags['units']}, neither a rate nor a total")
    header = read_header(path)
    box, cell_km = _extent(header)
    return RainGrid(
        path=path,
        kind=_KINDS[tags["units"]],
        name=tags["algorithm"],
        standing=Standing.OURS,
        units=tags["units"],
        start=header.start,
        end=header.end,
        box=box,
        simulated=tags.get("simulated") == "true",
        crs=header.crs,
        transform=header.transform,
        shape=header.shape,
        cell_km=cell_km,
        read=partial(read_values, path),
    )


def _extent(header: Header) -> tuple[Box, float]:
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
