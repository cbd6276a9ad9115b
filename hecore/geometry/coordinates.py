"""A scene's places: its grid as xarray coordinates, and the lazy and the smooth fields on it."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from hecore.errors import InputError
from hecore.geometry.box import Box
from hecore.geometry.grids import Axis, FixedGrid, Grid, LatLonGrid, projection_from_cf, projection_to_cf
from hecore.parallel import kernel

# Variables of a scene that are computed when, and only where, they are read.
#
# A full-disk field is 118 MB, and a retrieval reads most of them one strip at a time.


class _Computed(BackendArray):
    def __init__(self, shape: tuple[int, ...], compute: Callable[..., NDArray]) -> None:
        self.shape, self.dtype, self._compute = shape, np.dtype(np.float32), compute

    def __getitem__(self, key: indexing.ExplicitIndexer) -> NDArray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple) -> NDArray:
        picks = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        values = self._compute(*(np.atleast_1d(pick) for pick in picks))
        return np.asarray(values, self.dtype).reshape([pick.size for pick in picks if pick.ndim])


def lazy_field(
    dims: tuple[str, ...], shape: tuple[int, ...], compute: Callable[..., NDArray], units: str
) -> xr.Variable:
    """`compute` takes an array of indices for each dimension, and returns the block where they cross."""
    return xr.Variable(dims, indexing.LazilyIndexedArray(_Computed(shape, compute)), {"units": units})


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


# Smooth fields from a latitude-longitude grid onto a scene's pixels.
#
# Only every fourth pixel, a node, is navigated and sampled. The rest are interpolated when they are read.


def bilinear(values: NDArray, grid: LatLonGrid, lat_deg: NDArray, lon_deg: NDArray) -> NDArray:
    """The field at these places, in any turn of longitude. Beyond the grid it keeps its edge's value."""
    rows, cols = grid.y.index_of(np.ravel(lat_deg)), grid.column_of(np.ravel(lon_deg))
    return _sample(values, rows, cols, grid.circles_the_earth).reshape(np.shape(lat_deg))


def anchors(axis: Axis, stride: int) -> NDArray:
    """Every `stride`-th index, from at or before the first pixel to past the last.

    They are counted from the axis's zero, so a cut of a scene has the same ones as the whole.
    """
    first = -(math.floor(axis.first / axis.step + 0.25) % stride)
    return np.arange(first, axis.size + stride, stride)


class Nodes:
    def __init__(self, grid: Grid, stride: int = 4) -> None:
        self._grid, self._stride = grid, stride
        self._rows, self._cols = anchors(grid.y, stride), anchors(grid.x, stride)

    @cached_property
    def places(self) -> tuple[NDArray, NDArray]:
        """A node in space takes the limb's nearest place, so that the pixels beside it have values."""
        return self._grid.places(self._rows, self._cols, to_limb=True)

    def spread(self, at_nodes: NDArray, rows: NDArray, cols: NDArray) -> NDArray:
        """Values at the nodes, interpolated to these rows by these columns of the scene."""
        node_rows, node_cols = (rows - self._rows[0]) / self._stride, (cols - self._cols[0]) / self._stride
        return _spread(at_nodes, node_rows, node_cols)


@kernel
def value_at(values: NDArray, row: float, col: float, wraps: bool) -> float:
    height, width = values.shape
    row = min(max(row, 0.0), height - 1.0)
    if not wraps:
        col = min(max(col, 0.0), width - 1.0)
    elif not 0 <= col < width:
        col %= width
    top, left = min(int(row), height - 2), min(int(col), width - (1 if wraps else 2))
    right = left + 1 if left + 1 < width else 0
    down, across = row - top, col - left
    upper = values[top, left] + across * (values[top, right] - values[top, left])
    lower = values[top + 1, left] + across * (values[top + 1, right] - values[top + 1, left])
    return upper + down * (lower - upper)


@kernel
def _sample(values: NDArray, rows: NDArray, cols: NDArray, wraps: bool) -> NDArray:
    sampled = np.empty(rows.size, np.float32)
    for i in range(rows.size):
        sampled[i] = np.nan if math.isnan(rows[i] + cols[i]) else value_at(values, rows[i], cols[i], wraps)
    return sampled


@kernel
def _spread(values: NDArray, rows: NDArray, cols: NDArray) -> NDArray:
    spread = np.empty((rows.size, cols.size), np.float32)
    lefts = cols.astype(np.uint32)
    shares = (cols - lefts).astype(np.float32)
    line = np.empty(values.shape[1], np.float32)
    for i in range(rows.size):
        top = int(rows[i])
        down, upper, lower = np.float32(rows[i] - top), values[top], values[top + 1]
        for j in range(line.size):
            line[j] = upper[j] + down * (lower[j] - upper[j])
        for j in range(cols.size):
            left = lefts[j]
            spread[i, j] = line[left] + shares[j] * (line[left + np.uint32(1)] - line[left])
    return spread
