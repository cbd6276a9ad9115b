import numpy as np
import pytest
import xarray as xr

import hecore
from hecore.errors import FileError, OtherKindOfFile
from hecore.formats.imagery import list_images

KELVIN = np.random.default_rng(2).uniform(200, 300, (6, 8)).astype(np.float32)
LAT, LON = 10 - 0.04 * np.arange(6), -70 + 0.04 * np.arange(8)
NOON = np.datetime64("2020-01-01T12:00", "ns")


def gridded(name="Tb", lon=LON, **attributes):
    return xr.Dataset(
        {name: (("time", "lat", "lon"), KELVIN[None], {"units": "K"} | attributes)},
        {"time": [NOON], "lat": LAT, "lon": lon},
    )


@pytest.fixture
def opened(tmp_path):
    def save_and_open(dataset):
        dataset.to_netcdf(tmp_path / "gridded.nc")
        return hecore.open_scene(tmp_path / "gridded.nc")

    return save_and_open


def test_every_real_merged_infrared_image_agrees_with_xarray(real_data):
    paths = sorted(real_data.glob("matched/mergir-*/merg_*"))
    images = [image for path in paths for image in list_images(path)]
    assert [f"{image.start:%d %T}" for image in images] == [
        f"29 {hour}:{minute}:00" for hour in range(18, 24) for minute in ("00", "30")
    ]
    assert {image.domain for image in images} == {"gridded-90w10s-60w20n"}
    for index, image in enumerate(images):
        scene = hecore.open_scene(image.path, time=image.start)
        with xr.open_dataset(image.path) as dataset:
            expected = dataset["Tb"][index % 2].sortby("lat", ascending=False)
            np.testing.assert_array_equal(scene["C13"], expected)
            np.testing.assert_allclose(scene["lat"], expected["lat"], rtol=0, atol=1e-4)
            np.testing.assert_allclose(scene["lon"], expected["lon"], rtol=0, atol=1e-4)
        assert scene.attrs["pixel_km"] == 4


def test_real_imerg_rain_is_not_taken_for_temperature(real_data):
    with pytest.raises(OtherKindOfFile, match="precipitationCal"):
        list_images(next(real_data.glob("matched/mergir-*/3B-HHR*")))


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda d: d.sortby("lat"), id="south up"),
        pytest.param(lambda d: d.sortby("lon", ascending=False), id="east first"),
        pytest.param(lambda d: d.assign_coords(lon=d.lon % 360), id="0 to 360"),
        pytest.param(lambda d: d.transpose("lon", "time", "lat").sortby("lat"), id="transposed"),
        pytest.param(
            lambda d: d.assign(Tb=(d.Tb - 273.15).assign_attrs(units="degree_Celsius")), id="Celsius"
        ),
        pytest.param(lambda d: d.isel(time=0), id="scalar time"),
        pytest.param(lambda d: d.rename(lat="latitude", lon="longitude", Tb="irwin_cdr"), id="other names"),
        pytest.param(
            lambda d: d.isel(time=0, drop=True).assign_attrs(time_coverage_start="2020-01-01T09:00-03:00"),
            id="time as an attribute",
        ),
    ],
)
def test_any_layout_opens_north_up_in_kelvin(opened, change):
    scene = opened(change(gridded()))
    np.testing.assert_allclose(scene["C13"], KELVIN, rtol=0, atol=1e-4)
    np.testing.assert_allclose(scene["lat"], LAT)
    np.testing.assert_allclose(scene["lon"], LON)
    assert scene.attrs["time"] == "2020-01-01T12:00:00Z"


def test_longitudes_that_jump_at_the_antimeridian_run_on_past_it(opened):
    scene = opened(gridded(lon=[175, 176, 177, 178, 179, -180, -179, -178]))
    np.testing.assert_allclose(scene["lon"], np.arange(175, 183))


@pytest.mark.parametrize("west", [-180, 0])
def test_a_global_image_covers_the_globe_and_keeps_its_longitudes(tmp_path, west):
    lon = np.float32(west + 0.05 + 0.1 * np.arange(3600))
    dataset = gridded().isel(lon=np.arange(3600) % 8).assign_coords(lon=lon)
    dataset.to_netcdf(tmp_path / "global.nc")
    grid = list_images(tmp_path / "global.nc")[0].grid
    assert (grid.box.west, grid.box.east) == (-180, 180)
    np.testing.assert_allclose(grid.x.centres, lon, rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    "dataset",
    [
        gridded("t2m", standard_name="air_temperature"),
        gridded("irwvp", long_name="Brightness temperature near 6.7 microns"),
        gridded("tb", long_name="Brightness temperature at 89 GHz"),
        gridded("tb", long_name="Brightness temperature at 13.3 µm"),
        gridded("C08", standard_name="toa_brightness_temperature"),
        gridded("WV_062", standard_name="toa_brightness_temperature"),
        gridded("B08", standard_name="toa_brightness_temperature", wavelength="6.2\xa0µm\xa0(6.0-6.4\xa0µm)"),
        gridded("B16", standard_name="toa_brightness_temperature", wavelength=[13.1, 13.3, 13.5]),
    ],
)
def test_another_temperature_is_not_taken_for_the_window(opened, dataset):
    with pytest.raises(OtherKindOfFile, match=f"it holds {next(iter(dataset))}"):
        opened(dataset)


@pytest.mark.parametrize(
    "window",
    [
        gridded("C13"),
        gridded("irwin_cdr", long_name="Brightness Temperature near 11 microns"),
        gridded("IR_108", standard_name="toa_brightness_temperature", wavelength="10.8 µm (9.8-11.8 µm)"),
    ],
)
def test_the_window_is_picked_from_among_other_bands(opened, window):
    others = [
        gridded("irwin_2", long_name="Brightness Temperature near 11 microns, second view")
        if "irwin_cdr" in window
        else gridded("ch5", long_name="Brightness temperature"),
        gridded("C08", standard_name="toa_brightness_temperature"),
    ]
    merged = xr.merge(
        [*(other.copy(data={next(iter(other)): KELVIN[None] - 20}) for other in others), window]
    )
    np.testing.assert_array_equal(opened(merged)["C13"], KELVIN)


@pytest.mark.parametrize(
    ("dataset", "cause"),
    [
        (gridded(units="degF"), "neither kelvin nor Celsius"),
        (gridded().isel(lat=[0, 1, 4]), "latitude coordinate is not evenly spaced"),
        (gridded().assign_coords(lat=1000 * LAT), "not degrees"),
        (gridded().isel(time=0, drop=True), "no time coordinate"),
        (gridded().assign(bt=lambda d: d.Tb), "any of Tb, bt could be the window band"),
        (gridded().expand_dims(channel=2), "2 images along channel"),
    ],
)
def test_a_file_that_leaves_doubt_is_refused(opened, dataset, cause):
    with pytest.raises(FileError, match=f"gridded.nc: .*{cause}"):
        opened(dataset)
