import numpy as np
import pyproj
import pytest

import hecore
from hecore.formats.gfs import gfs_steps
from hecore.formats.imagery import list_images
from hecore.simulation.demo_files import write_demo
from hecore.simulation.storm import storm_kelvin


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return write_demo(tmp_path_factory.mktemp("demo") / "new folder")


def eye_of(path):
    """The warmest pixel of the scan's middle, and the coldest temperature there."""
    middle = hecore.open_scene(path)["C13"][225:285, 220:290]
    return middle[middle.argmax(...)], middle.min()


def test_the_scans_cover_two_whole_hours_every_ten_minutes(demo):
    expected = [f"2025-09-15 {18 + minutes // 60}:{minutes % 60:02}" for minutes in range(0, 121, 10)]
    assert [f"{list_images(path)[0].start:%F %R}" for path in demo[:13]] == expected


def test_each_hour_has_a_simulated_forecast_whose_vortex_lies_on_the_eye(demo):
    steps = [step for path in demo[13:] for step in gfs_steps(path)]
    assert [(step.valid_time.hour, step.simulated) for step in steps] == [(18, True), (19, True), (20, True)]
    for scan, step in zip(demo[:13:6], steps, strict=True):
        eye, _ = eye_of(scan)
        air = hecore.open_scene(scan, gfs=step.path).sel(y=eye["y"], x=eye["x"])
        assert air["pw"] > 55 and np.hypot(air["u850"], air["v850"]) < 12


def test_a_second_demo_writes_the_same_bytes(demo, tmp_path):
    again = write_demo(tmp_path)
    assert [(path.name, path.read_bytes()) for path in again] == [
        (path.name, path.read_bytes()) for path in demo
    ]


def test_a_warm_eye_in_a_cold_wall_moves_west_north_west_at_a_hurricanes_pace(demo):
    (first, coldest_k), (last, _) = eye_of(demo[0]), eye_of(demo[12])
    assert first > 270 and 180 < coldest_k < 200
    ends = [float(eye[name]) for eye in (first, last) for name in ("lon", "lat")]
    heading, _, metres = pyproj.Geod(ellps="GRS80").inv(*ends)
    assert -80 < heading < -55 and 15 < metres / 2000 < 30


def test_far_from_the_storm_the_sea_is_warm_and_space_is_missing():
    kelvin = storm_kelvin([-30, 0, np.nan], [-20, 179, np.nan], 1.0)
    assert (kelvin[:2] > 275).all() and np.isnan(kelvin[2])
