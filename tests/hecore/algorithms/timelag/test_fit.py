"""Planted models on simulated samples."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.signal import lfilter

import hecore
from benchmarks.samples.timelag import simulated_piece
from hecore.algorithms.timelag import training_sample
from hecore.algorithms.timelag.fit import METHOD
from hecore.algorithms.timelag.parameters import TimelagParameters
from hecore.errors import InputError

ROWS = 12_000


def series(seed, mean=240, spread=12):
    """At lags 0 to 3, each like the last."""
    noise = np.random.default_rng(seed).standard_normal((5, ROWS))
    return mean + spread * (0.6 * noise[4] + 0.8 * noise[:4])


WINDOW, VAPOUR, NOISE = series(0), series(1, 225, 5), series(2, 0, 1)[0]


def tropical_mm_h(dbz):
    return (10 ** (dbz / 10) / 250) ** (1 / 1.2)


def sample_of(dbz, raining=WINDOW[0] < 240, **columns):
    lags = {f"timelag_window_{lag}": WINDOW[lag] for lag in (1, 2, 3)}
    reference = np.where(raining, tropical_mm_h(dbz), 0)
    return pd.DataFrame(
        {"reference": reference, "C13": WINDOW[0], "timelag_step_minutes": 10} | lags | columns
    )


def fitted(sample, **settings):
    return hecore.calibrate("timelag", sample, parameters=TimelagParameters(**settings))


def table(fit, title):
    return next(finding.rows for finding in fit.findings if finding.title.startswith(title))


def test_planted_lags_and_weights_are_recovered():
    vapour = {"C09": VAPOUR[0]} | {f"timelag_C09_{lag}": VAPOUR[lag] for lag in (1, 2, 3)}
    dbz = 33 - 0.25 * (WINDOW[2] - 240) + 0.3 * (VAPOUR[1] - 225) + NOISE
    parameters = fitted(sample_of(dbz, **vapour)).parameters
    equation = parameters.night[0].equation
    assert equation.weights() == pytest.approx({("window", 2): -0.25, ("vapour", 1): 0.3}, abs=0.01)
    assert (equation.form, parameters.step_minutes, parameters.vapour_band) == ("regression", 10, "C09")


@pytest.mark.parametrize(("delay", "delta"), [(0, (0.6,)), (1, (0.7,)), (0, (-0.5,)), (0, (1.0, -0.48))])
def test_a_planted_denominator_is_recovered_and_preferred(delay, delta):
    weights = lfilter([0] * delay + [-0.12], [1, *np.negative(delta)], [1, 0, 0, 0])
    sample = sample_of(33 + weights @ (WINDOW - 240) + 0.2 * NOISE)
    (response,) = fitted(sample).parameters.night[0].equation.responses
    assert response.delay == delay
    assert response.omega == pytest.approx((-0.12,), abs=0.004)
    assert response.delta == pytest.approx(delta, abs=0.04)


def test_weights_that_no_ratio_gives_keep_the_regression():
    sample = sample_of(33 + np.array([-0.1, 0, 0, -0.15]) @ (WINDOW - 240) + 0.5 * NOISE)
    equation = fitted(sample).parameters.night[0].equation
    assert equation.weights() == pytest.approx({("window", 0): -0.1, ("window", 3): -0.15}, abs=0.005)


def with_arma_errors(phi, theta):
    shocks = np.random.default_rng(3).standard_normal((40, ROWS))
    dbz = 33 - 0.2 * (WINDOW - 240) + lfilter([1, *theta], [1, -phi], 1.5 * shocks, axis=0)[:-5:-1]
    return sample_of(dbz[0], **{f"timelag_radar_{lag}": tropical_mm_h(dbz[lag]) for lag in (1, 2, 3)})


@pytest.mark.parametrize(("phi", "theta"), [(0.7, ()), (0.6, (0.35,))])
def test_planted_arma_errors_are_recovered(phi, theta):
    fit = fitted(with_arma_errors(phi, theta)).parameters.night[0]
    assert fit.correction.errors.phi == pytest.approx((phi,), abs=0.05)
    assert fit.correction.errors.theta == pytest.approx(theta, abs=0.06)
    assert {name for name, _ in fit.inputs} == {"window"}


def test_lagged_radar_is_a_predictor_when_asked_for():
    equation = fitted(with_arma_errors(0.7, ()), lagged_radar=True).parameters.night[0].equation
    expected = {("radar", 1): 0.7, ("window", 0): -0.2, ("window", 1): 0.14}
    assert equation.weights() == pytest.approx(expected, abs=0.03)


def test_the_volume_is_kept_though_a_regression_in_dbz_is_low():
    sample = sample_of(33 - 0.1 * (WINDOW[0] - 240) + 3 * NOISE)
    parameters = fitted(sample).parameters
    assert METHOD.predict(sample, parameters).sum() == pytest.approx(sample["reference"].sum(), rel=1e-3)
    # A log-normal's mean over its median.
    expected = np.exp((3 * np.log(10) / 12) ** 2 / 2)
    assert parameters.night[0].scaling.volume_factor == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("columns", [{}, {"C08": VAPOUR[0]}])
def test_the_plain_rule_calls_rare_rain_too_often_and_a_margin_keeps_the_count(columns):
    sample = sample_of(30 + NOISE, WINDOW[0] + 4 * NOISE < 222, **columns)
    raining = (sample["reference"] > 0).sum()
    plain, angle = (fitted(sample, rule=rule, lags=0) for rule in ("plain", "angle"))
    assert (METHOD.predict(sample, plain.parameters) > 0).sum() > 2 * raining
    assert (METHOD.predict(sample, angle.parameters) > 0).sum() == pytest.approx(raining, abs=2)
    assert {"plain", "angle" if columns else "length"} <= {
        row["rule"].split()[0] for row in table(angle, "Where")
    }


def sunlit_sample(is_day):
    reflectance = series(4, 0.6, 0.1)[0]
    dbz = 33 + np.where(is_day, 20 * (reflectance - 0.6), -0.2 * (WINDOW[0] - 240)) + 0.3 * NOISE
    return sample_of(dbz, timelag_day=1.0 * is_day, timelag_reflectance=np.where(is_day, reflectance, np.nan))


def test_day_and_night_have_their_own_models_and_plots():
    sample = sunlit_sample(np.arange(ROWS) % 2 == 0)
    parameters = fitted(sample).parameters
    assert parameters.day[0].equation.weights() == pytest.approx({("reflectance", 0): 20}, rel=0.02)
    assert parameters.night[0].equation.weights() == pytest.approx({("window", 0): -0.2}, rel=0.02)
    METHOD.draw(figure := Figure(), sample, parameters)
    assert [axes.get_title().partition(":")[0] for axes in figure.axes[:6]] == 3 * ["Day"] + 3 * ["Night"]


def test_with_little_day_the_night_form_serves_both():
    sample = sunlit_sample(np.arange(ROWS) < 300)
    fit = fitted(sample)
    assert not fit.parameters.day
    assert np.isfinite(METHOD.predict(sample, fit.parameters)).all()
    assert "a model for the day" in {row["what"] for row in table(fit, "Skipped")}


def test_a_night_fit_never_reads_a_sunlit_shortwave_band():
    shortwave = WINDOW[0] + series(5, 5, 5)[0]
    night = sample_of(30 + 0.5 * (shortwave - WINDOW[0]), C07=shortwave, timelag_day=0.0)
    parameters = fitted(night).parameters
    by_day = METHOD.predict(night.assign(C07=shortwave + 40, timelag_day=1.0), parameters)
    np.testing.assert_array_equal(by_day, METHOD.predict(night.drop(columns="C07"), parameters))


def test_lags_of_another_step_are_not_used():
    sample = sample_of(33 - 0.25 * (WINDOW[1] - 240) + NOISE)
    parameters = fitted(sample).parameters
    slower = METHOD.predict(sample.assign(timelag_step_minutes=30), parameters)
    np.testing.assert_array_equal(slower, METHOD.predict(sample[["C13"]], parameters))


def test_a_window_alone_is_fitted_and_the_rest_is_named():
    fit = fitted(
        sample_of(33 - 0.25 * (WINDOW[0] - 240))[["reference", "C13"]].rename(columns={"C13": "C14"})
    )
    assert fit.parameters.night[0].equation.weights() == pytest.approx({("window", 0): -0.25}, abs=1e-4)
    assert {"vapour", "albedo", "lags", "ARMA errors"} <= {row["what"] for row in table(fit, "Skipped")}


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"C13": np.nan}, "lacks the window band"),
        ({"reference": 2.0}, "too few dry matches"),
        ({"reference": 0.0}, "too little rain"),
        ({"timelag_window_1": WINDOW[1] - 273}, "timelag_window_1 .* Celsius"),
        ({"timelag_albedo": 12.0}, "percent"),
        ({"timelag_step_minutes": 600}, "must be 0.25 to 180 minutes"),
        ({"C13": 230.0, "timelag_step_minutes": np.nan}, "no predictor tells"),
    ],
)
def test_an_unfit_sample_gets_a_reason(changes, reason):
    with pytest.raises(InputError, match=reason):
        fitted(sample_of(33 + NOISE).assign(**changes))


def test_rows_are_kept_evenly_from_every_piece(monkeypatch):
    monkeypatch.setattr(training_sample, "MOST_KEPT", 3000)
    kept = METHOD.training_sample(
        (simulated_piece(2500, seed).assign(piece=seed) for seed in range(4)), TimelagParameters()
    )
    assert len(kept) == 3000
    assert kept["piece"].value_counts().to_numpy() == pytest.approx(750, abs=70)


def test_a_missing_band_does_not_cost_the_lags():
    dbz = 33 - 0.25 * (WINDOW[1] - 240) + 0.3 * (VAPOUR[1] - 225)
    sample = sample_of(dbz, C08=VAPOUR[0], timelag_C08_1=VAPOUR[1])
    parameters, wet = fitted(sample).parameters, WINDOW[0] < 239
    rate_mm_h = METHOD.predict(sample.drop(columns=["C08", "timelag_C08_1"]), parameters)
    assert np.corrcoef(np.log(rate_mm_h[wet]), WINDOW[1][wet])[0, 1] < -0.99
