"""The grids of ABI's sectors."""

import numpy as np

from hecore.geometry.axis import Axis
from hecore.geometry.grids import FixedGrid
from hecore.geometry.navigation import Projection

_RADIANS_PER_KM = 28e-6
_DISK_WIDTH_KM = 5424 * 2


def full_disk(longitude_deg: float = -75.0, pixel_km: float = 2.0) -> FixedGrid:
    """5424 pixels square at 2 km. Coarser pixels make a small disk of the same extent."""
    size, step = round(_DISK_WIDTH_KM / pixel_km), round(pixel_km * _RADIANS_PER_KM, 9)
    edge = round(step * (size - 1) / 2, 9)
    return FixedGrid(Axis(edge, -step, size), Axis(-edge, step, size), Projection(float(longitude_deg)))


def sector_around(
    lat: float, lon: float, shape: tuple[int, int] = (500, 500), longitude_deg: float = -75.0
) -> FixedGrid:
    """The full disk's 2 km pixels around a place; moved inwards if they would pass its frame."""
    disk = full_disk(longitude_deg)
    row, col = (index.item() for index in disk.locate(np.array([lat], float), np.array([lon], float)))
    if np.isnan(row):
        raise ValueError(f"a satellite at longitude {longitude_deg:g} cannot see {lat:g}, {lon:g}")
    return FixedGrid(_part(disk.y, row, shape[0]), _part(disk.x, col, shape[1]), disk.view)


def _part(axis: Axis, middle: float, size: int) -> Axis:
    first = min(max(round(middle - (size - 1) / 2), 0), axis.size - size)
    return Axis(round(axis.first + first * axis.step, 9), axis.step, size)
