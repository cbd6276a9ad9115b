"""`hydroest accumulate` of 24 hours against 2, on simulated rates every 10 minutes over an area like CONUS."""

import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import cv2
import numpy as np
from affine import Affine
from numpy.typing import NDArray

from benchmarks.measure import HYDROEST, cost_of
from hecore.formats.cog import RATE_UNITS, Raster, quality_path, write_cogs
from hecore.times import iso

START, CADENCE = datetime(2025, 9, 15, tzinfo=UTC), timedelta(minutes=10)
SHAPE, TRANSFORM = (1500, 3000), Affine(0.02, 0, -126, 0, -0.02, 52)
CELLS_A_SCAN = 5


def rain_mm_h() -> NDArray:
    """Showers over a twentieth of the area."""
    random = np.random.default_rng(0)
    noises = (
        size * random.standard_normal((SHAPE[0] // size, SHAPE[1] // size), np.float32) for size in (8, 24)
    )
    field = sum(cv2.resize(noise, SHAPE[::-1], interpolation=cv2.INTER_CUBIC) for noise in noises)
    return np.maximum(field - np.quantile(field, 0.95), 0).astype(np.float32)


def write_rates(folder: Path, hours: int) -> None:
    rain, flags = rain_mm_h(), np.zeros(SHAPE, np.uint8)
    for scan in range(timedelta(hours=hours) // CADENCE + 1):
        time, path = iso(START + scan * CADENCE), folder / f"{scan}.tif"
        tags = {
            "units": RATE_UNITS,
            "algorithm": "he",
            "simulated": "true",
            "start_time": time,
            "end_time": time,
        }
        raster = Raster(np.roll(rain, scan * CELLS_A_SCAN, axis=1), flags, "EPSG:4326", TRANSFORM, tags)
        write_cogs(raster, path, quality_path(path))


def main() -> None:
    with tempfile.TemporaryDirectory() as rates, tempfile.TemporaryDirectory() as out:
        write_rates(Path(rates), 24)
        command = [*HYDROEST, "accumulate", rates, "--out", Path(out, "total.tif"), "--start", iso(START)]
        # The first run compiles the kernels.
        _, short, long = (
            cost_of(*command, "--end", iso(START + timedelta(hours=each))) for each in (1, 2, 24)
        )
    print(f"simulated rates of {SHAPE[0]} × {SHAPE[1]} cells")
    print(f" 2 hours  {short}")
    print(f"24 hours  {long}")
    print(f"ratio     {long.seconds / short.seconds:6.2f}    {long.peak_gb / short.peak_gb:5.2f}")


if __name__ == "__main__":
    main()
