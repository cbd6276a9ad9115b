"""Write rain as MRMS does: one gzipped GRIB2 message, packed as a PNG, with NSSL's local codes."""

import gzip
import io
import struct
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from hecore.formats import mrms
from hecore.formats.grib import SIMULATED
from hecore.geometry.grids import LatLonGrid
from hecore.simulation.grib_file import grid_section
from hecore.times import as_utc

_MISSING, _ABOVE_SEA, _PNG_PACKING = 255, 102, 41


def write_mrms(
    folder: Path | str,
    values: NDArray,
    grid: LatLonGrid,
    time: datetime,
    product: str = "PrecipRate",
    domain: str = "CARIB",
    simulated: bool = True,
) -> Path:
    """NaN is written as no coverage, and −1 stays. The `time` of a total is its end.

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
        **({2: SIMULATED} if simulated else {}),
        3: grid_section(grid),
        4: struct.pack(">HH5BHBBIBBIBBI", 0, 0, *instant),
        5: struct.pack(">IHfHHBB", counts.size, _PNG_PACKING, lowest, 0, decimals, 16, 0),
        6: bytes([_MISSING]),
        7: png.getvalue(),
    }
    body = b"".join(struct.pack(">IB", 5 + len(content), n) + content for n, content in sections.items())
    message = b"GRIB" + struct.pack(">HBBQ", 0, discipline, 2, 20 + len(body)) + body + b"7777"
    day = Path(folder) / domain / f"{product}_00.00" / f"{time:%Y%m%d}"
    day.mkdir(parents=True, exist_ok=True)
    path = day / f"MRMS_{product}_00.00_{time:%Y%m%d-%H%M%S}.grib2.gz"
    path.write_bytes(gzip.compress(message, mtime=0))
    return path
