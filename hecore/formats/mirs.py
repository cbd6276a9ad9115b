"""NOAA's MiRS imaging product (Boukabara et al. 2011): the rain rate of one granule, or of an aggregate."""

from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np
from numpy.typing import NDArray

from hecore.errors import InputError
from hecore.formats.netcdf import attributes, open_netcdf, required, unpack
from hecore.formats.rain import Footprints, RainSwath
from hecore.formats.signature import listed
from hecore.formats.swaths import Places, by_scan, coordinates, flags, footprint_km, rain_swath, sensor_name
from hecore.times import DAY_S, HOUR_S

KIND = "mirs"
RAIN_VARIABLE = "RR"
# The first plane of Qc: good, and usable with a problem. 2 is bad.
_TRUSTED = (0, 1)
# MHS's retrievals may come on the views of AMSU-A, which are three times as wide.
_AMSU_A_VIEWS, _AMSU_A_KM = 30, 48.0


def rain_in(dataset: netCDF4.Dataset, path: Path) -> RainSwath | None:
    described, held = attributes(dataset), dataset.variables
    has_rain = RAIN_VARIABLE in held and ("Qc" in held or "ScanTime_UTC" in held)
    if not has_rain and not str(described.get("title", "")).upper().startswith("MIRS IMG"):
        return None
    if RAIN_VARIABLE not in held:
        raise InputError(
            f"is a MiRS granule with no rain variable: it lacks {RAIN_VARIABLE}, and holds {listed(held)}"
        )
    rain = dataset[RAIN_VARIABLE]
    if np.dtype(rain.dtype).kind != "f" and "scale_factor" not in rain.ncattrs():
        raise InputError(f"its {RAIN_VARIABLE} holds counts with no scale_factor to make them mm/h")
    places, instrument = _places(dataset), str(described.get("instrument_name", ""))
    on_amsu_a = "AMSU" in instrument.upper() and rain.shape[1] == _AMSU_A_VIEWS
    width_km = _AMSU_A_KM if on_amsu_a else footprint_km(instrument)
    sensor = sensor_name(str(described.get("satellite_name", "")), instrument)
    return rain_swath(dataset, path, KIND, places, partial(_read, path), footprint_km=width_km, sensor=sensor)


def _read(path: Path) -> Footprints:
    with open_netcdf(path) as dataset:
        places, rain = _places(dataset), dataset[RAIN_VARIABLE]
        trusted = np.isin(flags(dataset["Qc"], rain.shape), _TRUSTED) if "Qc" in dataset.variables else True
        return places.footprints(unpack(rain), trusted)


def _places(dataset: netCDF4.Dataset) -> Places:
    lat_deg, lon_deg = coordinates(dataset, required(dataset, RAIN_VARIABLE))
    time_s = _scan_times_s(dataset, len(lat_deg))
    return Places(lat_deg, lon_deg, np.broadcast_to(time_s[:, None], lat_deg.shape))


def _scan_times_s(dataset: netCDF4.Dataset, scans: int) -> NDArray:
    def part(name: str) -> NDArray:
        return by_scan(required(dataset, f"ScanTime_{name}"), scans)[:, 0].astype(float)

    if "ScanTime_dom" in dataset.variables:
        midnight_s = np.array(list(map(_midnight_s, part("year"), part("month"), part("dom"))))
    else:
        days = part("doy")
        new_year_s = np.array([_midnight_s(year, 1, 1) for year in part("year")])
        midnight_s = np.where((days >= 1) & (days <= 366), new_year_s + (days - 1) * DAY_S, np.nan)
    of_day_s = part("UTC")
    time_s = np.where((of_day_s >= 0) & (of_day_s < DAY_S + HOUR_S), midnight_s + of_day_s, np.nan)
    # At midnight the date and the seconds need not turn together: a leap of about a day is undone.
    timed = np.isfinite(time_s)
    steps_s = np.diff(time_s[timed], prepend=time_s[timed][:1])
    leaps = np.where(np.abs(np.abs(steps_s) - DAY_S) < HOUR_S, np.sign(steps_s), 0)
    time_s[timed] -= DAY_S * leaps.cumsum()
    return time_s


def _midnight_s(year: float, month: float, day: float) -> float:
    # MiRS has no data from before the first year, and datetime has no days after the last.
    if not 1990 <= year < 9999:
        return np.nan
    try:
        return datetime(int(year), int(month), int(day), tzinfo=UTC).timestamp()
    except (ValueError, OverflowError):
        return np.nan
