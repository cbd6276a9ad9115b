"""A hurricane as ABI's infrared bands see it, and the rain under it. It is drawn to look right, and obeys no physics.

Each part of the image is a depth of cloud, from 0 for the sea to 1 for the tropopause; the deepest is seen.
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage, special

from hecore.geometry.box import KM_PER_DEGREE

# South of the Mona Passage, bound west-north-west at 24 km/h.
START_LAT, START_LON = 17.2, -67.2
EAST_KMH, NORTH_KMH = -22.0, 9.0
SEA_K, TROPOPAUSE_K = 298.0, 196.0

_EYE_KM = 15.0
_TEXTURE_SIZE = 512
# The arguments of `_noise`. Rain has a seed that the cloud does not use.
_CLOUD_NOISE, _RAIN_NOISE = (15, (1.2, 3, 7, 14), 1.55), (1998, (1.5, 3, 7), 1)


class _Cell(NamedTuple):
    """A thunderstorm, placed from the eye."""

    east_km: float
    north_km: float
    radius_km: float
    peak_hour: float


_CELLS = (
    _Cell(-345, 190, 44, 1.6),
    _Cell(-385, -170, 34, 0.2),
    _Cell(130, 130, 36, 1.0),
    _Cell(390, -330, 42, 1.2),
    _Cell(-190, -370, 30, 2.1),
    _Cell(330, 360, 32, 0.4),
)
_CELL_LIFE_HOURS, _CELL_RETURN_HOURS = 1.1, 6.0


def storm_kelvin(lat: ArrayLike, lon: ArrayLike, hours: float) -> NDArray:
    """Brightness temperature at these places, `hours` into the storm's track. NaN places stay NaN."""
    lat_deg, lon_deg = np.broadcast_arrays(np.asarray(lat, float), np.asarray(lon, float))
    on_earth = np.isfinite(lat_deg + lon_deg)
    east_km, north_km = _from_the_eye(lat_deg[on_earth], lon_deg[on_earth], hours)
    parts = (_vortex, _thunderstorms, _trade_cumulus)
    depth = np.maximum.reduce([part(east_km, north_km, hours) for part in parts])
    kelvin = np.full(lat_deg.shape, np.nan, np.float32)
    kelvin[on_earth] = SEA_K - (SEA_K - TROPOPAUSE_K) * depth
    return kelvin


def _from_the_eye(lat_deg: NDArray, lon_deg: NDArray, hours: float | NDArray) -> tuple[NDArray, NDArray]:
    """Kilometres east and north."""
    east_deg = (lon_deg - START_LON + 180) % 360 - 180
    east_km = east_deg * KM_PER_DEGREE * np.cos(np.radians(START_LAT)) - EAST_KMH * hours
    return east_km, (lat_deg - START_LAT) * KM_PER_DEGREE - NORTH_KMH * hours


def _spiral(east_km: NDArray, north_km: NDArray, hours: float | NDArray) -> tuple[NDArray, ...]:
    """Cloud and rain share it, so that the rain lies under the bands."""
    radius_km, bearing = np.hypot(east_km, north_km), np.arctan2(north_km, east_km)
    # Anticlockwise, and fastest at the core. The shear is bounded, or it would comb the texture into rings.
    turned = bearing - 0.12 * hours - 1.2 * np.tanh(hours / 3) * np.exp(-radius_km / 150)
    return radius_km, bearing, turned, np.log1p(radius_km / 40)


def _vortex(east_km: NDArray, north_km: NDArray, hours: float) -> NDArray:
    radius_km, bearing, turned, wound = _spiral(east_km, north_km, hours)
    along = turned + 0.7 * wound
    x_km, y_km = radius_km * np.cos(along), radius_km * np.sin(along)
    lumps, towers = _texture(x_km, y_km, 5.0), _texture(x_km + 300, y_km + 40 * np.tanh(hours / 8), 1.7)

    ragged_km = radius_km * (1 + 0.09 * lumps + 0.13 * np.cos(bearing - 3.6))
    overcast = special.expit((150 - ragged_km) / 24) * (0.93 + 0.022 * towers)
    eyewall = 0.085 * np.exp(-(((radius_km - 42) / 26) ** 2)) * (1 + 0.35 * np.cos(turned - 1))

    spiral = turned + 3.0 * wound + 0.13 * lumps
    arms = (0.5 + 0.5 * np.cos(2 * spiral)) ** 1.6 * (0.9 + 0.1 * np.cos(spiral))
    reach = special.expit((400 - ragged_km) / 45)
    bands = special.expit(7 * (arms * reach + 0.11 * towers + 0.07 * lumps - 0.42)) * (0.85 + 0.04 * towers)
    cirrus = special.expit((290 - ragged_km) / 55) * (0.42 + 0.07 * lumps + 0.03 * towers)

    outer = np.maximum(bands * special.expit((520 - radius_km) / 25), 0.75 * cirrus + 0.35 * bands * reach)
    eye = 1 - 0.88 * special.expit((_EYE_KM - radius_km) / 3)
    return (np.maximum(overcast, outer) + eyewall) * eye


def _thunderstorms(east_km: NDArray, north_km: NDArray, hours: float) -> NDArray:
    towers = _texture(east_km - 700, north_km, 1.5)
    depth = np.zeros_like(east_km)
    for cell in _CELLS:
        age = (hours - cell.peak_hour + _CELL_RETURN_HOURS / 2) % _CELL_RETURN_HOURS - _CELL_RETURN_HOURS / 2
        vigour = np.exp(-((age / _CELL_LIFE_HOURS) ** 2))
        # The anvil goes on spreading as the top warms.
        anvil_km = cell.radius_km * (1 + 0.5 * np.tanh(age))
        distance = np.hypot(east_km - cell.east_km, north_km - cell.north_km) / anvil_km
        top = np.exp(-((distance * np.exp(0.16 * towers)) ** 3)) * (0.95 + 0.02 * towers)
        depth = np.maximum(depth, np.sqrt(vigour) * top)
    return depth


def _trade_cumulus(east_km: NDArray, north_km: NDArray, hours: float) -> NDArray:
    puffs = _texture(east_km + 8 * hours, north_km + 500, 0.9) + 0.5 * _texture(north_km, east_km, 6.0)
    return 0.015 + 0.005 * puffs + 0.14 * special.expit(3 * (puffs - 1.1))


@cache
def _noise(seed: int, sizes: tuple[float, ...], power: float) -> NDArray:
    """A tile of unit variance that repeats without a seam, with detail at several sizes."""
    # RandomState, because NumPy promises never to change its stream.
    white = np.random.RandomState(seed).standard_normal((_TEXTURE_SIZE, _TEXTURE_SIZE))
    octaves = [size**power * ndimage.gaussian_filter(white, size, mode="wrap") for size in sizes]
    noise = np.sum(octaves, axis=0)
    return (noise - noise.mean()) / noise.std()


def _texture(x_km: NDArray, y_km: NDArray, grain_km: float, noise: tuple = _CLOUD_NOISE) -> NDArray:
    at = [y_km / grain_km, x_km / grain_km]
    return ndimage.map_coordinates(_noise(*noise), at, order=1, mode="grid-wrap")


# The rain. All its constants are ours, chosen to look like a radar's view.
#
# It shares the storm's plan with the imagery, but is never computed from a temperature. So, as in nature,
# cold cirrus is dry, a cell rains hardest before its top is coldest, and warm showers go unseen.

_rain_texture = partial(_texture, noise=_RAIN_NOISE)
_FAINTEST_MM_H = 0.2
_RAIN_LEAD_HOURS, _RAIN_LIFE_HOURS = 0.3, 0.7


def true_rain_mm_h(lat_deg: NDArray, lon_deg: NDArray, hours: float | NDArray) -> NDArray:
    """The rate at the ground, `hours` into the storm's track."""
    east_km, north_km = _from_the_eye(lat_deg, lon_deg, hours)
    rate = sum(part(east_km, north_km, hours) for part in (_vortex_rain, _cell_rain, _warm_showers))
    return np.where(rate < _FAINTEST_MM_H, 0, rate).astype(np.float32)


def _vortex_rain(east_km: NDArray, north_km: NDArray, hours: float | NDArray) -> NDArray:
    radius_km, bearing, turned, wound = _spiral(east_km, north_km, hours)
    # Cells run along the bands faster than the bands turn.
    along = turned + 0.9 * wound - 0.1 * hours
    x_km, y_km = radius_km * np.cos(along), radius_km * np.sin(along)
    patches, cells = _rain_texture(x_km, y_km, 6.0), _rain_texture(x_km + 400, y_km + 6 * hours, 1.6)

    # The wall leans outward, so its rain falls inside the ring of coldest cloud.
    wall = np.exp(-(((radius_km - 30 - 1.5 * patches) / 10) ** 2))
    eyewall = 34 * wall * (1 + 0.55 * np.cos(bearing - 2.2)) * np.exp(0.3 * cells)
    # Shear leaves the south-east of the overcast dry.
    edge_km = 72 + 25 * np.cos(bearing - 2.2) + 12 * patches
    shield = special.expit((radius_km - 24) / 2) * special.expit((edge_km - radius_km) / 6)
    stratiform = 5 * shield * np.exp(0.4 * patches + 0.2 * cells)

    arms = 0.5 + 0.5 * np.cos(2 * (turned + 3.0 * wound) + 0.2 * patches)
    arms *= special.expit((420 - radius_km * (1 + 0.13 * np.cos(bearing - 3.6))) / 45)
    reach = special.expit((radius_km - 65) / 8)
    bands = 3 * special.expit(14 * (arms + 0.1 * patches - 0.75)) * np.exp(0.35 * cells)
    towers = 30 * arms**6 * special.expit(3.5 * (cells - 0.8))
    return eyewall + stratiform + reach * (bands + towers)


def _cell_rain(east_km: NDArray, north_km: NDArray, hours: float | NDArray) -> NDArray:
    ragged = np.exp(0.25 * _rain_texture(east_km, north_km - 300, 1.4))
    rate, cycle = np.zeros_like(east_km), _CELL_RETURN_HOURS
    for cell in _CELLS:
        age = (hours - cell.peak_hour + _RAIN_LEAD_HOURS + cycle / 2) % cycle - cycle / 2
        # A core far narrower than the anvil, and off its centre.
        distance_km = np.hypot(east_km - cell.east_km - 0.2 * cell.radius_km, north_km - cell.north_km)
        from_core = np.minimum(ragged * distance_km / (0.35 * cell.radius_km), 5)
        rate += 45 * np.exp(-((age / _RAIN_LIFE_HOURS) ** 2) - from_core**2)
    return rate


def _warm_showers(east_km: NDArray, north_km: NDArray, hours: float | NDArray) -> NDArray:
    clear_of_the_core = special.expit((np.hypot(east_km, north_km) - 170) / 15)
    return 9 * clear_of_the_core * (_rain_texture(east_km + 8 * hours, north_km + 150, 1.3) - 2).clip(0)


# ABI's other infrared bands, made from band 13.
#
# All constants are ours. The mean differences follow two real scenes of GOES-17, from 220 K to 300 K. Colder
# than that they are drawn so that water vapour above the highest tops is the warmer (Schmetz et al. 1997).

BANDS = ("C08", "C10", "C11", "C14", "C15")

_WINDOW_K = (190, 205, 220, 230, 240, 250, 260, 270, 280, 300)
_MEAN_DIFFERENCE_K = {
    "C08": (2.5, -0.2, -2.2, -7, -13.5, -21, -27.5, -36, -43, -56),
    "C10": (1.5, -0.6, -1.4, -3.1, -6, -9.3, -13, -19, -24, -36),
    "C11": (0, -0.2, -0.5, -0.3, -0.3, -0.4, -0.9, -1.3, -2.1, -3),
    "C14": (-0.3, -0.8, -1.3, -1.5, -1.6, -1.6, -1.3, -1.2, -0.3, 0.4),
    "C15": (-0.3, -0.9, -1.5, -1.9, -2.3, -2.4, -2.2, -2.5, -1.7, -1.6),
}
# Kelvin for one standard deviation of dryness aloft, of thinness of cloud, and of the band's own variation.
_RESPONSE_K = {
    "C08": (3.2, -0.8, 0.7),
    "C10": (2.6, -0.7, 0.4),
    "C11": (0, 0.25, 0.35),
    "C14": (0, -0.45, 0.2),
    "C15": (0.2, -0.9, 0.35),
}
# Little vapour lies above a high top.
_VAPOUR_SHARE = np.array((0.15, 0.2, 0.25, 0.45, 0.7, 1, 1, 1, 1, 1))
_SENSOR_NOISE_K = 0.06
_HALF_OPAQUE_MM_H = 2.0


def bands_from_window(
    window_k: ArrayLike, rain_mm_h: ArrayLike | None = None, *, seed: int = 0
) -> dict[str, NDArray]:
    """`C08`, `C10`, `C11`, `C14` and `C15` in kelvin, for an image of band 13. NaN stays NaN.

    Where rain is given, the cloud above it tends to be opaque, which the differences then hint at.
    """
    window = np.asarray(window_k, np.float32)
    # RandomState, because NumPy promises never to change its stream.
    random = np.random.RandomState(seed)
    # In steps of 0.1 K, since a table is far quicker than interpolating a full disk.
    steps_k = np.arange(_WINDOW_K[0], _WINDOW_K[-1] + 0.1, 0.1)
    step = np.rint((np.nan_to_num(window) - _WINDOW_K[0]) * 10).clip(0, len(steps_k) - 1).astype(np.int16)

    def by_window(values: ArrayLike) -> NDArray:
        return np.interp(steps_k, _WINDOW_K, np.asarray(values)).astype(np.float32)[step]

    dryness = by_window(_VAPOUR_SHARE) * _patches(random, window.shape, 40)
    thinness = _patches(random, window.shape, 10)
    if rain_mm_h is not None:
        rain = np.nan_to_num(np.asarray(rain_mm_h, np.float32)).clip(0)
        thinness = 0.8 * thinness + 0.3 - 2 * rain / (rain + _HALF_OPAQUE_MM_H)
    bands = {}
    for band in BANDS:
        dry_k, thin_k, own_k = _RESPONSE_K[band]
        kelvin = window + by_window(_MEAN_DIFFERENCE_K[band]) + dry_k * dryness + thin_k * thinness
        kelvin += own_k * _patches(random, window.shape, 4)
        bands[band] = kelvin + _SENSOR_NOISE_K * random.standard_normal(window.shape).astype(np.float32)
    return bands


def _patches(random: np.random.RandomState, shape: tuple[int, ...], pixels: int) -> NDArray:
    """Smooth noise of about unit variance, in patches this many pixels wide."""
    field = random.standard_normal([size // pixels + 2 for size in shape]).astype(np.float32)
    for axis, size in enumerate(shape):
        field = ndimage.uniform_filter1d(field.repeat(pixels, axis), pixels, axis)
        # The mean of a triangle's squared weights is two thirds.
        field = field.take(np.arange(size) + pixels // 2, axis) * 1.5**0.5
    return field
