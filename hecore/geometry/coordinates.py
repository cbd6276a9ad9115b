"""A grid as xarray coordinates, and back. A scene that its user has cut keeps its true place."""

from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hecore.errors import InputError
from hecore.geometry.axis import Axis
from hecore.geometry.box import Box
from hecore.geometry.grids import FixedGrid, Grid, LatLonGrid, projection_from_cf, projection_to_cf
from hecore.geometry.lazy_field import lazy_field

PROJECTION = "projection"


def dims_of(grid: Grid) -> tuple[str, str]:
    return ("y", "x") if isinstance(grid, FixedGrid) else ("lat", "lon")


def coordinates_of(grid: Grid) -> dict[str, xr.Variable]:
    if isinstance(grid, LatLonGrid):
        return {
            "lat": xr.Variable("lat", grid.y.centres, {"units": "degrees_north"}),
            "lon": xr.Variable("lon", grid.x.centres, {"units": "degrees_east"}),
        }
    return {
        "y": xr.Variable("y", grid.y.centres, {"units": "rad"}),
        "x": xr.Variable("x", grid.x.centres, {"units": "rad"}),
        "lat": lazy_field(("y", "x"), grid.shape, partial(_latitudes, grid), "degrees_north"),
        "lon": lazy_field(("y", "x"), grid.shape, partial(_longitudes, grid), "degrees_east"),
        PROJECTION: xr.Variable((), 0, projection_to_cf(grid.view)),
    }


def grid_of(image: xr.DataArray) -> Grid | None:
    """The grid that the image's coordinates describe, if they describe one."""
    if min(image.shape) < 2 or not all(dim in image.coords for dim in image.dims):
        return None
    if image.dims == ("y", "x") and PROJECTION in image.coords:
        view = projection_from_cf(image[PROJECTION].attrs)
        return FixedGrid(Axis.through(image["y"], "y"), Axis.through(image["x"], "x"), view)
    if image.dims == ("lat", "lon"):
        try:
            return LatLonGrid(Axis.through(image["lat"], "lat"), Axis.through(image["lon"], "lon"))
        except InputError:
            return None
    return None


def pixels_in(grid: Grid, box: Box, margin_pixels: int = 0) -> tuple[slice, slice] | None:
    """The rows and columns that cover a box, or None if the grid has no pixel in it."""
    found = [_pixels_under(grid, box), _pixels_centred_in(grid, box)]
    rows, cols = (np.concatenate([part[axis] for part in found]) for axis in (0, 1))
    if not rows.size:
        return None
    first_row, first_col = (max(int(np.floor(part.min())) - margin_pixels, 0) for part in (rows, cols))
    last_row, last_col = (int(np.ceil(part.max())) + margin_pixels for part in (rows, cols))
    return slice(first_row, max(last_row, first_row + 1) + 1), slice(
        first_col, max(last_col, first_col + 1) + 1
    )


def _pixels_under(grid: Grid, box: Box) -> tuple[NDArray, NDArray]:
    """Finds the box's own edges, however small it is."""
    rows, cols = grid.locate(np.linspace(box.south, box.north, 500), np.linspace(box.west, box.east, 500))
    height, width = grid.shape
    inside = (rows > -0.5) & (rows < height - 0.5) & (cols > -0.5) & (cols < width - 0.5)
    return np.clip(rows[inside], 0, height - 2), np.clip(cols[inside], 0, width - 2)


def _pixels_centred_in(grid: Grid, box: Box) -> tuple[NDArray, NDArray]:
    """Finds the grid's own edges, however large the box is."""
    rows, cols = (np.linspace(0, size - 1, min(size, 500)) for size in grid.shape)
    lat, lon = grid.places(rows, cols)
    row, col = np.nonzero(
        (box.south <= lat) & (lat <= box.north) & ((lon - box.west) % 360 <= box.east - box.west)
    )
    return rows[row], cols[col]


def _latitudes(grid: FixedGrid, rows: NDArray, cols: NDArray) -> NDArray:
    return grid.places(rows, cols)[0]


def _longitudes(grid: FixedGrid, rows: NDArray, cols: NDArray) -> NDArray:
    return (grid.places(rows, cols)[1] + 180) % 360 - 180
