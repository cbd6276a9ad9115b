import numpy as np
import pyproj
import pytest
import xarray as xr

from hecore.geometry.box import Box
from hecore.geometry.coordinates import coordinates_of, grid_of, pixels_in
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.simulation.abi_file import full_disk, sector_around

DEGREES = LatLonGrid(Axis(9.5, -1.0, 10), Axis(0.5, 1.0, 20))
PACIFIC = sector_around(30, -137, (1500, 2500), -137)


def bounds_by_pyproj(grid, box):
    """First and last row and column under a dense sample of the box's edges and inside."""
    dense, sparse = np.linspace(0, 1, 30_000), np.linspace(0, 1, 150)
    samples = [np.meshgrid(*pair) for pair in ((dense, [0, 1]), ([0, 1], dense), (sparse, sparse))]
    across, up = (np.concatenate([sample[axis].ravel() for sample in samples]) for axis in (0, 1))
    lon, lat = box.west + across * (box.east - box.west), box.south + up * (box.north - box.south)
    x_m, y_m = pyproj.Proj(grid.crs)(lon, lat)
    cols, rows = np.floor(~grid.transform @ (x_m[np.isfinite(x_m)], y_m[np.isfinite(x_m)]))
    inside = (rows >= 0) & (rows < grid.y.size) & (cols >= 0) & (cols < grid.x.size)
    return [(part[inside].min(), part[inside].max()) for part in (rows, cols)]


@pytest.mark.parametrize(
    ("grid", "box"),
    [
        (full_disk(), Box(-90, 20, -80, 30)),
        (full_disk(), Box(-75.3, 10.2, -75.299, 10.201)),
        (full_disk(), Box(-40, -33, 100, 47)),
        (full_disk(), Box(-180, 41, 180, 90)),
        (PACIFIC, Box.parse("170,40,-170,60")),
        (PACIFIC, Box.parse("-121,-80,30,80")),
        (PACIFIC, Box.parse("-180,37,180,90")),
    ],
)
def test_the_pixels_in_a_box_cover_it_with_at_most_two_to_spare(grid, box):
    for part, (first, last) in zip(pixels_in(grid, box), bounds_by_pyproj(grid, box), strict=True):
        assert first - 2 <= part.start <= first and last < part.stop <= last + 3


def test_a_box_that_reaches_into_the_last_pixel_includes_it():
    rows, cols = pixels_in(DEGREES, Box(15, 0.8, 19.2, 5))
    assert (rows.stop, cols.stop) == (10, 20)


def test_a_box_within_a_corner_pixel_still_gives_a_grid():
    assert pixels_in(DEGREES, Box(19.7, 0.1, 19.8, 0.2)) == (slice(8, 10), slice(18, 20))


def test_a_box_around_a_small_grid_gives_all_of_it():
    assert pixels_in(sector_around(18.3, -67.3, (4, 6)), Box(-180, -90, 180, 90)) == (
        slice(0, 4),
        slice(0, 6),
    )


def test_a_margin_stops_at_the_grids_edge():
    assert pixels_in(DEGREES, Box(1.5, 1.5, 8.5, 3.5), 3) == (slice(3, 10), slice(0, 12))


@pytest.mark.parametrize("box", [Box(100, 0, 110, 10), Box(-60, 20, -50, 30)], ids=["unseen", "beside it"])
def test_a_box_elsewhere_has_no_pixels(box):
    assert pixels_in(sector_around(25, -90), box) is None


@pytest.mark.parametrize("grid", [sector_around(25, -90, (10, 20)), DEGREES])
def test_a_cut_image_keeps_its_place(grid):
    dims = ("lat", "lon") if grid is DEGREES else ("y", "x")
    cut = grid_of(xr.DataArray(np.zeros(grid.shape), coordinates_of(grid), dims)[3:9:2, 5:])
    np.testing.assert_allclose(
        cut.places(np.arange(3), np.arange(15)), grid.places(np.arange(3, 9, 2), np.arange(5, 20))
    )


def test_a_bare_array_has_no_grid():
    assert grid_of(xr.DataArray(np.zeros((4, 4)), dims=("y", "x"))) is None
