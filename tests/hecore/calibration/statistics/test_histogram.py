import numpy as np
import pytest
from scipy import stats

from hecore.calibration.distributions import matching_table


def test_a_normal_takes_a_lognormals_quantiles_and_volume():
    random = np.random.default_rng(4)
    values, rain = random.normal(size=60_000), random.lognormal(size=40_000)
    x, y = matching_table(values, rain)
    shares = [0.2, 0.5, 0.9, 0.99]
    assert np.interp(stats.norm.ppf(shares), x, y) == pytest.approx(stats.lognorm.ppf(shares, 1), rel=0.05)
    assert np.interp(values, x, y).mean() == pytest.approx(rain.mean())


def test_a_few_extremes_do_not_set_the_top():
    rain = np.append(np.linspace(1, 10, 997), [90, 95, 300])
    _, y = matching_table(np.arange(1000.0), rain, ceiling=100)
    assert 10 < y[-1] < 16


def test_tied_values_share_a_point():
    x, y = matching_table(np.repeat([1.0, 2.0], 500), np.linspace(0, 4, 1000))
    assert (*x, *y) == pytest.approx([1, 2, 1, 3], abs=0.01)
