import numpy as np
import pytest

from hecore.errors import InputError
from hecore.maps.palette import DRY, MISSING, RAIN, RATE, legend_for


def test_a_boundary_belongs_to_the_class_above_it():
    colours = RATE.rgba([0, 0.099, 0.1, 0.499, 0.5, 100, 500])

    assert list(map(tuple, colours)) == [DRY, DRY, RAIN[0], RAIN[0], RAIN[1], RAIN[-1], RAIN[-1]]


def test_what_is_no_amount_is_missing_and_not_dry():
    values = np.ma.array([np.nan, np.inf, -1, 0], mask=[False, False, False, True])

    assert set(map(tuple, RATE.rgba(values))) == {MISSING} != {DRY}


def test_heavier_rain_is_always_darker():
    luma = np.array(RAIN)[:, :3] @ [0.299, 0.587, 0.114]

    assert (np.diff(luma) < -10).all()


def test_other_units_are_refused_by_name():
    with pytest.raises(InputError, match="'K'"):
        legend_for("K")
