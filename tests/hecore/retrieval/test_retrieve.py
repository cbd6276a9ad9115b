import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import hecore
from hecore import InputError, InputWarning, Quality


def scene(band="C13", **fields):
    tb = np.full((41, 41), 235.0)
    tb[20, 20] = 210
    return xr.Dataset({band: (("y", "x"), tb), **fields}, attrs={"pixel_km": 2})


def test_band_14_stands_in_for_band_13():
    rate = hecore.retrieve("he", scene("C14", pw=38, rh=100))
    assert (rate.band, float(rate[20, 20])) == ("C14", pytest.approx(23.44, abs=1e-3))


def test_without_moisture_the_climatology_is_used_with_a_warning_and_a_flag():
    with pytest.warns(InputWarning, match="climatology"):
        rate = hecore.retrieve("he", scene(lat=-15.0))
    assert rate.moisture == "climatology"
    assert (rate.quality & Quality.NO_FRESH_GFS).all()
    np.testing.assert_array_equal(rate, hecore.retrieve("he", scene(pw=42, rh=70)))


def test_the_result_says_what_was_left_out_and_why():
    assert "rh (no rh)" in hecore.retrieve("he", scene(pw=38)).left_out
    switched = hecore.retrieve("he", scene(pw=38, rh=30), without="rh")
    assert "rh (switched off)" in switched.left_out
    assert float(switched[20, 20]) == pytest.approx(23.44, abs=1e-3)


def test_pixels_that_the_satellite_flagged_are_doubtful_or_unknown():
    codes = np.zeros((41, 41), np.uint8)
    codes[0, :4] = 1, 2, 3, 4
    rate = hecore.retrieve("he", scene(pw=38, rh=100, C13_dqf=(("y", "x"), codes)))
    assert np.isnan(rate[0, :5]).values.tolist() == [False, True, True, True, False]
    assert (rate.quality[0, :5] & Quality.BAD_INPUT).values.tolist() == [1, 1, 1, 1, 0]


def test_a_hole_in_the_moisture_under_rain_is_unknown():
    pw = np.full((41, 41), 38.0)
    pw[20, 20] = np.nan
    rate = hecore.retrieve("he", scene(pw=(("y", "x"), pw), rh=100))
    assert np.isnan(rate[20, 20]) and rate.quality[20, 20] == Quality.BAD_INPUT


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: hecore.retrieve("hydro", scene(pw=38)), "choose from he"),
        (lambda: hecore.retrieve("he", scene("C08", pw=38)), "C13 or C14, and holds C08"),
        (lambda: hecore.retrieve("he", scene(pw=38), without="paralax"), "no adjustment 'paralax'"),
    ],
)
def test_a_mistake_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_retrieval_loads_nothing_that_fits_or_plots():
    heavy = {"matplotlib", "pyarrow.parquet", "scipy.optimize", "hecore.calibration.method"}
    program = f"import sys, hecore; hecore.retrieve; print(*{heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == []
