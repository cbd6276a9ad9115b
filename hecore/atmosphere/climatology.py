"""The moisture assumed when none is known. The figures are ours: round zonal means for all seasons."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

LATITUDES_DEG = (0, 15, 30, 45, 60, 90)
PW_MM = (50, 42, 27, 17, 10, 4)
RH_PERCENT = 70.0
# For a scene that does not say where it is.
ASSUMED_LATITUDE_DEG = 30.0


def pw_mm(lat_deg: ArrayLike) -> NDArray:
    return np.interp(np.abs(lat_deg), LATITUDES_DEG, PW_MM)
