import os

import numpy as np
import pytest

from hecore.atmosphere import nwp
from hecore.atmosphere.nwp import UNITS, environment_of
from hecore.formats import gfs
from hecore.formats.gfs import gfs_steps
from hecore.formats.grib import list_fields
from tests.gfs_files import POLAND, one_message, real_step, small_gfs


@pytest.fixture
def derivations(monkeypatch):
    calls, reduce = [], nwp.reduce_columns
    monkeypatch.setattr(nwp, "reduce_columns", lambda profiles: calls.append(1) or reduce(profiles))
    return calls


@pytest.fixture
def step(real_data):
    return real_step(real_data, POLAND)


def step_with(folder, pw):
    return gfs_steps(small_gfs(folder, {gfs.PW: float(pw)}))[0]


def test_a_step_is_derived_once(step, tmp_path, derivations):
    first, second = (environment_of(step, tmp_path / "new" / "cache") for _ in range(2))
    assert len(derivations) == 1 and set(second) == set(UNITS)
    np.testing.assert_equal(first, second)


def test_a_file_replaced_under_its_name_is_derived_again(tmp_path):
    assert [environment_of(step_with(tmp_path, pw), tmp_path)["pw"].max() for pw in (30, 40)] == [30, 40]


def test_two_steps_in_one_message_are_kept_apart(tmp_path):
    paths = [small_gfs(tmp_path, {gfs.PW: 10.0 * hours}, hours=hours) for hours in (3, 6)]
    (tmp_path / "both").write_bytes(one_message([f.message() for path in paths for f in list_fields(path)]))
    assert [environment_of(step, tmp_path)["pw"].max() for step in gfs_steps(tmp_path / "both")] == [30, 60]


@pytest.mark.parametrize(
    "damage",
    [
        lambda kept: b"",
        lambda kept: kept[: len(kept) // 2],
        lambda kept: kept[:3000] + bytes(100) + kept[3100:],
        lambda kept: kept.replace(b"(10, 33, 49)", b"(10, 13, 49)"),
        lambda kept: kept[kept.index(b"\x93NUMPY") :][:7000],
    ],
    ids=["empty", "truncated", "values", "shape", "no archive"],
)
def test_a_damaged_cache_is_mended(step, tmp_path, derivations, damage):
    expected = environment_of(step, tmp_path)
    (file,) = tmp_path.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    for _ in range(2):
        np.testing.assert_equal(environment_of(step, tmp_path), expected)
    assert len(derivations) == 2


def test_a_cache_that_cannot_be_written_is_harmless(step, tmp_path):
    (tmp_path / "a file").touch()
    np.testing.assert_equal(environment_of(step, tmp_path / "a file" / "cache"), environment_of(step))


def test_the_cache_keeps_the_six_steps_last_used(tmp_path, derivations):
    cache, in_use = tmp_path / "cache", step_with(tmp_path / "live", 50)
    cache.mkdir()
    (cache / ".left.part").touch()
    for pw in range(8):
        for used in (in_use, step_with(tmp_path, pw)):
            environment_of(used, cache)
        for file in cache.iterdir():
            os.utime(file, (0, file.stat().st_mtime - 3600))
    assert len(list(cache.iterdir())) == 6 and len(derivations) == 9
