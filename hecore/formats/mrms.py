"""NOAA's Multi-Radar Multi-Sensor mosaics (Zhang et al. 2016), known by NSSL's local GRIB2 codes."""

from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hecore.errors import FileError, OtherKindOfFile
from hecore.formats.cog import RATE_UNITS, TOTAL_UNITS
from hecore.formats.grib import Field, list_fields
from hecore.formats.rain import RainGrid, ReferenceClass
from hecore.formats.signature import Container, container_of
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
        read=partial(_read, field),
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


def _read(field: Field) -> NDArray[np.float32]:
    values = field.read()
    # −1 is missing and −3 no coverage, though the file declares neither.
    np.putmask(values, values < 0, np.nan)
    return values
