"""The demo's input: two hours of the simulated storm, as satellites, GFS and radars see it."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from hecore.geometry.box import KM_PER_DEGREE
from hecore.geometry.grids import Axis, FixedGrid, LatLonGrid
from hecore.simulation import swath_files
from hecore.simulation.abi_file import sector_around, write_abi
from hecore.simulation.grib_files import idealised_fields, write_gfs, write_mrms
from hecore.simulation.storm import bands_from_window, storm_kelvin, true_rain_mm_h
from hecore.simulation.swath_files import DPR_SCAN_INTERVAL, swath_over, write_dpr
from hecore.times import HOUR

FIRST_SCAN = datetime(2025, 9, 15, 18, 0, 21, 400_000, tzinfo=UTC)
CADENCE = timedelta(minutes=10)
SCANS = 13
_CENTRE_LAT, _CENTRE_LON = 17.4, -67.5
_GFS_CYCLE = datetime(2025, 9, 15, 12, tzinfo=UTC)
_GFS_GRID = LatLonGrid(Axis(26, -0.25, 69), Axis(284, 0.25, 73))

# A cut of MRMS's Caribbean grid, and three radars: on Puerto Rico, and in the east and south of Hispaniola.
_RADAR_GRID = LatLonGrid(Axis(20.795, -0.01, 491), Axis(-72.195, 0.01, 841))
_RADAR_SITES, _RADAR_RANGE_KM = ((18.12, -66.08), (18.52, -68.40), (18.43, -69.67)), 230
_RADAR_STEP = timedelta(minutes=5)
_OVERPASS_START = datetime(2025, 9, 15, 19, 0, 40, tzinfo=UTC)
# NOAA-21 goes north over the eye within two minutes of the second scan's start.
_MICROWAVE_START, _MICROWAVE_SCANS = datetime(2025, 9, 15, 18, 9, tzinfo=UTC), 72
# Seven points that stand for a footprint 16 km wide.
_FOOTPRINT_KM = np.append(0, 6 * np.exp(1j * np.pi / 3 * np.arange(6)))


def write_demo(folder: Path | str) -> list[Path]:
    """Band 13 scans, each hour's GFS step, the radars, MiRS, then each scan's other bands.

    The bytes never vary, so a rerun adds nothing.
    """
    grid = sector_around(_CENTRE_LAT, _CENTRE_LON)
    lat, lon = grid.places(np.arange(grid.y.size), np.arange(grid.x.size))
    scans, other_bands = zip(
        *(_write_scan(folder, grid, lat, lon, scan) for scan in range(SCANS)), strict=True
    )
    forecasts = [
        write_gfs(Path(folder), _GFS_GRID, _GFS_CYCLE, 6 + hours, idealised_fields(_GFS_GRID, hours))
        for hours in range(3)
    ]
    references = [*_write_radar(folder), _write_overpass(folder), _write_microwave(folder)]
    return [*scans, *forecasts, *references, *(path for paths in other_bands for path in paths)]


def _write_scan(
    folder: Path | str, grid: FixedGrid, lat: NDArray, lon: NDArray, scan: int
) -> tuple[Path, list[Path]]:
    hours, start = scan * CADENCE / HOUR, FIRST_SCAN + scan * CADENCE
    window_k = storm_kelvin(lat, lon, hours)
    # Coarse and blurred, because a cloud's top tells of the rain below only roughly.
    coarse_mm_h = true_rain_mm_h(lat[1::4, 1::4], lon[1::4, 1::4], hours)
    rain_mm_h = ndimage.uniform_filter(coarse_mm_h.repeat(4, axis=0).repeat(4, axis=1), 7)
    others = bands_from_window(window_k, rain_mm_h, seed=scan)
    return write_abi(folder, window_k, grid, start), [
        write_abi(folder, kelvin, grid, start, band=int(band[1:])) for band, kelvin in others.items()
    ]


def _write_radar(folder: Path | str) -> list[Path]:
    """A rate at each scan, then each hour's totals."""
    # Every other cell, for speed: the rain has no finer detail.
    lat, lon = _RADAR_GRID.places(*(np.arange(0, size, 2) for size in _RADAR_GRID.shape))
    seen = _in_radar_range(lat, lon)
    start = FIRST_SCAN.replace(second=0, microsecond=0)
    in_scan, in_hour = CADENCE // _RADAR_STEP, HOUR // _RADAR_STEP
    times = [start + step * _RADAR_STEP for step in range((SCANS - 1) * in_scan + 1)]
    rates = np.array([true_rain_mm_h(lat[seen], lon[seen], (time - FIRST_SCAN) / HOUR) for time in times])

    def write(values: NDArray, time: datetime, product: str) -> Path:
        coarse = np.full(seen.shape, np.nan)
        coarse[seen] = values
        return write_mrms(folder, _with_midpoints(_with_midpoints(coarse).T).T, _RADAR_GRID, time, product)

    paths = [write(rates[step], times[step], "PrecipRate") for step in range(0, len(times), in_scan)]
    for end in range(in_hour, len(times), in_hour):
        hour = rates[end - in_hour : end + 1]
        total_mm = (hour[:-1] + hour[1:]).mean(axis=0) / 2
        paths += [
            write(total_mm, times[end], name) for name in ("MultiSensor_QPE_01H_Pass2", "RadarOnly_QPE_01H")
        ]
    return paths


def _with_midpoints(rows: NDArray) -> NDArray:
    doubled = rows.repeat(2, axis=0)
    return (doubled[:-1] + doubled[1:]) / 2


def _in_radar_range(lat: NDArray, lon: NDArray) -> NDArray:
    degrees = [
        np.hypot(lat - north, (lon - east) * np.cos(np.radians(north))) for north, east in _RADAR_SITES
    ]
    return np.min(degrees, axis=0) * KM_PER_DEGREE <= _RADAR_RANGE_KM


def _write_overpass(folder: Path | str) -> Path:
    lat, lon = swath_over(_CENTRE_LAT, _CENTRE_LON + 0.4, scans=170)
    hours = (_OVERPASS_START - FIRST_SCAN) / HOUR + np.arange(len(lat))[:, None] * (DPR_SCAN_INTERVAL / HOUR)
    return write_dpr(folder, true_rain_mm_h(lat, lon, hours), lat, lon, _OVERPASS_START)


def _write_microwave(folder: Path | str) -> Path:
    lat, lon = swath_files.atms_swath_over(_CENTRE_LAT, _CENTRE_LON + 0.8, _MICROWAVE_SCANS)
    lines = np.arange(_MICROWAVE_SCANS)[:, None]
    hours = (_MICROWAVE_START - FIRST_SCAN) / HOUR + lines * (swath_files.ATMS_SCAN_INTERVAL / HOUR)
    rates = [
        true_rain_mm_h(lat + offset.imag, lon + offset.real / np.cos(np.radians(lat)), hours)
        for offset in _FOOTPRINT_KM / KM_PER_DEGREE
    ]
    return swath_files.write_mirs(folder, np.mean(rates, axis=0), lat, lon, _MICROWAVE_START)
