"""A user's own simulated radar and gauges, as files."""

import numpy as np
import pandas as pd
import xarray as xr

from hecore.geometry.grids import Axis, LatLonGrid
from hecore.simulation.storm import START_LAT, START_LON

SITE = START_LAT, START_LON
OWN = LatLonGrid(Axis(START_LAT + 1.19, -0.02, 120), Axis(START_LON - 1.19, 0.02, 120))
LAT, LON = OWN.places(np.arange(120), np.arange(120))
AZIMUTH = np.degrees(np.arctan2((LON - START_LON) * np.cos(np.radians(START_LAT)), LAT - START_LAT)) % 360


def dbz(rate_mm_h, a=300, b=1.4):
    return 10 * np.log10(np.maximum(a * rate_mm_h**b, 10**-3.2))


def radar_netcdf(path, images, times, units="dBZ"):
    """South up, as most are."""
    field = ("time", "lat", "lon"), np.float32(images)[:, ::-1], {"units": units}
    clock = pd.DatetimeIndex(times).tz_localize(None)
    coords = {"time": clock, "lat": OWN.y.centres[::-1], "lon": OWN.x.centres}
    path.parent.mkdir(exist_ok=True)
    xr.Dataset({"echo": field}, coords, {"simulated": "true"}).to_netcdf(path)
    return path


def gauge_csv(path, amounts_mm, edges, every=10):
    """A gauge in every tenth cell each way. Each image of amounts fell between two of the edges."""
    at = np.s_[5::every, 5::every]
    lines = [
        f"g{number},{lat:.3f},{lon:.3f},{start:%Y-%m-%dT%H:%MZ},{end:%Y-%m-%dT%H:%MZ},{mm:.3f}"
        for image, start, end in zip(amounts_mm, edges, edges[1:], strict=False)
        for number, (lat, lon, mm) in enumerate(zip(LAT[at].flat, LON[at].flat, image[at].flat, strict=True))
    ]
    path.write_text("\n".join(["# Simulated", "station,latitude,longitude,start,end,rain_mm", *lines]))
    return path
