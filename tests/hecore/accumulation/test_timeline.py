from datetime import timedelta
from itertools import accumulate

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hecore.accumulation.timeline import LONGEST_GAP, Timeline, observed_seconds, scans_needed
from tests.rate_files import at

schedules = st.lists(
    st.sampled_from([1, 5, 9.9, 10, 10.1, 15, 20, 30.2, 31, 50]), min_size=1, max_size=30
).map(lambda steps: [at(minute - 100) for minute in accumulate(steps)])


@pytest.mark.parametrize(
    ("minutes", "observed_minutes"),
    [
        ([], 0),
        ([30], 0),
        ([0, 60], 0),
        ([0, 10, 20, 30, 40, 50], 55),
        ([20, 25, 30], 2.5 + 10 + 2.5),
        ([0, 10, 20, 50], 55),
        ([0, 10, 50, 60], 15 + 15),
        ([-12, -2], 3),
        ([-10, 20, 50.2, 80], 60),
        ([0, 1, 32, 33], 1.5 + 2),
    ],
)
def test_observed_time_is_the_bridged_gaps_and_half_the_usual_interval_beside_them(minutes, observed_minutes):
    assert observed_seconds(map(at, minutes), at(0), at(60)) == observed_minutes * 60


def test_an_hour_needs_no_scan_that_is_too_late_to_bridge_into_it():
    needed = scans_needed([at(minute + 0.35) for minute in range(-300, 300, 10)], at(0), at(60))
    assert needed[-1] == at(80.35)
    assert needed[0] >= at(0) - 2 * LONGEST_GAP


@settings(max_examples=300)
@given(schedules)
def test_the_needed_scans_weigh_as_they_do_among_all(times):
    whole, part = (Timeline(each, at(0), at(60)) for each in (times, scans_needed(times, at(0), at(60))))
    assert part.used == whole.used
    for scan in whole.used:
        assert part.weights(scan, None) == whole.weights(scan, None)
        assert part.weights(None, scan) == whole.weights(None, scan)


@settings(max_examples=300)
@given(schedules, st.integers(1, 7199))
def test_the_observed_times_of_two_parts_add_up_to_that_of_the_whole(times, cut_s):
    cut = at(0) + timedelta(seconds=cut_s)
    whole_s = observed_seconds(times, at(0), at(120))
    assert observed_seconds(times, at(0), cut) + observed_seconds(times, cut, at(120)) == whole_s <= 7200
