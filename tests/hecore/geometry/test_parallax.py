import numpy as np
import pytest
from pyproj import Geod, Transformer
from satpy.modifiers.parallax import get_parallax_corrected_lonlats

from hecore.retrieval.adjustments.parallax import parallax_shifts
from hecore.simulation.abi_file import full_disk
from tests.hecore.retrieval.scenes import ORBIT_HEIGHT_M, seen_at


def places(grid, rows, cols):
    x_rad, y_rad = grid.x.first + grid.x.step * cols, grid.y.first + grid.y.step * rows
    to_degrees = Transformer.from_crs(grid.crs, 4326, always_xy=True)
    return to_degrees.transform(x_rad * ORBIT_HEIGHT_M, y_rad * ORBIT_HEIGHT_M)


@pytest.mark.parametrize("satellite_lon", [-75.0, -137.0])
@pytest.mark.parametrize("height_m", [2000.0, 10_000.0, 17_000.0])
def test_the_shift_is_within_half_a_pixel_of_satpy_s_out_to_80_degrees(satellite_lon, height_m):
    grid, picks = full_disk(satellite_lon), np.arange(0, 5424, 37)
    down, across = parallax_shifts(grid, picks, picks, np.full((picks.size,) * 2, height_m))
    in_view = grid.view_cosines(picks, picks) > np.cos(np.radians(80))
    rows, cols = (index[in_view] for index in np.meshgrid(picks, picks, indexing="ij"))
    lon, lat = get_parallax_corrected_lonlats(
        satellite_lon, 0, ORBIT_HEIGHT_M, *places(grid, rows, cols), np.full(rows.size, height_m)
    )
    x_m, y_m = Transformer.from_crs(4326, grid.crs, always_xy=True).transform(lon, lat)
    col_error = (x_m / ORBIT_HEIGHT_M - grid.x.first) / grid.x.step - cols - across[in_view]
    row_error = (y_m / ORBIT_HEIGHT_M - grid.y.first) / grid.y.step - rows - down[in_view]
    assert rows.size > 15_000 and np.hypot(row_error, col_error).max() < 0.5


def test_a_10_km_cloud_at_45_degrees_moves_10_km_towards_the_satellite():
    grid, middle = seen_at(45), np.array([20])
    down, across = parallax_shifts(grid, middle, middle, np.array([[10_000.0]]))
    seen, true = places(grid, 20, 20), places(grid, 20 + down.item(), 20 + across.item())
    bearing_deg, _, distance_m = Geod(ellps="GRS80").inv(*seen, *true)
    assert distance_m == pytest.approx(10_000, rel=0.01) and bearing_deg == pytest.approx(-90, abs=0.5)


def test_zero_height_does_not_move():
    picks = np.arange(900, 4500, 100)
    shifts = parallax_shifts(full_disk(), picks, picks, np.zeros((picks.size,) * 2))
    assert np.abs(shifts).max() < 1e-4
