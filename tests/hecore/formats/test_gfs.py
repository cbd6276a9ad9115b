import random
from datetime import timedelta

import numpy as np
import pytest

from hecore.errors import FileError, OtherKindOfFile
from hecore.formats import gfs
from hecore.formats.gfs import aloft, gfs_steps
from hecore.formats.grib import list_fields
from hecore.geometry.coordinates import bilinear
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.simulation.grib_files import grib_message
from hecore.times import iso
from tests.gfs_files import CARIBBEAN, CYCLE, GLOBAL, POLAND, POLAND_LATER, real_step, small_gfs

T_500 = aloft("TMP", 500)
QUANTITIES = (gfs.PW, T_500, aloft("RH", 700), gfs.U_850, gfs.V_850, gfs.SCREEN_T, gfs.SURFACE_PRESSURE)
# By another decoder: the valid time, a place, and each quantity's mean and value at that place.
KNOWN = {
    GLOBAL: (
        "2017-03-22T00:00:00Z",
        (17.5, -67.5),
        (18.0926, 251.781, 58.9753, 1.9493, 0.0797, 277.283, 96451),
        (40.0, 266.8, 74.5, -6.59, 0.76, 299.55, 101537),
    ),
    POLAND: (
        "2020-08-15T12:00:00Z",
        (52, 21),
        (27.5084, 260.230, 59.0153, -1.8118, 0.3495, 297.616, 99178),
        (18.4, 257.5, 34.2, -4.988, -0.130, 299.712, 100236),
    ),
    POLAND_LATER: (
        "2020-08-15T18:00:00Z",
        (52, 21),
        (26.6589, 260.932, 53.3662, -3.1508, -0.5626, 293.071, 99120),
        (20.3, 257.3, 33.1, -7.133, -1.206, 293.2, 100232),
    ),
}


def constant(value, parameter=(0, 0, 0), level=(100, 50_000), hours=6, grid=CARIBBEAN):
    return grib_message(np.full(grid.shape, float(value)), grid, parameter, level, CYCLE, hours)


def with_more(path, *messages):
    path.write_bytes(b"".join(messages) + path.read_bytes())
    return path


@pytest.mark.parametrize("name", KNOWN)
def test_real_fields_are_those_of_another_decoder(real_data, name):
    step, (time, place, means, values) = real_step(real_data, name), KNOWN[name]
    assert (iso(step.valid_time), step.simulated, set(step.fields)) == (time, False, gfs.USED)
    fields = [step.read(quantity) for quantity in QUANTITIES]
    assert [field.mean(dtype=float) for field in fields] == pytest.approx(means, abs=1e-3, rel=6e-6)
    sampled = [bilinear(field, step.grid, *np.array(place, float)) for field in fields]
    assert sampled == pytest.approx(values, abs=1e-3, rel=6e-6)


def test_the_order_of_the_messages_changes_nothing(real_data, tmp_path):
    step = real_step(real_data, POLAND_LATER)
    messages = [field.message() for field in list_fields(step.path)]
    random.Random(1).shuffle(messages)
    (tmp_path / "shuffled").write_bytes(b"".join(messages))
    (shuffled,) = gfs_steps(tmp_path / "shuffled")
    assert {name: field.message() for name, field in shuffled.fields.items()} == {
        name: field.message() for name, field in step.fields.items()
    }


def over_a_period(message):
    at = 16 + 21 + 14 + 72
    period = message[28:35] + bytes([1, 0, 0, 0, 0, 0, 2, 1, 0, 0, 0, 6, 255, 0, 0, 0, 0])
    product = (
        (58).to_bytes(4) + message[at + 4 : at + 7] + (8).to_bytes(2) + message[at + 9 : at + 34] + period
    )
    return message[:8] + (len(message) + 24).to_bytes(8) + message[16:at] + product + message[at + 34 :]


def over_a_layer(message):
    at = 16 + 21 + 14 + 72 + 28
    return message[:at] + bytes([100, 0]) + (40_000).to_bytes(4) + message[at + 6 :]


@pytest.mark.parametrize(
    "decoy",
    [
        constant(200, level=(100, 500)),
        constant(200, level=(102, 50_000)),
        constant(200, level=(103, 500)),
        constant(200, parameter=(10, 0, 0)),
        constant(200, hours=3),
        over_a_period(constant(200)),
        over_a_layer(constant(200)),
    ],
    ids=["5 hPa", "altitude", "height", "ocean", "another hour", "6-hour mean", "layer"],
)
def test_a_field_of_the_same_name_at_another_level_or_time_is_passed_over(tmp_path, decoy):
    (step,) = gfs_steps(with_more(small_gfs(tmp_path, {T_500: 260.0}), decoy))
    assert step.step_hours == 6 and (step.read(T_500) == 260).all()


def test_a_field_given_twice_is_refused_only_if_the_two_differ(tmp_path):
    path = small_gfs(tmp_path, {T_500: 260.0})
    assert len(gfs_steps(with_more(path, constant(260)))) == 1
    with pytest.raises(FileError, match="TMP at 500 mb twice"):
        gfs_steps(with_more(path, constant(261)))


def test_each_step_of_one_file_has_its_own_fields(tmp_path):
    later, earlier = (small_gfs(tmp_path, {gfs.PW: 10.0 * hours}, hours=hours) for hours in (6, 3))
    steps = gfs_steps(with_more(earlier, later.read_bytes()))
    assert [(step.valid_time - CYCLE, step.read(gfs.PW).max(), step.is_alone) for step in steps] == [
        (timedelta(hours=3), 30, False),
        (timedelta(hours=6), 60, False),
    ]


def test_a_missing_field_is_named_with_its_step(tmp_path):
    path = with_more(small_gfs(tmp_path, {gfs.U_850: None}), small_gfs(tmp_path, hours=3).read_bytes())
    with pytest.raises(FileError, match=r"lacks the GFS field UGRD at 850 mb .* 2025-09-15T18:00"):
        gfs_steps(path)[1].require(*gfs.REQUIRED)


def test_a_temperature_in_celsius_is_refused(tmp_path):
    (step,) = gfs_steps(small_gfs(tmp_path, {T_500: -8.0}))
    with pytest.raises(FileError, match="TMP at 500 mb holds -8"):
        step.read(T_500)


def test_fields_on_two_grids_are_refused(tmp_path):
    elsewhere = constant(260, grid=LatLonGrid(CARIBBEAN.y, Axis(10, 1, 21)))
    with pytest.raises(FileError, match="not all on one"):
        gfs_steps(with_more(small_gfs(tmp_path, {T_500: None}), elsewhere))


@pytest.mark.parametrize("pattern", ["mrms/PrecipRate*", "mrms/*.gz", "mrms/st4*", "gfs/*.idx", "dem/*.tif"])
def test_radar_and_other_files_are_of_another_kind(real_data, pattern):
    with pytest.raises(OtherKindOfFile):
        gfs_steps(min(real_data.glob(pattern)))


def test_a_model_on_a_projected_grid_is_of_another_kind(tmp_path):
    message, at, lambert = constant(260), 16 + 21 + 14 + 12, 30
    (tmp_path / "regional").write_bytes(message[:at] + lambert.to_bytes(2) + message[at + 2 :])
    with pytest.raises(OtherKindOfFile, match="no regular latitude-longitude grid"):
        gfs_steps(tmp_path / "regional")
