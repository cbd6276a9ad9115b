import numpy as np
import pytest
import xarray as xr

from hecore.geometry.box import Box
from hecore.geometry.coordinates import coordinates_of, dims_of
from hecore.retrieval.calibration_file import _flag_outside
from hecore.retrieval.observation import Observation
from hecore.simulation.abi_file import full_disk

GRID = full_disk(-137.0, pixel_km=20)


@pytest.mark.parametrize(
    "edges", [(130, -40, -40, 55), (140, -90, -60, 90), (-180, 10, 180, 90), (-150, -70, -100, 70)]
)
def test_whole_strips_are_passed_over_only_where_no_pixel_is_far(edges):
    lat, lon = GRID.places(*map(np.arange, GRID.shape))
    scene = xr.Dataset({"C13": (dims_of(GRID), 0 * lat)}, coordinates_of(GRID))
    seen = Observation(scene, "C13", 0 * lat, np.zeros(GRID.shape, np.uint8), 20, frozenset())
    box = Box.between(*edges)
    is_far = ~box.holds(lat, lon) & ~np.isnan(lat)
    assert _flag_outside(seen, box, 0 * lat) == pytest.approx(is_far.sum() / np.isfinite(lat).sum())
    assert np.array_equal(seen.quality > 0, is_far)
