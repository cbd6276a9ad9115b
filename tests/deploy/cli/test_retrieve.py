import json
import resource
import shutil
import signal
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pytest
import rasterio
from pyproj import Transformer

from hecore import Quality
from hecore.simulation.abi_file import full_disk, sector_around, write_abi
from tests.command_line import assert_refused, run_hydroest

CORE = ("--pw", 62, "--rh", 85, "--without", "el,orography,parallax,limb,clear")
START = datetime(2025, 9, 15, 18, 0, 20, tzinfo=UTC)


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out" / "rate.tif"


def read(path, bounds=None):
    with rasterio.open(path) as cog:
        return cog.read(1, window=bounds and cog.window(*bounds).round_offsets().round_lengths())


def test_michael_becomes_a_cog_on_the_lattice_that_explains_itself(hydroest, michael, out):
    result = hydroest("retrieve", michael, "--out", out, "--png", out.with_name("map.png"), *CORE)
    assert (result.returncode, result.stderr) == (0, "")
    assert sorted(path.name for path in out.parent.iterdir()) == ["map.png", "rate.quality.tif", "rate.tif"]
    assert out.with_name("map.png").read_bytes().startswith(b"\x89PNG")
    with rasterio.open(out) as cog:
        assert (cog.crs.to_epsg(), cog.res, cog.dtypes) == (4326, (0.02, 0.02), ("float32",))
        np.testing.assert_allclose(np.array(cog.bounds) * 50, np.round(np.array(cog.bounds) * 50), atol=1e-6)
        tags = cog.tags()
        # The eyewall, east of the eye; clear sea; and a corner that the scan misses.
        eyewall, sea, corner = (value[0] for value in cog.sample([(-86.2, 26.2), (-90, 24), (-92.4, 20.4)]))
    assert eyewall > 20 and sea == 0 and np.isnan(corner)
    assert tags.items() >= {
        "algorithm": "he",
        "units": "mm/h",
        "start_time": "2018-10-09T20:19:28.200Z",
        "end_time": "2018-10-09T20:19:35Z",
        "calibration": "default",
        "adjustments": "rh",
        "simulated": "false",
    }.items()  # fmt: skip


def test_the_native_grid_keeps_the_pixels_and_their_places(hydroest, michael, out):
    hydroest("retrieve", michael, "--out", out, "--grid", "native", *CORE)
    with rasterio.open(out) as cog:
        rate = cog.read(1)
        lon, lat = Transformer.from_crs(cog.crs, 4326, always_xy=True).transform(*cog.xy(0, 0))
    assert rate.shape == (500, 500) and rate[::3, ::3].mean() == pytest.approx(1.476, abs=0.001)
    assert (lon, lat) == pytest.approx((-92.49, 31.13), abs=0.01)


def test_a_box_holds_the_same_rates_as_the_whole_scene(hydroest, michael, out):
    box = (-86.5, 26, -86, 26.5)
    hydroest("retrieve", michael, "--out", out, "--pw", 62, "--rh", 85)
    cut = out.with_name("cut.tif")
    hydroest("retrieve", michael, "--out", cut, "--pw", 62, "--rh", 85, "--bbox", ",".join(map(str, box)))
    assert read(cut).shape == (25, 25) and read(cut).max() > 20
    np.testing.assert_allclose(read(cut), read(out, box), atol=0.01)


def test_cold_pixels_land_where_pyproj_puts_them(hydroest, tmp_path, out):
    geos = "+proj=geos +lon_0=-75 +h=35786023 +ellps=GRS80 +sweep=x"
    for lat, lon in ((0, -75), (45, -120), (-45, -30), (45, -30), (-45, -120)):
        grid = sector_around(lat, lon, (40, 40))
        kelvin = np.full(grid.shape, 290.0)
        kelvin[20, 20] = 200
        place = Transformer.from_crs(geos, 4326, always_xy=True).transform(
            grid.x.centres[20] * 35786023, grid.y.centres[20] * 35786023
        )
        hydroest("retrieve", write_abi(tmp_path, kelvin, grid, START), "--out", out, *CORE)
        with rasterio.open(out) as cog:
            centre = np.mean(cog.xy(*np.nonzero(cog.read(1) > 0)), axis=1)
        np.testing.assert_allclose(centre, place, atol=0.02)


def test_a_western_full_disk_is_one_raster_across_the_antimeridian(hydroest, tmp_path, out):
    grid = full_disk(-137.0, 16)
    file = write_abi(tmp_path, np.full(grid.shape, 230.0), grid, START, satellite=18, sector="F")
    hydroest("retrieve", file, "--out", out, "--bbox", "170,0,-170,5", *CORE)
    with rasterio.open(out) as cog:
        assert tuple(cog.bounds) == pytest.approx((170, 0, 190, 5))
        assert (cog.read(1) > 0).all()


def test_without_moisture_it_warns_and_flags(hydroest, michael, out):
    result = hydroest("retrieve", michael, "--out", out)
    assert result.returncode == 0 and "warning: " in result.stderr and "climatology" in result.stderr
    flags = read(out.with_name("rate.quality.tif"))
    assert (flags[~np.isnan(read(out))] & Quality.NO_FRESH_GFS).all()


def test_it_picks_band_13_out_of_a_folder(hydroest, california, out):
    hydroest("retrieve", california, "--out", out, *CORE)
    assert json.loads(hydroest("inspect", out, "--json").stdout)["tags"]["band"] == "C13"


def test_time_picks_one_of_a_file_s_images(hydroest, merged_infrared, out):
    assert_refused(
        hydroest("retrieve", merged_infrared[0], "--out", out, *CORE), merged_infrared[0], "--time"
    )
    hydroest("retrieve", merged_infrared[0], "--out", out, "--time", "2019-12-29T18:30Z", *CORE)
    assert json.loads(hydroest("inspect", out, "--json").stdout)["time"] == "2019-12-29T18:30:00Z"


def test_bad_input_gets_one_line_and_leaves_the_earlier_output_alone(
    hydroest, real_data, michael, tmp_path, out
):
    truncated, empty = tmp_path / "cut.nc", tmp_path / "empty"
    truncated.write_bytes(michael.read_bytes()[:200_000])
    empty.mkdir()
    out.write_text("earlier")
    for file, cause in (
        (truncated, "truncated"),
        (next(real_data.glob("goes/*dateline/*.nc")), "holds band C09"),
        (next(real_data.glob("goes/*rrqpe/*.nc")), "RRQPE"),
        (real_data / "dem" / "bigtujunga.tif", "TIFF"),
        (empty, "empty"),
        (tmp_path / "absent.nc", "no such file"),
    ):
        assert_refused(hydroest("retrieve", file, "--out", out, *CORE), file, cause)
    assert list(out.parent.iterdir()) == [out] and out.read_text() == "earlier"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--bbox", "10,40,20,50"), "nothing of the box"),
        (("--bbox", "1,2,3"), "W,S,E,N"),
        (("--rh", "0.85"), "fraction"),
        (("--without", "paralax"), "parallax"),
        (("--algorithm", "hydro"), "choose from"),
        (("--time", "noon"), "not a time"),
        (("--png", "no/such/map.png"), "map.png: cannot be written"),
    ],
)
def test_a_wrong_flag_is_named(hydroest, michael, out, flags, cause):
    assert_refused(hydroest("retrieve", michael, "--out", out, *CORE, *flags), cause)
    assert not list(out.parent.iterdir())


def test_an_output_never_replaces_an_input_or_a_folder(hydroest, michael, tmp_path):
    copy = shutil.copyfile(michael, tmp_path / "scan.nc")
    assert_refused(hydroest("retrieve", copy, "--out", copy, *CORE), copy, "also an input")
    assert_refused(hydroest("retrieve", tmp_path, "--out", copy, *CORE), copy, "also an input")
    assert_refused(hydroest("retrieve", copy, "--out", tmp_path, *CORE), tmp_path, "folder")
    assert copy.read_bytes() == michael.read_bytes()


def test_a_write_that_fails_midway_leaves_nothing(hydroest, michael, out):
    def limit_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    hydroest("retrieve", michael, "--out", out.parent.parent / "compiles.tif", *CORE)
    result = run_hydroest("retrieve", michael, "--out", out, *CORE, preexec_fn=limit_file_size)
    assert_refused(result, out, "cannot be written")
    assert not list(out.parent.iterdir())


def test_help_imports_nothing_heavy():
    program = "import sys, deploy.cli; print(*{'numba', 'numpy', 'prefect', 'django', 'sqlalchemy'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
        == "\n"
    )
