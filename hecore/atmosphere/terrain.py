"""The slope of the ground, at the scale that lifts air."""

import math
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hecore.errors import FileError
from hecore.formats.elevation import FOOT_M, global_elevation, read_elevation
from hecore.geometry.box import KM_PER_DEGREE, Box
from hecore.geometry.coordinates import value_at
from hecore.geometry.grids import LatLonGrid
from hecore.parallel import kernel

FINE_KM, COARSE_KM = 4.0, 10.0
# Ours: ground that the global model puts this high is surely not at sea level.
_INLAND_M = 100
_LEAST_CELLS_COMPARED = 100


@dataclass(frozen=True)
class Terrain:
    """Smoothed elevation, and the terrain that serves where this has none."""

    name: str
    metres: NDArray
    grid: LatLonGrid
    elsewhere: "Terrain | None" = None
    _smoothed: dict[float, "Terrain"] = field(default_factory=dict, init=False, repr=False, compare=False)

    def smoothed(self, width_km: float) -> "Terrain":
        """Under a further running mean of this width. It is made once."""
        if width_km not in self._smoothed:
            elsewhere = self.elsewhere and self.elsewhere.smoothed(width_km)
            metres = _running_mean(self.metres, self.grid, width_km)
            self._smoothed[width_km] = Terrain(self.name, metres, self.grid, elsewhere)
        return self._smoothed[width_km]

    def slopes(self, lat_deg: NDArray, lon_deg: NDArray) -> tuple[NDArray, NDArray]:
        """Metres of rise for each metre east, and north, at a row of places."""
        grid = self.grid
        rows, cols = grid.y.index_of(lat_deg), grid.column_of(lon_deg)
        per_row, per_col = _differences(self.metres, rows, cols, grid.circles_the_earth)
        metres_per_deg = 1000 * KM_PER_DEGREE
        east = per_col / (grid.x.step * metres_per_deg * np.cos(np.radians(lat_deg)))
        north = per_row / (grid.y.step * metres_per_deg)
        if self.elsewhere is not None:
            # By slope and not by height, or the edge between two models would be a cliff.
            gaps = np.isnan(east + north)
            east[gaps], north[gaps] = self.elsewhere.slopes(lat_deg[gaps], lon_deg[gaps])
        return east, north


@cache
def global_terrain() -> Terrain:
    """Its cells are 9 km, and need no more smoothing."""
    return Terrain("global", *global_elevation())


def terrain_from(path: Path, box: Box) -> Terrain:
    """A user's model within the box, and the global one around it."""
    from scipy.ndimage import convolve1d  # slow to import, and seldom needed

    metres, grid, cell_km = read_elevation(path, box)
    _blank_unmarked_fill(metres, grid)
    _refuse_unmarked_feet(metres, grid, path)
    width_km = FINE_KM if cell_km <= FINE_KM else COARSE_KM
    squeeze = max(math.cos(math.radians(grid.y.centres.mean())), 0.2)
    down = _box_weights(width_km / (abs(grid.y.step) * KM_PER_DEGREE))
    across = _box_weights(width_km / (grid.x.step * KM_PER_DEGREE * squeeze))
    # NaN spreads, so a slope is only ever made of cells that the file holds.
    for axis, weights in enumerate((down, across)):
        metres = convolve1d(metres, weights, axis, mode="constant", cval=np.nan)
    if np.isnan(metres[1:, 1:] + metres[:-1, :-1]).all():
        raise FileError(path, f"holds too little of the scene to give a slope over {width_km:g} km")
    return Terrain(path.name, metres, grid, global_terrain())


def _blank_unmarked_fill(metres: NDArray, grid: LatLonGrid) -> None:
    """A reprojected or clipped model often has 0 around it, which would be a cliff."""
    from scipy.ndimage import binary_dilation, minimum_filter

    if (zero := metres == 0).any():
        inland = _under(grid, minimum_filter(global_terrain().metres, 3)) > _INLAND_M
        # The cells beside them are part fill.
        metres[binary_dilation(zero & inland, np.ones((3, 3), bool))] = np.nan


def _refuse_unmarked_feet(metres: NDArray, grid: LatLonGrid, path: Path) -> None:
    expected_m = _under(grid, global_terrain().metres)
    compared = (expected_m > _INLAND_M) & ~np.isnan(metres)
    if compared.sum() >= _LEAST_CELLS_COMPARED:
        low, high = np.percentile(metres[compared] / expected_m[compared], [25, 75]) * FOOT_M
        if 0.7 < low < high < 1.3:
            raise FileError(path, "seems to be in feet, and does not say so: set its band's unit to ft")


def _under(grid: LatLonGrid, global_values: NDArray) -> NDArray:
    """The global model's nearest cell to each of the grid's."""
    world = global_terrain().grid
    rows = np.rint(world.y.index_of(grid.y.centres)).astype(int).clip(0, world.shape[0] - 1)
    cols = np.rint(world.column_of(grid.x.centres)).astype(int).clip(0, world.shape[1] - 1)
    return global_values[np.ix_(rows, cols)]


def _running_mean(metres: NDArray, grid: LatLonGrid, width_km: float) -> NDArray:
    """NaN where it would reach past a grid that does not circle the Earth."""
    from scipy.ndimage import convolve1d

    down = _box_weights(width_km / (abs(grid.y.step) * KM_PER_DEGREE))
    modes = ("nearest", "wrap") if grid.circles_the_earth else ("constant", "constant")
    mean = convolve1d(metres, down, 0, np.float32, modes[0], np.nan)
    for row, squeeze in zip(mean, np.cos(np.radians(grid.y.centres)).clip(0.2), strict=True):
        across = _box_weights(width_km / (grid.x.step * KM_PER_DEGREE * squeeze))
        row[:] = convolve1d(row, across, mode=modes[1], cval=np.nan)
    return mean


def _box_weights(width_cells: float) -> NDArray:
    """A running mean over a width that need not be whole."""
    reach = math.ceil(width_cells / 2 - 0.5)
    weights = np.clip(width_cells / 2 + 0.5 - np.abs(np.arange(-reach, reach + 1)), 0, 1)
    return weights / weights.sum()


@kernel
def _differences(metres: NDArray, rows: NDArray, cols: NDArray, wraps: bool) -> tuple[NDArray, NDArray]:
    """Across one cell, centred on each place. NaN beyond a grid that does not circle the Earth."""
    height, width = metres.shape
    per_row, per_col = np.full(rows.size, np.nan), np.full(rows.size, np.nan)
    for i in range(rows.size):
        row, col = rows[i], cols[i]
        is_inside = 0.5 <= row <= height - 1.5 and 0.5 <= col <= width - 1.5
        if is_inside or (wraps and not math.isnan(row + col)):
            per_row[i] = value_at(metres, row + 0.5, col, wraps) - value_at(metres, row - 0.5, col, wraps)
            per_col[i] = value_at(metres, row, col + 0.5, wraps) - value_at(metres, row, col - 0.5, wraps)
    return per_row, per_col
