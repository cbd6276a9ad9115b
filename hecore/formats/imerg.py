"""NASA's half-hourly IMERG (Huffman et al. 2020): whole files, and cuts with their variables at the root."""

from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from hecore.errors import InputError, OtherKindOfFile
from hecore.formats.cog import RATE_UNITS
from hecore.formats.gpm import gpm_header
from hecore.formats.netcdf import attributes, coordinate_values, is_simulated, open_netcdf, required, unpack
from hecore.formats.rain import RainGrid, ReferenceClass
from hecore.formats.signature import is_mm_per_hour, listed, require_few_pixels
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.times import as_utc

KIND = "imerg"
_HALF_HOUR = timedelta(minutes=30)
# Up to version 6, and from version 7.
_RAIN_VARIABLES = ("precipitationCal", "precipitation")


def rain_in(dataset: netCDF4.Dataset, path: Path) -> RainGrid | None:
    header, group = gpm_header(dataset), dataset.groups.get("Grid", dataset)
    algorithm = header.get("AlgorithmID", "")
    if not algorithm.startswith("3IMERG") and _RAIN_VARIABLES[0] not in group.variables:
        return None
    rain = next((group[name] for name in _RAIN_VARIABLES if name in group.variables), None)
    if rain is None:
        raise InputError(
            f"is IMERG with no rain variable: it lacks {' or '.join(_RAIN_VARIABLES)}, "
            f"and holds {listed(group.variables)}"
        )
    # The monthly mean is in mm/hr too.
    units = str(attributes(rain).get("units", "no units"))
    if not is_mm_per_hour(units) or (algorithm and not algorithm.startswith("3IMERGHH")):
        raise OtherKindOfFile(path, f"is IMERG ({algorithm or rain.name}, {units}), but no half-hourly rate")
    lat, lon = (_axis(required(group, name)) for name in ("lat", "lon"))
    order = _order(rain, lat.size, lon.size)
    start = _start(group, header)
    grid = LatLonGrid(lat.reversed() if lat.step > 0 else lat, lon.reversed() if lon.step < 0 else lon)
    flips = tuple(axis for axis, backwards in enumerate((lat.step > 0, lon.step < 0)) if backwards)
    return RainGrid(
        path=path,
        kind=KIND,
        name=KIND,
        standing=ReferenceClass.SATELLITE,
        units=RATE_UNITS,
        start=start,
        end=start + _HALF_HOUR,
        box=grid.box,
        simulated=is_simulated(dataset),
        crs=grid.crs,
        transform=grid.transform,
        shape=grid.shape,
        cell_km=grid.pixel_km,
        read=partial(_read, path, f"{group.path}/{rain.name}".lstrip("/"), order, flips),
    )


def _read(path: Path, name: str, order: list[int], flips: tuple[int, ...]) -> NDArray[np.float32]:
    with open_netcdf(path) as dataset:
        values = unpack(dataset[name]).transpose(order)
    values = np.flip(values.reshape(values.shape[-2:]), flips).copy()
    np.putmask(values, (values < 0) | np.isinf(values), np.nan)
    return values


def _axis(variable: netCDF4.Variable) -> Axis:
    """Rounded, since float32 centres miss the tenths of a degree that are meant."""
    axis = Axis.through(coordinate_values(variable), variable.name)
    step = round(axis.step, 3)
    is_round = abs(step - axis.step) * axis.size < 1e-3
    return Axis(round(axis.first, 4), step, axis.size) if is_round else axis


def _order(rain: netCDF4.Variable, rows: int, cols: int) -> list[int]:
    """The axes, with latitude and longitude last. NASA's own order is time, longitude, latitude."""
    names = list(rain.dimensions)
    if not {"lat", "lon"} <= set(names):
        names = str(attributes(rain).get("DimensionNames", "")).replace("nl", "l").split(",")
    sizes = dict(zip(names, rain.shape, strict=False))
    if len(names) != rain.ndim or (sizes.get("lat"), sizes.get("lon")) != (rows, cols):
        raise InputError(f"its {rain.name} is not an image on lat and lon")
    if rain.size != rows * cols:
        raise InputError(f"its {rain.name} holds {rain.size // (rows * cols)} half hours: save one to a file")
    require_few_pixels(rows, cols)
    return sorted(range(rain.ndim), key=lambda axis: {"lat": 1, "lon": 2}.get(names[axis], 0))


def _start(group: netCDF4.Dataset, header: dict[str, str]) -> datetime:
    """The variable comes first: a half hour cut from a series keeps the header of the series' first."""
    if "time" not in group.variables:
        if "StartGranuleDateTime" not in header:
            raise InputError("is IMERG, but does not say of which half hour")
        return as_utc(header["StartGranuleDateTime"])
    time = group["time"]
    number = coordinate_values(time)
    try:
        # NASA calls its calendar Julian, and means ours.
        stated: Any = netCDF4.num2date(number.item(), time.units, only_use_cftime_datetimes=False)
        seconds = stated.replace(tzinfo=UTC).timestamp()
    except (ValueError, TypeError, AttributeError, OverflowError):
        raise InputError("its time is not one date") from None
    # Some tools stamp the middle of the half hour.
    return datetime.fromtimestamp((seconds + 60) // 1800 * 1800, UTC)
