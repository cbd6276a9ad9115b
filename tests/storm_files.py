"""The core of the simulated storm, small and at any time, as the imager, radar and a microwave sounder see it."""

from datetime import timedelta

import numpy as np
import xarray as xr

from hecore.geometry.grids import Axis, LatLonGrid
from hecore.simulation.abi_file import sector_around, write_abi
from hecore.simulation.grib_files import write_mrms
from hecore.simulation.storm import START_LAT, START_LON, bands_from_window, storm_kelvin, true_rain_mm_h
from hecore.simulation.swath_files import atms_swath_over, write_mirs

GRID = sector_around(START_LAT, START_LON, (130, 130))
RADAR = LatLonGrid(Axis(START_LAT + 1.195, -0.01, 240), Axis(START_LON - 1.195, 0.01, 240))
BOX = [START_LON - 1.2, START_LAT - 1.2, START_LON + 1.2, START_LAT + 1.2]


def _places(grid):
    return np.broadcast_arrays(*grid.places(*(np.arange(size) for size in grid.shape)))


def scan_files(folder, start, hours, sector="F"):
    """By band."""
    window_k = storm_kelvin(*_places(GRID), hours)
    bands = {"C13": window_k} | bands_from_window(window_k, true_rain_mm_h(*_places(GRID), hours))
    return {
        band: write_abi(folder, kelvin, GRID, start, band=int(band[1:]), sector=sector)
        for band, kelvin in bands.items()
    }


def visible_file(window_file, factor, level="L1b", dqf=0):
    """Band 2 of the same scan, on pixels a quarter as wide."""
    window, kappa0 = xr.load_dataset(window_file, decode_times=False), 0.002
    axes = {}
    for name in ("y", "x"):
        centres = window[name].values.astype(float)
        step = (centres[-1] - centres[0]) / (centres.size - 1)
        axes[name] = centres[0] + step * (np.arange(4 * centres.size) - 1.5) / 4
    shape = axes["y"].size, axes["x"].size
    name, scale, units = ("Rad", kappa0, "W m-2 sr-1 um-1") if level == "L1b" else ("CMI", 1, "1")
    images = {
        name: (("y", "x"), np.broadcast_to(np.float32(factor) / scale, shape), {"units": units}),
        "DQF": (("y", "x"), np.broadcast_to(np.int8(dqf), shape)),
    }
    rest = {
        "goes_imager_projection": window["goes_imager_projection"].variable,
        "band_id": 2,
        "kappa0": kappa0,
    }
    path = window_file.with_name(window_file.name.replace("C13_", "C02_"))
    xr.Dataset(images | rest, axes, window.attrs).to_netcdf(path)
    return path


def radar_file(folder, start, hours, factor=1.0):
    return write_mrms(folder, factor * true_rain_mm_h(*_places(RADAR), hours), RADAR, start.replace(second=0))


def mirs_file(folder, start, hours, lon_deg=START_LON):
    lat, lon = atms_swath_over(START_LAT, lon_deg)
    return write_mirs(folder, true_rain_mm_h(lat, lon, hours), lat, lon, start + timedelta(seconds=40))
