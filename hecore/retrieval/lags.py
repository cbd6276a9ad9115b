"""Images of earlier scans, moved along the cloud's motion onto the present pixels."""

import math
from itertools import pairwise
from numbers import Real

from numpy.typing import NDArray

from hecore.errors import InputError
from hecore.formats.image import VISIBLE_BAND
from hecore.retrieval import daylight
from hecore.retrieval.earlier_scans import STEP, index_at_lag
from hecore.retrieval.observation import Observation, other_band_k

WINDOW, RADAR = "window", "radar"
# No algorithm looks further back, so older scans need not be kept.
MOST_LAGS = 3


def step_minutes(observation: Observation) -> float | None:
    """The scene's own `step_minutes`, or else the shortest gap between its scans. None without earlier times."""
    if observation.past is None or not (ages := observation.past.ages_minutes):
        return None
    if (stated := observation.scene.attrs.get(STEP)) is None:
        return max(round(min(older - newer for newer, older in pairwise([0.0, *ages])), 1), 0.1)
    if not isinstance(stated, Real) or not 0 < float(stated) < math.inf:
        raise InputError(f"{STEP} must be a number above 0, not {stated!r}")
    return float(stated)


def lagged(
    observation: Observation, name: str, lag: int, step_minutes: float | None = None
) -> NDArray | None:
    """`name` is `window`, a band, `albedo` or `radar`. `C02` is as `daylight.reflectance` gives it.

    NaN where it is unknown, and None if that scan or image is not there. Lag 0 is the present: do not write to it.
    A missing scan shifts no other. Scenes without times are taken to be one step apart.
    """
    if lag == 0:
        return _image(observation, name)
    numbers = [_number(observation, each, step_minutes) for each in range(1, lag + 1)]
    if observation.past is None or (number := numbers[-1]) is None:
        return None
    if (image := _image(observation.past.observation(number), name)) is None:
        return None
    observation.past.used.update(way := tuple(each for each in numbers if each is not None))
    return observation.past.motion(way).followed(image)


def _number(observation: Observation, lag: int, step: float | None) -> int | None:
    if observation.past is None:
        return None
    if (ages := observation.past.ages_minutes) is None:
        return lag - 1 if lag <= len(observation.past.scenes) else None
    step = step or step_minutes(observation)
    return index_at_lag(ages, lag, step) if step else None


def _image(observation: Observation, name: str) -> NDArray | None:
    if name in (WINDOW, observation.band):
        return observation.window_k
    if name == VISIBLE_BAND:
        return daylight.reflectance(observation)
    if name == daylight.ALBEDO:
        return daylight.albedo(observation)
    if name in observation.other_bands:
        return observation.image_of(lambda strip: other_band_k(observation, name, strip))
    if name == RADAR and name in observation.scene.variables:
        return observation.image_of(lambda strip: observation.rows_of(name, strip))
    return None
