import metpy.calc as mp
import numpy as np
import pytest
from metpy.units import units

import hecore
from hecore.atmosphere import nwp
from hecore.atmosphere.nwp import environment_of, read_profiles
from hecore.atmosphere.soundings import stability_k_m
from hecore.atmosphere.terrain import Terrain
from hecore.formats import gfs
from hecore.formats.gfs import gfs_steps
from hecore.geometry.box import KM_PER_DEGREE
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.simulation.abi_file import sector_around, write_abi
from hecore.simulation.grib_files import idealised_fields, write_gfs
from tests.gfs_files import CARIBBEAN, CYCLE, GLOBAL, POLAND, real_step
from tests.metpy_columns import column_of

FIELDS = idealised_fields(CARIBBEAN)
OPTIONAL = {"stability", "u925", "v925"}


def gfs_file(folder, changes):
    fields = {name: values for name, values in (FIELDS | changes).items() if values is not None}
    return write_gfs(folder, CARIBBEAN, CYCLE, 0, fields)


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    sector = sector_around(18, -66, (20, 20))
    return write_abi(tmp_path_factory.mktemp("scan"), np.full(sector.shape, 290.0), sector, CYCLE)


@pytest.mark.parametrize("name", [GLOBAL, POLAND])
def test_stability_of_real_columns_is_metpys(real_data, name):
    step = real_step(real_data, name)
    profiles, ours = read_profiles(step), stability_k_m(step)
    np.testing.assert_array_equal(np.isnan(ours), profiles.ground_hpa <= 701)
    for row, col in np.random.default_rng(0).permutation(np.argwhere(profiles.ground_hpa > 720))[:60]:
        column = column_of(profiles, row, col)
        p, t, rh = (each[column[0].m >= 700] for each in column)
        theta = mp.potential_temperature(p, t)
        depth = mp.thickness_hydrostatic_from_relative_humidity(p, t, rh.astype(float))
        assert ours[row, col] == pytest.approx(
            ((theta[-1] - theta[0]) / depth).m_as(units("K/m")), 0.015, 1e-6
        )


def test_the_optional_fields_are_made_only_when_read(scan, tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(nwp, "stability_k_m", lambda step: calls.append(1) or stability_k_m(step))
    scene = hecore.open_scene(scan, gfs=gfs_file(tmp_path, {gfs.U_925: 7.0, gfs.V_925: -3.0}))
    hecore.retrieve("he", scene)
    assert not calls
    # 6.6 K/km is 3.2 K/km short of the dry adiabat.
    assert scene["stability"].values == pytest.approx(0.0032, rel=0.15) and calls == [1]
    assert (scene["u925"].values.mean(), scene["v925"].values.mean()) == pytest.approx((7, -3))


def test_a_file_without_the_optional_fields_still_serves(scan, tmp_path):
    scene = hecore.open_scene(scan, gfs=gfs_file(tmp_path, {gfs.V_925: None, gfs.SCREEN_T: None}))
    assert "pw" in scene and not OPTIONAL & set(scene)


def test_a_damaged_optional_field_is_unknown(scan, tmp_path):
    scene = hecore.open_scene(scan, gfs=gfs_file(tmp_path, {gfs.U_925: 900.0}))
    with pytest.warns(hecore.InputWarning, match="UGRD at 925 mb holds 900.*without u925"):
        assert np.isnan(scene["u925"].values).all()


def test_the_925_hpa_wind_does_not_change_a_steps_cache(tmp_path):
    for folder, changes in (("with", {}), ("without", {gfs.U_925: None, gfs.V_925: None})):
        environment_of(gfs_steps(gfs_file(tmp_path / folder, changes))[0], tmp_path / "cache")
    assert len(list((tmp_path / "cache").iterdir())) == 1


def test_smoothing_spreads_a_cliff_over_its_width():
    grid = LatLonGrid(Axis(61, -0.02, 101), Axis(0, 0.02, 201))
    cliff = Terrain("cliff", np.tile(1000.0 * (np.arange(201) > 100), (101, 1)), grid)
    lon = 2.01 + np.array([0, 30]) / (KM_PER_DEGREE * 0.5)
    assert cliff.smoothed(50).slopes(np.full(2, 60.0), lon)[0] == pytest.approx([1000 / 50_000, 0], abs=1e-5)
