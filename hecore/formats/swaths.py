"""What all swaths share: footprints in scan lines, each with a place and a time that may be missing."""

import re
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np
from numpy.typing import NDArray

from hecore.errors import InputError
from hecore.formats.cog import RATE_UNITS
from hecore.formats.netcdf import is_simulated, read_slab, required, unpack
from hecore.formats.rain import Footprints, RainSwath, ReferenceClass
from hecore.formats.signature import require_few
from hecore.geometry.box import Box

# Ours: twenty-five orbits of DPR, fifteen of GMI, or three days of ATMS.
MAX_FOOTPRINTS = 10_000_000
# Ours: sixty orbits of DPR. Their times are read one by one.
MAX_SCANS = 500_000
# Ours: the most planes of flags, or columns of a scan line's status, that are read.
MAX_PLANES = 16


class Places(NamedTuple):
    """Scans by views, with NaN for what is missing. `time_s` is since 1970."""

    lat_deg: NDArray
    lon_deg: NDArray
    time_s: NDArray

    @property
    def known(self) -> NDArray:
        return np.isfinite(self.lat_deg + self.lon_deg + self.time_s)

    def period(self) -> tuple[datetime, datetime]:
        """Of the lines that have a place, or of all if none has."""
        known = self.known
        time_s = self.time_s[known if known.any() else np.isfinite(self.time_s)]
        if not time_s.size:
            raise InputError("is a swath in which no scan line has a time")
        return datetime.fromtimestamp(time_s.min(), UTC), datetime.fromtimestamp(time_s.max(), UTC)

    def box(self) -> Box:
        """It leaves out the widest gap in longitude, so a pass over the antimeridian stays narrow."""
        if not (known := self.known).any():
            return Box(-180, -90, 180, 90)
        lat_deg, eastward = self.lat_deg[known], np.sort(self.lon_deg[known])
        south, north = float(lat_deg.min()), float(lat_deg.max())
        gaps = np.diff(eastward, prepend=eastward[-1] - 360)
        widest = int(gaps.argmax())
        if gaps[widest] < 1:
            return Box(-180, south, 180, north)
        return Box.between(float(eastward[widest]), south, float(eastward[widest - 1]), north)

    def footprints(self, rate_mm_h: NDArray, trusted: NDArray | bool = True) -> Footprints:
        """Any negative rate is missing, whatever fill the file declares."""
        kept = self.known & np.isfinite(rate_mm_h) & (rate_mm_h >= 0) & trusted
        return Footprints(self.lat_deg[kept], self.lon_deg[kept], self.time_s[kept], rate_mm_h[kept])


def rain_swath(
    dataset: netCDF4.Dataset,
    path: Path,
    kind: str,
    places: Places,
    read: Callable[[], Footprints],
    *,
    footprint_km: float,
    sensor: str = "",
    standing: ReferenceClass = ReferenceClass.SATELLITE,
) -> RainSwath:
    start, end = places.period()
    return RainSwath(
        path=path,
        kind=kind,
        name=kind,
        standing=standing,
        units=RATE_UNITS,
        start=start,
        end=end,
        box=places.box(),
        simulated=is_simulated(dataset),
        sensor=sensor,
        footprint_km=footprint_km,
        shape=places.lat_deg.shape,
        read=read,
    )


def coordinates(group: netCDF4.Dataset, rain: netCDF4.Variable) -> tuple[NDArray, NDArray]:
    """The group's `Latitude` and `Longitude`, which must be those of `rain`."""
    lat, lon = required(group, "Latitude"), required(group, "Longitude")
    if rain.ndim != 2 or not lat.shape == lon.shape == rain.shape:
        raise InputError(f"its {rain.name}, Latitude and Longitude are not one swath of scans by rays")
    require_few(rain.shape[0] * rain.shape[1], MAX_FOOTPRINTS, "footprints")
    require_few(rain.shape[0], MAX_SCANS, "scan lines")
    lat_deg, lon_deg = unpack(lat, dtype=np.float64), unpack(lon, dtype=np.float64)
    return np.where(np.abs(lat_deg) <= 90, lat_deg, np.nan), np.where(np.abs(lon_deg) <= 180, lon_deg, np.nan)


def by_scan(variable: netCDF4.Variable, scans: int) -> NDArray:
    """Raw values, a row for each scan line."""
    if variable.shape[:1] != (scans,) or not 0 < variable.size <= MAX_PLANES * scans:
        raise InputError(f"its {variable.name} does not hold a value for each of {scans} scan lines")
    return read_slab(variable).reshape(scans, -1)


def flags(variable: netCDF4.Variable, shape: tuple[int, ...]) -> NDArray:
    """Raw values, one for each footprint. Of several planes, the first."""
    if variable.shape[:2] != shape or variable.ndim > 3 or not variable.size:
        raise InputError(f"its {variable.name} does not hold a flag for each footprint")
    return read_slab(variable, slice(None), slice(None), 0) if variable.ndim == 3 else read_slab(variable)


# Microwave radiometers: what each is called, and how wide its footprint is taken to be.

# Ours, rounded. A sounder's is its finest footprint at nadir; an imager's is a circle of the area of its 19 GHz one.
_FOOTPRINT_KM = {
    "ATMS": 16.0,
    "MHS": 16.0,
    "AMSUB": 16.0,
    "SAPHIR": 10.0,
    "GMI": 14.0,
    "AMSR2": 18.0,
    "AMSRE": 21.0,
    "TMI": 23.0,
    "SSMI": 55.0,
    "SSMIS": 55.0,
}
_UNLISTED_KM = 16.0
_SATELLITES = {"NPP": "Suomi NPP", "SNPP": "Suomi NPP", "J01": "NOAA-20", "J02": "NOAA-21"}


def footprint_km(instrument: str) -> float:
    return _FOOTPRINT_KM.get(_bare(instrument), _UNLISTED_KM)


def sensor_name(satellite: str, instrument: str) -> str:
    """One spelling, such as `NOAA-21 ATMS`, for NOAA's `N21` and NASA's `NOAA21`."""
    bare = _bare(satellite)
    known = _SATELLITES.get(bare) or re.sub(r"^N(?:OAA)?(\d\d)$", r"NOAA-\1", bare)
    return f"{known} {_bare(instrument)}".strip()


def _bare(name: str) -> str:
    return re.sub(r"[^A-Z0-9]", "", name.upper())[:20]
