from pathlib import Path

import numpy as np
import pyproj
import pytest
import satpy
import xarray as xr
import yaml
from pyorbital.orbital import get_observer_look
from pyresample import create_area_def
from satpy.area import get_area_def

import hecore
from hecore.formats.image import IMAGERS
from hecore.geometry.coordinates import scene_grid
from hecore.retrieval.adjustments.parallax import parallax_shifts
from hecore.retrieval.calibration import FittedOn
from tests.other_imagers import SLOT

READERS = {
    "ABI": "abi_l1b",
    "AHI": "ahi_hsd",
    "AMI": "ami_l1b",
    "FCI": "fci_l1c_nc",
    "SEVIRI": "seviri_l1b_native",
}


def simulated_scene(area, sensor="seviri", name="IR_108", **changes):
    """Each pixel's temperature tells its latitude and longitude."""
    lon, lat = area.get_lonlats()
    described = {"area": area, "sensor": sensor, "start_time": SLOT.replace(tzinfo=None), "units": "K"}
    scene = satpy.Scene()
    scene[name] = xr.DataArray(
        200 + lat + lon % 360 / 10, dims=("y", "x"), attrs=described | {"platform_name": "Any"} | changes
    )
    return scene


@pytest.fixture(scope="module")
def sahel():
    return get_area_def("msg_seviri_fes_3km")[1300:1340, 2000:2050]


@pytest.mark.parametrize("imager", IMAGERS.values(), ids=IMAGERS)
def test_the_table_holds_every_infrared_band_of_satpys_reader_under_abis_nearest(imager):
    text = (Path(satpy.__file__).parent / f"etc/readers/{READERS[imager.name]}.yaml").read_text()
    datasets = yaml.load(text, yaml.CBaseLoader)["datasets"].values()
    theirs = {each["name"]: float(each["wavelength"][1]) for each in datasets if "wavelength" in each}
    assert dict(imager.bands.values()) == {name: um for name, um in theirs.items() if um > 3}
    for ours, band in imager.bands.items():
        apart_um = {
            name: abs(abi.wavelength_um - band.wavelength_um) for name, abi in IMAGERS["ABI"].bands.items()
        }
        # SEVIRI's one window band lies midway between two of ABI's.
        assert apart_um[ours] <= min(apart_um.values()) + 0.06


@pytest.mark.parametrize("folder", ["g16-meso-20181009-michael", "g17-meso-20191201-atmospheric-river"])
def test_satpys_reading_of_real_abi_files_gives_our_own_scene_and_rates(real_data, folder):
    files = sorted((real_data / "goes" / folder).glob("*L1b*C1[35]_*"))
    ours = hecore.open_scene(files)
    theirs = hecore.open_scene(satpy.Scene(list(map(str, files)), reader="abi_l1b"))
    assert {
        name: theirs.attrs[name] for name in ("time", "platform", "pixel_km")
    }.items() <= ours.attrs.items()
    assert list(theirs) == [name for name in ours if "dqf" not in name]
    for name, tolerance in (("C13", 1e-3), ("lat", 1e-3), ("lon", 1e-3)):
        np.testing.assert_allclose(theirs[name], ours[name], atol=tolerance)
    our_rate, their_rate = (hecore.retrieve("he", each.assign(pw=50.0)) for each in (ours, theirs))
    assert our_rate.max() > 5 and "parallax" in their_rate.adjustments
    assert np.isclose(their_rate, our_rate, atol=0.01, equal_nan=True).mean() > 0.999


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning:pyresample")
def test_a_real_scene_keeps_its_places_when_cropped_or_resampled(michael):
    scene = satpy.Scene([str(michael)], reader="abi_l1b")
    scene.load(["C13"])
    lat_lon = create_area_def("gulf", 4326, area_extent=(-88, 24, -85, 27), resolution=0.02)

    def eye(scene):
        near = scene.C13.where((abs(scene.lat - 25.8) < 0.5) & (abs(scene.lon + 86.4) < 0.5))
        warmest = near[near.argmax(...)]
        return float(warmest), float(warmest.lat), float(warmest.lon)

    for changed in (scene.crop(ll_bbox=(-88, 24, -85, 27)), scene.resample(lat_lon)):
        opened = hecore.open_scene(changed)
        assert opened.C13.size < 200**2
        assert eye(opened) == pytest.approx(eye(hecore.open_scene(michael)), abs=0.021)


def test_a_thinned_or_trimmed_scene_keeps_the_places_of_its_real_pixels(michael):
    scene, whole = satpy.Scene([str(michael)], reader="abi_l1b"), hecore.open_scene(michael)
    scene.load(["C13"])
    for changed, kept in (
        (scene[::4, ::4], slice(None, None, 4)),
        (scene.aggregate(x=3, y=3, boundary="trim"), slice(1, 498, 3)),
    ):
        opened = hecore.open_scene(changed)
        for name in ("lat", "lon"):
            np.testing.assert_allclose(opened[name], whole[name][kept, kept], atol=1e-3)
    with pytest.raises(hecore.InputError, match="oblong pixels"):
        hecore.open_scene(scene.aggregate(x=4, y=1))
    scene["C13"] = scene["C13"][::-1]
    with pytest.raises(hecore.InputError, match="runs against its area along y"):
        hecore.open_scene(scene)


def test_a_band_built_by_hand_needs_no_units(sahel):
    scene = simulated_scene(sahel)
    del scene["IR_108"].attrs["units"]
    np.testing.assert_allclose(hecore.open_scene(scene).C13, scene["IR_108"], atol=1e-4)


def test_bands_are_taken_at_the_resolution_that_they_share(sahel):
    scene, coarse = simulated_scene(sahel), sahel.aggregate(x=2, y=2)
    scene["WV_062"] = simulated_scene(coarse, name="WV_062")["WV_062"]
    with pytest.raises(hecore.InputError, match="IR_108 and WV_062 are on different pixels"):
        hecore.open_scene(scene)
    again = simulated_scene(coarse, resolution=6000)["IR_108"]
    scene[again.attrs["_satpy_id"]] = again
    assert hecore.open_scene(scene).C13.shape == (20, 25)


@pytest.mark.parametrize("calibration", ["radiance", "counts"])
def test_real_radiances_and_counts_are_refused(michael, calibration):
    scene = satpy.Scene([str(michael)], reader="abi_l1b")
    scene.load(["C13"], calibration=calibration)
    with pytest.raises(hecore.InputError, match=f"C13 is .*{calibration}.* load it with calibration="):
        hecore.open_scene(scene)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"units": "degC"}, "in 'degC'"),
        ({"modifiers": ("co2_corrected",)}, "co2_corrected"),
        ({"sensor": "viirs"}, "no infrared band of ABI, .* it holds IR_108"),
        ({"start_time": None}, "lacks the attribute start_time"),
        ({"orbital_parameters": {"projection_longitude": 45.5}}, "seen from longitude 45.5°, .* from 0°"),
    ],
)
def test_what_is_not_plain_kelvin_of_a_known_imager_is_refused(sahel, changes, cause):
    with pytest.raises(hecore.InputError, match=cause):
        hecore.open_scene(simulated_scene(sahel, **changes))


def test_another_projection_or_a_cut_that_left_its_area_behind_is_refused(sahel):
    mercator = create_area_def("map", 3857, area_extent=(0, 0, 9e4, 9e4), resolution=3e3)
    with pytest.raises(hecore.InputError, match="resample it to an area in EPSG:4326"):
        hecore.open_scene(simulated_scene(mercator))
    scene = simulated_scene(sahel)
    scene["IR_108"] = scene["IR_108"][:20]
    with pytest.raises(hecore.InputError, match=r"its area has \(40, 50\) pixels"):
        hecore.open_scene(scene)


@pytest.mark.parametrize("is_stored_from_the_south_east", [False, True])
@pytest.mark.parametrize(
    ("area_name", "sensor", "name", "pixel_km"),
    [
        ("msg_seviri_iodc_3km", "seviri", "IR_108", 3),
        ("mtg_fci_fdss_2km", "fci", "ir_105", 2),
        ("himawari_ahi_fes_2km", "ahi", "B13", 2),
    ],
)
def test_places_view_angles_and_parallax_hold_far_off_axis(
    area_name, sensor, name, pixel_km, is_stored_from_the_south_east
):
    disk = get_area_def(area_name)
    top, left = disk.height // 5, disk.width * 4 // 5
    area = disk[top : top + 30, left : left + 40]
    stored = area.copy(area_extent=np.roll(area.area_extent, 2)) if is_stored_from_the_south_east else area
    scene = hecore.open_scene(simulated_scene(stored, sensor, name))
    (lon, lat), grid, rows, cols = area.get_lonlats(), scene_grid(scene), np.arange(30), np.arange(40)
    assert scene.pixel_km == pixel_km
    for ours, theirs in ((scene.lat, lat), (scene.lon, lon), (scene.C13, 200 + lat + lon % 360 / 10)):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)

    satellite = (np.full_like(lon, value) for value in (grid.view.longitude_deg, 0, grid.view.height_m / 1e3))
    _, elevation_deg = get_observer_look(*satellite, SLOT.replace(tzinfo=None), lon, lat, 0 * lon)
    np.testing.assert_allclose(np.degrees(np.arcsin(grid.view_cosines(rows, cols))), elevation_deg, atol=0.01)

    # A top 12 km over the place that the shift gives must lie on the pixel's own line of sight.
    down, across = parallax_shifts(grid, rows, cols, np.full(grid.shape, 12e3))
    earth = pyproj.Transformer.from_pipeline(
        f"+proj=cart +a={grid.view.equator_radius_m} +b={grid.view.polar_radius_m}"
    )
    under = area.get_lonlat_from_array_coordinates(across[0, 0], down[0, 0])
    places = ((grid.view.longitude_deg, 0, grid.view.height_m), (lon[0, 0], lat[0, 0], 0), (*under, 12e3))
    eye, ground, cloud = (np.array(earth.transform(*place)) for place in places)
    assert np.linalg.norm(np.cross(cloud - eye, ground - eye)) / np.linalg.norm(ground - eye) < 24


def test_a_fit_on_scenes_records_their_imager(sahel, tmp_path):
    scene = hecore.open_scene(simulated_scene(sahel)).assign(pw=50.0)
    is_cold = scene.C13.median() > scene.C13
    rainy = scene.assign(reference=(is_cold.dims, 5.0 * is_cold.values)).assign_attrs(imager="ahi")
    hecore.calibrate("he", rainy).save(path := tmp_path / "fit.json")
    with pytest.warns(hecore.InputWarning, match="fitted on AHI, and the scene is SEVIRI's"):
        hecore.retrieve("he", scene, hecore.load_calibration(path))


@pytest.mark.parametrize(
    ("files", "warning", "is_flagged"),
    [
        (["OR_ABI-L1b-RadF-M6C13_G16_s20242060610.nc"], "fitted on ABI, and the scene is SEVIRI's", True),
        (["sample.parquet"], "does not say which imager", False),
        (["H-000-MSG2__-MSG2_IODC___-IR_108___-000007___-202407240600-__"], None, False),
    ],
)
def test_a_fit_on_another_imager_is_never_applied_silently(sahel, recwarn, files, warning, is_flagged):
    fit = hecore.Calibration(
        algorithm="he",
        fitted_on=FittedOn(samples=1, raining=1, files=files),
        parameters=hecore.HydroEstimatorParameters(),
    )
    rate = hecore.retrieve("he", hecore.open_scene(simulated_scene(sahel)).assign(pw=50.0), fit)
    said = [str(each.message) for each in recwarn if each.category is hecore.InputWarning]
    assert [warning in line for line in said] == [True] * bool(warning)
    assert bool((rate.quality & int(hecore.Quality.DEFAULT_CALIBRATION)).any()) == is_flagged
