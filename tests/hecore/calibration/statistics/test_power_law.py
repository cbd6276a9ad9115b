import numpy as np
import pytest
from scipy import stats

from hecore.calibration.regression import fit_power_law


@pytest.mark.parametrize(("alpha", "beta", "gamma"), [(900, -1.5, -180), (0.002, 2, -150)])
def test_a_planted_law_is_found(alpha, beta, gamma):
    x = np.random.default_rng(3).uniform(195, 260, 8000)
    rate = alpha * (x + gamma) ** beta
    law = fit_power_law(x, rate)
    line = stats.linregress(np.log(x + law.gamma), np.log(rate))
    assert (law.beta, np.log(law.alpha)) == pytest.approx((line.slope, line.intercept))
    assert (law.beta, law.gamma) == pytest.approx((beta, gamma), rel=0.01)
    assert law.alpha == pytest.approx(alpha, rel=0.1)
    assert law(x) == pytest.approx(rate, rel=0.01)


def test_a_steep_exponential_of_negative_values_stays_within_float32():
    x = np.linspace(-90, -10, 500)
    law = fit_power_law(x, np.exp(-x / 10))
    assert x.min() + law.gamma > 0
    assert 0 < np.float32(law.alpha) < np.inf


def test_a_constant_has_no_law():
    assert fit_power_law(np.full(9, 220.0), np.arange(1.0, 10)) is None
    assert fit_power_law(np.arange(1.0, 10), np.ones(9)) is None
