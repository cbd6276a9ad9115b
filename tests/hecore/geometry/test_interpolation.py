import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from hecore.geometry.coordinates import Nodes, bilinear
from hecore.geometry.grids import Axis, FixedGrid, LatLonGrid
from hecore.simulation.abi_file import sector_around


def wave(lat, lon):
    return np.cos(np.radians(lat)) * np.sin(np.radians(lon - 30))


def wave_on(x):
    grid = LatLonGrid(Axis(90, -1, 181), x)
    return wave(*grid.places(np.arange(181), np.arange(x.size))), grid


@pytest.mark.parametrize("x", [Axis(0, 1, 360), Axis(-180, 1, 360), Axis(180, 1, 360), Axis(0, 1, 361)])
def test_a_periodic_field_has_no_seam(x):
    lon = np.array([-60, 300, -0.1, 359.9, -1e-14, 0, 360, 0.1, -180, 180, 179.9, -179.9, 540])
    assert bilinear(*wave_on(x), np.full(lon.size, 20.0), lon) == pytest.approx(wave(20, lon), abs=1e-4)


def test_values_are_scipys_inside_the_edges_own_beyond_and_missing_nowhere_else():
    rng, grid = np.random.default_rng(6), LatLonGrid(Axis(10, -2, 6), Axis(350, 2, 11))
    values, lat, lon = rng.random(grid.shape), rng.uniform(-3, 13, 200), rng.uniform(-13, 13, 200)
    scipys = RegularGridInterpolator((grid.y.centres, grid.x.centres - 360), values)
    assert bilinear(values, grid, lat, lon) == pytest.approx(scipys((lat.clip(0, 10), lon.clip(-10, 10))))
    assert np.isnan(bilinear(values, grid, np.array([np.nan]), np.array([0.0])))


def test_every_pixel_up_to_the_limb_gets_a_value():
    sector = sector_around(0, -75, (40, 400))
    grid = FixedGrid(sector.y, Axis(0.135, sector.x.step, 400), sector.view)
    nodes, pixels = Nodes(grid), (np.arange(40), np.arange(400))
    spread = nodes.spread(bilinear(*wave_on(Axis(0, 1, 360)), *nodes.places), *pixels)
    expected, retrieved = wave(*grid.places(*pixels)), grid.view_cosines(*pixels) > np.cos(np.radians(80))
    assert np.isnan(expected).any() and not np.isnan(spread[~np.isnan(expected)]).any()
    assert spread[retrieved] == pytest.approx(expected[retrieved], abs=1e-3)
