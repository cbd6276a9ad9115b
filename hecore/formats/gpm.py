"""NASA's GPM swaths at level 2A: the radar's, and GPROF's from the radiometers."""

import re
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np

from hecore.errors import InputError
from hecore.formats.netcdf import open_netcdf, required, unpack
from hecore.formats.rain import Footprints, RainSwath, ReferenceClass
from hecore.formats.signature import listed
from hecore.formats.swaths import Places, by_scan, coordinates, flags, footprint_km, rain_swath, sensor_name

# The `FileHeader` of NASA's Precipitation Processing System: lines of `Name=value;`.


def gpm_header(dataset: netCDF4.Dataset) -> dict[str, str]:
    """Empty for a file that has none. NASA's subsetters keep it under a longer name."""
    texts = [str(dataset.getncattr(name)) for name in dataset.ncattrs() if name.endswith("FileHeader")]
    return dict(re.findall(r"(\w+)=([^;]*);", "".join(texts)))


# The places and times of a swath from NASA's Precipitation Processing System.

TIME_VARIABLES = ("Year", "Month", "DayOfMonth", "Hour", "Minute", "Second", "MilliSecond")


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
