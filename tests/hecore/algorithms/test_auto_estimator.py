import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hecore
from hecore import InputError, Quality
from tests.hecore.retrieval.scenes import clouds, scene_of, seen_at

NOW = "2025-09-15T18:00Z"


def rates(tb, previous=None, **fields):
    return hecore.retrieve("ae", scene_of(tb, **{"pw": 40} | fields), previous=previous).values[0]


def published_mm_h(tb_k):
    return 1.1183e11 * np.exp(-0.036382 * np.asarray(tb_k, float) ** 1.2)


def test_the_curve_is_the_published_one_held_at_195_k_and_cut_at_250_k():
    expected = [*published_mm_h([195, 195, 210, 230, 249.5]), 0, 0, np.nan]
    np.testing.assert_allclose(rates([180, 195, 210, 230, 249.5, 250, 300, np.nan]), expected, rtol=1e-5)
    assert rates([210]) == pytest.approx(24.0, abs=0.05)


@pytest.mark.parametrize(
    ("tb_k", "pw_mm", "rh", "factor"),
    [
        (220, 25.4, 50, 0.5),
        (220, 50.8, 75, 1.5),
        (220, 76.2, 90, 2),
        (209, 76.2, 90, 1),
        (209, 25.4, 50, 0.5),
    ],
)
def test_the_moisture_factor_is_inches_times_humidity(tb_k, pw_mm, rh, factor):
    assert rates([tb_k], pw=pw_mm, rh=rh) == pytest.approx(factor * published_mm_h(tb_k), rel=1e-5)


def test_the_deep_layer_s_humidity_is_preferred():
    assert rates([220], pw=25.4, rh=90, rh_deep=30) == pytest.approx(0.3 * published_mm_h(220), rel=1e-5)


def test_a_hole_in_the_moisture_is_unknown_under_cloud_and_dry_elsewhere():
    rate = hecore.retrieve("ae", scene_of([220, 290, 220], pw=np.array([[np.nan, np.nan, 40]]), rh=80))
    assert np.isnan(rate[0, 0]) and rate.quality[0, 0] == Quality.BAD_INPUT and rate[0, 1] == 0


def test_a_warm_top_is_lowered_but_never_below_the_lowered_level():
    # A level of 233 K takes off 18 K, down to 215 K.
    expected = published_mm_h([205, 215, 215, 222, 242])
    np.testing.assert_allclose(rates([205, 220, 233, 240, 260], t_el=233), expected, rtol=1e-4)


@given(level_k=st.floats(190, 290))
def test_with_warm_tops_colder_never_means_drier(level_k):
    tb = np.arange(180, 300, 0.25)
    rate = rates(tb, t_el=level_k)
    assert (np.diff(rate) <= 0).all() and (rate >= rates(tb)).all()


@pytest.mark.parametrize(("w_m_s", "factor"), [(-3, 0.2), (-0.5, 0.5), (0, 1), (1, 2), (4, 3.5), (np.nan, 1)])
def test_orography_multiplies_by_one_plus_w(w_m_s, factor):
    assert rates([220], upslope=w_m_s) == pytest.approx(factor * published_mm_h(220), rel=1e-5)


def test_only_tops_that_warmed_are_dry():
    rate = rates([220] * 4 + [np.nan], previous=scene_of([219, 220, 221, np.nan, 200]))
    np.testing.assert_allclose(rate, [0, *published_mm_h([220] * 3), np.nan], rtol=1e-5)


def test_a_cloud_that_did_not_change_keeps_its_rain_under_limb_and_parallax():
    scene = scene_of(clouds((41, 41)), seen_at(60), pw=40)
    with_growth = hecore.retrieve("ae", scene, previous=[scene])
    assert "growth" in with_growth.adjustments
    np.testing.assert_array_equal(with_growth, hecore.retrieve("ae", scene))


def test_in_a_real_sequence_the_tops_that_warmed_lose_their_rain(merged_infrared):
    before, now = (hecore.open_scene(merged_infrared[0], time=f"2019-12-29T18:{m}Z") for m in ("00", "30"))
    rate = hecore.retrieve("ae", now.assign(pw=50), previous=[before])
    tb, warmed = now.C13.values, (now.C13 > before.C13).values
    assert 0.2 < warmed[tb < 250].mean() < 0.8 and rate.previous_time == "2019-12-29T18:00:00Z"
    expected = np.where((tb >= 250) | warmed, 0, published_mm_h(np.maximum(tb, 195)))
    np.testing.assert_allclose(rate, expected, rtol=1e-5)


def test_the_latest_of_several_earlier_scenes_is_used():
    earlier = [scene_of([230], time="2025-09-15T17:50Z"), scene_of([210], time="2025-09-15T17:30Z")]
    assert rates([220], earlier, time=NOW) > 0


def test_the_scan_itself_among_the_earlier_scenes_is_passed_over():
    sequence = [scene_of([210], time="2025-09-15T17:50Z"), scene_of([220], time=NOW)]
    assert rates([220], sequence, time=NOW) == 0


@pytest.mark.parametrize(
    ("earlier", "words"),
    [
        (scene_of([220], time=NOW), "hour before"),
        (scene_of([220], time="2025-09-15T18:10Z"), "hour before"),
        (scene_of([220], time="2025-09-15T16:59Z"), "hour before"),
        (scene_of([220, 220]), "same pixels"),
        (scene_of([220]).rename(C13="C14"), "own band, C13"),
        (scene_of([-53]), "Celsius"),
    ],
)
def test_a_wrong_previous_scene_is_refused(earlier, words):
    with pytest.raises(InputError, match=words):
        rates([220], earlier, time=NOW)
