import numpy as np
import pytest

from hecore.formats.rain_files import open_rain
from hecore.simulation.swath_files import ATMS_SCAN_INTERVAL, atms_swath_over, write_mirs
from hecore.validation.references import references_for
from tests.hecore.validation.rains import grid, scored
from tests.rate_files import NOON, at

LAT, LON = atms_swath_over(0, -70, scans=48)
ESTIMATE = grid(np.full((100, 100), 3), -75, 5, 0.1)


@pytest.fixture
def lines(tmp_path):
    def written(first, last, rate_mm_h=2, **options):
        start, places = NOON + first * ATMS_SCAN_INTERVAL, (LAT[first:last], LON[first:last])
        return open_rain(write_mirs(tmp_path, rate_mm_h, *places, start, simulated=False, **options))

    return written


def rates(*offered):
    references = references_for(ESTIMATE, offered)
    assert len({reference.part for reference in references}) == len(references)
    return np.concatenate([reference.rain.read().rate_mm_h for reference in references])


def test_adjoining_granules_and_two_satellites_at_one_time_all_count(lines):
    assert rates(lines(0, 12), lines(12, 24), lines(0, 12, satellite="n20")).size == 3 * 12 * 96


def test_granules_and_the_aggregate_that_holds_them_count_once(lines):
    offered = lines(0, 12), lines(12, 24), lines(0, 36, aggregate=True), lines(36, 48)
    assert rates(*offered).size == 48 * 96
    assert len(references_for(ESTIMATE, offered)) == 2


@pytest.mark.parametrize("first", [12, 23])
def test_aggregates_that_overlap_give_each_line_once(lines, first):
    assert rates(lines(0, 24, aggregate=True), lines(first, 48, aggregate=True)).size == 48 * 96


def test_of_two_editions_of_a_granule_the_newer_counts(lines):
    assert rates(lines(0, 12, 1, created=at(30)), lines(0, 12, 5, created=at(40))).tolist() == 12 * 96 * [5]


def test_an_estimate_of_3_against_a_swath_of_2_is_too_wet_by_1(lines):
    assert scored(ESTIMATE, lines(12, 24))["mae"] == pytest.approx(1)
