from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
import rasterio
from pyproj import Transformer
from satpy.modifiers.parallax import get_parallax_corrected_lonlats

from hecore import Quality
from hecore.formats import gfs
from hecore.simulation.abi_file import sector_around, write_abi
from hecore.simulation.grib_files import global_grid, idealised_fields, write_gfs
from tests.command_line import assert_refused
from tests.hecore.retrieval.scenes import ORBIT_HEIGHT_M, clouds

START = datetime(2025, 9, 15, 18, tzinfo=UTC)
MOIST = ("--pw", 50, "--rh", 90)
SWITCHES = {"limb", "clear", "parallax", "el", "orography", "rh"}


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.setenv("HYDROEST_HOME", str(tmp_path / "home"))
    return tmp_path / "rate.tif"


@pytest.fixture
def retrieve(hydroest, out):
    def run(*arguments):
        result = hydroest("retrieve", *arguments, "--out", out)
        assert result.returncode == 0, result.stderr
        with rasterio.open(out) as cog, rasterio.open(out.with_name("rate.quality.tif")) as quality:
            return SimpleNamespace(
                rate=cog.read(1),
                flags=quality.read(1),
                tags=cog.tags(),
                transform=cog.transform,
                stderr=result.stderr,
            )

    return run


@pytest.fixture
def real_gfs(real_data):
    return real_data / "gfs" / "gfs.t00z.pgrb2.2p50.f000"


def forecast(folder, changes, cycle=START):
    grid = global_grid(10)
    return write_gfs(folder, grid, cycle, 0, idealised_fields(grid) | changes)


def scan(folder, kelvin, lat=20, lon=-70, minutes=0, **options):
    grid = sector_around(lat, lon, np.shape(kelvin) or (40, 40))
    return write_abi(folder, kelvin, grid, START + timedelta(minutes=minutes), **options)


@pytest.mark.parametrize(("lat", "lon"), [(0, -75), (35, -110), (-35, -40), (50, -45), (-20, -130)])
def test_a_cold_top_rains_within_half_a_pixel_of_where_satpy_puts_it(retrieve, tmp_path, lat, lon):
    kelvin, grid = np.full((40, 40), 295.0), sector_around(lat, lon, (40, 40))
    kelvin[20, 20] = 223.15  # 10 km in the standard atmosphere
    product = retrieve(scan(tmp_path, kelvin, lat, lon), *MOIST, "--without", "limb", "--grid", "native")
    ((row, col),) = np.argwhere(product.rate > 0)
    to_degrees = Transformer.from_crs(grid.crs, 4326, always_xy=True)
    seen = to_degrees.transform(*rasterio.transform.xy(product.transform, [20], [20]))
    true = get_parallax_corrected_lonlats(-75, 0, ORBIT_HEIGHT_M, *np.array(seen), np.array([10_000.0]))
    landed = rasterio.transform.xy(product.transform, [row], [col])
    error_m = np.subtract(landed, to_degrees.transform(*true, direction="INVERSE"))
    assert np.abs(error_m).max() <= 0.5 * product.transform.a


@pytest.mark.parametrize("algorithm", ["he", "ae"])
def test_wind_up_a_real_mountain_raises_the_rate_and_wind_down_it_lowers_it(
    retrieve, real_data, tmp_path, algorithm
):
    dem = real_data / "dem" / "bigtujunga.tif"
    with rasterio.open(dem) as file:
        metres = file.read(1)[200:440].mean(axis=0)
    slope = (metres[-300:-100].mean() - metres[100:300].mean()) / (30 * (metres.size - 400))
    assert slope > 0.015  # the range rises to the east
    common = (scan(tmp_path, 215, 34.32, -118.15), "--algorithm", algorithm, "--without", "limb")
    common += ("--bbox", "-118.28,34.28,-118.02,34.36", "--dem", dem, *MOIST)
    calm, upslope, downslope = (
        retrieve(*common, "--gfs", forecast(tmp_path, {gfs.U_850: u_m_s, gfs.V_850: 0.0}))
        for u_m_s in (0.0, 10.0, -10.0)
    )
    assert upslope.tags["terrain"] == "bigtujunga.tif"
    assert upslope.rate.mean() / calm.rate.mean() == pytest.approx(1 + 10 * slope, abs=5 * slope)
    assert downslope.rate.mean() / calm.rate.mean() == pytest.approx(1 - 10 * slope, abs=5 * slope)


@pytest.mark.parametrize("algorithm", ["he", "ae"])
@pytest.mark.parametrize("lat", [45, 66])
def test_winter_ground_at_235_k_stays_dry_even_at_the_limb(retrieve, tmp_path, algorithm, lat):
    kelvin = 235 + np.random.default_rng(0).uniform(-4, 4, (24, 24))
    common = (scan(tmp_path, kelvin, lat, -80), "--algorithm", algorithm, "--grid", "native", "--pw", 8)
    common += ("--rh", 90, "--gfs", forecast(tmp_path, {gfs.SURFACE_T: 235.0}))
    product = retrieve(*common)
    assert (product.rate == 0).all() and (product.flags & Quality.COLD_GROUND).all()
    assert (product.flags & Quality.HIGH_VIEW_ANGLE).all() == (lat == 66)
    fooled = retrieve(*common, "--without", "clear")
    assert (fooled.rate > 0).mean() > 0.2 and not (fooled.flags & Quality.COLD_GROUND).any()


@pytest.mark.parametrize("algorithm", ["he", "ae"])
def test_each_adjustment_has_its_own_switch_tag_and_effect(retrieve, tmp_path, algorithm):
    # Over the Rockies, under a tropopause that holds convection down at 235 K, on ground at 245 K.
    fields = idealised_fields(global_grid(10))
    changes = {
        aloft: np.maximum(fields[aloft], 235) for aloft in (gfs.aloft("TMP", p) for p in gfs.LEVELS_HPA)
    }
    model = forecast(tmp_path, changes | {gfs.SURFACE_T: 245.0})
    common = (scan(tmp_path, clouds((60, 60)), 39, -106), "--gfs", model, "--algorithm", algorithm)
    full = retrieve(*common, "--grid", "native")
    assert set(full.tags["adjustments"].split(",")) == SWITCHES and full.stderr == ""
    assert (full.tags["gfs_stale"], full.tags["moisture"]) == ("false", "gfs")
    assert not (full.flags & Quality.NO_FRESH_GFS).any()
    for name in SWITCHES:
        product = retrieve(*common, "--grid", "native", "--without", name)
        assert set(product.tags["adjustments"].split(",")) == SWITCHES - {name}
        assert f"{name} (switched off)" in product.tags["left_out"]
        assert np.abs(product.rate - full.rate).max() > 0.1, name
        assert (product.flags & Quality.HIDDEN_BY_CLOUD).any() == (name != "parallax")
        assert (product.flags & Quality.COLD_GROUND).any() == (name != "clear")


@pytest.mark.parametrize(("hours", "is_stale"), [(24, False), (25, True), (-25, True)])
def test_a_forecast_over_a_day_away_warns_and_flags(retrieve, tmp_path, hours, is_stale):
    model = forecast(tmp_path, {}, START - timedelta(hours=hours))
    product = retrieve(scan(tmp_path, 215), "--gfs", model, "--grid", "native")
    assert (f"warning: {model}" in product.stderr, product.tags["gfs_stale"] == "true") == (is_stale,) * 2
    assert ((product.flags & Quality.NO_FRESH_GFS > 0) == is_stale).all() and (product.rate > 0).all()


@pytest.mark.parametrize("algorithm", ["he", "ae"])
def test_a_box_equals_the_whole_scene_with_every_adjustment(retrieve, real_data, tmp_path, algorithm):
    now, before = (
        scan(tmp_path, clouds((700, 700), seed, 10) - 15, 34.3, -118.1, minutes)
        for seed, minutes in ((1, 0), (2, -10))
    )
    # Cells that differ from their neighbours, as a real equilibrium level's do.
    grid = global_grid(2)
    fields, floor_k = idealised_fields(grid), np.random.default_rng(0).uniform(205, 250, grid.shape)
    for level in gfs.LEVELS_HPA:
        fields[gfs.aloft("TMP", level)] = np.maximum(fields[gfs.aloft("TMP", level)], floor_k)
    common = (now, "--gfs", write_gfs(tmp_path, grid, START, 0, fields), "--algorithm", algorithm)
    common += ("--dem", real_data / "dem" / "bigtujunga.tif", "--previous", before)
    whole, cut = retrieve(*common), retrieve(*common, "--bbox", "-119,33.5,-117,35")
    row, col = rasterio.transform.rowcol(whole.transform, -118.99, 34.99)
    assert set(cut.tags["adjustments"].split(",")) >= SWITCHES and (cut.rate > 1).mean() > 0.05
    np.testing.assert_allclose(cut.rate, whole.rate[row : row + 75, col : col + 100], rtol=1e-3, atol=0.01)
    np.testing.assert_array_equal(cut.flags, whole.flags[row : row + 75, col : col + 100])


def test_a_box_of_a_real_storm_under_a_real_forecast_equals_the_whole(retrieve, california, real_gfs):
    common = (california, "--gfs", real_gfs, "--algorithm", "ae")
    whole, cut = retrieve(*common), retrieve(*common, "--bbox", "-121,38,-119,40")
    row, col = rasterio.transform.rowcol(whole.transform, -120.99, 39.99)
    assert cut.rate.max() > 1 and "stale" in cut.stderr
    np.testing.assert_allclose(cut.rate, whole.rate[row : row + 100, col : col + 100], rtol=1e-3, atol=0.01)


def test_previous_picks_the_latest_earlier_scan_of_the_same_sector_from_a_folder(retrieve, tmp_path):
    folder = tmp_path / "scans"
    now = scan(folder, 215)
    scan(folder, 230, minutes=-20), scan(folder, 205, minutes=-10), scan(folder, 230, minutes=10)
    scan(folder, 230, lat=30, minutes=-5, sector="M2")
    common = (now, *MOIST, "--algorithm", "ae", "--grid", "native", "--previous", folder)
    product = retrieve(*common)
    assert product.tags["previous_time"] == "2025-09-15T17:50:00Z" and (product.rate == 0).all()
    assert (retrieve(*common, "--without", "growth").rate > 0).all()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"minutes": 0}, "hour before"),
        ({"minutes": 10}, "hour before"),
        ({"minutes": -90}, "hour before"),
        ({"minutes": -10, "lat": 30}, "same pixels"),
        ({"minutes": -10, "band": 8}, "own band, C13"),
    ],
)
def test_a_wrong_previous_scan_is_named(hydroest, tmp_path, out, changes, cause):
    now, wrong = scan(tmp_path, 215), scan(tmp_path, 215, **changes)
    result = hydroest("retrieve", now, "--out", out, *MOIST, "--algorithm", "ae", "--previous", wrong)
    assert_refused(result, wrong, cause)
    assert not out.exists()


def test_the_output_never_replaces_the_previous_scan(hydroest, tmp_path):
    now, before = scan(tmp_path, 215), scan(tmp_path / "earlier", 215, minutes=-10)
    result = hydroest(
        "retrieve", now, "--out", before, *MOIST, "--algorithm", "ae", "--previous", before.parent
    )
    assert_refused(result, before, "also an input")


def test_an_option_that_had_no_effect_or_looks_like_inches_warns(retrieve, real_data, tmp_path):
    now, dem = scan(tmp_path, 215, 34.3, -118.1), real_data / "dem" / "bigtujunga.tif"
    assert "--previous is ignored" in retrieve(now, *MOIST, "--previous", now).stderr
    assert "--dem had no effect" in retrieve(now, *MOIST, "--dem", dem).stderr
    assert "inches" in retrieve(now, "--pw", 1.8, "--rh", 80).stderr
