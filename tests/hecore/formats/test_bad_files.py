"""Each gets one line that names the file and the cause."""

import gzip

import numpy as np
import pytest
import xarray as xr

import hecore
from hecore.errors import FileError, OtherKindOfFile


def refusal_of(path):
    with pytest.raises(FileError) as refusal:
        hecore.open_scene(path)
    assert str(refusal.value).startswith(f"{path}: ") and "\n" not in str(refusal.value)
    return refusal.value


@pytest.fixture
def classic_file(tmp_path, planted_k):
    coords = {
        "time": np.datetime64("2020-01-01", "ns"),
        "lat": np.arange(260) / 25,
        "lon": np.arange(280) / 25,
    }
    dataset = xr.Dataset(coords=coords).assign(Tb=(("lat", "lon"), planted_k, {"units": "K"}))
    dataset.to_netcdf(tmp_path / "classic.nc", format="NETCDF3_CLASSIC")
    return tmp_path / "classic.nc"


@pytest.mark.parametrize("kept_bytes", [8, 100, 5000, 80_000, -1000, -1])
@pytest.mark.parametrize("kind", ["abi_file", "classic_file"])
def test_a_truncated_file_is_refused(request, kind, kept_bytes):
    path = request.getfixturevalue(kind)
    path.write_bytes(path.read_bytes()[:kept_bytes])
    refusal = refusal_of(path)
    assert "truncated or damaged" in refusal.cause and not isinstance(refusal, OtherKindOfFile)


def test_a_whole_classic_file_is_read_to_its_last_pixel(classic_file, planted_k):
    np.testing.assert_allclose(hecore.open_scene(classic_file)["C13"], planted_k[::-1], rtol=1e-6)


@pytest.mark.parametrize("engine", ["netcdf4", "scipy"])
@pytest.mark.parametrize("unlimited", [[], ["time"]])
def test_a_small_classic_file_that_ends_in_padding_is_whole(tmp_path, engine, unlimited):
    coords = {"time": [np.datetime64("2020-01-01", "ns")], "lat": [3.0, 2, 1], "lon": [1.0, 2, 3]}
    dataset = xr.Dataset(coords=coords).assign(Tb=(tuple(coords), np.full((1, 3, 3), 250, np.int16)))
    dataset.to_netcdf(tmp_path / "odd.nc", format="NETCDF3_CLASSIC", engine=engine, unlimited_dims=unlimited)
    assert (hecore.open_scene(tmp_path / "odd.nc")["C13"] == 250).all()


@pytest.mark.parametrize("fraction", [0.3, 0.5, 0.7])
def test_a_file_damaged_in_the_middle_is_refused(michael, tmp_path, fraction):
    contents = bytearray(michael.read_bytes())
    at = int(len(contents) * fraction)
    contents[at : at + 64] = bytes(64)
    (tmp_path / "damaged.nc").write_bytes(contents)
    assert "truncated or damaged" in refusal_of(tmp_path / "damaged.nc").cause


# The library's loop never returns to Python, where a signal would end it.
@pytest.mark.timeout(120, method="thread")
def test_a_file_whose_heap_is_zeroed_is_refused_and_does_not_hang(abi_file):
    contents = bytearray(abi_file.read_bytes())
    at = contents.index(b"GCOL") + 16
    contents[at : at + 48] = bytes(48)
    abi_file.write_bytes(contents)
    assert "truncated or damaged" in refusal_of(abi_file).cause


@pytest.mark.parametrize(
    ("name", "contents", "cause", "may_be_sound"),
    [
        ("scan.nc", b"", "is empty", False),
        ("scan.nc", b"\x89HD", "a failed download", False),
        ("scan.nc", b"<?xml version='1.0'?>\n<Error>NoSuchKey</Error>", "a failed download", False),
        ("scan.nc.gz", gzip.compress(b"CDF\x01", mtime=0), "gzip: unpack it", True),
        ("rain.tif", b"II*\x00" + bytes(20), "not a NetCDF file but TIFF", True),
        ("gfs.f006", b"GRIB" + bytes(20), "not a NetCDF file but GRIB", True),
        ("notes.txt", b"Hurricane Michael", "not a NetCDF file", True),
    ],
)
def test_another_kind_of_file_is_told_from_a_failed_download(tmp_path, name, contents, cause, may_be_sound):
    (tmp_path / name).write_bytes(contents)
    refusal = refusal_of(tmp_path / name)
    assert cause in refusal.cause
    assert isinstance(refusal, OtherKindOfFile) == may_be_sound


def test_other_netcdf_is_refused_with_the_variables_that_it_holds(tmp_path):
    xr.Dataset({"salinity": ("depth", [35.0, 36.0])}).to_netcdf(tmp_path / "sea.nc")
    assert "it holds salinity" in refusal_of(tmp_path / "sea.nc").cause


def test_a_missing_file_is_named(tmp_path):
    assert refusal_of(tmp_path / "absent.nc").cause == "no such file"


def test_a_name_too_long_to_look_up_is_named(tmp_path):
    assert "cannot be read" in refusal_of(tmp_path / ("x" * 300)).cause


def test_a_folder_without_imagery_is_named(tmp_path):
    assert refusal_of(tmp_path).cause == "the folder is empty"
    (tmp_path / "README.md").write_text("Scans go here.")
    assert refusal_of(tmp_path).cause == "the folder holds no satellite image"
