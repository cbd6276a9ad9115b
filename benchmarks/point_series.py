"""A day's point series from 144 simulated full disks, against opening each with rasterio in turn.

Both read each scan's rate and quality. The portal keeps fewer files open than the day has, so it opens each anew.
"""

import os
import tempfile
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path

import cv2
import numpy as np
import rasterio
from affine import Affine
from numpy.typing import NDArray

from db.store import ProductStore
from db.tables import Product
from hecore.accumulation.areas import RateIntegral
from hecore.formats.cog import RATE_UNITS, Raster, write_cogs
from hecore.quality import Quality
from portal.rasters.cells import Footprint

START, CADENCE, SCANS = datetime(2025, 9, 15, tzinfo=UTC), timedelta(minutes=10), 144
SIZE, WEST, NORTH, CELL_DEG = 8130, -156.5, 81.3, 0.02
DISTINCT_MAPS, PLACES = 3, 24


def full_disk(seed: int) -> Raster:
    """Rain on 6% of the disk, in systems some hundreds of kilometres wide."""
    random = np.random.default_rng(seed)
    field = np.zeros((SIZE, SIZE), np.float32)
    for cells in (6, 30, 150):
        noise = random.standard_normal((SIZE // cells,) * 2, np.float32)
        field += cells**0.6 * cv2.resize(noise, field.shape, interpolation=cv2.INTER_CUBIC)
    rain = np.maximum(field - np.float32(np.quantile(field[::20, ::20], 0.94)), 0)
    squares = np.linspace(-1, 1, SIZE, dtype=np.float32) ** 2
    off_disk = squares[:, None] + squares > 1
    rain[off_disk] = np.nan
    flags = off_disk * np.uint8(Quality.OUTSIDE_SCAN)
    transform = Affine(CELL_DEG, 0, WEST, 0, -CELL_DEG, NORTH)
    return Raster(rain, flags, "EPSG:4326", transform, {"units": RATE_UNITS, "simulated": "true"})


def write_day(folder: Path) -> list[Product]:
    for seed in range(DISTINCT_MAPS):
        write_cogs(full_disk(seed), folder / f"map{seed}.tif", folder / f"map{seed}.quality.tif")
    bounds = {"west": WEST, "east": WEST + SIZE * CELL_DEG, "south": NORTH - SIZE * CELL_DEG, "north": NORTH}
    products = []
    for scan in range(SCANS):
        # A folder each, or GDAL would pay for listing them all.
        (folder / str(scan)).mkdir()
        keys = {"store_key": f"{scan}/rain.tif", "quality_key": f"{scan}/rain.quality.tif"}
        for key, suffix in zip(keys.values(), (".tif", ".quality.tif"), strict=True):
            os.link(folder / f"map{scan % DISTINCT_MAPS}{suffix}", folder / key)
        products.append(
            Product(
                id=scan,
                time=START + scan * CADENCE,
                period_hours=0,
                variable="rain",
                units=RATE_UNITS,
                lead_minutes=0,
                parameters={},
                **keys,
                **bounds,
            )
        )
    return products


def with_rasterio(store: ProductStore, products: list[Product], lat: float, lon: float) -> NDArray:
    def cell(key: str) -> float:
        with rasterio.open(store.gdal_path(key)) as cog:
            row, column = cog.index(lon, lat)
            return cog.read(1, window=((row, row + 1), (column, column + 1)))[0, 0]

    return np.array([(cell(product.store_key), cell(product.quality_key)) for product in products])


def with_portal(store: ProductStore, products: list[Product], lat: float, lon: float) -> NDArray:
    """The running total is in the time too."""
    footprint = Footprint.of_point(lat, lon)
    running = RateIntegral(footprint.weights, [each.time for each in products], START, products[-1].time)
    cells = []
    for product, sample in zip(products, footprint.read_each(store, products), strict=True):
        running.add(product.time, sample.values)
        cells.append((sample.values[0], sample.quality[0]))
    return np.array(cells)


def timed(read: Callable[..., NDArray], *arguments: object) -> tuple[NDArray, NDArray]:
    """Seconds of CPU and by the clock, and what was read."""
    start = np.array([time.process_time(), time.perf_counter()])
    cells = read(*arguments)
    return [time.process_time(), time.perf_counter()] - start, cells


def main() -> None:
    places = np.random.default_rng(0).uniform((-45, -120), (45, -30), (PLACES, 2))
    with tempfile.TemporaryDirectory() as folder:
        products, store = write_day(Path(folder)), ProductStore(folder)
        seconds = []
        for lat, lon in places:
            ours_s, ours = timed(with_portal, store, products, lat, lon)
            theirs_s, theirs = timed(with_rasterio, store, products, lat, lon)
            np.testing.assert_array_equal(ours, theirs)
            seconds.append((theirs_s, ours_s))
    print(f"{SCANS} simulated full disks of {SIZE}² cells; medians of {PLACES} places, with equal values")
    for name, (cpu_s, clock_s) in zip(
        ("rasterio, each in turn", "the portal"), np.median(seconds, axis=0), strict=True
    ):
        print(f"{name:24}{cpu_s * 1000:6.0f} ms of CPU {clock_s * 1000:6.0f} ms by the clock")


if __name__ == "__main__":
    main()
