from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from affine import Affine
from scipy import ndimage

from hecore.calibration.fitting import split_by_time
from hecore.calibration.radar.corrections import find_blockage
from hecore.calibration.radar.gauge_adjustment import fit_adjustment
from hecore.calibration.radar.stage import RadarOptions, corrected_references
from hecore.calibration.sample import read_sample
from hecore.errors import FileError, InputError, InputWarning, OtherKindOfFile
from hecore.formats.gauges import read_gauges
from hecore.formats.radar_grid import read_radar
from hecore.formats.rain_files import open_rain
from hecore.geometry.cells import Cells
from hecore.retrieval.reflectivity import STANDARD, TROPICAL, dbz_of, rate_mm_h, relation_named
from hecore.simulation.grib_files import write_mrms
from tests.radar_files import AZIMUTH, OWN, SITE, dbz, gauge_csv, radar_netcdf

START, MINUTE = datetime(2025, 9, 15, 18, tzinfo=UTC), timedelta(minutes=1)
TIMES = [START + 10 * step * MINUTE for step in range(12)]
HOURS = [START + 60 * step * MINUTE for step in range(3)]


@pytest.fixture(scope="module")
def rain():
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(12, 120, 120)), (0, 3, 3))
    return np.maximum(8 + 6 * noise / noise.std(), 0)


def rates_of(done):
    return np.array([grid.read() for grid in done.references if grid.units == "mm/h"])


def geotiff(path, values, **tags):
    place = {"crs": "EPSG:32619", "transform": Affine(1000, 0, 500_000, 0, -1000, 2_000_000)}
    with rasterio.open(path, "w", "GTiff", 2, 2, 1, dtype="uint8", nodata=255, **place) as file:
        file.write(np.uint8(values), 1)
        file.scales, file.offsets = [0.5], [-32]
        file.update_tags(**tags)
    return path


def test_40_dbz_is_the_rate_in_the_weather_services_tables():
    # 0.48 and 0.85 inches an hour, and Marshall and Palmer's 11.5 mm.
    assert rate_mm_h(40, STANDARD) == pytest.approx(12.2, abs=0.05)
    assert rate_mm_h(40, TROPICAL) == pytest.approx(21.6, abs=0.05)
    assert rate_mm_h(40, relation_named("200, 1.6")) == pytest.approx(11.5, abs=0.05)
    assert dbz_of([1, 0], STANDARD) == pytest.approx([24.771, -np.inf], abs=1e-3)


@pytest.mark.parametrize("text", ["marine", "1.4,300", "300", "nan,1"])
def test_a_relation_that_cannot_be_is_refused(text):
    with pytest.raises(InputError, match="is no Z-R relation"):
        relation_named(text)


def test_a_packed_geotiff_gives_reflectivity_and_keeps_its_gaps(tmp_path):
    path = geotiff(tmp_path / "r.tif", [[144, 0], [255, 254]], units="dBZ", time="2025-09-15T14:00-04:00")
    (grid,) = read_radar(path)
    np.testing.assert_array_equal(grid.read(), [[40, -32], [np.nan, np.nan]])
    assert (grid.start, grid.cell_km) == (START, 1)
    assert grid.box.west == pytest.approx(-69)  # the middle of UTM zone 19


def test_a_geotiff_needs_units_and_a_time(tmp_path):
    with pytest.raises(OtherKindOfFile):
        read_radar(geotiff(tmp_path / "a.tif", np.ones((2, 2)), time="2025-09-15"))
    with pytest.raises(FileError, match="has no time"):
        read_radar(geotiff(tmp_path / "b.tif", np.ones((2, 2)), units="mm/h"))


def test_a_grid_in_kilometres_about_the_radar_is_placed(tmp_path):
    mapping = {
        "grid_mapping_name": "azimuthal_equidistant",
        "latitude_of_projection_origin": 10.0,
        "longitude_of_projection_origin": 120.0,
    }
    rate = ("y", "x"), [[0, 0, -1.0], [0, 0, 0], [7, 0, 0]], {"units": "mm h-1", "grid_mapping": "crs"}
    axes = {name: (name, [-11.0, 0, 11], {"units": "km"}) for name in "yx"}
    stated = {"time_coverage_start": "2025-09-15T18:00Z"}
    xr.Dataset({"rr": rate, "crs": ((), 0, mapping)}, axes, stated).to_netcdf(tmp_path / "r.nc")
    (grid,) = read_radar(tmp_path / "r.nc")
    row, col = Cells.of(grid).locate(np.array([10.1, 9.9]), np.array([119.9, 120.1]))
    np.testing.assert_array_equal(grid.read()[row.astype(int), col.astype(int)], [7, np.nan])


def test_reflectivity_is_never_given_a_relation_by_default(tmp_path, rain):
    grids = read_radar(radar_netcdf(tmp_path / "r.nc", dbz(rain), TIMES))
    with pytest.raises(FileError, match="--z-r"):
        corrected_references(grids, [], RadarOptions())
    found = rates_of(corrected_references(grids, [], RadarOptions(STANDARD)))
    np.testing.assert_allclose(found, rain, rtol=1e-4, atol=1e-3)


def test_a_samples_dbz_column_becomes_its_reference(tmp_path):
    (path := tmp_path / "s.csv").write_text("C13,dBZ\n210,40\n280,-999\n250,\n")
    with pytest.raises(FileError, match="--z-r"):
        read_sample(path)
    assert list(read_sample(path, TROPICAL)["reference"]) == pytest.approx([21.6], abs=0.05)


def test_gauges_recover_a_planted_bias_and_exponent(tmp_path, rain):
    # The drops follow Z = 250 R^1.2, and the radar reads 2 dB low.
    grids = read_radar(radar_netcdf(tmp_path / "r.nc", dbz(rain, 250, 1.2) - 2, TIMES))
    gauges = read_gauges(gauge_csv(tmp_path / "g.csv", rain.reshape(2, 6, 120, 120).mean(axis=1), HOURS))
    done = corrected_references([*grids, gauges], [], RadarOptions(STANDARD))
    (row,) = done.tables["Gauge adjustment"]
    assert row["exponent"] == pytest.approx(1.4 / 1.2, rel=1e-3)
    assert row["factor"] == pytest.approx((300 / 250 * 10**0.2) ** (1 / 1.2), rel=1e-3)
    np.testing.assert_allclose(rates_of(done), rain, rtol=2e-3, atol=1e-3)


def test_noise_and_a_few_broken_gauges_hardly_move_the_adjustment():
    random = np.random.default_rng(1)
    radar_mm = random.lognormal(1.5, 0.8, 1000)
    gauge_mm = 1.8 * radar_mm**0.85 * random.lognormal(-0.02, 0.2, 1000)
    gauge_mm[:30] = 200
    assert fit_adjustment(gauge_mm, radar_mm)[:2] == pytest.approx((1.8, 0.85), rel=0.05)


def test_gauges_on_the_wrong_clock_adjust_nothing(tmp_path, rain):
    grids = read_radar(radar_netcdf(tmp_path / "r.nc", rain, TIMES, "mm/hr"))
    swapped = rain.reshape(2, 6, 120, 120).mean(axis=1)[::-1]
    gauges = read_gauges(gauge_csv(tmp_path / "g.csv", swapped, HOURS))
    with pytest.warns(InputWarning, match="time zone"):
        done = corrected_references([*grids, gauges], [], RadarOptions())
    np.testing.assert_allclose(rates_of(done), rain, rtol=1e-6)


@pytest.mark.parametrize(("first", "width"), [(100, 20), (350, 30)])
def test_a_blocked_sector_is_masked_and_never_dry(tmp_path, rain, first, width):
    turned = (AZIMUTH - first) % 360
    grids = read_radar(
        radar_netcdf(tmp_path / "r.nc", np.where(turned < width, 0.3, 1) * rain, TIMES, "mm/h")
    )
    with pytest.warns(InputWarning, match="rests on 2 hours"):
        found = rates_of(corrected_references(grids, [], RadarOptions(sites=[SITE])))
    assert np.isnan(found[:, turned < width]).all()
    clear = (turned > width + 5) & (turned < 355)
    np.testing.assert_allclose(found[:, clear], rain[:, clear], rtol=1e-6)


def test_a_wet_and_a_dry_side_are_no_blockage(tmp_path, rain):
    (grid,) = read_radar(radar_netcdf(tmp_path / "r.nc", rain[:1], TIMES[:1], "mm/h"))
    total_mm = rain.sum(axis=0) * np.where(AZIMUTH < 180, 1, 0.2)
    assert find_blockage(total_mm, Cells.of(grid), SITE)[1:] == ([], 1)


@pytest.mark.parametrize("cells", [1, 4])
def test_disaggregation_keeps_the_hours_sum_and_the_radars_proportions(tmp_path, rain, cells):
    rates = rain[:7].copy()
    rates[:, :4, :4] = 0
    grids = read_radar(radar_netcdf(tmp_path / "r.nc", rates, TIMES[:7], "mm/h"))
    total = open_rain(write_mrms(tmp_path, 12, OWN, HOURS[1], "MultiSensor_QPE_01H_Pass2"))
    size, transform = 120 // cells, total.transform @ Affine.scale(cells)
    total_mm = np.random.default_rng(2).uniform(1, 20, (size, size)).astype(np.float32)
    total = replace(
        total, shape=(size, size), transform=transform, cell_km=2.2 * cells, read=lambda: total_mm
    )
    found = rates_of(corrected_references([*grids, total], [], RadarOptions()))
    summed_mm = (found[:6] / 6).sum(axis=0).reshape(size, cells, size, cells).mean(axis=(1, 3))
    np.testing.assert_allclose(summed_mm, total_mm, rtol=1e-5)
    np.testing.assert_allclose(found[0] * rates[1], found[1] * rates[0], rtol=1e-4)
    np.testing.assert_allclose(found[6], rates[6], rtol=1e-6)


def gauge_rates(tmp_path, minutes, amounts_mm):
    edges = [START + step * minutes * MINUTE for step in range(len(amounts_mm) + 1)]
    table = read_gauges(
        gauge_csv(tmp_path / "g.csv", [np.full((120, 120), mm) for mm in amounts_mm], edges, 200)
    )
    done = corrected_references([table], [time + MINUTE / 3 for time in TIMES], RadarOptions())
    return {(rain.start - START) // MINUTE: rain.read().rate_mm_h.item() for rain in done.references}, done


def test_a_short_reading_is_the_rate_at_one_scan(tmp_path):
    assert gauge_rates(tmp_path, 15, [1, 2])[0] == {10: 4, 20: 8}


def test_one_tip_in_a_minute_is_pooled_with_the_minutes_beside_it(tmp_path):
    assert gauge_rates(tmp_path, 1, [0] * 10 + [0.2] + [0] * 9)[0][10] == pytest.approx(1.2)


def test_an_hourly_reading_serves_each_scan_and_no_split_divides_it(tmp_path):
    rates, done = gauge_rates(tmp_path, 60, [3, 5])
    assert list(rates.values()) == [3] * 6 + [5] * 6
    assert "approximate" in done.tables["Gauges as the reference"][0]["use"]
    rows = [{"time": rain.start, "sensor": rain.sensor, "reference": 3} for rain in done.references] * 100
    split = split_by_time(sample := pd.DataFrame(rows))
    assert (split.words, sample["time"][split.held].min().minute) == ("the newest hour", 0)


def test_daily_gauges_are_refused(tmp_path):
    with pytest.raises(FileError, match="an hour or less"):
        gauge_rates(tmp_path, 1440, [30])
