import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import hecore
from hecore import HydroEstimatorParameters, InputError, InputWarning
from tests.direct_hydro_estimator import direct_rate, share_that_differs
from tests.hecore.retrieval.scenes import clouds, lone_core


def test_michael_gives_the_figures_of_an_independent_prototype(michael):
    rate = hecore.hydro_estimator(hecore.open_scene(michael).C13, pw=62, rh=85).values[::3, ::3]
    assert rate.mean() == pytest.approx(1.476, abs=0.001)
    assert rate.max() == pytest.approx(97.6, abs=0.05)
    assert (rate > 0.1).mean() == pytest.approx(0.183, abs=0.0005)


def test_michael_equals_the_direct_scan(michael):
    tb = hecore.open_scene(michael).C13.values
    rate = hecore.hydro_estimator(tb, pw=62, rh=55)
    assert share_that_differs(rate[::3], direct_rate(tb, 62, 55, rows=range(0, 500, 3))) <= 1e-4


@given(
    shape=st.tuples(st.integers(1, 300), st.integers(1, 150)),
    pixel_km=st.sampled_from([2.0, 3.0, 4.0, 10.0]),
    seed=st.integers(0, 1000),
    missing=st.sampled_from([0, 0.02, 0.5]),
)
def test_any_shape_pixel_size_and_holes_equal_the_direct_scan(shape, pixel_km, seed, missing):
    random = np.random.default_rng(seed)
    tb = np.where(random.random(shape) < missing, np.nan, clouds(shape, seed))
    pw, rh = random.uniform(4, 80, shape), random.uniform(20, 100, shape)
    rate = hecore.hydro_estimator(tb, pw=pw, rh=rh, pixel_km=pixel_km)
    assert share_that_differs(rate, direct_rate(tb, pw, rh, pixel_km)) <= 1e-4


def test_the_finest_pixels_do_not_overflow_the_sums():
    tb = clouds((420, 420), smoothness=30).clip(None, 249)
    rate = hecore.hydro_estimator(tb, pw=50, rh=90, pixel_km=0.5)
    assert share_that_differs(rate[210:211], direct_rate(tb, 50, 90, 0.5, rows=[210])) <= 0.005


def test_a_pure_core_at_210_k_rains_at_the_curve_s_rate():
    # PW 38 shifts nothing, and lies 13/25 of the way from 12 to 34 mm/h.
    assert hecore.hydro_estimator(lone_core(210), pw=38, rh=100)[20, 20] == pytest.approx(23.44, abs=1e-3)


def test_the_coldest_top_rains_at_the_ceiling_of_40_mm_per_hour_for_each_inch():
    assert hecore.hydro_estimator(lone_core(180), pw=50.8, rh=100)[20, 20] == pytest.approx(80, abs=1e-3)


def test_dry_air_takes_its_share():
    # 23.44 mm/h adds 9.376 points to RH 30, where 5 − 3.5 × 9.376 / 30 = 3.906 mm/h evaporate.
    assert hecore.hydro_estimator(lone_core(210), pw=38, rh=30)[20, 20] == pytest.approx(19.534, abs=1e-3)


def test_cloud_warmer_than_its_surroundings_is_dry():
    rate = hecore.hydro_estimator(lone_core(210), pw=38, rh=100)
    assert np.count_nonzero(rate) == 1


def test_missing_and_impossible_temperatures_are_unknown_and_not_dry():
    tb = np.ma.masked_array(lone_core(210), mask=False)
    tb[0, :4] = np.nan, 0, -999, np.inf
    tb[0, 4] = np.ma.masked
    rate = hecore.hydro_estimator(tb, pw=38, rh=100)
    assert rate.mask[0, :5].all() and rate.mask.sum() == 5
    assert rate[20, 20] == pytest.approx(23.44, abs=1e-3)


def test_a_data_array_keeps_its_coordinates_and_aligns_its_moisture():
    tb = xr.DataArray(clouds((30, 40)), {"a": np.arange(30), "b": np.arange(40)}, ("a", "b"))
    pw = xr.DataArray(np.linspace(20, 60, 30), {"a": tb.a}, "a")
    rate = hecore.hydro_estimator(tb, pw=pw, rh=90)
    assert rate.coords.equals(tb.coords) and rate.units == "mm/h"
    assert share_that_differs(rate.values, direct_rate(tb.values, pw.values[:, None], 90)) == 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tb": lone_core(210) - 273.15}, "Celsius"),
        ({"tb": np.ones(5) * 230}, "rows and columns"),
        ({"rh": 0.85}, "percent, as 85"),
        ({"rh": 140}, "0 to 100"),
        ({"pw": -1}, "pw must be"),
        ({"pw": np.nan}, "no number"),
        ({"pw": np.full((3, 3), 40)}, "not on the pixels"),
        ({"pixel_km": 2000}, "pixel_km"),
    ],
)
def test_input_in_the_wrong_units_or_shape_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        hecore.hydro_estimator(**{"tb": lone_core(210), "pw": 40, "rh": 80} | changes)


def test_precipitable_water_that_looks_like_inches_warns():
    with pytest.warns(InputWarning, match="inches"):
        hecore.hydro_estimator(lone_core(210), pw=2.4, rh=80)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_constants_load_from_json_and_change_the_rate(tmp_path, encoding):
    file = tmp_path / "constants.json"
    file.write_text('{"rate_at_210_k_by_pw": {"x": [0], "y": [10]}}', encoding)
    rate = hecore.hydro_estimator(lone_core(210), 38, 100, parameters=HydroEstimatorParameters.load(file))
    assert rate[20, 20] == pytest.approx(10)


def test_a_misspelt_constant_is_refused_by_file_and_name(tmp_path):
    file = tmp_path / "constants.json"
    file.write_text('{"cloud": 240}')
    with pytest.raises(InputError, match=r"constants\.json: cloud"):
        HydroEstimatorParameters.load(file)


def test_two_retrievals_at_once_under_the_workqueue_layer_match_the_serial_one():
    program = """
from concurrent.futures import ThreadPoolExecutor
import numpy as np, hecore
tb = np.random.default_rng(0).uniform(190, 280, (600, 600))
run = lambda _: hecore.hydro_estimator(tb, pw=50, rh=80)
with ThreadPoolExecutor(2) as pool:
    together = list(pool.map(run, range(2)))
assert run(0).max() > 10 and all(np.array_equal(rate, run(0)) for rate in together)
"""
    subprocess.run(
        [sys.executable, "-c", program], env=os.environ | {"NUMBA_THREADING_LAYER": "workqueue"}, check=True
    )
