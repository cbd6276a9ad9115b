import numpy as np
import pytest
from matplotlib.path import Path

from hecore.maps.outlines import outlines


@pytest.mark.parametrize(
    ("lon", "lat", "is_land"),
    [
        pytest.param(-81.4, 28.5, True, id="Orlando"),
        pytest.param(-83.5, 27.5, False, id="off Tampa"),
        pytest.param(-87.5, 47.6, False, id="Lake Superior"),
        pytest.param(178, -17.8, True, id="Fiji"),
        pytest.param(-182, -17.8, True, id="Fiji from the east"),
        pytest.param(204.5, 19.6, True, id="Hawaii from the west"),
    ],
)
def test_land_is_where_the_atlas_has_it(lon, lat, is_land):
    shapes = outlines((lon - 3, lat - 3, lon + 3, lat + 3), 0.01)
    rings = [*shapes.land, *shapes.lakes, *shapes.lake_islands]

    assert sum(Path(ring).contains_point((lon, lat)) for ring in rings) % 2 == is_land


def test_the_cut_through_chukotka_is_no_coast():
    coasts = outlines((175, 64, 185, 70), 0.01).coasts
    on_meridian = [line[:, 0] == 180 for line in coasts]

    assert any(map(np.any, on_meridian))
    assert not any((on[:-1] & on[1:]).any() for on in on_meridian)
