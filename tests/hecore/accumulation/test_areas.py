from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import shapely
from pyproj import Geod

from hecore.accumulation.areas import RateIntegral, area_weights
from hecore.errors import InputError


def test_the_weights_of_a_box_across_the_antimeridian_add_up_to_its_area():
    box = shapely.box(179.51, 59.5, 180.5, 60.5)
    geodesic_m2, _ = Geod(ellps="WGS84").geometry_area_perimeter(box.segmentize(0.001))

    cells = area_weights(box)

    assert cells.area_km2.sum() == pytest.approx(geodesic_m2 / 1e6, rel=1e-6)
    assert (cells.lon_deg.size, cells.lon_deg.max()) == (2500, pytest.approx(180.49))


@pytest.mark.parametrize("shape", [shapely.Point(0, 0), shapely.Polygon(), shapely.box(5e5, 3e6, 6e5, 4e6)])
def test_what_is_no_polygon_in_degrees_is_refused(shape):
    with pytest.raises(InputError, match="longitude and latitude"):
        area_weights(shape)


def test_a_cell_that_is_never_observed_lowers_the_coverage_and_not_the_depth():
    times = [datetime(2024, 6, 1, tzinfo=UTC) + timedelta(minutes=10 * scan) for scan in range(7)]
    total = RateIntegral(np.array([10.0, 20, 10]), times, times[0], times[-1])

    for time in total.times:
        total.add(time, np.array([3, 6, np.nan]))
    total.finish()

    assert (total.depth_mm(), total.observed_percent(times[-1])) == (pytest.approx(5), 75)
