"""IMERG, NOAA's rate, our own products, and the files that are no rain."""

import gzip
from dataclasses import astuple

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from rasterio.transform import xy

from hecore.errors import FileError, OtherKindOfFile
from hecore.formats.cog import quality_path
from hecore.formats.imagery import list_images
from hecore.formats.rain import ReferenceClass
from hecore.formats.rain_files import open_rain
from hecore.times import iso
from tests.rate_files import at, write_rate


@pytest.fixture(scope="module")
def imerg(real_data):
    return next(real_data.glob("microwave/3B-HHR*"))


def whole_imerg(path, algorithm="3IMERGHH", variable="precipitation"):
    """Version 7's layout: 3 longitudes by 2 latitudes, under `Grid`."""
    with h5py.File(path, "w") as file:
        file.attrs["FileHeader"] = np.bytes_(f"AlgorithmID={algorithm};\nProductVersion=V07B;\n")
        rain = file.create_dataset(f"Grid/{variable}", data=np.float32([[[1, 2], [3, 4], [-9999.9, 0]]]))
        rain.attrs["units"] = np.bytes_("mm/hr")
        axes = {
            "time": [86_400 + 1800],
            "lon": np.float32([10.05, 10.15, 10.25]),
            "lat": np.float32([0.05, 0.15]),
        }
        for dim, (name, values) in zip(rain.dims, axes.items(), strict=True):
            file["Grid"].create_dataset(name, data=values).make_scale(name)
            dim.attach_scale(file["Grid"][name])
        file["Grid/time"].attrs["units"] = np.bytes_("seconds since 1980-01-06 00:00:00 UTC")
    return path


def blend(path, north=70.0, south=69.98):
    with netCDF4.Dataset(path, "w") as file:
        limits = {"lat_max": north, "lat_min": south, "lon_min": -180, "lon_max": -179.96}
        file.setncatts({f"geospatial_{name}": np.float32(value) for name, value in limits.items()})
        file.time_coverage_start, file.time_coverage_end = "2026-11-20T16:40:00Z", "2026-11-20T16:49:00Z"
        dims = (file.createDimension("Rows", 2), file.createDimension("Columns", 3))
        rain = file.createVariable("RRQPE", "i2", dims, fill_value=-9990)
        rain[:] = [[0, 125, -9990], [50, 50, 50]]
        rain.setncatts({"scale_factor": np.float32(0.1), "units": "mm/h"})
        file.createVariable("DQF", "i1", dims, fill_value=-1)[:] = [[0, 0, 0], [1, 2, -1]]
    return path


def test_a_real_cut_of_imerg_is_turned_north_up(imerg):
    rain = open_rain(imerg)
    values = rain.read()
    assert (rain.name, rain.standing, rain.shape) == ("imerg", ReferenceClass.SATELLITE, (250, 570))
    assert (iso(rain.start), iso(rain.end)) == ("2017-01-03T11:00:00Z", "2017-01-03T11:30:00Z")
    assert [(values > 0).sum(), values.mean(), values.max()] == pytest.approx(
        [26_439, 0.156287, 18.99558], rel=1e-5
    )
    assert xy(rain.transform, *np.unravel_index(values.argmax(), rain.shape)) == pytest.approx(
        (-91.75, 46.45)
    )


def test_a_square_imerg_saved_again_in_another_order_reads_the_same(real_data, tmp_path):
    original = next(real_data.glob("matched/mergir-*/3B-HHR*S183000*"))
    with xr.open_dataset(original, engine="netcdf4") as file:
        turned = file.isel(lat=slice(None, None, -1)).transpose("time", "lat", "lon")
        turned.to_netcdf(tmp_path / "again.nc")
    first, again = open_rain(original), open_rain(tmp_path / "again.nc")
    assert (again.transform, iso(again.start)) == (first.transform, "2019-12-29T18:30:00Z")
    np.testing.assert_array_equal(again.read(), first.read())


def test_whole_imerg_of_version_7_is_read(tmp_path):
    rain = open_rain(whole_imerg(tmp_path / "whole"))
    assert iso(rain.start) == "1980-01-07T00:30:00Z"
    assert astuple(rain.box) == pytest.approx((10, 0, 10.3, 0.2))
    np.testing.assert_array_equal(rain.read(), [[2, 4, 0], [1, 3, np.nan]])


def test_a_monthly_mean_is_not_taken_for_a_half_hour(tmp_path):
    with pytest.raises(OtherKindOfFile, match="no half-hourly rate"):
        open_rain(whole_imerg(tmp_path / "month", "3IMERGM"))


def test_imerg_without_its_rain_is_refused(tmp_path):
    with pytest.raises(FileError, match=r"no rain variable.*randomError"):
        open_rain(whole_imerg(tmp_path / "errors", variable="randomError"))


def test_the_blend_is_placed_by_its_corners_and_its_bad_cells_are_missing(tmp_path):
    rain = open_rain(blend(tmp_path / "blend.nc"))
    assert (rain.name, rain.standing, iso(rain.start)) == (
        "noaa",
        ReferenceClass.PEER,
        "2026-11-20T16:40:00Z",
    )
    assert xy(rain.transform, 1, 2) == pytest.approx((-179.96, 69.98))
    np.testing.assert_allclose(rain.read(), [[0, 12.5, np.nan], [np.nan, 5, np.nan]])


def test_a_cut_of_the_blend_that_has_lost_its_place_is_refused(tmp_path):
    with pytest.raises(FileError, match="no grid"):
        open_rain(blend(tmp_path / "cut.nc", south=-60))


def test_our_rates_and_totals_are_named_for_their_algorithm(tmp_path):
    rate = open_rain(str(write_rate(tmp_path, 10, 6.0, west=179.96, algorithm="ae")))
    assert (rate.name, rate.standing, rate.start, rate.simulated) == ("ae", ReferenceClass.OURS, at(10), True)
    assert astuple(rate.box) == pytest.approx((-180.04, 19.92, -179.92, 20))
    assert (rate.read() == 6).all()
    total = open_rain(write_rate(tmp_path, 0, 6.0, units="mm", end_time=iso(at(60))))
    assert (total.kind, total.units, total.start, total.end) == ("total", "mm", at(0), at(60))


def test_a_product_on_the_satellites_own_pixels_has_the_scans_box(hydroest, michael, tmp_path):
    hydroest(
        "retrieve", michael, "--out", tmp_path / "native.tif", "--pw", 50, "--rh", 80, "--grid", "native"
    )
    rain = open_rain(tmp_path / "native.tif")
    assert (rain.shape, rain.cell_km) == ((500, 500), 2)
    assert astuple(rain.box) == pytest.approx(astuple(list_images(michael)[0].grid.box), abs=1e-4)


def test_sound_files_of_other_kinds_are_told_from_damaged_ones(real_data, michael, merged_infrared, tmp_path):
    (table := tmp_path / "gauges.csv").write_text("station,time,mm\n")
    (packed := tmp_path / "gauges.csv.gz").write_bytes(gzip.compress(table.read_bytes()))
    # This forecast holds a total of precipitation, under Stage IV's own parameter.
    forecast = real_data / "gfs" / "gfs.pgrb2.0p25.f006"
    others = [real_data / "dem" / "bigtujunga.tif", merged_infrared[0]]
    for path in (table, packed, forecast, michael, quality_path(write_rate(tmp_path, 0, 1.0)), *others):
        with pytest.raises(OtherKindOfFile):
            open_rain(path)


@pytest.mark.parametrize("pattern", ["dpr/*V05A*", "microwave/3B*", "goes/*rrqpe/*", "mrms/st4*"])
def test_a_truncated_file_fails_and_is_not_skipped(real_data, tmp_path, pattern):
    (path := tmp_path / "cut").write_bytes(next(real_data.glob(pattern)).read_bytes()[:100_000])
    with pytest.raises(FileError, match="truncated") as refusal:
        open_rain(path)
    assert not isinstance(refusal.value, OtherKindOfFile)
