"""Write simulated GFS and MRMS files, in GRIB2."""

import gzip
import io
import math
import struct
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image

from hecore.atmosphere.soundings import standard_altitude_m
from hecore.formats import gfs, mrms
from hecore.formats.gfs import Quantity, aloft
from hecore.formats.grib import SIMULATED
from hecore.geometry.box import KM_PER_DEGREE
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.simulation import storm
from hecore.times import as_utc

_NCEP, _GFS_FORECAST, _MISSING = 7, 96, 255
_ABOVE_SEA, _PNG_PACKING = 102, 41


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
    """An instant, simply packed. `level` is a type and a value. The rows run as the grid's do."""
    discipline, category, number = parameter
    when = (cycle.year, cycle.month, cycle.day, cycle.hour, 0, 0)
    product = (category, number, 2, 0, _GFS_FORECAST, 0, 0, 1, step_hours)
    surfaces = (level[0], 0, level[1], _MISSING, 0, 0)
    low, span = np.float32(values.min()), float(values.max() - values.min())
    power = math.ceil(math.log2(span / 65_000)) if span else 0
    counts = np.round((values - low) / 2.0**power).clip(0).astype(">u2")
    sections = {
        1: struct.pack(">HHBBBH5BBB", _NCEP, 0, 2, 1, 1, *when, 0, 1),
        4: struct.pack(">HH5BHBBIBBIBBI", 0, 0, *product, *surfaces),
        5: struct.pack(">IHfHHBB", values.size, 0, low, _signed(power, 16), 0, 16, 0),
        7: counts.tobytes(),
    }
    return _message(discipline, grid, sections, simulated)


def _message(discipline: int, grid: LatLonGrid, own: dict[int, bytes], simulated: bool) -> bytes:
    """Adds the grid, our mark and the lack of a bitmap to the `own` sections."""
    sections = own | {3: _grid_section(grid), 6: bytes([_MISSING])} | ({2: SIMULATED} if simulated else {})
    body = b"".join(struct.pack(">IB", 5 + len(part), n) + part for n, part in sorted(sections.items()))
    return b"GRIB" + struct.pack(">HBBQ", 0, discipline, 2, 20 + len(body)) + body + b"7777"


def _grid_section(grid: LatLonGrid) -> bytes:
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


# A simulated forecast: an idealised Earth with the demo's storm on it, written as GFS writes its own.


def global_grid(step_deg: float = 0.25) -> LatLonGrid:
    return LatLonGrid(
        Axis(90, -step_deg, round(180 / step_deg) + 1), Axis(0, step_deg, round(360 / step_deg))
    )


def idealised_fields(grid: LatLonGrid, hours: float = 0) -> dict[Quantity, ArrayLike]:
    """Warm and moist in the tropics, trade winds, and a vortex `hours` along the storm's track."""
    lat, lon = grid.places(*(np.arange(size) for size in grid.shape))
    east_km = ((lon - storm.START_LON + 180) % 360 - 180) * KM_PER_DEGREE * 0.95 - storm.EAST_KMH * hours
    north_km = (lat - storm.START_LAT) * KM_PER_DEGREE - storm.NORTH_KMH * hours
    radius_km = np.hypot(east_km, north_km)
    core, turn_m_s_km = np.exp(-((radius_km / 450) ** 2)), 0.9 / (1 + (radius_km / 70) ** 1.7)
    tropical = np.cos(np.radians(lat)) ** 2
    ground_k, tropopause_k = 258 + 46 * tropical + np.sin(np.radians(7 * lon)), 222 - 27 * tropical
    fields: dict[Quantity, ArrayLike] = {
        gfs.PW: 4 + 48 * tropical**2 + 20 * core,
        gfs.SURFACE_PRESSURE: 101_300 - 1000 * core,
        gfs.SURFACE_HEIGHT: 0.0,
        gfs.SURFACE_T: ground_k + 1,
        gfs.SCREEN_T: ground_k,
        gfs.SCREEN_RH: 80 + 10 * core,
        gfs.U_850: 10 - 18 * tropical - turn_m_s_km * north_km,
        gfs.V_850: turn_m_s_km * east_km,
    }
    fields |= {gfs.U_925: np.multiply(fields[gfs.U_850], 0.9), gfs.V_925: np.multiply(fields[gfs.V_850], 0.9)}
    for level in gfs.LEVELS_HPA:
        air_k = ground_k - 0.0066 * standard_altitude_m(np.array(level))
        fields[aloft("TMP", level)] = np.maximum(air_k, tropopause_k)
        fields[aloft("RH", level)] = 30 + 48 * level / 1000 + 20 * core
    return fields


def write_gfs(
    folder: Path,
    grid: LatLonGrid,
    cycle: datetime,
    step_hours: int,
    fields: Mapping[Quantity, ArrayLike] | None = None,
    *,
    simulated: bool = True,
) -> Path:
    path = folder / f"gfs.{cycle:%Y%m%d}.t{cycle:%H}z.pgrb2.f{step_hours:03}"
    folder.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        for quantity, values in (idealised_fields(grid) if fields is None else fields).items():
            code, image = gfs.PARAMETERS[quantity.name][0], np.broadcast_to(values, grid.shape)
            file.write(
                grib_message(image, grid, code, _level(quantity), cycle, step_hours, simulated=simulated)
            )
    return path


def _level(quantity: Quantity) -> tuple[int, int]:
    amount, _, unit = quantity.level.partition(" ")
    if unit == "mb":
        return gfs.ISOBARIC, 100 * int(amount)
    if unit == "m above ground":
        return gfs.ABOVE_GROUND, int(amount)
    return gfs.GROUND if quantity.level == "surface" else gfs.COLUMN, 0


def write_mrms(
    folder: Path | str,
    values: NDArray,
    grid: LatLonGrid,
    time: datetime,
    product: str = "PrecipRate",
    domain: str = "CARIB",
    simulated: bool = True,
) -> Path:
    """One gzipped message, packed as a PNG, with NSSL's local codes.

    NaN is written as no coverage, and −1 stays. The `time` of a total is its end.
    NOAA's names do not tell domains apart, so the file goes in the bucket's folders, under its `domain`.
    """
    time = as_utc(time)
    discipline, category, number = mrms.PRODUCTS[product].parameter
    decimals = 2 if product == mrms.QUALITY_INDEX else 1
    lowest = mrms.NO_COVERAGE * 10**decimals
    coded = np.nan_to_num(np.broadcast_to(values, grid.shape).astype(float), nan=mrms.NO_COVERAGE)
    counts = (np.round(coded * 10**decimals) - lowest).clip(0, 2**16 - 1).astype(np.uint16)
    if grid.y.step > 0:
        grid, counts = LatLonGrid(grid.y.reversed(), grid.x), counts[::-1]
    Image.fromarray(counts).save(png := io.BytesIO(), "PNG", compress_level=3)
    instant = (category, number, 8, 0, 97, 0, 0, 0, 0, _ABOVE_SEA, 0, 0, _MISSING, 1, 0)
    sections = {
        1: struct.pack(">HHBBBH5BBB", mrms.CENTRE, 0, _MISSING, 1, 3, *time.timetuple()[:6], 2, 7),
        4: struct.pack(">HH5BHBBIBBIBBI", 0, 0, *instant),
        5: struct.pack(">IHfHHBB", counts.size, _PNG_PACKING, lowest, 0, decimals, 16, 0),
        7: png.getvalue(),
    }
    message = _message(discipline, grid, sections, simulated)
    day = Path(folder) / domain / f"{product}_00.00" / f"{time:%Y%m%d}"
    day.mkdir(parents=True, exist_ok=True)
    path = day / f"MRMS_{product}_00.00_{time:%Y%m%d-%H%M%S}.grib2.gz"
    path.write_bytes(gzip.compress(message, mtime=0))
    return path
