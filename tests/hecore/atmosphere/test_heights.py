import numpy as np
import pytest

from hecore.atmosphere.nwp import environment_of, read_profiles
from hecore.atmosphere.soundings import (
    ISOTHERMS_K,
    isotherm_heights,
    level_heights,
    saturation_hpa,
    standard_altitude_m,
    standard_height_m,
)
from hecore.formats.gfs import ISOBARIC
from hecore.formats.grib import list_fields
from tests.gfs_files import REAL, real_step
from tests.metpy_columns import column_of

TROPOPAUSE = 7


@pytest.fixture(scope="module", params=REAL)
def model(request, real_data):
    """Our profiles and isotherms, and the file's own heights: of its levels, and of the tropopause."""
    step = real_step(real_data, request.param)
    heights = {(f.level_type, f.level): f for f in list_fields(step.path) if f.parameter == (0, 3, 5)}
    profiles = read_profiles(step)
    levels_m = np.stack([heights[ISOBARIC, 100 * level].read() for level in profiles.levels_hpa])
    return profiles, environment_of(step)["isotherm_height"], levels_m, heights[TROPOPAUSE, 0].read()


def sample(profiles):
    return np.random.default_rng(5).choice(np.argwhere(profiles.ground_hpa > 0), 300)


def test_the_standard_atmosphere_is_that_of_the_tables():
    assert standard_height_m(np.array([300, 255.65, 223.15, 190])) == pytest.approx([0, 5000, 10_000, 11_000])
    assert standard_altitude_m(np.array([1013.25, 850, 500])) == pytest.approx([0, 1457, 5574], abs=1)


def test_the_heights_of_levels_are_the_models_own(model):
    profiles, _, levels_m, _ = model
    for place in sample(profiles):
        p, t, rh = (values.m.astype(float) for values in column_of(profiles, *place))
        ours = np.empty(p.size)
        level_heights(p, t, rh / 100 * [saturation_hpa(k) for k in t], profiles.ground_m[*place], ours)
        assert ours[1:] == pytest.approx(levels_m[1 - p.size :, *place], abs=60)


def test_an_isotherm_lies_where_the_model_has_that_temperature(model):
    profiles, isotherms_m, levels_m, _ = model
    errors_k = [
        np.interp(height_m, levels_m[:, *place], profiles.t_k[:, *place]) - isotherm_k
        for place in sample(profiles)
        for isotherm_k, height_m in zip(ISOTHERMS_K, isotherms_m[:, *place], strict=True)
        if profiles.ground_m[*place] + 500 < height_m < isotherms_m[0, *place]
    ]
    assert len(errors_k) > 1000 and np.abs(errors_k).max() < 0.5


def test_what_is_colder_than_all_the_air_is_put_at_the_models_tropopause(model):
    _, isotherms_m, _, tropopause_m = model
    assert (np.abs(isotherms_m[0] - tropopause_m) < 1000).mean() > 0.95
    assert (np.diff(isotherms_m, axis=0) <= 0).all()


def test_neither_an_inversion_nor_a_warm_stratosphere_misleads():
    heights_m, t_k = np.array([0.0, 1000, 6000, 10_000, 14_000]), np.array([245.0, 265, 235, 215, 232])
    found = np.empty(ISOTHERMS_K.size)
    isotherm_heights(np.array([1000.0, 880, 450, 250, 130]), t_k, heights_m, found)
    assert found[np.isin(ISOTHERMS_K, [200, 230, 250, 280])] == pytest.approx([10_000, 7000, 3500, 0])
