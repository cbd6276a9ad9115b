"""NASA's GPM products: the level 2A swaths of the radar and of GPROF, and IMERG's half-hourly grid."""

import re
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from hecore.errors import InputError, OtherKindOfFile
from hecore.formats.cog import RATE_UNITS
from hecore.formats.netcdf import attributes, coordinate_values, is_simulated, open_netcdf, required, unpack
from hecore.formats.rain import Footprints, RainGrid, RainSwath, ReferenceClass
from hecore.formats.signature import is_mm_per_hour, listed, require_few_pixels
from hecore.formats.swaths import Places, by_scan, coordinates, flags, footprint_km, rain_swath, sensor_name
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.times import as_utc

TIME_VARIABLES = ("Year", "Month", "DayOfMonth", "Hour", "Minute", "Second", "MilliSecond")


def gpm_header(dataset: netCDF4.Dataset) -> dict[str, str]:
    """The `FileHeader`'s lines of `Name=value;`, if any. NASA's subsetters keep it under a longer name."""
    texts = [str(dataset.getncattr(name)) for name in dataset.ncattrs() if name.endswith("FileHeader")]
    return dict(re.findall(r"(\w+)=([^;]*);", "".join(texts)))


def gpm_places(swath: netCDF4.Group, rain: netCDF4.Variable) -> Places:
    lat_deg, lon_deg = coordinates(swath, rain)
    if "ScanTime" not in swath.groups:
        raise InputError(f"lacks {swath.name}/ScanTime, the time of each scan line")
    parts = [by_scan(required(swath["ScanTime"], name), len(lat_deg))[:, 0] for name in TIME_VARIABLES]
    time_s = np.array([_seconds(*scan) for scan in zip(*(part.tolist() for part in parts), strict=True)])
    return Places(lat_deg, lon_deg, np.broadcast_to(time_s[:, None], lat_deg.shape))


def _seconds(year: float, month: float, day: float, hour: float, minute: float, s: float, ms: float) -> float:
    # A leap second is the 60th, which datetime refuses.
    if not (0 <= s <= 60 and 0 <= ms < 1000):
        return np.nan
    try:
        whole_minute = datetime(int(year), int(month), int(day), int(hour), int(minute), tzinfo=UTC)
    except (ValueError, OverflowError):
        return np.nan
    return whole_minute.timestamp() + s + ms / 1000


# GPM's radar at level 2A, dual-frequency or Ku alone (Iguchi et al. 2018): the near-surface rate.

DPR_KIND = "dpr"
FOOTPRINT_KM = 5.0
RAIN_VARIABLE = "precipRateNearSurface"

_ALGORITHMS = ("2ADPR", "2AKu")
# The full swath is NS before version 7.
_SWATHS = ("FS", "NS")


def dpr_rain_in(dataset: netCDF4.Dataset, path: Path) -> RainSwath | None:
    header = gpm_header(dataset)
    swath = next((dataset[name] for name in _SWATHS if name in dataset.groups), None)
    if "AlgorithmID" in header:
        if not header["AlgorithmID"].startswith(_ALGORITHMS):
            return None
    elif swath is None or "SLV" not in swath.groups:
        return None
    granule = f"a GPM radar granule of version {header.get('ProductVersion', 'unknown')}"
    if swath is None:
        raise InputError(f"is {granule} with neither the swath FS nor NS; it holds {listed(dataset.groups)}")
    solved = swath["SLV"].variables if "SLV" in swath.groups else {}
    if RAIN_VARIABLE not in solved:
        raise InputError(
            f"is {granule} with no rain variable: it lacks {swath.name}/SLV/{RAIN_VARIABLE}, "
            f"and its SLV holds {listed(solved)}"
        )
    places = gpm_places(swath, solved[RAIN_VARIABLE])
    if not places.known.any():
        raise InputError(f"is {granule} in which no scan line has a time and a place")
    read = partial(_read_dpr, path, swath.name)
    return rain_swath(
        dataset, path, DPR_KIND, places, read, footprint_km=FOOTPRINT_KM, standing=ReferenceClass.MEASUREMENT
    )


def _read_dpr(path: Path, name: str) -> Footprints:
    with open_netcdf(path) as dataset:
        swath = dataset[name]
        rain = swath["SLV"][RAIN_VARIABLE]
        places = gpm_places(swath, rain)
        if "scanStatus" not in swath.groups or "dataQuality" not in swath["scanStatus"].variables:
            return places.footprints(unpack(rain))
        # Where there is a column for each frequency, Ku's is the first.
        quality = by_scan(swath["scanStatus"]["dataQuality"], rain.shape[0])[:, :1]
        return places.footprints(unpack(rain), quality == 0)


# NASA's GPROF at level 2A (Kummerow et al. 2015): the surface rate from any radiometer of the constellation.

GPROF_KIND = "gprof"
_SWATH, _RAIN_VARIABLE = "S1", "surfacePrecipitation"
# Ours: a quality of 1 asks for caution, while 2 is over snow and 3 lacks channels that matter.
_TRUSTED = {"pixelStatus": (0,), "qualityFlag": (0, 1)}


def gprof_rain_in(dataset: netCDF4.Dataset, path: Path) -> RainSwath | None:
    header, swath = gpm_header(dataset), dataset.groups.get(_SWATH)
    has_rain = swath is not None and _RAIN_VARIABLE in swath.variables
    if not (header["AlgorithmID"].startswith("2AGPROF") if "AlgorithmID" in header else has_rain):
        return None
    if swath is None or not has_rain:
        held = dataset.groups if swath is None else swath.variables
        raise InputError(
            f"is a GPROF granule of version {header.get('ProductVersion', 'unknown')} with no rain variable: "
            f"it lacks {_SWATH}/{_RAIN_VARIABLE}, and holds {listed(held)}"
        )
    places, instrument = gpm_places(swath, swath[_RAIN_VARIABLE]), header.get("InstrumentName", "")
    sensor, width_km = sensor_name(header.get("SatelliteName", ""), instrument), footprint_km(instrument)
    return rain_swath(
        dataset, path, GPROF_KIND, places, partial(_read_gprof, path), footprint_km=width_km, sensor=sensor
    )


def _read_gprof(path: Path) -> Footprints:
    with open_netcdf(path) as dataset:
        swath = dataset[_SWATH]
        rain = swath[_RAIN_VARIABLE]
        places, trusted = gpm_places(swath, rain), np.ones(rain.shape, bool)
        for name in _TRUSTED.keys() & swath.variables.keys():
            trusted &= np.isin(flags(swath[name], rain.shape), _TRUSTED[name])
        return places.footprints(unpack(rain), trusted)


# NASA's half-hourly IMERG (Huffman et al. 2020): whole files, and cuts with their variables at the root.

IMERG_KIND = "imerg"
_HALF_HOUR = timedelta(minutes=30)
# Up to version 6, and from version 7.
_IMERG_VARIABLES = ("precipitationCal", "precipitation")


def imerg_rain_in(dataset: netCDF4.Dataset, path: Path) -> RainGrid | None:
    header, group = gpm_header(dataset), dataset.groups.get("Grid", dataset)
    algorithm = header.get("AlgorithmID", "")
    if not algorithm.startswith("3IMERG") and _IMERG_VARIABLES[0] not in group.variables:
        return None
    rain = next((group[name] for name in _IMERG_VARIABLES if name in group.variables), None)
    if rain is None:
        raise InputError(
            f"is IMERG with no rain variable: it lacks {' or '.join(_IMERG_VARIABLES)}, "
            f"and holds {listed(group.variables)}"
        )
    # The monthly mean is in mm/hr too.
    units = str(attributes(rain).get("units", "no units"))
    if not is_mm_per_hour(units) or (algorithm and not algorithm.startswith("3IMERGHH")):
        raise OtherKindOfFile(path, f"is IMERG ({algorithm or rain.name}, {units}), but no half-hourly rate")
    lat, lon = (_axis(required(group, name)) for name in ("lat", "lon"))
    order = _order(rain, lat.size, lon.size)
    start = _imerg_start(group, header)
    grid = LatLonGrid(lat.reversed() if lat.step > 0 else lat, lon.reversed() if lon.step < 0 else lon)
    flips = tuple(axis for axis, backwards in enumerate((lat.step > 0, lon.step < 0)) if backwards)
    return RainGrid(
        path=path,
        kind=IMERG_KIND,
        name=IMERG_KIND,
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
        read=partial(_read_imerg, path, f"{group.path}/{rain.name}".lstrip("/"), order, flips),
    )


def _read_imerg(path: Path, name: str, order: list[int], flips: tuple[int, ...]) -> NDArray[np.float32]:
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


def _imerg_start(group: netCDF4.Dataset, header: dict[str, str]) -> datetime:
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
