"""What a product holds at one place."""

import math
from typing import Literal

import numpy as np
import rasterio
from pydantic import BaseModel, Field
from rasterio.windows import Window

from db.store import product_store
from db.tables import Product
from hecore.quality import Quality
from portal.labels import flag_notes


class Reading(BaseModel):
    status: Literal["rain", "no_rain", "no_data", "outside"]
    value: float | None = Field(default=None, description="Null for no data and outside; 0 only for no rain.")
    units: str
    flags: list[str] = Field(default=[], description="The names of a rate's quality flags.")
    observed_percent: int | None = Field(
        default=None, description="How much of a total's period was observed."
    )
    notes: list[str] = Field(default=[], description="The quality, in plain words.")


def read_point(product: Product, lat: float, lon: float) -> Reading:
    """The cell that holds the point. A cell owns its western and northern edges."""
    outside = Reading(status="outside", units=product.units)
    value = _cell(product.store_key, lat, lon)
    quality = None if value is None else _cell(product.quality_key, lat, lon)
    if value is None or quality is None:
        return outside
    reading = Reading(status="no_data", units=product.units)
    if np.isfinite(value):
        reading.status = "rain" if value > 0 else "no_rain"
        # By way of its shortest spelling, or float32's 12.3 would be reported as 12.300000190734863.
        reading.value = float(str(value))
    if product.period_hours:
        reading.observed_percent = int(quality)
        reading.notes = [f"{quality}% of the period was observed"]
        return reading
    flags = Quality(int(quality))
    if Quality.OUTSIDE_SCAN in flags:
        return outside
    reading.flags = [str(flag.name).lower() for flag in flags]
    reading.notes = flag_notes(flags)
    return reading


def _cell(key: str, lat: float, lon: float) -> np.number | None:
    with rasterio.open(product_store().gdal_path(key)) as cog:
        cell_width_deg, cell_height_deg = cog.res
        # Rounded first, so that a point on an edge is not thrown into the next cell by the last bit.
        column = math.floor(round(round(lon - cog.bounds.left, 9) % 360 / cell_width_deg, 6))
        row = math.floor(round((cog.bounds.top - lat) / cell_height_deg, 6))
        if not (0 <= row < cog.height and column < cog.width):
            return None
        return cog.read(1, window=Window(column, row, 1, 1))[0, 0]
