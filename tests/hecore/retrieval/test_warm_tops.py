import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import zoom

import hecore
from hecore import HydroEstimatorParameters, InputError
from tests.direct_hydro_estimator import direct_rate, share_that_differs
from tests.hecore.retrieval.scenes import DIMS, clouds, lone_core, scene_of, seen_at


def with_forecast_level(algorithm, tb, level_k, calibration=None):
    t_el = DIMS, np.broadcast_to(np.float32(level_k), tb.shape), {"origin": "gfs"}
    scene = scene_of(tb, seen_at(10, tb.shape), pw=38, t_el=t_el)
    return hecore.retrieve(algorithm, scene, calibration, without="limb,parallax").values


@given(seed=st.integers(0, 1000), pixel_km=st.sampled_from([4.0, 10.0, 30.0]), warmer_k=st.integers(0, 40))
def test_warm_tops_equal_the_direct_scan(seed, pixel_km, warmer_k):
    random = np.random.default_rng(seed)
    tb = np.where(random.random((70, 90)) < 0.02, np.nan, clouds((70, 90), seed) + warmer_k)
    level_k = np.where(random.random(tb.shape) < 0.2, np.nan, clouds(tb.shape, seed + 1) - 10)
    rate = hecore.retrieve("he", scene_of(tb, pw=45, rh=60, t_el=level_k).assign_attrs(pixel_km=pixel_km))
    assert share_that_differs(rate.values, direct_rate(tb, 45, 60, pixel_km, warm_top=level_k)) <= 2e-4


@pytest.mark.parametrize(
    ("core_k", "level_k"),
    [
        (228, 233),  # 0.9 × 20 K
        (235, 245),  # 0.9 × 32 K is held to 25, and a top just 10 K colder than the level is still trusted
        (222, 233),  # 11 K colder: 0.6 × 20 K
        (225, 250),  # 0.6 × 37 K is held to 15
        (210, 213),
        (210, 200),
        (210, np.nan),
    ],
)
def test_a_top_that_is_lowered_to_210_k_rains_as_one_at_210_k(core_k, level_k):
    rate = hecore.retrieve("he", scene_of(lone_core(core_k, 245), pw=38, t_el=level_k))
    assert float(rate[20, 20]) == pytest.approx(23.44, abs=1e-3)


def test_a_top_warmer_than_250_k_can_become_cloud():
    scene = scene_of(lone_core(265, 270), pw=38, t_el=260)
    assert float(hecore.retrieve("he", scene)[20, 20]) == pytest.approx(0.5)  # the rate at 240 K
    assert not hecore.retrieve("he", scene, without="el").any()


@pytest.mark.parametrize("algorithm", ["he", "ae"])
@pytest.mark.parametrize("level_k", [213, 228, 260])
def test_smoothing_leaves_an_even_level_alone(algorithm, level_k):
    tb = clouds((60, 60))
    exact = hecore.retrieve(algorithm, scene_of(tb, pw=38, t_el=level_k)).values
    assert share_that_differs(with_forecast_level(algorithm, tb, level_k), exact) == 0


def test_a_patch_of_warm_levels_is_not_ringed_with_rain():
    # Neither no level nor one of 265 K changes a top of 232 K, but those between make it up to 9 times as wet.
    cells_k = np.full((15, 15), 213.0)
    cells_k[4:11, 4:11] = 265
    tb = np.full((210, 210), 232.0)
    rate = with_forecast_level("ae", tb, zoom(cells_k, 14, order=1))
    assert rate.max() < 1.5 * rate.min()


def test_the_switch_to_the_weak_rule_draws_no_edge_around_a_cold_top():
    tb = np.full((41, 400), 240.0)
    tb[20, 60] = 229
    unsmoothed = HydroEstimatorParameters().with_changes(adjustments={"warm_top_smoothing_km": 0})
    sharp, smooth = (with_forecast_level("he", tb, 240, each)[20, 135:] for each in (unsmoothed, None))
    assert (sharp[1:] / sharp[:-1]).max() > 2 and (smooth[1:] / smooth[:-1]).max() < 1.05
    assert smooth[-1] == pytest.approx(sharp[-1], rel=1e-3)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"t_el": -45.0}, "t_el .* Celsius"),
        ({"t_surface": 21.0}, "t_surface .* Celsius"),
        ({"t_el": lone_core(9999.0)}, "t_el holds 9999"),
        ({"rh_deep": 0.85}, "fraction"),
    ],
)
def test_a_field_in_other_units_or_with_a_fill_value_is_refused(fields, words):
    with pytest.raises(InputError, match=words):
        hecore.retrieve("he", scene_of(lone_core(210), pw=38, **fields))
