"""Smooth fields from a latitude-longitude grid onto a scene's pixels.

Only every fourth pixel, a node, is navigated and sampled. The rest are interpolated when they are read.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hecore.geometry.axis import Axis
from hecore.geometry.grids import Grid, LatLonGrid
from hecore.parallel import kernel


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
