"""Write simulated swaths: MiRS's and GPM's radar's."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import h5py
import netCDF4
import numpy as np
import pyproj
from numpy.typing import ArrayLike, NDArray

from hecore.formats import gpm
from hecore.formats.mirs import RAIN_VARIABLE
from hecore.formats.netcdf import LIBRARY_LOCK
from hecore.formats.signature import SIMULATED
from hecore.simulation.abi_file import name_stamps, new_netcdf, put_raw
from hecore.times import as_utc, iso

_EARTH = pyproj.Geod(ellps="WGS84")

# ATMS (Weng et al. 2012), 824 km up.
VIEWS, GRANULE_SCANS = 96, 12
ATMS_SCAN_INTERVAL = timedelta(seconds=8 / 3)
_VIEW_STEP_DEG, _SCAN_STEP_M, _ALTITUDE_M = 1.11, 17_600, 824_000

_MISSING, _SCALE_MM_H = -999, 0.1
_TIME_PARTS = {"year": 0, "month": 1, "dom": 2, "hour": 3, "minute": 4, "second": 5, "doy": 7}
_SWATH = ("Scanline", "Field_of_view")


def atms_swath_over(lat: float, lon: float, scans: int = GRANULE_SCANS) -> tuple[NDArray, NDArray]:
    """The latitudes and longitudes, scans by views, of a pass whose middle is at this place."""
    scan, view = np.indices((scans, VIEWS)) - np.array([[[scans - 1]], [[VIEWS - 1]]]) / 2
    from_nadir = np.radians(view * _VIEW_STEP_DEG)
    across_m = _EARTH.a * (np.arcsin((1 + _ALTITUDE_M / _EARTH.a) * np.sin(from_nadir)) - from_nadir)
    return _beside_track(lat, lon, scan * _SCAN_STEP_M, across_m, heading_deg=-12)


def _beside_track(
    lat: float, lon: float, along_m: NDArray, across_m: NDArray, heading_deg: float
) -> tuple[NDArray, NDArray]:
    ones = np.ones(along_m.shape)
    track_lon, track_lat, back = _EARTH.fwd(lon * ones, lat * ones, heading_deg * ones, along_m)
    lon_deg, lat_deg, _ = _EARTH.fwd(track_lon, track_lat, back - 90, across_m)
    return lat_deg, lon_deg


def write_mirs(
    folder: Path | str,
    rate_mm_h: ArrayLike,
    lat_deg: NDArray,
    lon_deg: NDArray,
    start: datetime,
    *,
    satellite: str = "n21",
    qc: ArrayLike = 0,
    aggregate: bool = False,
    created: datetime | None = None,
    simulated: bool = True,
) -> Path:
    """The arrays are scans by views, with NaN for what is missing. Rates are kept to 0.1 mm/h."""
    times = [as_utc(start) + scan * ATMS_SCAN_INTERVAL for scan in range(len(lat_deg))]
    first, last = times[0], times[-1] + ATMS_SCAN_INTERVAL
    created = last + timedelta(minutes=20) if created is None else as_utc(created)
    product = "NPR-MIRS-IMG_33min_v11" if aggregate else "NPR-MIRS-IMG_v11r9"
    path = Path(folder) / f"{product}_{satellite}_{name_stamps('%Y%m%d%H%M%S', first, last, created)}.nc"
    described = {
        "missing_value": np.int32(_MISSING),
        "project": "Microwave Integrated Retrieval System",
        "title": "MIRS IMG",
        "satellite_name": satellite.upper(),
        "instrument_name": "ATMS",
        "time_coverage_start": f"{first:%Y-%m-%dT%H:%M:%SZ}",
        "time_coverage_end": f"{last:%Y-%m-%dT%H:%M:%SZ}",
    }
    counts = np.rint(np.broadcast_to(rate_mm_h, lat_deg.shape) / _SCALE_MM_H).clip(max=2**15 - 2)
    planes = np.zeros((*lat_deg.shape, 4))
    planes[..., 0] = qc

    with new_netcdf(path, described, simulated=simulated) as dataset:
        for name, size in zip((*_SWATH, "Qc_dim"), planes.shape, strict=True):
            dataset.createDimension(name, size)
        for name, position in _TIME_PARTS.items():
            _add(dataset, f"ScanTime_{name}", "i2", [time.timetuple()[position] for time in times])
        _add(dataset, "ScanTime_UTC", "f8", [time.timestamp() // 1 % 86_400 for time in times])
        _add(dataset, "Latitude", "f4", lat_deg)
        _add(dataset, "Longitude", "f4", (lon_deg + 180) % 360 - 180)
        _add(dataset, "Qc", "i2", planes, description="Qc: 0-good, 1-usable with problem, 2-bad")
        _add(dataset, RAIN_VARIABLE, "i2", counts, long_name="Rain Rate (mm/hr)", scale_factor=_SCALE_MM_H)
    return path


def _add(dataset: netCDF4.Dataset, name: str, dtype: str, values: ArrayLike, **described: Any) -> None:
    """As in NOAA's files, no variable declares its fill or its units."""
    raw = np.nan_to_num(np.asarray(values, float), nan=_MISSING).astype(dtype)
    put_raw(dataset.createVariable(name, dtype, (*_SWATH, "Qc_dim")[: raw.ndim]), raw, **described)


# Write rain as a level 2A granule of GPM's radar, and lay out a pass for it.

RAYS = 49
DPR_SCAN_INTERVAL = timedelta(seconds=0.7)
_FILL = np.float32(-9999.9)
_TIME_TYPES = ("i2", "i1", "i1", "i1", "i1", "i1", "i2")


def swath_over(lat: float, lon: float, scans: int = 120) -> tuple[NDArray, NDArray]:
    """The latitudes and longitudes, scans by rays, of a pass whose middle is at this place."""
    spacing_m = 1000 * gpm.FOOTPRINT_KM
    along_m, across_m = (np.indices((scans, RAYS)) - [[[scans // 2]], [[RAYS // 2]]]) * spacing_m
    return _beside_track(lat, lon, along_m, across_m, heading_deg=25)


def write_dpr(
    folder: Path | str,
    rate_mm_h: ArrayLike,
    lat_deg: NDArray,
    lon_deg: NDArray,
    start: datetime,
    *,
    version: str = "V07A",
    simulated: bool = True,
) -> Path:
    """The arrays are scans by rays, with NaN for what is missing. Before version 7 the swath is `NS`."""
    times = [as_utc(start) + scan * DPR_SCAN_INTERVAL for scan in range(len(lat_deg))]
    first, last = times[0], times[-1]
    name = f"2A.GPM.DPR.V9-20211125.{first:%Y%m%d-S%H%M%S}-E{last:%H%M%S}.000000.{version}"
    path = Path(folder) / f"{name}.{'nc' if version >= 'V08' else 'HDF5'}"
    header = {
        "AlgorithmID": "2ADPR",
        "FileName": path.name,
        "SatelliteName": "GPM",
        "InstrumentName": "DPR",
        "StartGranuleDateTime": iso(first),
        "StopGranuleDateTime": iso(last),
        "ProductVersion": version,
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    with LIBRARY_LOCK, h5py.File(path, "w") as file:
        file.attrs["FileHeader"] = np.bytes_("".join(f"{key}={value};\n" for key, value in header.items()))
        if simulated:
            file.attrs[SIMULATED] = np.bytes_("true")
        swath = file.create_group("FS" if version >= "V07" else "NS")
        _write_image(swath, "Latitude", lat_deg, "degrees")
        _write_image(swath, "Longitude", (lon_deg + 180) % 360 - 180, "degrees")
        _write_image(swath, f"SLV/{gpm.RAIN_VARIABLE}", np.broadcast_to(rate_mm_h, lat_deg.shape), "mm/hr")
        parts = np.array([(*time.timetuple()[:6], time.microsecond // 1000) for time in times]).T
        for variable, dtype, part in zip(gpm.TIME_VARIABLES, _TIME_TYPES, parts, strict=True):
            swath.create_dataset(f"ScanTime/{variable}", data=part.astype(dtype), track_times=False)
        swath.create_dataset(
            "scanStatus/dataQuality", data=np.zeros((len(times), 2), "i1"), track_times=False
        )
    return path


def _write_image(swath: h5py.Group, name: str, values: NDArray, units: str) -> None:
    filled = np.where(np.isnan(values), _FILL, values).astype(np.float32)
    image = swath.create_dataset(name, data=filled, compression="gzip", track_times=False)
    image.attrs.update(DimensionNames=np.bytes_("nscan,nray"), units=np.bytes_(units), _FillValue=_FILL)
