"""NOAA's own rain rate (Kuligowski et al. 2016): ABI's RRQPE, and the enterprise blend of five satellites."""

from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from hecore.errors import InputError
from hecore.formats import abi
from hecore.formats.cog import RATE_UNITS
from hecore.formats.netcdf import attributes, is_simulated, open_netcdf, read_slab, required, unpack
from hecore.formats.rain import RainGrid, ReferenceClass
from hecore.formats.signature import MAX_SIDE, is_mm_per_hour, require_few, require_few_pixels
from hecore.geometry.grids import Axis, Grid, LatLonGrid

NAME = "noaa"
ABI_KIND, BLEND_KIND = "noaa-rrqpe", "noaa-blend"
# The blend's own coordinate variables hold zeros.
BLEND_GRID = LatLonGrid(Axis(70, -0.02, 6501), Axis(-180, 0.02, 18_000))

_RAIN, _QUALITY = "RRQPE", "DQF"
_BAD_QUALITY_BIT = 1
_STRIP_ROWS = 512


def rain_in(dataset: netCDF4.Dataset, path: Path) -> RainGrid | None:
    described = attributes(dataset)
    if _RAIN not in dataset.variables:
        if _RAIN in f"{described.get('dataset_name')} {described.get('title')}":
            raise InputError(f"is NOAA's rain rate with no rain variable: it lacks {_RAIN}")
        return None
    rain = dataset[_RAIN]
    if not is_mm_per_hour(units := str(attributes(rain).get("units", RATE_UNITS))):
        raise InputError(f"its {_RAIN} is in {units!r}, not mm/h")
    if rain.ndim != 2 or required(dataset, _QUALITY).shape != rain.shape:
        raise InputError(f"its {_RAIN} and {_QUALITY} are not one image")
    require_few_pixels(*rain.shape)
    require_few(max(rain.shape), MAX_SIDE, "pixels to a side")
    is_abi = abi.PROJECTION_VARIABLE in dataset.variables
    grid: Grid = abi.fixed_grid(dataset) if is_abi else _blend_grid(described, rain.shape)
    if grid.shape != rain.shape or (is_abi and rain.dimensions != ("y", "x")):
        raise InputError(f"its {_RAIN} is not an image on y and x")
    if grid.y.step > 0 or grid.x.step < 0:
        raise InputError(f"its {_RAIN} does not start in the north-west, as NOAA's own files do")
    return RainGrid(
        path=path,
        kind=ABI_KIND if is_abi else BLEND_KIND,
        name=NAME,
        standing=ReferenceClass.PEER,
        units=RATE_UNITS,
        start=abi.stated_time(described, "time_coverage_start"),
        end=abi.stated_time(described, "time_coverage_end"),
        box=grid.box,
        simulated=is_simulated(dataset),
        crs=grid.crs,
        transform=grid.transform,
        shape=grid.shape,
        cell_km=grid.pixel_km,
        read=partial(read_rates, path),
    )


def read_rates(path: Path, *, screened: bool = True) -> NDArray[np.float32]:
    """In mm/h. Unless `screened`, the pixels that NOAA flags as bad keep their values."""
    with open_netcdf(path) as dataset:
        rain = dataset[_RAIN]
        rates = np.empty(rain.shape, np.float32)
        # In strips, since the blend has 117 million cells.
        for top in range(0, len(rates), _STRIP_ROWS):
            rows = slice(top, top + _STRIP_ROWS)
            rates[rows] = unpack(rain, read_slab(rain, rows), convert=_without_codes)
            if screened:
                np.putmask(rates[rows], _is_bad(read_slab(dataset[_QUALITY], rows)), np.nan)
    return rates


def _without_codes(rates: NDArray) -> NDArray:
    return np.where(rates >= 0, rates, np.nan)


def _is_bad(flags: NDArray) -> NDArray:
    """The fill, 255 or −1, has the bit too. A copy saved by xarray holds floats, and NaN for the fill."""
    if flags.dtype.kind == "f":
        flags = np.nan_to_num(flags, nan=_BAD_QUALITY_BIT).astype(np.int16)
    return (flags & _BAD_QUALITY_BIT).astype(bool)


def _blend_grid(described: dict[str, Any], shape: tuple[int, int]) -> LatLonGrid:
    """From the stated corners, which must fit the shape: a cut that kept the whole's has lost its place."""
    names = [f"geospatial_{name}" for name in ("lat_max", "lat_min", "lon_min", "lon_max")]
    if not all(name in described for name in names):
        if shape == BLEND_GRID.shape:
            return BLEND_GRID
    else:
        try:
            north, south, west, east = (round(float(described[name]), 3) for name in names)
        except (TypeError, ValueError):
            raise InputError("its geospatial limits are not numbers") from None
        step = BLEND_GRID.x.step
        if np.allclose([(north - south) / step + 1, (east - west) / step + 1], shape, atol=0.1):
            return LatLonGrid(Axis(north, -step, shape[0]), Axis(west, step, shape[1]))
    raise InputError(f"its {_RAIN} of {shape[0]} × {shape[1]} cells is on no grid that the file describes")
