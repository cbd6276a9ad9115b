"""What sunlight shows of a scene: the visible reflectance, and the albedo at 3.9 µm."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hecore.atmosphere.sunlight import LEAST_DAY_COSINE, shortwave_albedo, sun_cosine, sun_distance_au
from hecore.errors import InputError
from hecore.formats.abi import DQF_USABLE
from hecore.formats.image import VISIBLE_BAND
from hecore.geometry.coordinates import Nodes
from hecore.geometry.grids import FixedGrid
from hecore.retrieval.earlier_scans import time_of
from hecore.retrieval.observation import Observation, as_measured, other_band_k

ALBEDO, SUN_COSINE, SHORTWAVE_BAND = "albedo", "sun_cosine", "C07"
# Ours. Noise takes a dark pixel a little below 0, and a cloud's sunlit side passes 1.
_DARKEST, _BRIGHTEST = -0.1, 2.0
_NODE_PIXELS = 8

_Strips = Callable[[slice], NDArray]


def sun_cosines(observation: Observation) -> NDArray | None:
    """The cosine of the sun's zenith angle. None unless the scene has `sun_cosine`, or a time and places."""
    cosines = _cosines(observation)
    return None if cosines is None else observation.image_of(cosines)


def is_day(observation: Observation) -> NDArray:
    """Where the sun is over 10° high. False where that is unknown."""
    if (cosines := _cosines(observation)) is None:
        return np.zeros(observation.window_k.shape, bool)
    return observation.image_of(lambda strip: cosines(strip) >= LEAST_DAY_COSINE, dtype=bool)


def day_or_night(observation: Observation) -> NDArray | None:
    """1 by day, 0 by night, and NaN where the sun's height is unknown."""
    cosines = sun_cosines(observation)
    return None if cosines is None else np.where(np.isnan(cosines), np.float32(np.nan), is_day(observation))


def reflectance(observation: Observation) -> NDArray | None:
    """Band 2 over the sun's cosine, and NaN at night. None without the band, or the sun's height."""
    if VISIBLE_BAND not in observation.scene.variables or (cosines := _cosines(observation)) is None:
        return None
    _check_fraction(observation, VISIBLE_BAND)

    def normalised(strip: slice) -> NDArray:
        factor = _fraction(observation, VISIBLE_BAND, strip)
        if f"{VISIBLE_BAND}_dqf" in observation.scene:
            factor[~(as_measured(observation, f"{VISIBLE_BAND}_dqf", strip) <= DQF_USABLE)] = np.nan
        return factor / _by_day(cosines(strip))

    return observation.image_of(normalised)


def albedo(observation: Observation) -> NDArray | None:
    """At 3.9 µm: the scene's own, or else from band 7. NaN at night, and where the sun adds too little to tell."""
    cosines = _cosines(observation)
    if ALBEDO in observation.scene.variables:
        _check_fraction(observation, ALBEDO)
        return observation.image_of(
            lambda strip: (
                _fraction(observation, ALBEDO, strip) + (0 * _by_day(cosines(strip)) if cosines else 0)
            ),
        )
    if SHORTWAVE_BAND not in observation.other_bands or cosines is None:
        return None
    distance_au = sun_distance_au(time) if (time := time_of(observation.scene)) else 1.0

    def reflected(strip: slice) -> NDArray:
        # As measured: the limb's warming is no radiance.
        is_good = ~np.isnan(other_band_k(observation, SHORTWAVE_BAND, strip))
        shortwave_k, window_k = (
            np.where(is_good, as_measured(observation, band, strip), np.nan)
            for band in (SHORTWAVE_BAND, observation.band)
        )
        return shortwave_albedo(shortwave_k, window_k, _by_day(cosines(strip)), distance_au)

    return observation.image_of(reflected)


def _cosines(observation: Observation) -> _Strips | None:
    if SUN_COSINE in observation.scene.variables:
        if (np.abs(observation.scene.variables[SUN_COSINE].values) > 1.001).any():
            raise InputError(
                f"{SUN_COSINE} runs past ±1: it is the cosine of the zenith angle, not the angle"
            )
        return lambda strip: observation.rows_of(SUN_COSINE, strip)
    if (time := time_of(observation.scene)) is None or not observation.has_places:
        return None
    if not isinstance(grid := observation.grid, FixedGrid):
        return lambda strip: sun_cosine(
            time, observation.rows_of("lat", strip), observation.rows_of("lon", strip)
        )
    nodes, (rows, cols) = Nodes(grid, _NODE_PIXELS), (np.arange(size) for size in grid.shape)
    at_nodes = sun_cosine(time, *nodes.places).astype(np.float32)
    return lambda strip: nodes.spread(at_nodes, rows[strip], cols)


def _by_day(cosines: NDArray) -> NDArray:
    return np.where(cosines >= LEAST_DAY_COSINE, cosines, np.nan)


def _fraction(observation: Observation, name: str, strip: slice) -> NDArray:
    """Moved for parallax as the window was, and NaN where that is, or where it is impossible."""
    is_image = observation.scene.variables[name].dims == observation.scene.variables[observation.band].dims
    values = as_measured(observation, name, strip) if is_image else observation.rows_of(name, strip)
    is_good = (values >= _DARKEST) & (values <= _BRIGHTEST) & ~np.isnan(observation.window_k[strip])
    return np.where(is_good, values, np.float32(np.nan))


def _check_fraction(observation: Observation, name: str) -> None:
    variable = observation.scene.variables[name]
    values = variable.values
    if "source" not in variable.attrs and (values > _BRIGHTEST).sum() > 0.1 * np.isfinite(values).sum():
        raise InputError(f"{name} must be a fraction, from 0 to about 1, and reaches {np.nanmax(values):g}")
