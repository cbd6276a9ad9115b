from datetime import UTC, datetime

import h5py
import numpy as np
import pytest

from hecore.errors import FileError, OtherKindOfFile
from hecore.formats.rain_files import open_rain
from hecore.simulation.swath_files import swath_over, write_dpr
from hecore.times import iso

START = datetime(2025, 12, 31, 23, 59, 58, tzinfo=UTC)


@pytest.mark.parametrize(
    ("version", "times", "counts", "mean", "peak"),
    [
        ("V05A", ("2014-12-06T09:50:02.500Z", "2014-12-06T09:51:37Z"), [6664, 1715, 663], 0.604543, 52.30384),
        ("V07A", ("2014-03-08T22:09:51.089Z", "2014-03-08T22:09:57.389Z"), [100, 2, 0], 0.008431, 0.430159),
    ],
)
def test_real_granules_of_both_layouts_give_their_known_figures(
    real_data, version, times, counts, mean, peak
):
    rain = open_rain(next(real_data.glob(f"dpr/*{version}.HDF5")))
    rate = rain.read().rate_mm_h
    assert (rain.name, rain.simulated, (iso(rain.start), iso(rain.end))) == ("dpr", False, times)
    assert [rate.size, (rate > 0).sum(), (rate >= 1).sum()] == counts
    assert [rate.mean(), rate.max()] == pytest.approx([mean, peak], abs=1e-5)


def test_the_heaviest_rain_off_brisbane_has_its_place_and_its_scan_lines_time(real_data):
    rain = open_rain(next(real_data.glob("dpr/*V05A.HDF5")))
    footprints = rain.read()
    lat, lon, time_s, _ = (column[footprints.rate_mm_h.argmax()] for column in footprints)
    assert (lat, lon) == pytest.approx((-28.7324, 154.4255), abs=1e-4)
    assert time_s - rain.start.timestamp() == pytest.approx(101 * 0.7, abs=0.01)


def test_a_granule_without_rain_is_refused_with_its_version(real_data):
    with pytest.raises(FileError, match=r"V04A with no rain variable.*zFactorCorrected") as refusal:
        open_rain(next(real_data.glob("dpr/*V04A.HDF5")))
    assert not isinstance(refusal.value, OtherKindOfFile)


def test_an_unknown_swath_is_refused_with_its_version(tmp_path):
    path = write_dpr(tmp_path, 1.0, *swath_over(18, -66, 4), START, version="V09A")
    with h5py.File(path, "r+") as file:
        file.move("FS", "XS")
    with pytest.raises(FileError, match=r"V09A.*XS"):
        open_rain(path)


@pytest.mark.parametrize("version", ["V06A", "V07A", "V08A"])
def test_whatever_lacks_a_rate_a_place_a_time_or_good_quality_is_left_out(tmp_path, version):
    lat, lon = swath_over(18, -66, 6)
    rate = np.arange(6.0)[:, None] + np.zeros(49)
    rate[0, :9], lat[1] = np.nan, np.nan
    path = write_dpr(tmp_path, rate, lat, lon, START, version=version)
    with h5py.File(path, "r+") as file:
        (swath,) = file.values()
        swath["ScanTime/Hour"][2], swath["scanStatus/dataQuality"][3] = -99, 32
    rain = open_rain(path)
    footprints = rain.read()
    assert rain.simulated and footprints.rate_mm_h.tolist() == 40 * [0] + 49 * [4] + 49 * [5]
    np.testing.assert_allclose(footprints.time_s - START.timestamp(), 0.7 * footprints.rate_mm_h, atol=1e-3)


def test_a_pass_over_the_antimeridian_has_a_narrow_box(tmp_path):
    rain = open_rain(write_dpr(tmp_path, 1.0, *swath_over(10, 180, 20), START))
    assert 2 < rain.box.east - rain.box.west < 3
    assert rain.box.holds(np.array([10, 10]), np.array([179.5, -179.5])).all()
