import metpy.calc as mp
import numpy as np
import pytest
from metpy.units import units

from hecore.atmosphere.nwp import environment_of, read_profiles
from hecore.atmosphere.soundings import layer_mean, reduce_columns
from hecore.formats import gfs
from hecore.formats.gfs import aloft, gfs_steps
from tests.gfs_files import GLOBAL, POLAND, real_step, small_gfs
from tests.metpy_columns import column_of


def test_a_layer_is_weighted_by_its_mass():
    # 100 hPa at a mean of 90, and 200 hPa at a mean of 60.
    assert layer_mean(np.array([1000.0, 900, 500]), np.array([100.0, 80, 0]), 700.0) == pytest.approx(70)


@pytest.mark.parametrize("name", [GLOBAL, POLAND])
def test_layer_humidities_are_metpys(real_data, name):
    profiles = read_profiles(real_step(real_data, name))
    reduced = reduce_columns(profiles)
    for place in np.random.default_rng(4).choice(np.argwhere(profiles.ground_hpa > 560), 40):
        p, _, rh = column_of(profiles, *place)
        for ours, depth in ((reduced.rh, 0.3 * p[0]), (reduced.rh_deep, p[0] - 500 * units.hPa)):
            (theirs,) = mp.mixed_layer(p, rh, depth=depth)
            assert ours[*place] == pytest.approx(theirs.m_as("percent"), abs=0.2)


def test_levels_under_a_plateau_are_not_counted(tmp_path):
    humid = {aloft("RH", level): 5.0 if level > 600 else 60.0 for level in gfs.LEVELS_HPA}
    path = small_gfs(tmp_path, humid | {gfs.SURFACE_PRESSURE: 50_500.0, gfs.SCREEN_RH: 60.0})
    environment = environment_of(gfs_steps(path)[0])
    assert environment["rh"] == pytest.approx(60) and environment["rh_deep"] == pytest.approx(60)


def test_the_required_fields_alone_give_nearly_the_same(real_data, tmp_path):
    step = real_step(real_data, GLOBAL)
    (tmp_path / "least").write_bytes(b"".join(step.fields[name].message() for name in gfs.REQUIRED))
    full, least = environment_of(step), environment_of(gfs_steps(tmp_path / "least")[0])
    for name, tolerance in (("rh", 5), ("rh_deep", 5), ("isotherm_height", 200)):
        assert np.median(np.abs(full[name] - least[name])) < tolerance


def test_a_column_with_no_surface_pressure_is_missing(real_data):
    profiles = read_profiles(real_step(real_data, POLAND))
    profiles.ground_hpa[3, 4] = np.nan
    reduced = reduce_columns(profiles)
    assert np.argwhere(np.isnan(reduced.rh)).tolist() == [[3, 4]]
    assert all(np.isnan(field[..., 3, 4]).all() for field in reduced)
