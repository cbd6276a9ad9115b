import numpy as np
import pytest
import rasterio
from pyproj import Geod

from hecore.atmosphere.terrain import global_terrain, terrain_from
from hecore.errors import FileError
from hecore.geometry.box import Box
from tests.dem_files import OCEAN, write_dem

EARTH = Geod(ellps="WGS84")
CALIFORNIA = Box(-125, 30, -110, 40)


def slopes(terrain, lat, lon):
    lat, lon = (np.array(part, float).ravel() for part in np.broadcast_arrays(lat, lon))
    return terrain.slopes(lat, lon)


def plane(lat0, lon0):
    """It rises 20 m in each kilometre east, and falls 10 m in each north."""

    def height(lat, lon):
        azimuth, _, metres = EARTH.inv(np.full_like(lon, lon0), np.full_like(lat, lat0), lon, lat)
        return 3000 + metres * (0.02 * np.sin(np.radians(azimuth)) - 0.01 * np.cos(np.radians(azimuth)))

    return height


@pytest.fixture(scope="module")
def tujunga(real_data):
    return real_data / "dem" / "bigtujunga.tif"


def altered(source, folder, change):
    with rasterio.open(source) as dataset:
        profile, metres = dataset.profile, dataset.read(1)
    with rasterio.open(folder / "altered.tif", "w", **profile) as dataset:
        dataset.write(change(metres).astype("int16"), 1)
    return folder / "altered.tif"


@pytest.mark.parametrize(
    ("lon", "options"),
    [
        (-140.5, {}),
        (-140.5, {"step": 0.002}),
        (-140.5, {"step": 0.1}),
        (-140.5, {"step": 300, "epsg": 32607}),
        (-140.5, {"step": 5000, "epsg": 3857}),
        (219.5, {}),
        (180, {}),
        (-180, {"step": 0.05}),
        (180, {"step": 300, "epsg": 32660}),
    ],
)
def test_a_plane_has_its_own_slope_in_any_projection_size_or_longitude(tmp_path, lon, options):
    path = write_dem(tmp_path, plane(40.5, lon), Box(lon - 0.5, 40, lon + 0.5, 41), **options)
    for scene in (Box.between(lon - 9, 30, lon + 3, 50), Box.between(lon - 3, 30, lon + 9, 50)):
        near = np.linspace(-0.25, 0.25, 41)
        east, north = slopes(terrain_from(path, scene), 40.5 + near[:, None], (lon + near + 180) % 360 - 180)
        assert east == pytest.approx(0.02, abs=6e-4) and north == pytest.approx(-0.01, abs=6e-4)


@pytest.mark.parametrize("west", [-180, 0])
def test_a_model_of_the_whole_earth_has_no_seam(tmp_path, west):
    def height(lat, lon):
        return 2000 + 1000 * np.sin(np.radians(10 * lon))

    path = write_dem(tmp_path, height, Box(west, -5, west + 360, 5), 0.25)
    east, _ = slopes(terrain_from(path, Box(west - 3, -1, west + 3, 1)), 0, west + np.linspace(-0.5, 0.5, 51))
    assert east == pytest.approx(1000 * np.radians(10) / 111_320, rel=0.01)


@pytest.mark.parametrize("options", [{}, {"step": 0.1}, {"step": 300, "epsg": 32607}])
def test_the_edge_of_a_plateau_model_is_no_cliff(tmp_path, options):
    terrain = terrain_from(write_dem(tmp_path, lambda lat, lon: 3000 + 0 * lat, **options), OCEAN.padded(1))
    across = np.linspace(-0.5, 1.5, 300)
    assert np.abs(slopes(terrain, 40 + across[:, None], -141 + across)).max() < 1e-6


def test_the_sea_floor_does_not_steepen_a_coast(tmp_path):
    path = write_dem(tmp_path, lambda lat, lon: np.where(lon < -140.5, -4000, 500), step=0.25)
    east, _ = slopes(terrain_from(path, OCEAN), 40.5, np.linspace(-140.8, -140.2, 61))
    assert east.min() == 0 and east.max() == pytest.approx(500 / 21_190, rel=0.02)


def test_ridges_narrower_than_4_km_are_smoothed_away(tmp_path):
    path = write_dem(tmp_path, lambda lat, lon: 500 + 200 * np.sin(2 * np.pi * lat * 111 / 1.3), step=0.002)
    _, north = slopes(terrain_from(path, OCEAN), np.linspace(40.2, 40.8, 200), -140.5)
    assert np.abs(north).max() < 0.02  # unsmoothed, 0.97


def test_the_san_gabriels_rise_northward_on_their_south_flank(tujunga):
    terrain = terrain_from(tujunga, CALIFORNIA)
    flank = (34.32, np.linspace(-118.3, -118.0, 16))
    assert slopes(terrain, *flank)[1].min() > 0
    assert not np.allclose(slopes(terrain, *flank), slopes(global_terrain(), *flank), atol=0.005)
    assert np.array_equal(slopes(terrain, 37, -119.5), slopes(global_terrain(), 37, -119.5))


def test_the_andes_rise_from_both_sides_and_the_sea_is_flat():
    east, _ = slopes(global_terrain(), [-12, -17.2, 0, 0, np.nan], [-76.6, -65.6, 180, -180, np.nan])
    _, north = slopes(global_terrain(), 27.6, 86.7)
    assert east[0] > 0.02 and east[1] < 0 and north > 0.02
    assert (east[2:4] == 0).all() and np.isnan(east[4])


def test_zeros_around_an_inland_model_are_no_cliff(tujunga, tmp_path):
    path = altered(tujunga, tmp_path, lambda metres: metres * (np.arange(metres.shape[1]) < 900))
    line = (34.33, np.linspace(-118.15, -117.95, 41))
    assert np.abs(slopes(terrain_from(path, CALIFORNIA), *line)[0]).max() < 0.12  # the cliff would be 0.35


def test_feet_that_are_not_declared_are_refused(tujunga, tmp_path):
    with pytest.raises(FileError, match=r"altered\.tif: seems to be in feet"):
        terrain_from(altered(tujunga, tmp_path, lambda metres: metres / 0.3048), CALIFORNIA)


def test_a_model_too_small_to_have_a_slope_is_refused(tmp_path):
    path = write_dem(tmp_path, plane(40, -141), Box(-141, 40, -140.97, 40.03))
    with pytest.raises(FileError, match="too little of the scene"):
        terrain_from(path, OCEAN)
