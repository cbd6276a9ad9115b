import numpy as np
import pytest
from scipy import linalg

from hecore.calibration.regression import Moments, ranked_discriminants, stepwise_line


def noise(rows=6, columns=4000):
    return np.random.default_rng(1).normal(size=(rows, columns))


def test_stepwise_finds_the_planted_pair_with_scipys_coefficients():
    x = 250 + 10 * noise(7)
    target = 3 - 0.2 * x[1] + 0.5 * x[4] + 0.1 * x[6]
    line = stepwise_line(Moments.of(x[:6], target), range(6), 2)
    expected, *_ = linalg.lstsq(np.column_stack([x[4], x[1], np.ones(target.size)]), target)
    assert line.chosen == (4, 1)
    assert (*line.weights, line.intercept) == pytest.approx(expected)
    assert line.weights == pytest.approx((0.5, -0.2), abs=0.01)
    assert line.explained == pytest.approx(np.corrcoef(line(x), target)[0, 1] ** 2)


def test_the_discriminant_is_fishers_on_a_pair_that_stepwise_would_miss():
    x = noise()
    raining = np.arange(x.shape[1]) % 4 == 0
    x[0] += 1.0 * raining
    x[3] *= 5
    x[2] = x[3] + 0.5 * x[2] + 2.0 * raining
    moments = Moments.of(x, raining)
    line = ranked_discriminants(x, raining, 2)[0]
    wet, dry = x[2:4, raining], x[2:4, ~raining]
    within = sum(np.cov(group, bias=True) * group.shape[1] for group in (wet, dry))
    fisher = linalg.solve(within, wet.mean(axis=1) - dry.mean(axis=1))
    assert line.chosen == (2, 3)
    assert np.array(line.weights) / linalg.norm(line.weights) == pytest.approx(fisher / linalg.norm(fisher))
    assert stepwise_line(moments, range(6), 2).chosen[0] == 0


def test_constant_collinear_and_missing_predictors_are_passed_over():
    x = noise(4)
    target = x[0] + x[1] > 0
    x[1], x[2], x[3, 7] = 2 * x[0] + 1, np.float32(233.3), np.nan
    assert stepwise_line(Moments.of(x, target), range(4), 2).chosen == (0,)
    assert {line.chosen for line in ranked_discriminants(x, target, 2)} == {(0,), (1,)}
    assert stepwise_line(Moments.of(x, target), [2, 3], 2).chosen == ()
    assert stepwise_line(Moments.of(x, np.full(target.size, 0.3)), range(4), 2).chosen == ()
