"""NOAA's own files, against satpy. Run with `-s` to see the largest differences."""

from datetime import UTC, datetime

import numpy as np
import pyproj
import pytest
import satpy

import hecore
from hecore.errors import FileError, OtherKindOfFile
from hecore.formats.imagery import list_images

MICHAEL, RIVER = "g16-meso-20181009-michael", "g17-meso-20191201-atmospheric-river"
CLEAR, PACUS = "g17-meso-20191027-clear", "g17-pacus-20191027-dateline"
SEVEN_BANDS = (7, 8, 10, 11, 13, 14, 15)
IMAGERY = [
    (MICHAEL, 13),
    (PACUS, 9),
    (RIVER, 2),
    *((f, band) for f in (RIVER, CLEAR) for band in SEVEN_BANDS),
]


@pytest.mark.parametrize(("folder", "band"), IMAGERY)
def test_values_and_positions_agree_with_satpy(real_data, folder, band):
    name = f"C{band:02}"
    (path,) = real_data.glob(f"goes/{folder}/*{name}_*.nc")
    theirs = satpy.Scene([str(path)], reader="abi_l1b")
    theirs.load([name], calibration="radiance" if band == 2 else "brightness_temperature")
    (image,) = list_images(path)

    values, expected = image.read()[0], theirs[name].values
    np.testing.assert_allclose(values, expected, rtol=0, atol=0.001)

    rows, cols = (np.linspace(0, size - 1, 120).astype(int) for size in image.grid.shape)
    area = theirs[name].attrs["area"]
    their_lon, their_lat = area.get_lonlat_from_array_coordinates(*np.meshgrid(cols, rows))
    lat, lon = image.grid.places(rows, cols)
    apart_m = pyproj.Geod(ellps="GRS80").inv(lon, lat, their_lon, their_lat)[2]
    print(f"\n{folder} {name}: {np.abs(values - expected).max():.6f} {image.units}, {apart_m.max():.3f} m")
    assert apart_m.max() < 5
    assert image.start == theirs.start_time.replace(tzinfo=UTC)


@pytest.mark.parametrize(
    ("folder", "band", "min_max_mean_k", "extent"),
    [
        (MICHAEL, "C13", (184.378, 302.176, 258.072), (-92.49, 20.24, -80.65, 31.13)),
        (RIVER, "C13", (217.000, 286.478, 244.361), (-127.23, 32.59, -109.25, 46.89)),
        (CLEAR, "C07", (247.906, 399.442, 294.174), (-127.49, 30.49, -110.97, 43.99)),
        (PACUS, "C09", (201.006, 265.193, 248.847), (175.62 - 360, 14.57, -89.62, 53.50)),
    ],
)
def test_a_folder_opens_with_its_known_temperatures_and_extent(
    real_data, folder, band, min_max_mean_k, extent
):
    kelvin = hecore.open_scene(real_data / "goes" / folder)[band]
    values = kelvin.values.astype(float)
    assert (values.min(), values.max(), values.mean()) == pytest.approx(min_max_mean_k, abs=0.001)
    lat, lon = kelvin["lat"].values, kelvin["lon"].values % 360 - 360
    assert (lon.min(), lat.min(), lon.max(), lat.max()) == pytest.approx(extent, abs=0.05)


def test_a_file_says_what_it_is(michael):
    (image,) = list_images(michael)
    assert (image.kind, image.band, image.platform) == ("abi-l1b", "C13", "GOES-16")
    assert (image.domain, image.simulated, image.grid.pixel_km) == ("goes16-meso1", False, 2)
    assert image.end == datetime(2018, 10, 9, 20, 19, 35, tzinfo=UTC)
    assert image.created == datetime(2018, 10, 9, 20, 19, 38, 400_000, tzinfo=UTC)


def test_saturated_fire_pixels_keep_their_quality_code(real_data):
    assert (hecore.open_scene(real_data / "goes" / CLEAR)["C07_dqf"] == 2).sum() == 16


def test_a_visible_band_makes_no_scene(real_data):
    with pytest.raises(FileError, match="C02, which is not infrared"):
        hecore.open_scene(real_data.glob(f"goes/{RIVER}/*C02_*"))


def test_noaas_rain_rate_is_not_taken_for_imagery(real_data):
    with pytest.raises(OtherKindOfFile, match="holds RRQPE"):
        list_images(next(real_data.glob("goes/*rrqpe/*.nc")))
