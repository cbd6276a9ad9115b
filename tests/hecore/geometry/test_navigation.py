import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hecore.geometry import navigation
from hecore.geometry.navigation import Projection
from hecore.simulation.abi_file import sector_around

HEIGHT_M = 35786023.0
VIEWS = [Projection(-75.0), Projection(-137.0), Projection(140.7, sweeps_x=False)]


def geos(view):
    sweep = "x" if view.sweeps_x else "y"
    return pyproj.Proj(proj="geos", h=HEIGHT_M, lon_0=view.longitude_deg, sweep=sweep, ellps="GRS80")


def nan_for_inf(values):
    return np.where(np.isinf(values), np.nan, values)


def test_the_worked_example_of_the_product_users_guide():
    lat, lon = navigation.places(Projection(-75.0), np.array([0.095340]), np.array([-0.024052]), False)
    assert (lat.item(), lon.item()) == pytest.approx((33.846162, -84.690932), abs=1e-6)


@pytest.mark.parametrize("view", VIEWS)
def test_places_and_space_agree_with_pyproj(view):
    angles = np.linspace(-0.1518, 0.1518, 201)
    their_lon, their_lat = geos(view)(*np.meshgrid(angles * HEIGHT_M, angles * HEIGHT_M), inverse=True)
    lat, lon = navigation.places(view, angles, angles, False)
    np.testing.assert_allclose(lat, nan_for_inf(their_lat), rtol=0, atol=1e-6)
    np.testing.assert_allclose((lon + 180) % 360 - 180, nan_for_inf(their_lon), rtol=0, atol=1e-6)


@pytest.mark.parametrize("view", VIEWS)
def test_scan_angles_and_the_far_side_agree_with_pyproj(view):
    lat, lon = np.arange(-90.0, 91, 2), np.arange(-180.0, 180, 2)
    their_x, their_y = geos(view)(*np.meshgrid(lon, lat))
    y_rad, x_rad = navigation.angles_of(view, lat, lon)
    np.testing.assert_allclose(x_rad * HEIGHT_M, nan_for_inf(their_x), rtol=0, atol=0.01)
    np.testing.assert_allclose(y_rad * HEIGHT_M, nan_for_inf(their_y), rtol=0, atol=0.01)


@given(st.floats(-180, 180), st.booleans(), st.floats(-62, 62), st.floats(-62, 62))
def test_a_place_in_sight_comes_back_from_its_scan_angles(origin, sweeps_x, lat, east):
    view = Projection(origin, sweeps_x=sweeps_x)
    y_rad, x_rad = navigation.angles_of(view, np.array([lat]), np.array([origin + east]))
    back = navigation.places(view, y_rad[0], x_rad[0], False)
    assert [part.item() for part in back] == pytest.approx([lat, origin + east], abs=1e-6)


@pytest.mark.parametrize(("lat", "lon"), [(0, -75), (45, -75), (-30, -20), (60, -120)])
def test_the_view_angle_is_the_satellites_zenith_angle(lat, lon):
    view = Projection(-75.0)
    to_local = pyproj.Transformer.from_pipeline(
        "+proj=pipeline +step +proj=cart +ellps=GRS80 "
        f"+step +proj=topocentric +ellps=GRS80 +lat_0={lat} +lon_0={lon}"
    )
    east, north, up = to_local.transform(-75, 0, HEIGHT_M)
    x_m, y_m = geos(view)(lon, lat)
    cosine = navigation.view_cosines(view, np.array([y_m / HEIGHT_M]), np.array([x_m / HEIGHT_M]))
    assert cosine.item() == pytest.approx(up / np.linalg.norm([east, north, up]), abs=1e-6)


def test_the_native_crs_and_transform_put_a_pixel_where_navigation_does():
    grid = sector_around(45, -120)
    lon, lat = pyproj.Proj(grid.crs)(*(grid.transform @ (300.5, 20.5)), inverse=True)
    assert [part.item() for part in grid.places(np.array([20]), np.array([300]))] == pytest.approx([lat, lon])
