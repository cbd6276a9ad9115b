import numpy as np
import pytest
from pvlib.location import lookup_altitude

from hecore.errors import FileError
from hecore.formats.elevation import global_elevation, read_elevation
from hecore.formats.gfs import SURFACE_HEIGHT
from hecore.geometry.box import Box
from hecore.geometry.coordinates import bilinear
from tests.dem_files import OCEAN, write_dem
from tests.gfs_files import GLOBAL, real_step


def test_the_global_model_has_pvlibs_heights_with_nothing_below_the_sea():
    metres, grid = global_elevation()
    rng = np.random.default_rng(2)
    rows, cols = rng.integers(200, 1800, 150), rng.integers(0, grid.x.size, 150)
    lat, lon = grid.y.centres[rows], (cols + 1.5) / 12 - 180
    expected = np.array([max(lookup_altitude(*place), 0) for place in zip(lat, lon, strict=True)])
    assert (expected > 0).sum() > 30
    assert np.array_equal(metres[rows, cols], expected)


@pytest.mark.parametrize(("west", "east"), [(195, 300), (0, 60), (90, 180)])
def test_the_global_models_mountains_stand_where_the_forecasts_do(real_data, west, east):
    step, model = real_step(real_data, GLOBAL), global_elevation()
    ground_m, (lat, lon) = step.read(SURFACE_HEIGHT), step.grid.places(np.arange(73), np.arange(144))
    land = (ground_m > 150) & Box(west, -58, east, 72).holds(lat, lon)
    errors_m = {
        cells: np.abs(bilinear(*model, lat, lon + cells / 12) - ground_m)[land].mean() for cells in (-1, 0, 1)
    }
    assert min(errors_m, key=errors_m.get) == 0 and errors_m[0] < 50


def test_the_antimeridian_is_no_trench_through_chukotka():
    assert bilinear(*global_elevation(), np.full(21, 67.7), np.linspace(179.8, 180.2, 21)).min() > 100


def test_a_real_projected_model_keeps_its_place_and_height(real_data):
    metres, grid, cell_km = read_elevation(real_data / "dem" / "bigtujunga.tif", Box(-125, 30, -110, 40))
    assert cell_km == pytest.approx(0.03, rel=0.01)
    assert grid.box.west == pytest.approx(-118.36) and grid.box.north == pytest.approx(34.42)
    # The means of the file's own cells within three of the lattice's.
    lat, lon = np.array([34.39, 34.33, 34.27]), np.array([-118.33, -118.15, -117.99])
    assert bilinear(metres, grid, lat, lon) == pytest.approx([1250, 1186, 1261], abs=4)


@pytest.mark.parametrize(
    ("stored", "options"),
    [
        (1000, {}),
        (1000 / 0.3048, {"units": "ft"}),
        (1000 / 0.3048, {"crs": "EPSG:4269+6360"}),
        (9000, {"scale": 0.1, "offset": 100, "dtype": "int16"}),
    ],
)
def test_heights_become_metres(tmp_path, stored, options):
    path = write_dem(tmp_path, lambda lat, lon: stored + 0 * lat, **options)
    assert read_elevation(path, OCEAN)[0] == pytest.approx(1000, abs=0.01)


@pytest.mark.parametrize("nodata", [None, -1])
@pytest.mark.parametrize("void", [-32768, -9999, 32767, -99999, -3.4e38, 9.97e36, np.nan])
def test_voids_are_left_out_even_if_undeclared(tmp_path, void, nodata):
    def pitted(lat, lon):
        metres = np.full(lat.shape, 800.0)
        metres[::7, ::7], metres[3::7, 3::7], metres[:20, :20] = void, -32767, void
        return metres

    metres = read_elevation(write_dem(tmp_path, pitted, nodata=nodata), OCEAN)[0]
    assert np.isnan(metres[:5, :5]).all() and metres[6:] == pytest.approx(800)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"crs": None}, "no coordinate system"),
        ({"crs": 'LOCAL_CS["site",UNIT["metre",1]]'}, "do not place it on the Earth"),
        ({"count": 3}, "3 bands"),
        ({"dtype": "uint8"}, "8-bit"),
        ({"units": "mm/h"}, "is in mm/h"),
        ({"scale": 100}, "reaches 20000"),
        ({"nodata": 200}, "holds no elevation"),
        ({"box": Box(10, 50, 11, 51)}, "covers 10.0°E to 11.0°E.* nothing of the scene, 141.0°W"),
    ],
)
def test_what_is_no_elevation_of_the_scene_is_refused(tmp_path, options, cause):
    with pytest.raises(FileError, match=f"dem.tif: .*{cause}"):
        read_elevation(write_dem(tmp_path, lambda lat, lon: 200 + 0 * lat, **options), OCEAN)


def test_a_truncated_file_and_one_of_another_format_are_refused(tmp_path, michael):
    path = write_dem(tmp_path, lambda lat, lon: lat)
    path.write_bytes(path.read_bytes()[:50_000])
    with pytest.raises(FileError, match="truncated"):
        read_elevation(path, OCEAN)
    with pytest.raises(FileError, match="not a GeoTIFF"):
        read_elevation(michael, OCEAN)
