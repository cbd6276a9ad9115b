import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hecore
from hecore.calibration.distributions import distance_from_perfect, skill_of
from hecore.calibration.fitting import NothingToHoldOut, split_by_time
from hecore.calibration.sample_checks import as_sample
from hecore.calibration.scenes import sample_of_scene

NOON = datetime(2025, 9, 15, 12, tzinfo=UTC)


def at(hours):
    return NOON + timedelta(hours=hours)


def held_hours(rates_by_hour, seen_until=None):
    rows = [{"time": at(hour), "reference": rate} for hour, rate in rates_by_hour.items()] * 500
    sample = as_sample(pd.DataFrame(rows))
    split = split_by_time(sample, seen_until)
    assert (split.held ^ split.fitting).all()
    return sorted({(time - NOON) / timedelta(hours=1) for time in sample["time"][split.held]})


def scene(hour=None, wetness=1.0, seed=0):
    tb_k = np.random.default_rng(seed).uniform(195, 275, (50, 50))
    rate_mm_h = wetness * np.maximum(235 - tb_k, 0) / 4
    attributes = {"pixel_km": 4} | ({} if hour is None else {"time": at(hour)})
    return xr.Dataset(
        {"C14": (("row", "col"), tb_k), "reference": (("row", "col"), rate_mm_h)}, attrs=attributes
    )


def test_whole_days_are_held_out_if_there_are_several_and_else_whole_scans():
    assert held_hours({0: 2, 1: 2, 24: 2, 25: 2, 26: 2}) == [24, 25, 26]
    assert held_hours({0: 2, 1: 2, 2: 2, 3: 2}) == [3]


def test_only_what_the_calibration_in_use_never_saw_is_held_out():
    assert held_hours(dict.fromkeys(range(8), 2), at(5)) == [7]
    with pytest.raises(NothingToHoldOut, match="no match is after"):
        held_hours({0: 2, 1: 2}, at(1))


def test_dry_times_are_widened_but_never_into_what_was_seen():
    assert held_hours({0: 2, 1: 2, 2: 0, 3: 0}) == [1, 2, 3]
    with pytest.raises(NothingToHoldOut, match="too little rain"):
        held_hours({0: 2, 1: 2, 2: 0, 3: 0}, at(1))


def test_skill_and_its_distance_agree_with_a_hand_calculation():
    # Two hits, a miss, no false alarm and one dry: HSS = 2 · 2 / (3 · 2 + 2 · 1).
    skill = skill_of(np.array([4, 4, 0, 0]), np.array([2, 1, 1, 0]))
    assert (skill.hss, skill.volume_ratio) == (0.5, 2)
    assert (skill.correlation, skill.spread_ratio) == pytest.approx((0.5**0.5, 8**0.5))
    expected = math.sqrt(0.25 + (1 - 0.5**0.5) ** 2 + math.log(2) ** 2 / 4 + math.log(8) ** 2 / 16)
    assert distance_from_perfect(skill) == pytest.approx(expected)


def test_one_bare_scene_gives_a_fit_that_is_not_promoted(tmp_path):
    fit = hecore.calibrate("scampr", scene())
    assert (fit.held_out, fit.better, fit.fitted_on.samples) == (None, False, 2500)
    fit.save(tmp_path / "fit.json")
    assert hecore.load_calibration(tmp_path / "fit.json") == fit
    rate = hecore.retrieve("scampr", (other := scene(seed=1)), calibration=fit)
    assert float(rate.mean()) == pytest.approx(float(other["reference"].mean()), rel=0.1)


def test_a_fit_is_better_only_if_it_beats_the_one_in_use_on_unseen_times():
    right = hecore.calibrate("scampr", (scene(hour, seed=hour) for hour in (0, 1)))
    assert right.better and right.held_out.first_time == at(1) and right.fitted_on.samples == 5000
    wetter = hecore.calibrate("scampr", [scene(2, 3), scene(3, 3, seed=3)], in_use=right)
    assert wetter.better and wetter.held_out.in_use_id == right.id
    assert wetter.held_out.in_use.volume_ratio == pytest.approx(1 / 3, rel=0.1)
    misled = hecore.calibrate("scampr", [scene(2, 3), scene(3, seed=3)], in_use=right)
    assert not misled.better and "no nearer" in misled.verdict


def test_a_scenes_sample_holds_no_climatology_and_no_missing_code():
    given = scene()
    given["reference"][0] = -999
    sample = sample_of_scene("scampr", given, hecore.ScamprParameters())
    assert len(sample) == 2450 and not {"pw", "rh"} & set(sample)
    assert set(sample_of_scene("scampr", given.assign(rh=60), hecore.ScamprParameters())["rh"]) == {60}


def test_rates_in_mm_per_second_are_named():
    with pytest.raises(hecore.InputError, match="mm/s"):
        hecore.calibrate("scampr", scene(wetness=1 / 3600))
