"""GPM's radar at level 2A, dual-frequency or Ku alone (Iguchi et al. 2018): the near-surface rate."""

from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np
from numpy.typing import NDArray

from hecore.errors import InputError
from hecore.formats.cog import RATE_UNITS
from hecore.formats.gpm_header import gpm_header
from hecore.formats.image import SIMULATED
from hecore.formats.netcdf import attributes, open_netcdf, required, unpack
from hecore.formats.rain import Footprints, RainSwath, Standing
from hecore.geometry.box import Box

KIND = "dpr"
FOOTPRINT_KM = 5.0
RAIN_VARIABLE = "precipRateNearSurface"
TIME_VARIABLES = ("Year", "Month", "DayOfMonth", "Hour", "Minute", "Second", "MilliSecond")

_ALGORITHMS = ("2ADPR", "2AKu")
# The full swath is NS before version 7.
_SWATHS = ("FS", "NS")
# Twenty-five orbits.
_MAX_FOOTPRINTS = 10_000_000


def rain_in(dataset: netCDF4.Dataset, path: Path) -> RainSwath | None:
    header = gpm_header(dataset)
    swath = next((dataset[name] for name in _SWATHS if name in dataset.groups), None)
    if "AlgorithmID" in header:
        if not header["AlgorithmID"].startswith(_ALGORITHMS):
            return None
    elif swath is None or "SLV" not in swath.groups:
        return None
    granule = f"a GPM radar granule of version {header.get('ProductVersion', 'unknown')}"
    if swath is None:
        held = ", ".join(dataset.groups) or "no group"
        raise InputError(f"is {granule} with neither the swath FS nor NS; it holds {held}")
    solved = swath["SLV"].variables if "SLV" in swath.groups else {}
    if RAIN_VARIABLE not in solved:
        raise InputError(
            f"is {granule} with no rain variable: it lacks {swath.name}/SLV/{RAIN_VARIABLE}, "
            f"and its SLV holds {', '.join(list(solved)[:12]) or 'nothing'}"
        )
    lat_deg, lon_deg, time_s = _places(swath)
    placed = np.isfinite(lat_deg + lon_deg + time_s)
    if not placed.any():
        raise InputError(f"is {granule} in which no scan line has a time and a place")
    return RainSwath(
        path=path,
        kind=KIND,
        name=KIND,
        standing=Standing.MEASUREMENT,
        units=RATE_UNITS,
        start=datetime.fromtimestamp(time_s[placed].min(), UTC),
        end=datetime.fromtimestamp(time_s[placed].max(), UTC),
        box=_box_around(lat_deg[placed], lon_deg[placed]),
        simulated=str(attributes(dataset).get(SIMULATED)) == "true",
        footprint_km=FOOTPRINT_KM,
        shape=lat_deg.shape,
        read=partial(_read, path, swath.name),
    )


def _read(path: Path, name: str) -> Footprints:
    with open_netcdf(path) as dataset:
        swath = dataset[name]
        lat_deg, lon_deg, time_s = _places(swath)
        rate_mm_h = unpack(swath["SLV"][RAIN_VARIABLE])
        known = np.isfinite(lat_deg + lon_deg + time_s + rate_mm_h) & (rate_mm_h >= 0)
        if "scanStatus" in swath.groups and "dataQuality" in swath["scanStatus"].variables:
            # Where there is a column for each frequency, Ku's is the first.
            known &= _by_scan(swath["scanStatus"]["dataQuality"], len(known))[:, :1] == 0
    return Footprints(lat_deg[known], lon_deg[known], time_s[known], rate_mm_h[known])


def _places(swath: netCDF4.Group) -> tuple[NDArray, NDArray, NDArray]:
    """Latitude, longitude and time, scans by rays, with NaN for what is missing."""
    lat, lon, rain = required(swath, "Latitude"), required(swath, "Longitude"), swath["SLV"][RAIN_VARIABLE]
    if rain.ndim != 2 or not lat.shape == lon.shape == rain.shape or rain.size > _MAX_FOOTPRINTS:
        raise InputError(f"its {RAIN_VARIABLE}, Latitude and Longitude are not one swath of scans by rays")
    if "ScanTime" not in swath.groups:
        raise InputError(f"lacks {swath.name}/ScanTime, the time of each scan line")
    lat_deg, lon_deg = unpack(lat, dtype=np.float64), unpack(lon, dtype=np.float64)
    parts = [_by_scan(required(swath["ScanTime"], name), len(lat_deg))[:, 0] for name in TIME_VARIABLES]
    time_s = np.array([_seconds(*scan) for scan in zip(*(part.tolist() for part in parts), strict=True)])
    return (
        np.where(np.abs(lat_deg) <= 90, lat_deg, np.nan),
        np.where(np.abs(lon_deg) <= 180, lon_deg, np.nan),
        np.broadcast_to(time_s[:, None], lat_deg.shape),
    )


def _by_scan(variable: netCDF4.Variable, scans: int) -> NDArray:
    if variable.shape[:1] != (scans,) or not variable.size:
        raise InputError(f"its {variable.name} does not hold a value for each of {scans} scan lines")
    return np.asarray(variable[...]).reshape(scans, -1)


def _seconds(year: float, month: float, day: float, hour: float, minute: float, s: float, ms: float) -> float:
    # A leap second is the 60th, which datetime refuses.
    if not (0 <= s <= 60 and 0 <= ms < 1000):
        return np.nan
    try:
        whole_minute = datetime(int(year), int(month), int(day), int(hour), int(minute), tzinfo=UTC)
    except (ValueError, OverflowError):
        return np.nan
    return whole_minute.timestamp() + s + ms / 1000


def _box_around(lat_deg: NDArray, lon_deg: NDArray) -> Box:
    """The box leaves out the widest gap in longitude, so a pass over the antimeridian stays narrow."""
    south, north, eastward = float(lat_deg.min()), float(lat_deg.max()), np.sort(lon_deg)
    gaps = np.diff(eastward, prepend=eastward[-1] - 360)
    widest = int(gaps.argmax())
    if gaps[widest] < 1:
        return Box(-180, south, 180, north)
    return Box.between(float(eastward[widest]), south, float(eastward[widest - 1]), north)
