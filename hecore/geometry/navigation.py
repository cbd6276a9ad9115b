"""Scan angles to places and back, on the ellipsoid (GOES-R Product User's Guide, volume 3, 5.1.2.8).

Points are Earth-centred, in metres: `out` towards the satellite, then `east` and `north`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hecore.parallel import kernel


class Projection(NamedTuple):
    """A geostationary view. GOES sweeps about x; the other satellites sweep about y."""

    longitude_deg: float
    height_m: float = 35786023.0
    equator_radius_m: float = 6378137.0
    polar_radius_m: float = 6356752.31414
    sweeps_x: bool = True


@kernel
def _small_arctan(tangent: float) -> float:
    # The Earth spans under 0.16 rad, where this series is good to 1e-10; unlike atan, it vectorises.
    square = tangent * tangent
    return tangent * (1 - square * (1 / 3 - square * (1 / 5 - square * (1 / 7 - square * (1 / 9)))))


@kernel
def _scan_angles(view: Projection, out: float, east: float, north: float) -> tuple[float, float]:
    depth = view.height_m + view.equator_radius_m - out
    if view.sweeps_x:
        return _small_arctan(east / math.sqrt(depth**2 + north**2)), _small_arctan(north / depth)
    return _small_arctan(east / depth), _small_arctan(north / math.sqrt(depth**2 + east**2))


@kernel
def _point_seen(
    view: Projection, sin_x: float, cos_x: float, sin_y: float, cos_y: float, altitude_m: float
) -> tuple[float, float, float, bool]:
    """Where a line of sight comes down to an altitude, or else passes closest; and whether it does."""
    inward = cos_x * cos_y
    east, north = (sin_x, cos_x * sin_y) if view.sweeps_x else (sin_x * cos_y, sin_y)
    orbit_m = view.height_m + view.equator_radius_m
    radius_m = view.equator_radius_m + altitude_m
    stretch = inward**2 + east**2 + (north * radius_m / (view.polar_radius_m + altitude_m)) ** 2
    discriminant = (orbit_m * inward) ** 2 - stretch * (orbit_m**2 - radius_m**2)
    range_m = (orbit_m * inward - math.sqrt(max(discriminant, 0.0))) / stretch
    return orbit_m - range_m * inward, range_m * east, range_m * north, discriminant >= 0


@kernel
def _degrees_of(view: Projection, out: float, east: float, north: float) -> tuple[float, float]:
    squash = (view.equator_radius_m / view.polar_radius_m) ** 2
    lat = math.degrees(math.atan(squash * north / math.sqrt(out**2 + east**2)))
    return lat, view.longitude_deg + math.degrees(math.atan(east / out))


@kernel
def places_of_pixels(
    view: Projection, y_rad: NDArray, x_rad: NDArray, chosen: NDArray
) -> tuple[NDArray, NDArray]:
    """`places` at the chosen pixels alone, as one row. They must be on the Earth."""
    lat, lon, count = np.empty(chosen.sum()), np.empty(chosen.sum()), 0
    sin_x, cos_x = np.sin(x_rad), np.cos(x_rad)
    for row in range(y_rad.size):
        sin_y, cos_y = math.sin(y_rad[row]), math.cos(y_rad[row])
        for col in range(x_rad.size):
            if chosen[row, col]:
                out, east, north, _ = _point_seen(view, sin_x[col], cos_x[col], sin_y, cos_y, 0.0)
                lat[count], lon[count] = _degrees_of(view, out, east, north)
                count += 1
    return lat, lon


@kernel
def places(view: Projection, y_rad: NDArray, x_rad: NDArray, to_limb: bool) -> tuple[NDArray, NDArray]:
    """Latitude and longitude in degrees, rows by columns. Space is NaN, or the limb's nearest place.

    Longitudes stay within 90° of the satellite's, so they may pass ±180.
    """
    lat = np.full((y_rad.size, x_rad.size), np.nan)
    lon = np.full((y_rad.size, x_rad.size), np.nan)
    sin_x, cos_x = np.sin(x_rad), np.cos(x_rad)
    for row in range(y_rad.size):
        sin_y, cos_y = math.sin(y_rad[row]), math.cos(y_rad[row])
        for col in range(x_rad.size):
            out, east, north, on_earth = _point_seen(view, sin_x[col], cos_x[col], sin_y, cos_y, 0.0)
            if on_earth or to_limb:
                lat[row, col], lon[row, col] = _degrees_of(view, out, east, north)
    return lat, lon


@kernel
def view_cosines(view: Projection, y_rad: NDArray, x_rad: NDArray) -> NDArray:
    """The cosine of the satellite's zenith angle, rows by columns. Space is NaN."""
    cosines = np.empty((y_rad.size, x_rad.size), np.float32)
    sin_x, cos_x = np.sin(x_rad), np.cos(x_rad)
    squash = (view.equator_radius_m / view.polar_radius_m) ** 2
    for row in range(y_rad.size):
        sin_y, cos_y = math.sin(y_rad[row]), math.cos(y_rad[row])
        for col in range(x_rad.size):
            out, east, north, on_earth = _point_seen(view, sin_x[col], cos_x[col], sin_y, cos_y, 0.0)
            depth = view.height_m + view.equator_radius_m - out
            lengths = (out**2 + east**2 + (squash * north) ** 2) * (depth**2 + east**2 + north**2)
            cosine = (out * depth - east**2 - squash * north**2) / math.sqrt(lengths)
            cosines[row, col] = min(cosine, 1.0) if on_earth else np.nan
    return cosines


@kernel
def angles_of(view: Projection, lat_deg: NDArray, lon_deg: NDArray) -> tuple[NDArray, NDArray]:
    """The scan angles y and x in radians, latitudes by longitudes. Places out of sight are NaN."""
    y_rad = np.empty((lat_deg.size, lon_deg.size))
    x_rad = np.empty((lat_deg.size, lon_deg.size))
    turn = np.radians(lon_deg - view.longitude_deg)
    sin_lon, cos_lon = np.sin(turn), np.cos(turn)
    horizon_m = view.equator_radius_m**2 / (view.height_m + view.equator_radius_m)
    for row in range(lat_deg.size):
        reduced = math.atan(
            view.polar_radius_m / view.equator_radius_m * math.tan(math.radians(lat_deg[row]))
        )
        ring_m, north = view.equator_radius_m * math.cos(reduced), view.polar_radius_m * math.sin(reduced)
        for col in range(lon_deg.size):
            out = ring_m * cos_lon[col]
            x, y = _scan_angles(view, out, ring_m * sin_lon[col], north)
            y_rad[row, col] = y if out > horizon_m else np.nan
            x_rad[row, col] = x if out > horizon_m else np.nan
    return y_rad, x_rad
