"""Images of earlier scans, moved along the cloud's motion onto the present pixels."""

import math
from collections.abc import Callable
from itertools import pairwise
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from hecore.errors import InputError
from hecore.formats.image import VISIBLE_BAND
from hecore.parallel import in_strips
from hecore.retrieval import daylight
from hecore.retrieval.earlier_scans import STEP, index_at_lag
from hecore.retrieval.observation import Observation, other_band_k

WINDOW, RADAR = "window", "radar"
# No algorithm looks further back, so older scans need not be kept.
MOST_LAGS = 3


def step_minutes(seen: Observation) -> float | None:
    """The scene's own `step_minutes`, or else the shortest gap between its scans. None without earlier times."""
    if seen.past is None or not (ages := seen.past.ages_minutes):
        return None
    if (stated := seen.scene.attrs.get(STEP)) is None:
        return max(round(min(older - newer for newer, older in pairwise([0.0, *ages])), 1), 0.1)
    if not isinstance(stated, Real) or not 0 < float(stated) < math.inf:
        raise InputError(f"{STEP} must be a number above 0, not {stated!r}")
    return float(stated)


def lagged(seen: Observation, name: str, lag: int, step_minutes: float | None = None) -> NDArray | None:
    """`name` is `window`, a band, `albedo` or `radar`. `C02` is as `daylight.reflectance` gives it.

    NaN where it is unknown, and None if that scan or image is not there. Lag 0 is the present: do not write to it.
    A missing scan shifts no other. Scenes without times are taken to be one step apart.
    """
    if lag == 0:
        return _image(seen, name)
    numbers = [_number(seen, each, step_minutes) for each in range(1, lag + 1)]
    if seen.past is None or (number := numbers[-1]) is None:
        return None
    if (image := _image(seen.past.observation(number), name)) is None:
        return None
    seen.past.used.update(way := tuple(each for each in numbers if each is not None))
    return seen.past.motion(way).followed(image)


def _number(seen: Observation, lag: int, step: float | None) -> int | None:
    if seen.past is None:
        return None
    if (ages := seen.past.ages_minutes) is None:
        return lag - 1 if lag <= len(seen.past.scenes) else None
    step = step or step_minutes(seen)
    return index_at_lag(ages, lag, step) if step else None


def _image(seen: Observation, name: str) -> NDArray | None:
    if name in (WINDOW, seen.band):
        return seen.window_k
    if name == VISIBLE_BAND:
        return daylight.reflectance(seen)
    if name == daylight.ALBEDO:
        return daylight.albedo(seen)
    if name in seen.other_bands:
        return _whole(seen, lambda strip: other_band_k(seen, name, strip))
    if name == RADAR and name in seen.scene.variables:
        return _whole(seen, lambda strip: seen.rows_of(name, strip))
    return None


def _whole(seen: Observation, make: Callable[[slice], NDArray]) -> NDArray:
    image = np.empty(seen.window_k.shape, np.float32)
    in_strips(lambda strip: np.copyto(image[strip], make(strip)), len(image))
    return image
