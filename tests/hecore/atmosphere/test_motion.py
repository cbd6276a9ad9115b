import numpy as np
import pytest

from benchmarks.motion import estimates, rates_in, scores
from hecore.atmosphere.motion import rain_motion
from tests.rate_files import rain_cell


def mean_rate(earlier, later, seconds=1800, first=0, last=1):
    moved = rain_motion(earlier, later, 2.2, seconds).mean_rate(
        (earlier, later), slice(0, len(later)), first, last
    )
    return np.where(np.isnan(moved), (earlier + later) / 2, moved)


@pytest.mark.parametrize(
    ("width", "down", "right"), [(1.5, 6, 20), (3, 1, 2), (3, -30, 0), (3, 15, -50), (10, 20, 60)]
)
def test_a_cell_is_halfway_at_half_time(width, down, right):
    earlier, halfway, later = (
        rain_cell(55 + way * down, 90 + way * right, width=width) for way in (0, 0.5, 1)
    )
    found = mean_rate(earlier, later, first=0.4999, last=0.5001)
    assert abs(found - halfway).sum() < 0.2 * halfway.sum()
    assert found.sum() == pytest.approx(halfway.sum(), rel=0.01)


def test_cells_far_apart_keep_their_own_motions():
    earlier, halfway, later = (
        rain_cell(40 + 16 * way, 40) + rain_cell(80 - 16 * way, 160) for way in (0, 0.5, 1)
    )
    assert abs(mean_rate(earlier, later, first=0.4999, last=0.5001) - halfway).max() < 1.5


def test_the_way_back_carries_a_cell_on_into_the_future():
    earlier, now, *future = (rain_cell(50 + 3 * step, 60 + 5 * step, width=10) for step in range(4))
    back = rain_motion(now, earlier, 2.2, 600)
    for motion, truth in zip((back, back.then(back)), future, strict=True):
        assert np.nansum(abs(motion.followed(now) - truth)) < 0.1 * truth.sum()


def test_rain_is_not_matched_with_rain_that_no_wind_could_reach():
    assert rain_motion(rain_cell(60, 60), rain_cell(60, 90), 2.2, 60) is None


@pytest.mark.parametrize("shape", [(1, 1), (1, 900), (900, 2), (13, 17)])
def test_a_field_of_any_shape_stays_within_its_rates(shape):
    earlier, later = 1 + np.random.default_rng(0).random((2, *shape), np.float32)
    if motion := rain_motion(earlier, later, 8.0, 600):
        moved = motion.mean_rate((earlier, later), slice(0, shape[0]), 0, 1)
        assert not ((moved < 1) | (moved > 2)).any()


def test_on_real_rain_motion_beats_plain_interpolation_and_keeps_the_volume(real_data):
    rates = rates_in(next(real_data.glob("matched/mergir-*")))
    three = [next(rates) for _ in range(3)]
    truth, plain, moved = estimates(three)
    assert scores(moved, truth)[2] > scores(plain, truth)[2]
    earlier, later = (rate.values for _, rate in three[:2])
    assert np.nansum(mean_rate(earlier, later)) == pytest.approx(np.nansum(earlier + later) / 2, rel=0.01)
