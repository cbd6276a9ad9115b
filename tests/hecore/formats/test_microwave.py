import shutil
from dataclasses import astuple
from datetime import UTC, datetime

import h5py
import netCDF4
import numpy as np
import pytest

from hecore.errors import FileError
from hecore.formats.rain import ReferenceClass
from hecore.formats.rain_files import open_rain
from hecore.inspection import inspect
from hecore.processing.survey import survey_folder
from hecore.simulation.swath_files import atms_swath_over, write_mirs
from hecore.times import iso

BEFORE_MIDNIGHT = datetime(2025, 12, 31, 23, 59, 50, tzinfo=UTC)


@pytest.fixture
def mirs(real_data, tmp_path):
    """A copy that may be changed, under a name that tells nothing."""
    return shutil.copyfile(next(real_data.glob("microwave/NPR-MIRS*")), tmp_path / "a")


@pytest.fixture
def tmi(real_data, tmp_path):
    return shutil.copyfile(next(real_data.glob("microwave/2A-CLIM*")), tmp_path / "b")


def edited(path):
    dataset = netCDF4.Dataset(path, "a")
    dataset.set_auto_maskandscale(False)
    return dataset


def test_a_real_mirs_granule_has_light_rain_north_of_hawaii(mirs):
    rain = open_rain(mirs)
    lat, lon, _, rate = rain.read()
    assert (rain.name, rain.sensor, rain.standing) == ("mirs", "Suomi NPP ATMS", ReferenceClass.SATELLITE)
    assert (rain.shape, rain.footprint_km, rain.simulated) == ((12, 96), 16, False)
    assert (iso(rain.start), iso(rain.end)) == ("2018-08-23T23:52:58Z", "2018-08-23T23:53:28Z")
    assert astuple(rain.box) == pytest.approx((-174.09, 24.28, -148.64, 29.87))
    assert (rate.size, (rate > 0).sum()) == (1152, 25)
    assert rate.mean() == pytest.approx(0.008333, abs=1e-6)
    assert [column[rate.argmax()] for column in (rate, lat, lon)] == pytest.approx([0.6, 25.03, -173.05])


def test_bad_quality_and_undeclared_fills_are_missing_and_not_dry(mirs):
    with edited(mirs) as dataset:
        dataset["Qc"][0, :, 0] = 2
        dataset["RR"][1] = -999
        dataset["Latitude"][2] = -999
        dataset["ScanTime_UTC"][3] = -999
        dataset["ScanTime_dom"][4] = -999
    assert open_rain(mirs).read().rate_mm_h.size == 7 * 96
    with edited(mirs) as dataset:
        dataset["RR"][:] = -999
    assert (inspect(mirs)["valid"], inspect(mirs)["max"]) == (0, None)


@pytest.mark.parametrize("date_turns", [True, False])
@pytest.mark.parametrize("seconds_turn", [True, False])
def test_time_runs_on_through_midnight(tmp_path, date_turns, seconds_turn):
    path = write_mirs(tmp_path, 1, *atms_swath_over(0, 0), BEFORE_MIDNIGHT)
    with edited(path) as dataset:
        if not date_turns:
            dataset["ScanTime_year"][:], dataset["ScanTime_month"][:], dataset["ScanTime_dom"][:] = (
                2025,
                12,
                31,
            )
        if not seconds_turn:
            dataset["ScanTime_UTC"][4:] += 86_400
    after_s = open_rain(path).read().time_s[::96] - BEFORE_MIDNIGHT.timestamp()
    assert after_s.tolist() == [0, 2, 5, 8, 10, 13, 16, 18, 21, 24, 26, 29]


def test_a_granule_over_the_antimeridian_has_a_narrow_box(tmp_path):
    rain = open_rain(write_mirs(tmp_path, 2.5, *atms_swath_over(10, 180), BEFORE_MIDNIGHT))
    lat, lon, _, rate = rain.read()
    assert 20 < rain.box.east - rain.box.west < 26 and rain.box.padded(0.01).holds(lat, lon).all()
    assert (rain.sensor, rain.simulated, set(rate)) == ("NOAA-21 ATMS", True, {2.5})


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda dataset: dataset.renameVariable("RR", "other"), "no rain variable"),
        (lambda dataset: dataset["RR"].delncattr("scale_factor"), "no scale_factor"),
        (lambda dataset: dataset.renameVariable("ScanTime_UTC", "other"), "lacks the variable ScanTime_UTC"),
        (lambda dataset: dataset["ScanTime_year"].__setitem__(..., -999), "no scan line has a time"),
    ],
)
def test_a_spoilt_granule_is_refused_with_its_name_and_the_cause(mirs, spoil, cause):
    with edited(mirs) as dataset:
        spoil(dataset)
    with pytest.raises(FileError, match=f"{mirs}.*{cause}"):
        open_rain(mirs)


def test_a_swath_over_the_size_limit_is_refused_unread(tmp_path):
    with netCDF4.Dataset(path := tmp_path / "huge.nc", "w") as dataset:
        dataset.createDimension("side", 100_000)
        for name in ("RR", "Qc", "Latitude", "Longitude"):
            dataset.createVariable(name, "f4", ("side", "side"), chunksizes=(100, 100))
    with pytest.raises(FileError, match="over the limit of 10,000,000"):
        open_rain(path)


def test_a_real_gprof_cut_has_a_trace_of_rain_everywhere(tmi):
    rain = open_rain(tmi)
    rate = rain.read().rate_mm_h
    assert (rain.name, rain.sensor, rain.standing) == ("gprof", "TRMM TMI", ReferenceClass.SATELLITE)
    assert (iso(rain.start), iso(rain.end)) == ("1997-12-07T23:57:18Z", "1997-12-07T23:57:35Z")
    assert astuple(rain.box) == pytest.approx((177.668, -31.804, 179.310, -31.597), abs=1e-3)
    assert rate.size == 100 and rain.footprint_km > 16
    assert [rate.min(), rate.mean(), rate.max()] == pytest.approx([0.003661, 0.005035, 0.006137], abs=1e-6)


def test_gprofs_flagged_pixels_and_both_of_its_fills_are_missing(tmi):
    with h5py.File(tmi, "a") as file:
        file["S1/pixelStatus"][0] = 1
        file["S1/qualityFlag"][1:4] = np.array([[1], [2], [3]])
        file["S1/surfacePrecipitation"][4:6] = np.array([[-9999.0], [-9999.9]])
    assert open_rain(tmi).read().rate_mm_h.size == 50


def test_a_real_granule_with_no_place_and_no_rain_has_no_footprints(real_data):
    path = next(real_data.glob("microwave/2A.NOAA21*"))
    facts = inspect(path)
    assert (facts["time"], facts["valid"], facts["max"]) == ("2023-02-01T00:23:09Z", 0, None)
    assert open_rain(path).sensor == "NOAA-21 ATMS"


def test_a_folders_survey_takes_them_as_references(real_data):
    found = survey_folder(real_data / "microwave", [])
    assert sorted(rain.name for rain in found.references) == ["gprof", "gprof", "imerg", "mirs"]
    assert not found.failed
