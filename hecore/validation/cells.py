"""The cells of a grid in any projection: where they are, and which ones two grids are compared on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS, Transformer

from hecore.formats.rain import RainGrid
from hecore.geometry.box import Box
from hecore.geometry.grids import KM_PER_DEGREE
from hecore.geometry.lattice import CELL_DEG, lattice_over

# Above this a grid is coarser than the lattice, whichever way its nominal size was rounded.
_LATTICE_KM = 1.02 * CELL_DEG * KM_PER_DEGREE


@dataclass(frozen=True)
class Cells:
    """Rows and columns count from the north-west corner, so that the first cell's centre is at 0.5."""

    crs: CRS
    transform: Affine
    shape: tuple[int, int]

    @classmethod
    def of(cls, grid: RainGrid) -> "Cells":
        return cls(CRS(grid.crs), grid.transform, grid.shape)

    @cached_property
    def in_degrees(self) -> bool:
        return self.crs.is_geographic

    @cached_property
    def _projection(self) -> Transformer:
        # On the grid's own datum: Stage IV's sphere takes latitudes as they are.
        return Transformer.from_crs(self.crs.geodetic_crs, self.crs, always_xy=True)

    def places(self, rows: NDArray, cols: NDArray) -> tuple[NDArray, NDArray]:
        """Latitudes and longitudes that broadcast to rows by columns; NaN off the earth."""
        x, y = self.transform.c + self.transform.a * cols, self.transform.f + self.transform.e * rows
        if self.in_degrees:
            return y[:, None], x[None, :]
        x, y = np.meshgrid(x, y)
        lon, lat = self._projection.transform(x, y, direction="INVERSE")
        return _finite(lat), _finite(lon)

    def locate(self, lat_deg: NDArray, lon_deg: NDArray) -> tuple[NDArray, NDArray]:
        """Fractional rows and columns, whichever turn of 360° the longitudes are in; NaN out of sight."""
        west, north = self.transform.c, self.transform.f
        if self.in_degrees:
            return (lat_deg - north) / self.transform.e, (lon_deg - west) % 360 / self.transform.a
        lon_deg, lat_deg = np.broadcast_arrays(lon_deg, lat_deg)
        x, y = self._projection.transform(lon_deg, lat_deg)
        return (_finite(y) - north) / self.transform.e, (_finite(x) - west) / self.transform.a

    @cached_property
    def centres(self) -> tuple[NDArray, NDArray]:
        return self.places(np.arange(self.shape[0]) + 0.5, np.arange(self.shape[1]) + 0.5)

    @cached_property
    def sizes_km(self) -> tuple[NDArray, NDArray]:
        """Each cell's height and width on the ground. Those on the limb are infinite."""
        lat, lon = self.centres
        squeeze = np.maximum(np.cos(np.radians(lat)), 0.01)
        if self.in_degrees:
            sizes = [-self.transform.e * KM_PER_DEGREE, self.transform.a * KM_PER_DEGREE * squeeze]
        else:
            rows, cols = np.arange(self.shape[0]) + 0.5, np.arange(self.shape[1]) + 0.5
            sizes = [
                KM_PER_DEGREE * np.hypot(next_lat - lat, ((next_lon - lon + 180) % 360 - 180) * squeeze)
                for next_lat, next_lon in (self.places(rows + 1, cols), self.places(rows, cols + 1))
            ]
        height, width = (np.broadcast_to(np.nan_to_num(km, nan=np.inf), self.shape) for km in sizes)
        return height, width

    def window(self, top: float, bottom: float, left: float, right: float) -> "Cells":
        """The whole cells that these fractional rows and columns touch. They may lie past the edges."""
        first_row, first_col = (math.floor(round(edge, 4)) for edge in (top, left))
        last_row, last_col = (math.ceil(round(edge, 4)) for edge in (bottom, right))
        shape = max(last_row - first_row, 1), max(last_col - first_col, 1)
        return Cells(self.crs, self.transform @ Affine.translation(first_col, first_row), shape)


def cells_to_compare_on(grids: Sequence[RainGrid], box: Box) -> Cells:
    """Over the box: the lattice, or the coarsest grid if that is coarser still. Of equals, the first."""
    coarsest = max(grids, key=lambda grid: grid.cell_km)
    if coarsest.cell_km <= _LATTICE_KM:
        lattice = lattice_over(box)
        return Cells(CRS(lattice.crs), lattice.transform, lattice.shape)
    cells = Cells.of(coarsest)
    return _degrees_over(cells, box) if cells.in_degrees else _projected_over(cells, box)


def _degrees_over(cells: Cells, box: Box) -> Cells:
    """A global grid's columns run on past its seam."""
    step, _, west, _, down, north = cells.transform[:6]
    turns = round(((box.west + box.east) / 2 - (west + step * cells.shape[1] / 2)) / 360)
    left = math.floor(round((box.west - 360 * turns - west) / step, 4))
    right = min((box.east - 360 * turns - west) / step, left + round(360 / step))
    return cells.window((box.north - north) / down, (box.south - north) / down, left, right)


def _projected_over(cells: Cells, box: Box) -> Cells:
    height, width = cells.shape
    lat, lon = np.linspace(box.south, box.north, 200)[:, None], np.linspace(box.west, box.east, 200)
    rows, cols = cells.locate(lat, lon)
    if np.isnan(rows).any():  # the box runs over the horizon
        return cells
    top, bottom = np.clip([rows.min() - 1, rows.max() + 1], 0, height)
    left, right = np.clip([cols.min() - 1, cols.max() + 1], 0, width)
    return cells.window(top, bottom, left, right)


def _finite(values: NDArray) -> NDArray:
    return np.where(np.isfinite(values), values, np.nan)
