"""MetPy's answers for the columns of a forecast."""

from typing import NamedTuple

import metpy.calc as mp
import numpy as np
from metpy.units import units


class Ascent(NamedTuple):
    source: int
    level_k: float
    cape_j_kg: float


def column_of(profiles, row, col):
    """Pressure, temperature and humidity: the air at 2 m, then the levels over 1 hPa above the ground."""
    ground_hpa = profiles.ground_hpa[row, col]
    aloft = profiles.levels_hpa < ground_hpa - 1
    return (
        np.r_[ground_hpa, profiles.levels_hpa[aloft]] * units.hPa,
        np.r_[profiles.screen_k[row, col], profiles.t_k[aloft, row, col]].astype(float) * units.K,
        np.r_[profiles.screen_rh_percent[row, col], profiles.rh_percent[aloft, row, col]] * units.percent,
    )


def dewpoint_of(t, rh):
    return mp.dewpoint_from_relative_humidity(t, np.clip(rh.m.astype(float), 0.01, 100) * units.percent)


def metpy_ascent(p, t, dewpoint, source=None):
    """Of the parcel at the level `source`, or else of the most unstable one."""
    if source is None:
        source = mp.most_unstable_parcel(p, t, dewpoint, depth=300 * units.hPa)[3]
    p, t, dewpoint = p[source:], t[source:], dewpoint[source:]
    parcel = mp.parcel_profile(p, t[0], dewpoint[0])
    level_k = mp.el(p, t, dewpoint, parcel)[1].m_as("K")
    return Ascent(int(source), float(level_k), float(mp.cape_cin(p, t, dewpoint, parcel)[0].m))
