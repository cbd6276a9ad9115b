import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

import hecore
from benchmarks.skill.holding_out import held_out_rates
from benchmarks.skill.samples import SAMPLES
from hecore.algorithms.hydro_estimator.fit import METHOD
from hecore.calibration.distributions import skill_of
from hecore.calibration.scenes import sample_of_scene
from hecore.errors import InputWarning
from hecore.quality import Quality
from hecore.retrieval.screening import with_climatology

DEFAULTS = hecore.HydroEstimatorParameters()
DIMS = ("y", "x")


def curve(rate_mm_h, **changes):
    table = {"x": (200, 250), "y": (rate_mm_h, rate_mm_h / 10)}
    return {"warmest_k": 260, "least_z": -2, "k_per_z": 0, "rate_mm_h_by_k": table} | changes


def fitted(*curves, **rest):
    return DEFAULTS.with_changes(fitted={"curves": curves, **rest})


def clouds(seed=0, shape=(96, 128)):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), 3, mode="wrap")
    return (250 + 22 * field / field.std()).clip(190, 300).astype(np.float32)


def scene_of(tb_k, time="2025-06-01T12:00Z", **fields):
    held = {name: (DIMS, each) if np.ndim(each) else each for name, each in {"C13": tb_k, **fields}.items()}
    return xr.Dataset(held, attrs={"pixel_km": 4.0, "time": time})


def test_a_rate_is_the_curve_at_t_less_z_times_the_factors():
    # One pixel at 220 K among four at 240 K: the mean is 236 K, the deviation 8 K, and Z is 2.
    tb_k = np.full((9, 9), 290, np.float32)
    tb_k[4, 2:7] = 240, 240, 220, 240, 240
    parameters = fitted(
        curve(20, k_per_z=5, least_z=0), radius_km=60, factor_by_pw={"x": (20, 60), "y": (0.5, 1.5)}
    )
    rate = hecore.retrieve("he", scene_of(tb_k, pw=50.0, rh=30.0), parameters)
    assert rate.values[4, 4] == rate.values.sum() == pytest.approx(16.4 * 1.25)
    assert "rh (neutral in this calibration)" in rate.left_out


def test_rows_of_a_sample_get_the_rates_of_their_pixels():
    tb_k, random = clouds(), np.random.default_rng(1)
    tb_k[5, 5:9] = np.nan
    ranges = {"pw": (20, 60), "rh": (30, 90), "t_el": (200, 250), "upslope": (-1, 1), "reference": (0, 1)}
    fields = {name: random.uniform(*ends, tb_k.shape) for name, ends in ranges.items()}
    lat, lon = np.meshgrid(np.linspace(20, 5, 96), np.linspace(-70, -50, 128), indexing="ij")
    scene = scene_of(tb_k, lat=lat, lon=lon, **fields)
    earlier = scene_of(np.roll(tb_k, -2, 1) + 3, "2025-06-01T11:50Z", lat=lat, lon=lon)
    rising = {"x": (-30, 0, 90), "y": (0.5, 1, 2)}
    parameters = fitted(
        curve(20, k_per_z=5),
        curve(40, south=0, west=-75, least_z=0.25, warmest_k=270),
        radius_km=120,
        lowering_share=0.5,
        step_minutes=10,
        **{f"factor_by_{name}": rising for name in ("pw", "rh", "w", "warming_k_h")},
    )
    sample = sample_of_scene("he", scene, DEFAULTS, previous=[earlier])
    for each in (DEFAULTS, parameters):
        rate = hecore.retrieve("he", scene, each, previous=[earlier])
        np.testing.assert_allclose(METHOD.predict(sample, each), rate.values[~np.isnan(tb_k)], 1e-5)
    assert {"el", "orography", "pw", "rh", "growth"} <= set(rate.adjustments.split(","))
    assert np.isnan(rate.values[5, 5:9]).all()


def test_growth_follows_the_cloud_and_without_the_earlier_scan_is_neutral_and_flagged():
    tb_k = clouds()
    growth = {"x": (-48, 0, 48), "y": (3, 1, 0.2)}
    parameters = fitted(curve(20), factor_by_warming_k_h=growth, step_minutes=10)
    scene, earlier = scene_of(tb_k, pw=40.0), scene_of(np.roll(tb_k, -3, 1) + 4, "2025-06-01T11:50Z")
    grown, alone = (hecore.retrieve("he", scene, parameters, previous=each) for each in ([earlier], None))
    off = hecore.retrieve("he", scene, parameters, previous=[earlier], without="growth")
    # It cooled 4 K in 10 minutes, which is 24 K/h, as it moved 3 pixels.
    ratio = grown.values[alone > 0] / alone.values[alone > 0]
    assert np.quantile(ratio, [0.25, 0.75]) == pytest.approx([2, 2], abs=0.2)
    np.testing.assert_array_equal(off, alone)
    assert (alone.quality & Quality.FEWER_INPUTS).all()
    assert not (off.quality & Quality.FEWER_INPUTS).any()


def test_boxes_blend_without_a_seam_and_a_borrowing_box_is_flagged():
    lon = np.linspace(-82.5, -37.5, 901)[None]
    scene = scene_of(np.full(lon.shape, 200.0), lat=7.5 + 0 * lon, lon=lon, pw=40.0)
    rate = hecore.retrieve("he", scene, fitted(curve(10), curve(30, south=0, west=-75)))
    assert rate.values[0, [0, 300, 900]] == pytest.approx([10, 30, 10], abs=1e-3)
    assert np.abs(np.diff(rate.values)).max() < 0.3
    is_flagged = (rate.quality.values & Quality.DEFAULT_CALIBRATION) > 0
    assert (is_flagged == ((lon < -75) | (lon >= -60))).all()


def test_a_fit_that_never_saw_moisture_vary_keeps_the_volume_with_any_or_none():
    tb_k = clouds()
    reference_mm_h = (255 - tb_k).clip(0) / 10 * np.random.default_rng(2).lognormal(0, 0.7, tb_k.shape)
    scene = scene_of(tb_k, reference=reference_mm_h)
    dry_air = scene.assign(pw=15.0, rh=30.0)
    assert hecore.retrieve("he", dry_air, hecore.calibrate("he", dry_air)).sum() == pytest.approx(
        reference_mm_h.sum(), rel=1e-3
    )
    fit = hecore.calibrate("he", scene)
    assert hecore.retrieve("he", scene, fit).sum() == pytest.approx(reference_mm_h.sum(), rel=1e-3)


def test_rain_that_the_algorithm_made_with_other_constants_is_recovered_on_another_scene():
    truth = DEFAULTS.with_changes(rate_at_210_k_by_pw={"x": (0,), "y": (12,)})
    scene, other = (scene_of(clouds(seed, (160, 160)), pw=45.0, rh=85.0) for seed in (0, 1))
    fit = hecore.calibrate("he", scene.assign(reference=hecore.retrieve("he", scene, truth)))
    ours, theirs = (hecore.retrieve("he", other, each).values.ravel() for each in (fit, truth))
    assert np.corrcoef(ours, theirs)[0, 1] > 0.98
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.05)
    sample = sample_of_scene("he", other.assign(reference=0 * other["C13"]), DEFAULTS)
    np.testing.assert_allclose(METHOD.predict(sample, fit.parameters), ours, 1e-5)


def test_only_a_fit_that_keeps_the_pattern_takes_the_climatology():
    scene = scene_of(np.full((4, 4), 200.0))
    rate = hecore.retrieve("he", scene, fitted(curve(20)))
    assert rate.moisture == "none" and not rate.quality.any()
    with pytest.warns(InputWarning, match="climatology"):
        hecore.retrieve("he", scene, fitted(curve(20), keeps_pattern=True))


@pytest.mark.parametrize("supplied", [xr.Dataset.copy, with_climatology])
def test_a_fitted_moisture_factor_is_neutral_and_flagged_without_a_measurement(supplied):
    parameters = fitted(curve(20), factor_by_pw={"x": (30, 60), "y": (0.2, 2)})
    rate = hecore.retrieve("he", supplied(scene_of(np.full((4, 4), 200.0))), parameters)
    assert (rate == 20).all()
    assert (rate.quality & Quality.NO_FRESH_GFS).all()


def test_on_unseen_orbits_over_brazil_it_mends_the_volume_and_keeps_the_pattern(real_data):
    brazil = SAMPLES[0]
    cases = brazil.cases_in(real_data / "matched")
    ours = np.concatenate(held_out_rates("he", cases), axis=None)
    theirs = np.concatenate([case.reference for case in cases], axis=None)
    known = np.isfinite(ours + theirs)
    skill = skill_of(ours[known], theirs[known])
    # The defaults' figures were worked out apart from this code.
    assert (brazil.pw_mm, brazil.rh_percent, skill.samples) == (55, 75, 153_051)
    assert 0.6 <= skill.volume_ratio <= 1.6
    assert skill.rmse_mm_h <= 4.36 / 2
    assert skill.hss >= 0.291 - 0.03
    assert skill.correlation >= 0.248 - 0.03
    assert (ours[known] > 10).sum() > 100
