"""A grid as xarray coordinates, and back. A scene that its user has cut keeps its true place."""

from collections.abc import Iterator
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
# One for each kilometre of the longest edge that a box can have.
_EDGE_SAMPLES = 40_000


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


def scene_grid(scene: xr.Dataset | xr.DataArray) -> Grid:
    """The grid of an image, or of a scene's first one."""
    images = [scene] if isinstance(scene, xr.DataArray) else scene.data_vars.values()
    grid = next((grid_of(image) for image in images if image.ndim == 2), None)
    if grid is None:
        raise InputError("the scene has no coordinates that place it on a map")
    return grid


def pixels_in(grid: Grid, box: Box, margin_pixels: int = 0) -> tuple[slice, slice] | None:
    """The rows and columns that cover a box, or None if the grid has no pixel in it."""
    found = [*_pixels_under_edges(grid, box), _pixels_centred_in(grid, box)]
    rows, cols = (np.concatenate([part[axis] for part in found]) for axis in (0, 1))
    if not rows.size:
        return None
    return _span(rows, margin_pixels, grid.y.size), _span(cols, margin_pixels, grid.x.size)


def _span(indices: NDArray, margin_pixels: int, size: int) -> slice:
    """Two pixels at least, since one has no step."""
    first = min(max(int(np.floor(indices.min())) - margin_pixels, 0), size - 2)
    last = min(max(int(np.ceil(indices.max())) + margin_pixels, first + 1), size - 1)
    return slice(first, last + 1)


def _pixels_under_edges(grid: Grid, box: Box) -> Iterator[tuple[NDArray, NDArray]]:
    """Finds the box's own edges, however small it is, and where they leave the grid."""
    lat, lon = (
        np.linspace(box.south, box.north, _EDGE_SAMPLES),
        np.linspace(box.west, box.east, _EDGE_SAMPLES),
    )
    height, width = grid.shape
    parallels, meridians = [box.south, box.north], [box.west, box.east]
    if isinstance(grid, FixedGrid):
        # The disk reaches furthest on the equator and on the satellite's meridian.
        parallels.append(min(max(0, box.south), box.north))
        meridians.append(min(box.west + (grid.view.longitude_deg - box.west) % 360, box.east))
    for rows, cols in (
        grid.locate(np.array(parallels, float), lon),
        grid.locate(lat, np.array(meridians, float)),
    ):
        inside = (rows > -0.5) & (rows < height - 0.5) & (cols > -0.5) & (cols < width - 0.5)
        yield rows[inside], cols[inside]


def _pixels_centred_in(grid: Grid, box: Box) -> tuple[NDArray, NDArray]:
    """Finds the grid's own edges, however large the box is."""
    rows, cols = (np.linspace(0, size - 1, min(size, 500)) for size in grid.shape)
    lat, lon = grid.places(rows, cols)
    row, col = np.nonzero(box.holds(lat, lon))
    return rows[row], cols[col]


def _latitudes(grid: FixedGrid, rows: NDArray, cols: NDArray) -> NDArray:
    return grid.places(rows, cols)[0]


def _longitudes(grid: FixedGrid, rows: NDArray, cols: NDArray) -> NDArray:
    return (grid.places(rows, cols)[1] + 180) % 360 - 180
