"""The one global lattice that every product lies on, and the way onto it."""

import math

import numpy as np
from numpy.typing import NDArray

from hecore.geometry.box import CELL_DEG, Box
from hecore.geometry.grids import Axis, Grid, LatLonGrid
from hecore.parallel import in_strips, kernel
from hecore.quality import Quality

_OUTSIDE = int(Quality.OUTSIDE_SCAN)


def lattice_over(box: Box) -> LatLonGrid:
    """The cells that the box touches, north up. Their edges are multiples of `CELL_DEG`."""
    west, south = (math.floor(round(edge / CELL_DEG, 6)) for edge in (box.west, box.south))
    east, north = (math.ceil(round(edge / CELL_DEG, 6)) for edge in (box.east, box.north))
    return LatLonGrid(
        y=Axis((north - 0.5) * CELL_DEG, -CELL_DEG, max(north - south, 1)),
        x=Axis((west + 0.5) * CELL_DEG, CELL_DEG, min(max(east - west, 1), round(360 / CELL_DEG))),
    )


def onto_lattice(values: NDArray, flags: NDArray, grid: Grid, lattice: LatLonGrid) -> tuple[NDArray, NDArray]:
    """Give each cell the pixel under its centre or, where it holds several pixels' centres, their mean.

    Near nadir a cell is wider than a pixel, and the nearest pixel alone would drop one in five.
    """
    cells = np.empty(lattice.shape, np.float32)
    cell_flags = np.empty(lattice.shape, np.uint8)
    values, flags = np.ascontiguousarray(values, np.float32), np.ascontiguousarray(flags, np.uint8)
    lat_edges, lon_edges = lattice.y.edges, lattice.x.edges
    turn_pixels = 360 / abs(grid.x.step) if isinstance(grid, LatLonGrid) else 0.0

    def fill(strip: slice) -> None:
        rows, cols = grid.locate(lat_edges[strip.start : strip.stop + 1], lon_edges)
        _gather(values, flags, rows, cols, turn_pixels, cells[strip], cell_flags[strip])

    in_strips(fill, lattice.y.size, 16)
    return cells, cell_flags


@kernel
def _pixels_between(one_edge: float, other_edge: float) -> tuple[int, int]:
    low, high = min(one_edge, other_edge), max(one_edge, other_edge)
    first, last = math.ceil(low), math.ceil(high) - 1
    if last > first:
        return first, last
    nearest = math.floor((low + high) / 2 + 0.5)
    return nearest, nearest


@kernel
def _gather(
    values: NDArray,
    flags: NDArray,
    corner_rows: NDArray,
    corner_cols: NDArray,
    turn_pixels: float,
    cells: NDArray,
    cell_flags: NDArray,
) -> None:
    height, width = values.shape
    for i in range(cells.shape[0]):
        upper_rows, lower_rows = corner_rows[i], corner_rows[i + 1]
        upper_cols, lower_cols = corner_cols[i], corner_cols[i + 1]
        for j in range(cells.shape[1]):
            top, bottom = (upper_rows[j] + upper_rows[j + 1]) / 2, (lower_rows[j] + lower_rows[j + 1]) / 2
            if math.isnan(top + bottom):
                cells[i, j], cell_flags[i, j] = np.nan, _OUTSIDE
                continue
            left, right = (upper_cols[j] + lower_cols[j]) / 2, (upper_cols[j + 1] + lower_cols[j + 1]) / 2
            if turn_pixels > 0 and abs(right - left) > turn_pixels / 2:  # across the grid's seam
                left, right = max(left, right), min(left, right)
                if left + right + turn_pixels < 2 * width - 1:
                    right += turn_pixels
                else:
                    left -= turn_pixels
            first_row, last_row = _pixels_between(top, bottom)
            first_col, last_col = _pixels_between(left, right)
            if last_row < 0 or first_row >= height or last_col < 0 or first_col >= width:
                cells[i, j], cell_flags[i, j] = np.nan, _OUTSIDE
            elif first_row == last_row and first_col == last_col:
                cells[i, j], cell_flags[i, j] = values[first_row, first_col], flags[first_row, first_col]
            else:
                total, count, bits = 0.0, 0, 0
                for row in range(max(first_row, 0), min(last_row + 1, height)):
                    for col in range(max(first_col, 0), min(last_col + 1, width)):
                        bits |= flags[row, col]
                        if not math.isnan(values[row, col]):
                            total += values[row, col]
                            count += 1
                cells[i, j], cell_flags[i, j] = total / count, bits
