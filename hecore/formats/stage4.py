"""NCEP's Stage IV totals (Lin and Mitchell 2005), on their polar stereographic grid."""

from datetime import timedelta
from functools import partial

import numpy as np
from numpy.typing import NDArray
from rasterio.transform import array_bounds
from rasterio.warp import transform_bounds

from hecore.errors import FileError
from hecore.formats.cog import TOTAL_UNITS
from hecore.formats.grib import Field
from hecore.formats.rain import RainGrid, ReferenceClass
from hecore.geometry.box import Box

KIND = "stage4"
# Forecasts have the same parameter. The process tells the river forecast centres' analysis from them.
_NCEP, _RIVER_CENTRES_MOSAIC, _TOTAL_PRECIPITATION = 7, 182, (0, 1, 8)


def rain_in(field: Field) -> RainGrid | None:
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
        kind=KIND,
        name=KIND,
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
        read=partial(_read, field),
    )


def _read(field: Field) -> NDArray[np.float32]:
    values = field.read_projected()
    np.putmask(values, values < 0, np.nan)
    return values
