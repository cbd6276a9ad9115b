import metpy.calc as mp
import numpy as np
import pandas as pd
import pytest
from metpy.units import units

from hecore.atmosphere.nwp import environment_of, read_profiles
from hecore.atmosphere.soundings import ascent, equilibrium_level_k, most_unstable, saturation_hpa
from hecore.formats.grib import list_fields
from tests.gfs_files import GLOBAL, POLAND, real_step
from tests.metpy_columns import column_of, dewpoint_of, metpy_ascent

GOVE, PERTH, BRISBANE = "sounding_high_tropo.txt", "94610.2010032200.txt", "94578.2008111612.txt"


def plain(p, t, dewpoint):
    return p.m_as("hPa"), t.m_as("K"), mp.saturation_vapor_pressure(dewpoint).m_as("hPa")


def sounding(path):
    """Air with no dew point is dry."""
    table = pd.read_fwf(path, widths=[7] * 4, header=None).apply(pd.to_numeric, errors="coerce")
    p, _, t, dewpoint = table.dropna(subset=[0, 2]).drop_duplicates(0).fillna(-100).to_numpy().T
    return p * units.hPa, (t + 273.15) * units.K, (dewpoint + 273.15) * units.K


@pytest.fixture(scope="module", params=[GLOBAL, POLAND])
def unstable(request, real_data):
    """Our T_EL, the column and MetPy's ascent, for a sample of those that the model itself finds unstable."""
    step = real_step(real_data, request.param)
    profiles, t_el = read_profiles(step), environment_of(step)["t_el"]
    cape = next(f for f in list_fields(step.path) if (f.parameter, f.level_type) == ((0, 7, 6), 1)).read()
    places = np.random.default_rng(3).choice(np.argwhere(cape > 300), 80, replace=False)
    columns = [(p, t, dewpoint_of(t, rh)) for p, t, rh in (column_of(profiles, *place) for place in places)]
    return [(t_el[*at], column, metpy_ascent(*column)) for at, column in zip(places, columns, strict=True)]


def test_saturation_is_that_of_the_tables():
    assert [saturation_hpa(t) for t in (273.15, 293.15, 303.15)] == pytest.approx(
        [6.11, 23.39, 42.47], rel=2e-3
    )


def test_the_equilibrium_level_is_within_2_k_of_metpys(unstable):
    errors_k = np.array([ours - theirs.level_k for ours, _, theirs in unstable if theirs.cape_j_kg > 500])
    assert errors_k.size > 30 and (np.abs(errors_k) < 2).mean() >= 0.95


def test_the_most_unstable_parcel_and_its_cape_are_metpys(unstable):
    assert np.mean([most_unstable(*plain(*column)) == theirs.source for _, column, theirs in unstable]) > 0.98
    ratios = [
        ascent(*plain(*column), theirs.source)[1] / theirs.cape_j_kg
        for _, column, theirs in unstable
        if theirs.cape_j_kg > 500
    ]
    assert np.median(ratios) == pytest.approx(1, abs=0.1)


def test_a_storm_above_a_cold_night_layer_is_found(real_data):
    p, t, dewpoint = sounding(real_data / "gfs" / GOVE)
    t[:3], dewpoint[:3] = 285 * units.K, 284 * units.K
    theirs = metpy_ascent(p, t, dewpoint)
    assert most_unstable(*plain(p, t, dewpoint)) == theirs.source == 3
    assert equilibrium_level_k(*plain(p, t, dewpoint)) == pytest.approx(theirs.level_k, abs=2)


@pytest.mark.parametrize(("name", "level_hpa"), [(GOVE, 111.2), (PERTH, 397.29), (BRISBANE, 578.17)])
def test_a_soundings_level_is_the_archives_for_the_same_mixed_parcel(real_data, name, level_hpa):
    p, t, dewpoint = sounding(real_data / "gfs" / name)
    expected_k = np.interp(-np.log(level_hpa), -np.log(p.m), t.m)
    _, t[0], dewpoint[0] = mp.mixed_parcel(p, t, dewpoint, depth=55 * units.hPa)  # the lowest 500 m
    assert ascent(*plain(p, t, dewpoint), 0)[0] == pytest.approx(expected_k, abs=2)


@pytest.mark.parametrize("name", [GOVE, PERTH, BRISBANE])
def test_a_soundings_most_unstable_level_is_metpys(real_data, name):
    column = sounding(real_data / "gfs" / name)
    assert equilibrium_level_k(*plain(*column)) == pytest.approx(metpy_ascent(*column).level_k, abs=2)


def test_stable_air_has_no_equilibrium_level():
    p_hpa = np.arange(1000.0, 99, -50)
    assert np.isnan(equilibrium_level_k(p_hpa, np.full(p_hpa.size, 270.0), p_hpa / 250))
