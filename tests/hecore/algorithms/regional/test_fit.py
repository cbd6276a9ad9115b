"""All on simulated matches, with planted answers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from pydantic import ValidationError

import hecore
from hecore.algorithms.regional.estimate import makers_of
from hecore.algorithms.regional.fit import METHOD
from hecore.algorithms.regional.parameters import ProbabilityTable, RegionalParameters
from hecore.calibration.sample_checks import as_sample
from hecore.calibration.scenes import sample_of_scene
from hecore.retrieval.retrieve import observed

SHAPE = (80, 100)
FEWER = hecore.Quality.FEWER_INPUTS


def fields(seed, **ranges):
    random = np.random.default_rng(seed)
    return [random.uniform(low, high, SHAPE) for low, high in ranges.values()]


def scene_of(**images):
    held = {name: (("y", "x"), image) if np.ndim(image) else image for name, image in images.items()}
    return xr.Dataset(held, attrs={"pixel_km": 4.0})


def scatter(seed):
    """Its mean is 1, and its geometric mean 0.88."""
    return np.random.default_rng(seed).lognormal(-0.125, 0.5, SHAPE)


def trade_winds(seed):
    t, pw, stability, vapour = fields(seed, t=(255, 300), pw=(20, 60), s=(0.002, 0.006), vapour=(225, 250))
    rate = (t < 250 + 0.5 * pw) * 6 * (t / 265) ** -20 * (0.004 / stability) * scatter(seed + 100)
    return scene_of(C13=t, C08=vapour, pw=pw, rh=70.0, stability=stability, reference=rate)


def window_only(rains):
    (t,) = fields(1, t=(210, 300))
    return scene_of(C13=t, reference=rains(t) * 5 * (t / 250) ** -8 * scatter(2))


def found(calibration, title):
    return next(each.rows for each in calibration.findings if title in each.title)


@pytest.fixture(scope="module")
def fit():
    return hecore.calibrate("regional", trade_winds(0))


def test_the_planted_boundary_and_law_are_recovered(fit):
    boundary, law = fit.parameters.detectors[0], fit.parameters.laws[0]
    assert (boundary.predictors, boundary.rains) == (("window", "pw"), "below")
    assert (boundary.intercept, boundary.slopes[0].per_unit) == pytest.approx((250, 0.5), rel=1e-3, abs=0.01)
    assert set(law.predictors) == {"window", "stability"}
    rows = as_sample(pd.DataFrame({"C13": [258, 272], "pw": 55, "stability": [0.003, 0.005], "reference": 0}))
    assert METHOD.predict(rows, fit.parameters) == pytest.approx([13.7, 2.85], rel=0.12)


def test_another_scene_gets_its_area_and_volume_of_rain(fit):
    scene = trade_winds(5)
    rate = hecore.retrieve("regional", scene, fit)
    assert ((rate > 0) == (scene.reference > 0)).mean() > 0.995
    assert float(rate.sum() / scene.reference.sum()) == pytest.approx(1, abs=0.04)
    assert not rate.quality.any() and "understates heavy rain" in rate.caution


def test_a_samples_rates_are_the_retrievals(fit):
    scene = trade_winds(6)
    scene["pw"][:10], scene["stability"][5:15] = np.nan, np.nan
    sample = sample_of_scene("regional", scene, fit.parameters)
    expected = hecore.retrieve("regional", scene, fit).values.ravel()
    np.testing.assert_array_equal(METHOD.predict(sample, fit.parameters), expected)


def test_a_missing_predictor_falls_back_and_is_flagged(fit):
    scene = trade_winds(7)
    scene["pw"][:10], scene["C13"][-1] = np.nan, np.nan
    rate = hecore.retrieve("regional", scene, fit)
    assert (rate.quality[:10] == FEWER).all() and not rate.quality[10:-1].any()
    assert np.isnan(rate[-1]).all() and np.isfinite(rate[:-1]).all()
    bare = hecore.retrieve("regional", trade_winds(7)[["C13"]], fit)
    assert (bare.quality == FEWER).all() and bare.attrs["missing_predictors"] == "pw,stability"
    assert float(bare.sum() / scene.reference.sum()) == pytest.approx(1, abs=0.06)


def test_rates_are_bounded_far_outside_the_fitted_range(fit):
    t, pw, stability = fields(8, t=(150, 350), pw=(0, 120), stability=(-0.05, 0.05))
    rate = hecore.retrieve("regional", scene_of(C13=t, pw=pw, stability=stability), fit).values
    assert ((rate >= 0) & (rate <= 100)).all() and not rate[t > 281].any()


def test_the_fitted_window_band_is_preferred_and_the_other_is_flagged(fit):
    scene = trade_winds(7)
    assert (hecore.retrieve("regional", scene.rename(C13="C14"), fit).quality == FEWER).all()
    on_14 = fit.parameters.with_changes(window_band="C14")
    rate = hecore.retrieve("regional", scene.assign(C14=scene.C13, C13=scene.C13 + 20), on_14)
    assert not rate.quality.any() and ((rate > 0) == (scene.reference > 0)).mean() > 0.99


def test_a_calibration_is_the_same_after_saving_and_can_be_drawn(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    assert hecore.load_calibration(tmp_path / "fit.json") == fit
    METHOD.draw(
        figure := Figure(), sample_of_scene("regional", trade_winds(0), fit.parameters), fit.parameters
    )
    titles = " ".join(axes.get_title() for axes in figure.axes)
    assert all(word in titles for word in ("Probability", "Raining", "decile", "Additive", "Multiplicative"))
    assert {"predictors": "rh", "because": "it is constant"} in found(fit, "skipped")


def test_noise_is_not_chosen_and_the_threshold_is_unbiased():
    t, lot, *noise = fields(3, t=(200, 290), lot=(0, 1), a=(225, 250), b=(20, 60))
    rains = lot < 1 / (1 + np.exp((t - 230) / 6))
    scene = scene_of(C13=t, C08=noise[0], pw=noise[1], reference=rains * 5 * (t / 230) ** -8 * scatter(4))
    fit = hecore.calibrate("regional", scene)
    (boundary,), (law,) = fit.parameters.detectors, fit.parameters.laws
    assert boundary.intercept == pytest.approx(230, abs=1) and (t < boundary.intercept).sum() == rains.sum()
    assert (law.origin, law.exponent) == pytest.approx((0, -8), abs=0.5)
    assert found(fit, "alone")[0]["unbiased probability"] == pytest.approx(0.5, abs=0.06)


def test_warm_showers_under_dry_cirrus_keep_the_table():
    scene = window_only(lambda t: (t > 270) & (t < 285))
    fit = hecore.calibrate("regional", scene)
    assert isinstance(fit.parameters.detectors[0], ProbabilityTable)
    assert ((hecore.retrieve("regional", scene, fit) > 0) == (scene.reference > 0)).mean() > 0.98


def test_warm_tops_near_the_surface_rain_and_cold_ground_does_not():
    scene = window_only(lambda t: t < 292).assign(t_surface=297.0)
    fit = hecore.calibrate("regional", scene)
    t, rate = scene.C13.values, hecore.retrieve("regional", scene, fit).values
    assert rate[t < 291].all() and not rate[t > 293].any()
    winter = scene_of(C13=np.full(SHAPE, 255.0), t_surface=263.0)
    assert not hecore.retrieve("regional", winter, fit).any()


def test_daytime_predictors_have_a_night_fit_beside_them():
    t, bright = fields(9, t=(255, 300), bright=(0.1, 0.9))
    sun = np.where(np.arange(100) < 60, 0.8, -0.5) + 0 * t
    rate = ((t < 280) & (bright > 0.5)) * 4 * scatter(1)
    scene = scene_of(C13=t, C02=bright * sun.clip(0), sun_cosine=sun, reference=rate)
    fit = hecore.calibrate("regional", scene)
    assert [set(each.predictors) for each in fit.parameters.detectors] == [
        {"window", "reflectance"},
        {"window"},
    ]
    ours = hecore.retrieve("regional", scene, fit)
    assert ((ours > 0) == (rate > 0))[:, :60].mean() > 0.95 and ours[:, 60:].any() and not ours.quality.any()
    blind = hecore.retrieve("regional", scene.drop_vars("C02"), fit)
    np.testing.assert_array_equal(blind.quality == FEWER, sun > 0)


def test_trade_winds_rise_on_hawaiis_windward_side():
    lat, lon, t = np.full((1, 3), 19.6), np.array([[-155.2, -155.9, -153.0]]), np.full((1, 3), 280.0)
    scene = scene_of(C13=t, lat=lat, lon=lon, u925=-10.0, v925=0.0)
    seen = observed("regional", scene, RegionalParameters())
    makers = makers_of(seen, ("upslope_925_25km", "upslope_850_25km"), "C13")
    ((windward, lee, sea),) = makers["regional_upslope_925_25km"](slice(None))
    assert windward > 0.2 and lee < -0.2 and sea == 0 and "regional_upslope_850_25km" not in makers


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda rows: rows.drop(columns="C13"), "needs the window band"),
        (lambda rows: rows.assign(C13=260.0), "it is constant"),
        (lambda rows: rows.assign(reference=100 * rows.reference.clip(0, 9)), "cannot be mm/h"),
        (lambda rows: rows.assign(reference=2.0), "0 dry matches"),
        (lambda rows: rows.assign(stability=40 * rows.pw), r"stability reaches .* \(K/m\)"),
    ],
)
def test_a_sample_that_cannot_be_fitted_gets_its_reason(change, reason):
    with pytest.raises(hecore.InputError, match=reason):
        hecore.calibrate("regional", change(trade_winds(0).to_dataframe().reset_index(drop=True)))


def test_parameters_that_could_give_no_rate_are_refused(fit):
    law = fit.parameters.laws[-1]
    for changes in (
        {"laws": ()},
        {"laws": [law.model_dump() | {"origin": law.centre}]},
        {"candidates": ["x"]},
    ):
        with pytest.raises(ValidationError):
            fit.parameters.with_changes(**changes)


def test_a_large_sample_is_thinned_evenly():
    pieces = [
        as_sample(pd.DataFrame({"reference": np.full(10_000, rate), "C13": 260.0})) for rate in (0, 0, 0, 4)
    ]
    kept = METHOD.training_sample(pieces, RegionalParameters(most_rows=10_000))
    assert len(kept) == 10_000 and kept["reference"].mean() == pytest.approx(1, abs=0.05)
