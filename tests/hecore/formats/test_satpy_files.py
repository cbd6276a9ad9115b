import bz2
import json
import struct

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import satpy
from xarray.backends.file_manager import FILE_CACHE

import hecore
from hecore.formats.satpy_files import loaded
from hecore.formats.satpy_names import named
from hecore.simulation.hsd_file import write_hsd
from tests import other_imagers as simulated
from tests.command_line import assert_refused
from tests.other_imagers import SLOT, WARM_K, disk_with_storms, pixel_of

# Near nadir; and far off axis, past the antimeridian and in the south-west.
PLACES = [(1.31, 141.53), (40.47, -172.29), (-40.23, 100.61)]
CELL_DEG = 0.02
# It orbits as no satellite does.
pytestmark = pytest.mark.filterwarnings("ignore:No orbit polynomial")


@pytest.fixture
def rain_centre(hydroest, tmp_path):
    """The latitude and longitude of the rain's centre of mass, in the COG of a box around a place."""

    def run(files, lat, lon, *more):
        box, out = f"{lon - 0.7:.2f},{lat - 0.7:.2f},{lon + 0.7:.2f},{lat + 0.7:.2f}", tmp_path / "rate.tif"
        moisture = ("--pw", 60, "--rh", 90, "--without", "parallax,limb")
        result = hydroest("retrieve", *files, "--out", out, f"--bbox={box}", *moisture, *more)
        assert result.returncode == 0, result.stderr
        with rasterio.open(out) as cog:
            rate = np.nan_to_num(cog.read(1))
            centre = cog.xy(*(np.average(index, weights=rate) for index in np.indices(rate.shape)))
            return pyproj.Transformer.from_crs(cog.crs, 4326, always_xy=True).transform(*centre)[::-1]

    return run


@pytest.fixture
def small(tmp_path):
    """A warm disk of 20 km pixels, in ten segments."""
    (tmp_path / "scan").mkdir()
    return write_hsd(tmp_path / "scan", np.full((550, 550), WARM_K), SLOT)


def ahi_storm(folder, place, sweep="y"):
    segment = int(pixel_of("ahi", *place)[0]) // 550 + 1
    kelvin = disk_with_storms("ahi", [place], sweep=sweep)
    return write_hsd(folder, kelvin, SLOT, only=[segment], compressed=False)


@pytest.mark.parametrize("place", PLACES)
def test_ahis_rain_lands_within_a_cell_of_its_place(rain_centre, tmp_path, place):
    files = ahi_storm(tmp_path, place)
    assert rain_centre(files, *place) == pytest.approx(place, abs=CELL_DEG)
    assert rain_centre(files, *place, "--grid", "native") == pytest.approx(place, abs=CELL_DEG)


def test_the_wrong_sweep_axis_would_miss_by_several_cells(rain_centre, tmp_path):
    found = rain_centre(ahi_storm(tmp_path, PLACES[1], sweep="x"), *PLACES[1])
    assert np.hypot(*np.subtract(found, PLACES[1])) > 8 * CELL_DEG


@pytest.mark.parametrize("form", ["native", "hrit"])
def test_seviri_is_turned_north_up_and_its_rain_lands_within_a_cell(rain_centre, tmp_path, form):
    place = (35.11, 75.27)
    kelvin, (row, col) = (
        disk_with_storms("seviri", [place]),
        (3711 - round(at) for at in pixel_of("seviri", *place)),
    )
    if form == "native":
        rows, cols = range(row - 30, row + 50), range(col - 30, col + 50)
        files = [simulated.write_seviri_native(tmp_path, kelvin, rows, cols)]
    else:
        files = simulated.write_seviri_hrit(tmp_path, kelvin, [7])
    assert rain_centre(files, *place) == pytest.approx(place, abs=CELL_DEG)
    scene = hecore.open_scene(files)
    assert (scene.platform, scene.pixel_km, scene.time) == ("Meteosat-9", 3, "2024-07-24T06:00:00Z")
    assert float(scene.C13.max()) == pytest.approx(WARM_K, abs=0.1)
    if form == "native":
        turned = satpy.Scene([str(files[0])], reader="seviri_l1b_native")
        turned.load(["IR_108"], upper_right_corner="NE")
        for name in ("C13", "lat", "lon"):
            np.testing.assert_allclose(hecore.open_scene(turned)[name], scene[name], atol=1e-4)
    else:
        files[0].unlink()
        with pytest.raises(hecore.InputError, match=r"000007.*needs .*-PRO_.* beside it"):
            hecore.open_scene(files[1:])


def test_ami_is_read_with_its_own_band_correction(tmp_path):
    kelvin = disk_with_storms("ami", [place := (35.0, 160.0)], coarser=10)
    kelvin[300, 300] = np.nan
    scene = hecore.open_scene(simulated.write_ami(tmp_path, kelvin))
    np.testing.assert_allclose(scene.C13, kelvin, atol=0.05)
    coldest = scene.C13[scene.C13.argmin(...)]
    assert (coldest.lat, coldest.lon) == pytest.approx(place, abs=0.15) and scene.platform == "GK-2A"


def test_an_ami_file_is_closed_before_another_thread_may_enter_the_library(tmp_path):
    path = simulated.write_ami(tmp_path, np.full((20, 20), WARM_K))
    with loaded(path, named(path.name), ["C13"], pixels=True) as arrays:
        assert arrays and "gk2a" in str(list(FILE_CACHE))
    assert "gk2a" not in str(list(FILE_CACHE))


def test_fcis_compressed_chunks_of_unequal_height_take_their_places(rain_centre, tmp_path):
    place = (35.0, 30.0)
    kelvin = disk_with_storms("fci", [place], coarser=4)
    files = [
        simulated.write_fci(tmp_path, kelvin, number, rows)
        for number, rows in ((32, range(1091, 1126)), (33, range(1126, 1160)))
    ]
    assert rain_centre(files, *place) == pytest.approx(place, abs=0.05)  # half of these 8 km pixels


def test_a_missing_segment_is_missing_and_never_dry(hydroest, small, tmp_path):
    small[3].unlink()
    out = tmp_path / "rate.tif"
    result = hydroest(
        "retrieve", small[0].parent, "--out", out, "--bbox", "178,0,-178,30", "--pw", 50, "--rh", 80
    )
    assert "no file holds 55 of the 550 lines" in result.stderr
    with rasterio.open(out) as cog, rasterio.open(tmp_path / "rate.quality.tif") as quality:
        places = [(181, 5), (181, 15), (181, 26)]
        np.testing.assert_equal([rate for (rate,) in cog.sample(places)], [0, np.nan, 0])
        assert next(quality.sample(places[1:]))[0] == hecore.Quality.BAD_INPUT


def test_packed_unpacked_doubled_and_renamed_segments_give_what_satpy_itself_reads(tmp_path):
    kelvin = np.random.default_rng(0).uniform(190, 300, (110, 110))
    packed = write_hsd(tmp_path, kelvin, SLOT)
    theirs = satpy.Scene(list(map(str, packed)), reader="ahi_hsd")
    expected = hecore.open_scene(theirs)
    np.testing.assert_allclose(expected.C13[20:90, 20:90], kelvin[20:90, 20:90], atol=0.05)
    write_hsd(tmp_path, kelvin, SLOT, only=[4, 5], compressed=False)
    packed[4].unlink()
    packed[6].rename(tmp_path / "download (7)")
    for name in ("C13", "lat", "lon"):
        np.testing.assert_allclose(hecore.open_scene(tmp_path)[name], expected[name], atol=1e-2)


@pytest.mark.filterwarnings("ignore:Observation timeline is fill value")
def test_segments_whose_headers_lack_the_slot_are_still_one_scan(small):
    for minutes, path in enumerate(small[3:6], 3):
        contents = bytearray(bz2.decompress(path.read_bytes()))
        (start_days,) = struct.unpack_from("<d", contents, 46)
        struct.pack_into("<Hd", contents, 44, 65535, start_days + minutes / 1440)
        path.write_bytes(contents)
    scene = hecore.open_scene(small[2:6])
    assert scene.time == "2024-07-24T06:10:00Z" and scene.C13[110:330, 275].notnull().all()


def test_inspect_names_the_imagers_own_band_and_the_segments_rows(hydroest, small):
    facts = json.loads(hydroest("inspect", small[4], "--json").stdout)
    assert facts["mean"] == pytest.approx(WARM_K, abs=0.01) and 0.95 < facts["valid"] / (55 * 550) < 1
    wanted = {"kind": "ahi-hsd", "band": "C13", "imager_band": "B13", "rows": [220, 274], "simulated": True}
    assert wanted.items() <= facts.items() and facts["bounds"][2] > 220


def huge(contents):
    return contents[:287] + struct.pack("<HH", 60_000, 60_000) + contents[291:]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda contents: b"", "is empty"),
        (lambda contents: b"<html>", "a failed download?"),
        (lambda contents: contents[:300], "truncated"),
        (lambda contents: contents[:-2], "truncated"),
        (lambda contents: bz2.compress(contents)[:-20], "truncated"),
        (lambda contents: contents[:343] + bytes(8) + contents[351:], "damaged"),
        (huge, "over the limit"),
        (lambda contents: bz2.compress(contents) + bz2.compress(bytes(10**6)) * 10**4, "inflates past"),
    ],
)
def test_a_bad_segment_is_refused_by_name(hydroest, small, tmp_path, spoil, cause):
    small[1].write_bytes(spoil(bz2.decompress(small[1].read_bytes())))
    assert_refused(hydroest("retrieve", *small[:2], "--out", tmp_path / "rate.tif"), small[1], cause)
    assert not (tmp_path / "rate.tif").exists()


def test_a_segment_under_anothers_name_is_refused(hydroest, small):
    assert_refused(hydroest("inspect", small[0].replace(small[1])), "holds segment 1 of band 13")


def test_a_netcdf_file_that_declares_a_huge_image_is_refused(hydroest, tmp_path):
    with netCDF4.Dataset(path := tmp_path / "gk2a_ami_le1b_ir105_fd020ge_202407240610.nc", "w") as file:
        file.createDimension("dim_image_x", 90_000)
    assert_refused(hydroest("inspect", path), path, "over the limit of 6,000")


def test_without_satpy_one_line_says_what_to_install(hydroest, small, tmp_path, monkeypatch):
    monkeypatch.setattr("hecore.formats.satpy_files.find_spec", lambda name: None)
    result = hydroest("retrieve", *small, "--out", tmp_path / "rate.tif")
    assert_refused(result, small[0], "pip install 'hydro-estimator[satpy]'")
