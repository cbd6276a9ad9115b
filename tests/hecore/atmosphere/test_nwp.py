from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest

import hecore
from hecore.atmosphere.nwp import best_first, covers, with_nwp
from hecore.errors import InputWarning
from hecore.formats import gfs
from hecore.formats.gfs import gfs_steps
from hecore.geometry.box import Box
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.simulation.abi_file import sector_around, write_abi
from hecore.simulation.grib_files import global_grid
from tests.command_line import assert_refused
from tests.gfs_files import CARIBBEAN, CYCLE, GLOBAL, POLAND, small_gfs

HOUR = timedelta(hours=1)
SECTOR = sector_around(18, -66, (120, 120))
WESTERN_HALF = LatLonGrid(CARIBBEAN.y, Axis(285, 0.5, 19))


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return write_abi(tmp_path_factory.mktemp("scan"), np.full(SECTOR.shape, 290.0), SECTOR, CYCLE + 6 * HOUR)


@pytest.fixture
def retrieve(hydroest, tmp_path, monkeypatch):
    monkeypatch.setenv("HYDROEST_HOME", str(tmp_path / "home"))
    return lambda *arguments: hydroest("retrieve", *arguments, "--out", tmp_path / "rate.tif")


def test_the_nearest_step_is_best_and_then_the_later_cycle():
    far, old, new = (
        SimpleNamespace(cycle=CYCLE + cycle * HOUR, valid_time=CYCLE + valid * HOUR)
        for cycle, valid in ((6, 8), (-6, 7), (0, 7))
    )
    assert best_first([far, old, new], CYCLE + 7.4 * HOUR) == [new, old, far]


@pytest.mark.parametrize(
    "grid", [CARIBBEAN, LatLonGrid(CARIBBEAN.y.reversed(), CARIBBEAN.x), global_grid(2.5)]
)
def test_each_pixel_gets_the_fields_of_its_own_place(scan, tmp_path, grid):
    lat, lon = grid.places(*(np.arange(size) for size in grid.shape))
    path = small_gfs(tmp_path, {gfs.U_850: lat, gfs.V_850: (lon - 180) / 2}, grid=grid)
    scene = hecore.open_scene(scan, gfs=path)
    assert scene["u850"].values == pytest.approx(scene["lat"].values, abs=0.003)
    assert scene["v850"].values == pytest.approx((scene["lon"].values + 180) / 2, abs=0.003)
    assert [scene.attrs[f"gfs_{name}"] for name in ("cycle", "step_hours", "stale")] == [
        "2025-09-15T12:00:00Z",
        "6",
        "false",
    ]


def test_freezing_reaches_the_scene_in_kelvin(scan, tmp_path):
    scene = hecore.open_scene(scan, gfs=small_gfs(tmp_path, {gfs.SURFACE_T: 273.15}))
    assert scene["t_surface"].values == pytest.approx(273.15, abs=1e-3)


def test_a_cut_of_a_scene_has_the_fields_of_the_whole(scan, tmp_path):
    scene, step = hecore.open_scene(scan), gfs_steps(small_gfs(tmp_path))[0]
    cut = {"y": slice(13, 70), "x": slice(7, 90)}
    whole, part = with_nwp(scene, step).isel(cut), with_nwp(scene.isel(cut), step)
    for name in ("pw", "t_el", "isotherm_height"):
        np.testing.assert_allclose(part[name], whole[name], rtol=1e-5)


def test_a_forecast_is_stale_only_beyond_24_hours(scan, tmp_path):
    assert hecore.open_scene(scan, gfs=small_gfs(tmp_path, hours=30)).attrs["gfs_stale"] == "false"
    with pytest.warns(InputWarning, match="over 24 hours"):
        assert hecore.open_scene(scan, gfs=small_gfs(tmp_path, hours=31)).attrs["gfs_stale"] == "true"


def test_a_real_forecast_of_another_year_is_used_with_a_warning(michael, real_data):
    with pytest.warns(InputWarning, match="2017-03-22T00:00.* 2018-10-09T20:19"):
        scene = hecore.open_scene(michael, gfs=real_data / "gfs" / GLOBAL)
    assert 280 < scene["t_surface"].min() < scene["t_surface"].max() < 305 and scene["t_el"].min() == 213


def test_a_forecast_of_elsewhere_is_refused_with_both_areas(retrieve, scan, real_data):
    path = real_data / "gfs" / POLAND
    assert_refused(retrieve(scan, "--gfs", path), path, "12.9°E to 25.1°E, 47.9°N to 56.1°N", SECTOR.box)


def test_a_forecast_need_cover_only_the_box_that_is_asked_for(retrieve, scan, tmp_path):
    path = small_gfs(tmp_path, grid=WESTERN_HALF)
    assert_refused(retrieve(scan, "--gfs", path), path, "not all of")
    assert_refused(retrieve(scan, "--gfs", path, "--bbox", "-66.5,17.5,-65.5,18"), path, "66.5°W to 65.5°W")
    assert retrieve(scan, "--gfs", path, "--bbox", "-66.9,17.5,-66.1,18").returncode == 0


def test_a_box_between_two_pixels_must_be_covered_too():
    assert not covers(WESTERN_HALF, SECTOR, Box(-65.501, 18, -65.5, 18.001))
    assert covers(WESTERN_HALF, SECTOR, Box(-66.501, 18, -66.5, 18.001))


def test_what_lies_in_the_box_and_outside_the_scene_need_not_be_covered():
    assert covers(CARIBBEAN, SECTOR, Box(-100, 0, -40, 40))


@pytest.mark.parametrize("west", [-10, 170])
def test_a_cut_across_0_or_180_degrees_covers_both_sides(west):
    model = LatLonGrid(Axis(10, -1, 21), Axis(west % 360, 1, 21))
    for east_deg, expected in ((5, True), (-355, True), (15, False), (185, False)):
        assert covers(model, LatLonGrid(Axis(5, -1, 11), Axis(west + east_deg, 1, 11))) is expected


def test_a_forecast_that_lacks_a_field_or_its_end_is_refused(retrieve, scan, tmp_path):
    path = small_gfs(tmp_path, {gfs.PW: None, gfs.aloft("RH", 700): None})
    assert_refused(retrieve(scan, "--gfs", path), path, "PWAT", "RH at 700 mb")
    path.write_bytes(path.read_bytes()[:-100])
    assert_refused(retrieve(scan, "--gfs", path), path, "truncated")
    assert not list(tmp_path.glob("*.tif"))
