"""NOAA's radar mosaics in GRIB2: Multi-Radar Multi-Sensor (Zhang et al. 2016), by NSSL's codes, and Stage IV."""

from collections.abc import Callable
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from rasterio.transform import array_bounds
from rasterio.warp import transform_bounds

from hecore.errors import FileError, OtherKindOfFile
from hecore.formats.cog import RATE_UNITS, TOTAL_UNITS
from hecore.formats.grib import Field, list_fields
from hecore.formats.rain import RainGrid, ReferenceClass
from hecore.formats.signature import Container, container_of
from hecore.geometry.box import Box
from hecore.geometry.grids import Axis, LatLonGrid

KIND = "mrms"
CENTRE, DISCIPLINE = 161, 209
QUALITY_INDEX = "RadarQualityIndex"
NO_COVERAGE = -3


class Product(NamedTuple):
    parameter: tuple[int, int, int]
    name: str
    units: str
    period: timedelta = timedelta(0)


# Each family numbers its seven periods in a row.
_HOURS = (1, 3, 6, 12, 24, 48, 72)
_TOTALS = (
    ("RadarOnly_QPE_{:02}H", 2, "mrms-radar-only"),
    ("GaugeCorr_QPE_{:02}H", 9, "mrms-gauge-corrected"),
    ("GaugeOnly_QPE_{:02}H", 16, "mrms-gauge-only"),
    ("MountainMapper_QPE_{:02}H", 23, "mrms-mountain-mapper"),
    ("MultiSensor_QPE_{:02}H_Pass1", 30, "mrms-pass1"),
    ("MultiSensor_QPE_{:02}H_Pass2", 37, "mrms-pass2"),
)
PRODUCTS = {
    "PrecipRate": Product((DISCIPLINE, 6, 1), "mrms", RATE_UNITS),
    "RadarOnly_QPE_15M": Product((DISCIPLINE, 6, 45), "mrms-radar-only", TOTAL_UNITS, timedelta(minutes=15)),
    QUALITY_INDEX: Product((DISCIPLINE, 8, 0), "mrms-quality", "1"),
} | {
    title.format(hours): Product((DISCIPLINE, 6, first + step), name, TOTAL_UNITS, timedelta(hours=hours))
    for title, first, name in _TOTALS
    for step, hours in enumerate(_HOURS)
}
_TITLES = {product.parameter: title for title, product in PRODUCTS.items()}


def product_of(field: Field) -> str | None:
    """NOAA's name for it, as in `PrecipRate`. The file itself holds no name."""
    return _TITLES.get(field.parameter) if field.centre == CENTRE else None


def rain_in(field: Field) -> RainGrid | None:
    title = product_of(field)
    return None if title in (None, QUALITY_INDEX) else _described(field, PRODUCTS[str(title)])


def read_quality_index(path: Path) -> RainGrid:
    """How well radar sees each cell, from 0 to 1. Raises `OtherKindOfFile` for any other file."""
    fields = list_fields(path) if container_of(path) in (Container.GRIB, Container.GZIP) else []
    if [product_of(field) for field in fields] != [QUALITY_INDEX]:
        raise OtherKindOfFile(path, f"is not MRMS's {QUALITY_INDEX}")
    return _described(fields[0], PRODUCTS[QUALITY_INDEX])


def _described(field: Field, product: Product) -> RainGrid:
    if field.grid is None:
        raise FileError(field.path, "is MRMS, but not on a latitude-longitude grid")
    field.require_few_points()
    grid = _as_meant(field.grid)
    # A total is written as if it were an instant, at the end of its period.
    end = field.sum_end or field.reference_time + (field.lead or timedelta(0))
    return RainGrid(
        path=field.path,
        kind=KIND,
        name=product.name,
        standing=ReferenceClass.MEASUREMENT,
        units=product.units,
        start=end - product.period,
        end=end,
        box=grid.box,
        simulated=field.simulated,
        crs=grid.crs,
        transform=grid.transform,
        shape=grid.shape,
        cell_km=grid.pixel_km,
        read=partial(_without_codes, field.read),
    )


def _as_meant(grid: LatLonGrid) -> LatLonGrid:
    """The stored corners are a few millionths of a degree off, and their longitudes run from 0 to 360."""
    y, x = grid.y, grid.x
    return LatLonGrid(
        Axis(round(y.first, 5), _round_step(y), y.size),
        Axis(round((x.first + 180) % 360 - 180, 5), _round_step(x), x.size),
    )


def _round_step(axis: Axis) -> float:
    step = round(axis.step, 4)
    return step if abs(step - axis.step) * axis.size < 1e-4 else axis.step


def _without_codes(read: Callable[[], NDArray[np.float32]]) -> NDArray[np.float32]:
    values = read()
    # In MRMS, −1 is missing and −3 no coverage, though the file declares neither.
    np.putmask(values, values < 0, np.nan)
    return values


# NCEP's Stage IV totals (Lin and Mitchell 2005), on their polar stereographic grid.

STAGE4_KIND = "stage4"
# Forecasts have the same parameter. The process tells the river forecast centres' analysis from them.
_NCEP, _RIVER_CENTRES_MOSAIC, _TOTAL_PRECIPITATION = 7, 182, (0, 1, 8)


def stage4_rain_in(field: Field) -> RainGrid | None:
    if (field.centre, field.process, field.parameter) != (_NCEP, _RIVER_CENTRES_MOSAIC, _TOTAL_PRECIPITATION):
        return None
    start = field.reference_time + (field.lead or timedelta(0))
    if field.sum_end is None or field.sum_end <= start:
        raise FileError(field.path, "is Stage IV, but does not say over what period its rain fell")
    if field.grid is not None:
        raise FileError(field.path, "is Stage IV, but no longer on its polar stereographic grid")
    crs, transform, shape = field.projection()
    return RainGrid(
        path=field.path,
        kind=STAGE4_KIND,
        name=STAGE4_KIND,
        standing=ReferenceClass.MEASUREMENT,
        units=TOTAL_UNITS,
        start=start,
        end=field.sum_end,
        box=Box.between(
            *transform_bounds(crs, "EPSG:4326", *array_bounds(*shape, transform), densify_pts=200)
        ),
        simulated=field.simulated,
        crs=crs,
        transform=transform,
        shape=shape,
        cell_km=transform.a / 1000,
        read=partial(_without_codes, field.read_projected),
    )
