from datetime import UTC, datetime, timedelta

import numpy as np
import pyproj
import pytest

import hecore
from hecore.errors import FileError, InputError
from hecore.simulation.abi_file import full_disk, sector_around, write_abi

START = datetime(2025, 9, 15, 18, 0, 57, tzinfo=UTC)


@pytest.fixture
def scan(tmp_path):
    def write(kelvin=250, seconds=0, lon=-67, **options):
        grid = sector_around(18, lon, (8, 10))
        return write_abi(tmp_path, kelvin, grid, START + timedelta(seconds=seconds), **options)

    return write


def mean_k(scene, band="C13"):
    return round(scene[band].mean().item())


def test_the_bands_of_a_folder_make_one_scene(scan, tmp_path):
    scan(250), scan(230, band=8)
    (tmp_path / "README.md").write_text("Not imagery.")
    (tmp_path / "._scan.nc").write_bytes(b"left by a Mac")
    scene = hecore.open_scene(str(tmp_path))
    assert (mean_k(scene, "C13"), mean_k(scene, "C08")) == (250, 230)
    assert scene.attrs["time"] == "2025-09-15T18:00:57Z"
    assert (scene.attrs["pixel_km"], scene.attrs["platform"], scene.attrs["simulated"]) == (
        2,
        "GOES-19",
        "true",
    )


def test_of_two_files_of_one_scan_the_newer_is_read(scan):
    paths = [scan(kelvin, created=START + timedelta(minutes=age)) for kelvin, age in ((240, 1), (260, 9))]
    assert mean_k(hecore.open_scene(paths)) == mean_k(hecore.open_scene(paths[::-1])) == 260


@pytest.mark.parametrize("other", [{"seconds": 30}, {"satellite": 16}, {"sector": "M2"}])
def test_files_of_different_scans_are_refused_by_name(scan, other):
    paths = [scan(), scan(band=8, **other)]
    with pytest.raises(FileError, match="not of the same scan") as refusal:
        hecore.open_scene(paths)
    assert all(path.name in str(refusal.value) for path in paths)


def test_bands_of_different_places_are_refused(scan):
    with pytest.raises(FileError, match="not on the same grid"):
        hecore.open_scene([scan(), scan(band=8, lon=-66.98)])


@pytest.mark.parametrize(
    ("time", "kelvin"),
    [("18:01", 251), ("18:00:57Z", 250), ("18:01:58", 251), ("14:02-04:00", 252), ("18:03", 252)],
)
def test_a_time_picks_the_scan_that_starts_in_that_minute(scan, time, kelvin):
    paths = [scan(250 + minute, 60 * minute) for minute in range(3)]
    assert mean_k(hecore.open_scene(paths, time=f"2025-09-15T{time}")) == kelvin


def test_a_minute_with_two_scans_needs_the_seconds(scan):
    paths = [scan(240, -30), scan(260, sector="M2")]
    with pytest.raises(FileError, match="18:00:27Z, 2025-09-15T18:00:57Z"):
        hecore.open_scene(paths, time="2025-09-15T18:00")
    assert mean_k(hecore.open_scene(paths, time="2025-09-15T18:00:57")) == 260


def test_a_time_with_no_scan_is_refused_with_the_times_that_there_are(scan):
    with pytest.raises(FileError, match="no image at 2025-09-15T18:05:00Z, only at 2025-09-15T18:00:57Z"):
        hecore.open_scene(scan(), time="2025-09-15T18:05")


def test_no_files_make_no_scene():
    with pytest.raises(InputError, match="no file"):
        hecore.open_scene([])


def test_any_part_of_a_scene_knows_its_latitudes_and_longitudes(tmp_path):
    scene = hecore.open_scene(write_abi(tmp_path, 250, full_disk(-137, 64), START, sector="F"))
    part = scene.isel(y=slice(150, 3, -7), x=[0, 9, 30, 100])
    geos = pyproj.Proj(proj="geos", h=35786023, lon_0=-137, sweep="x", ellps="GRS80")
    lon, lat = geos(*np.meshgrid(part["x"] * 35786023, part["y"] * 35786023), inverse=True)
    assert np.isinf(lon).any() and ((lon > 150) & (lon < 180)).any()
    for found, expected in ((part["lat"], lat), (part["lon"], lon)):
        np.testing.assert_allclose(found, np.where(np.isinf(expected), np.nan, expected), rtol=0, atol=1e-4)
