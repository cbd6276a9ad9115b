import shutil

import netCDF4
import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal

from hecore.geometry.grids import Axis, LatLonGrid
from hecore.simulation.grib_files import write_mrms
from tests.command_line import assert_refused
from tests.rate_files import at, write_rate

RADAR = LatLonGrid(Axis(18.035, -0.01, 4), Axis(293.805, 0.01, 4))
HOUR = ("--start", "2025-09-15T12:00Z", "--end", "2025-09-15T13:00Z")


@pytest.fixture(scope="module")
def imerg(real_data):
    return sorted(real_data.glob("matched/mergir-*/3B-HHR*"))


@pytest.fixture
def total(hydroest, tmp_path):
    def add_up(files, start, end, *options):
        out = tmp_path / "total.tif"
        result = hydroest("accumulate", *files, "--start", start, "--end", end, "--out", out, *options)
        assert result.returncode == 0, result.stderr
        with rasterio.open(out) as file, rasterio.open(tmp_path / "total.quality.tif") as quality:
            return file.read(1), quality.read(1), file.tags(), tuple(file.bounds)

    return add_up


def imerg_at(rate_mm_h, source, folder):
    with netCDF4.Dataset(path := shutil.copyfile(source, folder / source.name), "a") as file:
        file["precipitationCal"][:] = rate_mm_h
    return path


def test_an_imerg_file_is_the_mean_of_its_own_half_hour(total, imerg, tmp_path):
    files = [imerg_at(rate, source, tmp_path) for rate, source in zip((6, 6, 30), imerg, strict=False)]
    depth_mm, percent, tags, _ = total(files * 2, "2019-12-29T18:00Z", "2019-12-29T19:00Z")
    assert_allclose(depth_mm, 6)
    assert_array_equal(percent, 100)
    assert (tags["algorithm"], tags["units"], tags["simulated"]) == ("imerg", "mm", "false")
    assert_allclose(total(files, "2019-12-29T18:50Z", "2019-12-29T19:10Z")[0], 1 + 5)


def test_a_missing_half_hour_of_imerg_is_not_observed(total, imerg, tmp_path):
    files = imerg_at(6, imerg[0], tmp_path), imerg_at(-9999.9, imerg[1], tmp_path), imerg[2]
    depth_mm, percent, *_ = total(files, "2019-12-29T18:00Z", "2019-12-29T19:30Z")
    assert np.isnan(depth_mm).all()
    assert_array_equal(percent, 66)


def test_six_real_hours_of_imerg_are_half_the_sum_of_its_rates(total, imerg):
    expected_mm = 0
    for path in imerg:
        with netCDF4.Dataset(path) as file:
            expected_mm += file["precipitationCal"][0].filled(np.nan).T[::-1] / 2
    depth_mm, _, _, bounds = total([imerg[0].parent], "2019-12-29T18:00Z", "2019-12-30T00:00Z")
    assert_allclose(bounds, (-90, -10, -60, 20))
    assert_allclose(depth_mm, np.kron(expected_mm, np.ones((5, 5))), rtol=1e-5)


def test_two_real_minutes_of_mrms_are_the_mean_of_their_ends(total, real_data):
    files = real_data.glob("mrms/PrecipRate*20190610-000[02]00*")
    period = "2019-06-10T00:00Z", "2019-06-10T00:02Z"
    depth_mm, percent, tags, bounds = total(files, *period, "--without", "motion")
    assert_allclose(bounds, (-130, 20, -60, 55))
    assert tags["algorithm"] == "mrms"
    # The two files' mean rates, and their 0.01° cells with no coverage.
    assert np.nanmean(depth_mm) == pytest.approx((0.13520 + 0.13873) / 2 / 30, rel=3e-3)
    assert np.isnan(depth_mm).sum() == (percent == 0).sum() == pytest.approx(8_769_493 / 4, rel=3e-3)


def test_a_simulated_radar_gives_a_simulated_total_that_is_never_dry_without_coverage(total, tmp_path):
    for minute in (0, 30, 60):
        write_mrms(tmp_path / "radar", [4, 8, np.nan, np.nan], RADAR, at(minute))
    write_mrms(tmp_path / "radar", 99, RADAR, at(60), "RadarOnly_QPE_01H")
    depth_mm, percent, tags, _ = total([tmp_path / "radar"], *HOUR[1::2])
    assert_allclose(depth_mm, [[6, np.nan]] * 2)
    assert_array_equal(percent, [[100, 0]] * 2)
    assert tags["simulated"] == "true"


def test_a_file_of_another_source_or_a_total_is_refused(hydroest, imerg, real_data, tmp_path):
    radar = write_mrms(tmp_path, 1, RADAR, at(0))
    for odd, cause in (
        (imerg[0], "give one source"),
        (write_rate(tmp_path, 10, 1), "give one source"),
        (write_mrms(tmp_path, 1, RADAR, at(2), simulated=False), "give one source"),
        (write_mrms(tmp_path, 1, RADAR, at(60), "RadarOnly_QPE_01H"), "is a total"),
        (write_mrms(tmp_path, 2, RADAR, at(0), domain="CONUS"), "rates differ"),
        (next(real_data.glob("dpr/*V07A*")), "only our own, MRMS and IMERG"),
    ):
        assert_refused(hydroest("accumulate", radar, odd, *HOUR, "--out", tmp_path / "total.tif"), odd, cause)
    assert_refused(hydroest("accumulate", imerg[0], *HOUR, "--out", tmp_path / "total.tif"), "no scan is in")
