from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hecore.formats.imagery import list_images
from hecore.geometry.box import Box
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.geometry.lattice import lattice_over, onto_lattice
from hecore.quality import Quality
from hecore.simulation.abi_file import full_disk, sector_around, write_abi

HEIGHT_M, PIXEL_RAD, FIRST_RAD = 35786023.0, 56e-6, 0.151844
START = datetime(2025, 9, 15, 18, tzinfo=UTC)
PLACES = [(0.0, -75.0), (44.0, -112.0), (42.0, -36.0), (-43.0, -113.0), (-40.0, -33.0)]


def geos(longitude_deg=-75):
    return pyproj.Proj(proj="geos", h=HEIGHT_M, lon_0=longitude_deg, sweep="x", ellps="GRS80")


def disk_pixel(lat, lon):
    """The row and column nearest to a place, and that pixel's own latitude and longitude."""
    x_rad, y_rad = np.divide(geos()(lon, lat), HEIGHT_M)
    row, col = round((FIRST_RAD - y_rad) / PIXEL_RAD), round((FIRST_RAD + x_rad) / PIXEL_RAD)
    lon, lat = geos()(
        (col * PIXEL_RAD - FIRST_RAD) * HEIGHT_M, (FIRST_RAD - row * PIXEL_RAD) * HEIGHT_M, inverse=True
    )
    return row, col, lat, lon


def regridded(values, grid, box):
    return onto_lattice(values, np.zeros(grid.shape, np.uint8), grid, lattice_over(box))[0]


def cold_cells(kelvin, grid, lat, lon):
    """Their latitudes and longitudes, within half a degree of a place."""
    box = Box(lon - 0.5, lat - 0.5, lon + 0.5, lat + 0.5)
    rows, cols = np.nonzero(regridded(kelvin, grid, box) < 280)
    lons, lats = lattice_over(box).transform @ (cols + 0.5, rows + 0.5)
    return lats, lons


@pytest.fixture(scope="module")
def planted_disk(tmp_path_factory):
    kelvin = np.full((5424, 5424), 290, np.float32)
    for place in PLACES:
        kelvin[disk_pixel(*place)[:2]] = 200
    (image,) = list_images(write_abi(tmp_path_factory.mktemp("disk"), kelvin, full_disk(), START, sector="F"))
    return image.read()[0], image.grid


@pytest.mark.parametrize("place", PLACES)
def test_a_cold_pixel_lands_within_one_cell_of_its_place(planted_disk, place):
    lats, lons = cold_cells(*planted_disk, *place)
    assert (lats.mean(), lons.mean()) == pytest.approx(disk_pixel(*place)[2:], abs=0.02)


def test_a_feature_lands_on_the_same_cells_from_a_full_disk_and_a_sector(planted_disk, tmp_path):
    grid = sector_around(41, -104)
    x_rad, y_rad = np.divide(geos()(*disk_pixel(*PLACES[1])[:1:-1]), HEIGHT_M)
    kelvin = np.full(grid.shape, 290)
    kelvin[np.abs(grid.y.centres - y_rad).argmin(), np.abs(grid.x.centres - x_rad).argmin()] = 200
    (image,) = list_images(write_abi(tmp_path, kelvin, grid, START))
    from_sector = cold_cells(image.read()[0], image.grid, *PLACES[1])
    assert from_sector[0].size
    np.testing.assert_array_equal(from_sector, cold_cells(*planted_disk, *PLACES[1]))


@given(st.floats(-200, 170), st.floats(-89, 60), st.floats(0.001, 40), st.floats(0.001, 29))
def test_the_lattice_covers_a_box_tightly_with_edges_on_multiples_of_a_cell(west, south, width, height):
    lattice = lattice_over(Box(west, south, west + width, south + height))
    (left, top), (right, bottom) = lattice.transform @ (0, 0), lattice.transform @ lattice.shape[::-1]
    edges = np.array([left, bottom, right, top]) * 50
    np.testing.assert_allclose(edges, edges.round(), rtol=0, atol=1e-8)
    spare = np.array([west - left, south - bottom, right - west - width, top - south - height])
    assert (spare > -1e-7).all() and (spare < 0.02).all()


def test_a_box_on_the_lattice_gains_no_cell():
    assert lattice_over(Box(-90.14, 0.14, -80.1, 0.58)).shape == (22, 502)
    assert lattice_over(Box(-180, -90, 180, 90)).shape == (9000, 18000)


def test_the_real_pacific_sector_is_one_raster_across_the_antimeridian(real_data):
    (image,) = list_images(next(real_data.glob("goes/*dateline/*.nc")))
    kelvin, transform = image.read()[0], lattice_over(image.grid.box).transform
    cells = regridded(kelvin, image.grid, image.grid.box)
    assert -184.5 < transform.c < -184.3 and transform.c * 50 == pytest.approx(
        round(transform.c * 50), abs=1e-8
    )
    rows, cols = (part.ravel() for part in np.mgrid[100:250:5, 150:400:5])
    lon, lat = transform @ (cols + 0.5, rows + 0.5)
    x_rad, y_rad = np.divide(geos(-137)(lon, lat), HEIGHT_M)
    under = np.rint([(0.128212 - y_rad) / PIXEL_RAD, (x_rad + 0.069972) / PIXEL_RAD]).astype(int)
    inside = (under >= 0).all(axis=0)
    assert (lon[inside] < -180).any() and (lon[inside] > -180).any() and not inside.all()
    expected = np.where(inside, kelvin[tuple(under)], np.nan)
    # A cell's centre can fall on a pixel's very edge.
    assert np.isclose(cells[rows, cols], expected, equal_nan=True).mean() > 0.998


@pytest.mark.parametrize("place", [(0, -75), (12, -60), (25, -90)])
def test_the_lattice_keeps_the_volume_of_scattered_showers(place):
    grid = sector_around(*place, (300, 300))
    rate = np.random.default_rng(3).exponential(20, grid.shape) * (
        np.random.default_rng(4).random(grid.shape) < 0.1
    )
    assert np.nanmean(regridded(rate, grid, grid.box)) == pytest.approx(rate.mean(), rel=0.02)


def test_no_pixel_is_dropped_at_nadir_where_cells_are_wider():
    grid = sector_around(0, -75, (60, 60))
    flags = np.zeros(grid.shape, np.uint8)
    for index in range(60):
        rate = np.zeros(grid.shape)
        rate[index, 59 - index] = 8
        assert np.nanmax(onto_lattice(rate, flags, grid, lattice_over(grid.box))[0]) >= 2


def test_a_cell_averages_its_valid_pixels_and_gathers_their_flags():
    fine = LatLonGrid(Axis(0.015, -0.01, 2), Axis(0.005, 0.01, 4))
    values = np.array([[1, 2, np.nan, np.nan], [6, np.nan, np.nan, np.nan]])
    flags = np.array([[0, 2, 1, 1], [0, 1, 1, 1]])
    cells, cell_flags = onto_lattice(values, flags, fine, lattice_over(Box(0, 0, 0.06, 0.02)))
    np.testing.assert_array_equal(cells, [[3, np.nan, np.nan]])
    assert cell_flags.tolist() == [[3, 1, Quality.OUTSIDE_SCAN]]


def test_what_the_satellite_cannot_see_is_outside_the_scan():
    grid = full_disk(pixel_km=64)
    lattice = lattice_over(Box(0, 0, 12, 0.02))
    cells, flags = onto_lattice(np.ones(grid.shape), np.zeros(grid.shape), grid, lattice)
    seen = np.isfinite(geos()(lattice.x.edges[1:], np.zeros(600))[0])
    np.testing.assert_array_equal(cells[0], np.where(seen, 1, np.nan))
    np.testing.assert_array_equal(flags[0], np.where(seen, 0, Quality.OUTSIDE_SCAN))


@pytest.mark.parametrize("first_lon", [-179.982, 0.018, 0.0, 0.005])
def test_a_global_grid_has_no_seam(first_lon):
    grid = LatLonGrid(Axis(0.018, -0.036, 2), Axis(first_lon, 0.036, 10_000))
    values = np.tile(np.sin(np.radians(grid.x.centres + 30)), (2, 1))
    box = Box(-180, 0, 180, 0.02)
    expected = np.sin(np.radians(lattice_over(box).x.centres + 30))
    np.testing.assert_allclose(regridded(values, grid, box)[0], expected, rtol=0, atol=np.radians(0.0181))


@pytest.mark.parametrize(
    "grid", [sector_around(0, -75, (40, 40)), LatLonGrid(Axis(5.0002, -0.013, 40), Axis(9.0002, 0.013, 40))]
)
def test_an_image_turned_over_gives_the_same_cells(grid):
    values = np.random.default_rng(5).random(grid.shape)
    turned = replace(grid, y=grid.y.reversed(), x=grid.x.reversed())
    np.testing.assert_allclose(
        regridded(values[::-1, ::-1], turned, grid.box), regridded(values, grid, grid.box), rtol=1e-6
    )


@pytest.mark.parametrize("grid", [full_disk(-137, 16), sector_around(55, -140), sector_around(0, 0)])
def test_a_grids_box_holds_every_pixel_on_the_earth(grid):
    lat, lon = grid.places(*(np.arange(size) for size in grid.shape))
    box = grid.box
    assert box.west <= np.nanmin(lon) and np.nanmax(lon) <= box.east
    assert box.south <= np.nanmin(lat) and np.nanmax(lat) <= box.north
