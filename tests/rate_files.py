"""Small rate COGs, as `hydroest retrieve` writes them."""

from datetime import UTC, datetime, timedelta

import numpy as np
import rasterio
from affine import Affine

from hecore.formats.cog import Raster, quality_path, write_cogs
from hecore.times import iso

NOON = datetime(2025, 9, 15, 12, tzinfo=UTC)


def at(minute):
    return NOON + timedelta(minutes=minute)


def rate_raster(minute, rate, *, west=-70.0, north=20.0, cell=0.02, flags=0, **tags):
    """A number for `rate` fills 4 × 6 cells."""
    values = np.array(rate if np.ndim(rate) else np.full((4, 6), rate), np.float32)
    crs = tags.pop("crs", "EPSG:4326")
    tags = {
        "units": "mm/h",
        "algorithm": "he",
        "algorithm_title": "Hydro-Estimator",
        "platform": "GOES-19",
        "simulated": "true",
        "start_time": iso(at(minute)),
        "end_time": iso(at(minute + 0.5)),
        **tags,
    }
    quality = np.broadcast_to(flags, values.shape).astype(np.uint8)
    return Raster(values, quality, crs, Affine(cell, 0, west, 0, -cell, north), tags)


def write_rate(folder, minute, rate, *, name=None, **options):
    path = folder / f"{name or f'rate{minute}'}.tif"
    units = options.pop("units") if options.get("units") == "K" else None
    write_cogs(rate_raster(minute, rate, **options), path, quality_path(path))
    if units:  # which our own writer refuses for rain
        with rasterio.open(path, "r+", IGNORE_COG_LAYOUT_BREAK="YES") as file:
            file.update_tags(units=units)
    return path


def rain_cell(row, col, shape=(120, 200), width=3.0, peak_mm_h=30.0):
    """A Gaussian, dry where it would be under 0.05 mm/h."""
    rows, cols = np.indices(shape)
    rate = peak_mm_h * np.exp(-((rows - row) ** 2 + (cols - col) ** 2) / (2 * width**2))
    return np.where(rate < 0.05, 0, rate).astype(np.float32)
