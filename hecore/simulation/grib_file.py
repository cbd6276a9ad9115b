"""Write GRIB2 messages: a latitude-longitude grid, an instant, simple packing."""

import math
import struct
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from hecore.formats.grib import SIMULATED
from hecore.geometry.grids import LatLonGrid

_NCEP, _GFS_FORECAST, _MISSING = 7, 96, 255


def grib_message(
    values: NDArray,
    grid: LatLonGrid,
    parameter: tuple[int, int, int],
    level: tuple[int, int],
    cycle: datetime,
    step_hours: int,
    *,
    simulated: bool = True,
) -> bytes:
    """`level` is a type and a value. The rows run as the grid's do, northward or southward."""
    discipline, category, number = parameter
    when = (cycle.year, cycle.month, cycle.day, cycle.hour, 0, 0)
    forecast = (
        category,
        number,
        2,
        0,
        _GFS_FORECAST,
        0,
        0,
        1,
        step_hours,
        level[0],
        0,
        level[1],
        _MISSING,
        0,
        0,
    )
    low, span = np.float32(values.min()), float(values.max() - values.min())
    power = math.ceil(math.log2(span / 65_000)) if span else 0
    counts = np.round((values - low) / 2.0**power).clip(0).astype(">u2")
    sections = {
        1: struct.pack(">HHBBBH5BBB", _NCEP, 0, 2, 1, 1, *when, 0, 1),
        **({2: SIMULATED} if simulated else {}),
        3: grid_section(grid),
        4: struct.pack(">HH5BHBBIBBIBBI", 0, 0, *forecast),
        5: struct.pack(">IHfHHBB", values.size, 0, low, _signed(power, 16), 0, 16, 0),
        6: bytes([_MISSING]),
        7: counts.tobytes(),
    }
    body = b"".join(struct.pack(">IB", 5 + len(content), n) + content for n, content in sections.items())
    return b"GRIB" + struct.pack(">HBBQ", 0, discipline, 2, 20 + len(body)) + body + b"7777"


def grid_section(grid: LatLonGrid) -> bytes:
    rows, cols = grid.shape
    first_lat, last_lat = (_signed(round(lat * 1e6), 32) for lat in grid.y.centres[[0, -1]])
    first_lon, last_lon = (round(lon % 360 * 1e6) for lon in grid.x.centres[[0, -1]])
    steps = (round(grid.x.step * 1e6), round(abs(grid.y.step) * 1e6))
    head = struct.pack(">BIBBHB15x", 0, rows * cols, 0, 0, 0, 6)
    corners = struct.pack(">IIBII", first_lat, first_lon, 48, last_lat, last_lon)
    scan = struct.pack(">IIB", *steps, 64 if grid.y.step > 0 else 0)
    return head + struct.pack(">IIII", cols, rows, 0, 2**32 - 1) + corners + scan


def _signed(value: int, bits: int) -> int:
    return -value | 1 << (bits - 1) if value < 0 else value
