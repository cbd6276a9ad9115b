import numpy as np
import pytest

from hecore.calibration.distributions import best_threshold


def heidke(forecast, observed):
    a, b, c, d = (np.sum(f & o) for f in (forecast, ~forecast) for o in (observed, ~observed))
    return 2 * (a * d - b * c) / ((a + c) * (c + d) + (a + b) * (b + d))


def test_the_cut_has_the_best_hss_of_those_that_keep_the_count():
    score, error = np.random.default_rng(2).normal(size=(2, 1000))
    raining = score + 2 * error > 2.5
    cuts = {cut: heidke(score > cut, raining) for cut in score}
    allowed = [hss for cut, hss in cuts.items() if abs((score > cut).sum() / raining.sum() - 1) <= 0.05]
    found = best_threshold(score, raining, 0.05)
    assert found.hss == pytest.approx(max(allowed)) == heidke(score > found.value, raining)
    assert found.hss < max(cuts.values())
    assert found.count_ratio == (score > found.value).sum() / raining.sum()


def test_tied_scores_are_cut_nearest_the_count():
    found = best_threshold(np.array([0, 0, 0, 0, 1, 2, 2, 2.0]), np.arange(8) >= 6, 0.05)
    assert (found.value, found.count_ratio) == (1.5, 1.5)


@pytest.mark.parametrize(("score", "raining"), [([1, 1], [0, 1]), ([1, 2], [0, 0]), ([1, 2], [1, 1])])
def test_there_is_no_cut_without_two_scores_and_two_groups(score, raining):
    assert best_threshold(np.array(score, float), np.array(raining, bool), 0.05) is None
