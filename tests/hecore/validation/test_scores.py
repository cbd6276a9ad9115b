from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hecore.errors import InputError
from hecore.validation.scores import pooled, scores_of
from hecore.validation.tallying import tally_of
from tests.hecore.validation.rains import showers


def scores(*arguments):
    return scores_of(tally_of(*arguments))


def searched(errors):
    """Cells so large that the search finds only the cell itself."""
    return scores(np.full((1, len(errors)), 10.0), 10 - np.array([errors], float), 100)


def test_five_pairs_give_the_scores_worked_by_hand():
    found = scores([0, 2, 4, 0, 6], [0, 1, 0, 3, 5])
    # Errors 0, 1, 4, −3, 1. At 1 mm/h: two hits, a miss, a false alarm and one dry on both sides.
    expected = {"n": 5, "bias": 0.6, "volume_ratio": 12 / 9, "mae": 1.8, "rmse": 5.4**0.5}
    expected |= {"correlation": 52 / (136 * 94) ** 0.5, "pod": 2 / 3, "far": 1 / 3, "csi": 0.5, "hss": 1 / 6}
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert (found["pod_5"], found["far_5"], found["pod_10mm"]) == (1, 0, None)


def test_what_is_undefined_is_none():
    dry = scores(np.zeros((3, 3)), np.zeros((3, 3)), 2)
    defined = {name: score for name, score in dry.items() if score is not None}
    assert defined == {"n": 9, "bias": 0, "mae": 0, "rmse": 0, "n_10": 0, "n_10_direct": 0}
    assert set(scores_of(pooled([])).values()) == {0, None}
    assert scores(np.full(1000, 0.7), np.arange(1000))["correlation"] is None


def test_only_amounts_of_rain_count():
    reference = np.ma.masked_equal([-3, -1, 0, 5, np.nan, np.inf, 99], 99)
    assert tally_of(np.ones(7), reference) == tally_of([1, 1], [0, 5])


def test_the_joint_histogram_is_estimate_by_reference():
    joint = np.reshape(tally_of([0, 0.05, 1, 500], [0, 0, 0.1, 0]).joint_counts, (15, 15))
    assert (joint[0, 0], joint[4, 1], joint[14, 0], joint.sum()) == (2, 1, 1, 4)


def test_the_requirement_takes_estimates_from_9_5_to_10_5():
    found = scores([9.4, 9.5, 10.5, 10.6, 3], [0, 4.5, 17.5, 0, 10])
    assert (found["n_10_direct"], found["accuracy_10_direct"], found["precision_10_direct"]) == (2, 1, 7.05)
    assert found["n_10"] == 0  # pairs with no position cannot be searched


def test_precision_is_the_bin_of_the_51st_of_75_errors():
    assert searched(np.arange(1, 76) / 10)["precision_10"] == 5.15


@pytest.mark.parametrize(
    ("errors", "verdict"),
    [([1] * 49, None), ([6] * 50, True), ([-6.1] * 50, False), ([9.2, -9.2] * 25, False)],
)
def test_a_verdict_needs_50_pixels_and_both_limits(errors, verdict):
    assert searched(errors)["meets_spec"] is verdict


def test_the_search_takes_the_closest_value_within_15_km():
    estimate, reference = np.zeros((2, 21, 21))
    estimate[10, 10] = 10
    reference[10, 11], reference[15, 15], reference[10, 9] = 20, 7, np.nan  # 2, 14.1 and 2 km away
    reference[10, 18] = reference[16, 15] = 10  # 16 and 15.6 km away
    found = scores(estimate, reference, 2)
    assert (found["accuracy_10"], found["accuracy_10_direct"]) == (3, 10)


def test_fractions_forgive_a_small_shift_and_leave_out_what_is_missing():
    estimate, reference = np.zeros((2, 31, 31))
    estimate[15, 15] = reference[15, 16] = 5
    # Squares of 5 cells: 20 of the 25 that hold one cell of rain hold the other.
    assert scores(estimate, reference, 2)["fss_10km"] == pytest.approx(20 / 25)
    # Fractions of the two cells that both have: 1/2 against 1.
    assert scores([[5, 0, 5]], [[5, 5, np.nan]], 2)["fss_10km"] == pytest.approx(1 - 0.25 / 1.25)


@given(st.integers(0, 1000), st.lists(st.integers(0, 300), max_size=4))
def test_the_tallies_of_parts_pool_to_the_whole(seed, cuts):
    pairs = showers(seed, (2, 300))
    parts = [tally_of(*part) for part in np.split(pairs, sorted(cuts), axis=1)]
    for name, value in asdict(tally_of(*pairs)).items():
        assert getattr(pooled(parts), name) == pytest.approx(value), name


@pytest.mark.parametrize("arguments", [([1, 2], [1]), ([1], [1], 2), ([[1]], [[1]], 0)])
def test_arrays_that_cannot_be_paired_are_refused(arguments):
    with pytest.raises(InputError):
        tally_of(*arguments)
