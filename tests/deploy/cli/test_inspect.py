import json
from datetime import UTC, datetime

import numpy as np
import pytest
import xarray as xr

from hecore.formats import gfs
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.simulation.abi_file import sector_around, write_abi
from hecore.simulation.grib_files import write_mrms
from tests.command_line import assert_refused
from tests.gfs_files import GLOBAL, POLAND, POLAND_LATER, small_gfs


def test_a_scan_is_described_in_kelvin(hydroest, michael):
    facts = json.loads(hydroest("inspect", michael, "--json").stdout)
    assert (facts["kind"], facts["time"], facts["units"]) == ("abi-l1b", "2018-10-09T20:19:28.200Z", "K")
    assert (facts["shape"], facts["valid"]) == ([500, 500], 250_000)
    assert [facts["min"], facts["max"], facts["mean"]] == pytest.approx([184.378, 302.176, 258.072], abs=1e-3)
    assert "184.378" in hydroest("inspect", michael).stdout


def test_a_product_with_no_data_has_null_figures(hydroest, tmp_path):
    grid = sector_around(18, -66, (20, 20))
    file = write_abi(tmp_path, np.full(grid.shape, np.nan), grid, datetime(2025, 9, 15, tzinfo=UTC))
    hydroest("retrieve", file, "--out", tmp_path / "rate.tif", "--pw", 50, "--rh", 80)
    facts = json.loads(hydroest("inspect", tmp_path / "rate.tif", "--json").stdout)
    assert (facts["kind"], facts["valid"], facts["mean"], facts["simulated"]) == ("rate", 0, None, True)


def test_an_unknown_file_is_refused_with_what_it_holds(hydroest, real_data, tmp_path):
    xr.Dataset({"salinity": ("depth", [35.0])}).to_netcdf(profile := tmp_path / "profile.nc")
    assert_refused(hydroest("inspect", profile), profile, "it holds salinity")
    terrain = real_data / "dem" / "bigtujunga.tif"
    assert_refused(hydroest("inspect", terrain), terrain, "int16")


def test_a_truncated_product_is_refused(hydroest, michael, tmp_path):
    hydroest("retrieve", michael, "--out", product := tmp_path / "rate.tif", "--pw", 50, "--rh", 80)
    product.write_bytes(product.read_bytes()[:100_000])
    assert_refused(hydroest("inspect", product), product, "truncated")


@pytest.mark.parametrize(
    ("name", "time", "shape", "figures"),
    [
        (GLOBAL, "2017-03-22T00:00:00Z", [73, 144], [10_512, 0.2, 65.5, 18.0926]),
        (POLAND, "2020-08-15T12:00:00Z", [33, 49], [1617, 18.3, 38.8, 27.5084]),
        (POLAND_LATER, "2020-08-15T18:00:00Z", [33, 49], [1617, 18.4, 40.0, 26.6589]),
    ],
)
def test_a_forecast_is_described_by_its_precipitable_water(hydroest, real_data, name, time, shape, figures):
    facts = json.loads(hydroest("inspect", real_data / "gfs" / name, "--json").stdout)
    assert [facts[key] for key in ("kind", "time", "units", "shape", "missing")] == [
        "gfs",
        time,
        "mm",
        shape,
        [],
    ]
    assert [facts[key] for key in ("valid", "min", "max", "mean")] == pytest.approx(figures, abs=1e-3)


def test_a_forecast_says_what_it_lacks(hydroest, tmp_path):
    facts = json.loads(hydroest("inspect", small_gfs(tmp_path, {gfs.V_850: None}), "--json").stdout)
    assert (facts["missing"], facts["simulated"]) == (["VGRD at 850 mb"], True)
    assert_refused(hydroest("inspect", small_gfs(tmp_path, {gfs.PW: None})), "PWAT")


@pytest.mark.parametrize(
    ("pattern", "words", "figures"),
    [
        ("mrms/MRMS_*", "mrms 2022-08-09T15:00:00Z mm", [913_417, 40_994, 36.4, 0.11357]),
        ("mrms/st4*", "stage4 2022-08-10T04:00:00Z mm", [590_556, 35_630, 55.375, 0.06982]),
        ("dpr/*V05A*", "dpr 2014-12-06T09:50:02.500Z mm/h", [6664, 1715, 52.30384, 0.604543]),
        ("microwave/3B*", "imerg 2017-01-03T11:00:00Z mm/h", [142_500, 26_439, 18.99558, 0.156287]),
        ("microwave/NPR*", "mirs 2018-08-23T23:52:58Z mm/h", [1152, 25, 0.6, 0.008333]),
        ("microwave/2A-CLIM*", "gprof 1997-12-07T23:57:18Z mm/h", [100, 100, 0.006137, 0.005035]),
    ],
)
def test_a_reference_is_described_by_its_rain(hydroest, real_data, pattern, words, figures):
    facts = json.loads(hydroest("inspect", next(real_data.glob(pattern)), "--json").stdout)
    assert [facts[key] for key in ("kind", "time", "units")] == words.split()
    assert [facts[key] for key in ("valid", "above_zero", "max", "mean")] == pytest.approx(figures, abs=1e-5)


def test_noaas_rate_is_described_whatever_its_flags_and_its_good_pixels_are_counted(hydroest, real_data):
    facts = json.loads(hydroest("inspect", next(real_data.glob("goes/*rrqpe/*")), "--json").stdout)
    assert (facts["time"], facts["above_zero"]) == ("2023-03-17T14:40:20.900Z", 623_231)
    assert (facts["valid"], facts["valid"] - facts["good_quality"]) == (5424**2 - 6_373_711, 2_769_445)
    assert [facts["min"], facts["max"], facts["mean"]] == pytest.approx([0, 100, 0.128], abs=5e-4)


def test_a_granule_without_rain_is_refused(hydroest, real_data):
    granule = next(real_data.glob("dpr/*V04A*"))
    assert_refused(hydroest("inspect", granule), granule, "no rain variable")


def test_radar_quality_is_described(hydroest, tmp_path):
    grid = LatLonGrid(Axis(18.015, -0.01, 2), Axis(-66.995, 0.01, 3))
    path = write_mrms(
        tmp_path, np.full((2, 3), 0.75), grid, datetime(2025, 9, 15, tzinfo=UTC), "RadarQualityIndex"
    )
    facts = json.loads(hydroest("inspect", path, "--json").stdout)
    assert (facts["name"], facts["units"], facts["mean"]) == ("mrms-quality", "1", 0.75)


def test_gauges_are_described_in_millimetres_by_the_flags_given(hydroest, tmp_path):
    (path := tmp_path / "gauges.csv").write_text(
        "station,lat,lon,time,rain\nA,18,-66,2025-09-15 08:00,1.0\nA,18,-66,2025-09-15 09:00,0.5\n"
    )
    facts = json.loads(hydroest("inspect", path, "--json", "--units", "in", "--time-zone", "-04:00").stdout)
    assert (facts["time"], facts["valid"], facts["max"]) == ("2025-09-15T13:00:00Z", 2, pytest.approx(25.4))
