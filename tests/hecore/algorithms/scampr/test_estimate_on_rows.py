import numpy as np
import pandas as pd
import pytest

from hecore.algorithms.scampr.estimate import rates_of
from hecore.algorithms.scampr.parameters import CLOUD_TYPES, PowerLaw, cloud_types, predictors
from hecore.retrieval.parameters import Curve
from tests.hecore.algorithms.scampr.made_up import fit, fitted, parameters


def rows(C14=220.0, **columns):
    columns["C14"] = C14
    return dict(zip(columns, np.broadcast_arrays(*map(np.atleast_1d, columns.values())), strict=True))


def test_the_eight_predictors_match_a_hand_calculation():
    row = rows(220, C08=214, C10=218, C11=221, C15=219, t_min=207, t_avg=222)
    np.testing.assert_allclose(predictors(row)[:, 0], [214, -5.68, 20.68, 220, 4, 3, 2, 1], atol=1e-4)


def test_cloud_types_follow_the_two_differences():
    row = rows(220, C10=[219, 219, 220, 221, np.nan], C11=[219.6, 219.8, 210, np.nan, 220])
    assert [CLOUD_TYPES[i] for i in cloud_types(row)] == ["water", "ice", "convective", "any", "any"]
    assert CLOUD_TYPES[cloud_types(rows(220, C10=219, C11=220, mean_c10_less_window=1))[0]] == "convective"


def test_evaporation_gives_the_four_worked_numbers_for_microwave_alone():
    row, microwave = rows(rh=[30, 61, 80, 100]), parameters(fitted(fit(10), kind="microwave"))
    np.testing.assert_allclose(rates_of(row, microwave), [2.70, 3.73, 6.79, 11.94], atol=0.005)
    assert (rates_of(row, microwave, evaporate=False) == 10).all()
    assert (rates_of(row, parameters(fitted(fit(10)))) == 10).all()
    deep = rates_of(rows(rh=30, rh_deep=[80, np.nan]), microwave)
    np.testing.assert_allclose(deep, [6.79, 2.70], atol=0.005)


@pytest.mark.parametrize(
    ("rate", "top_k", "rh", "expected"),
    [(10, 260, 100, 0), (0, 220, 100, 0), (2, 220, 30, 0), (99, 220, 100, 100)],
)
def test_evaporation_makes_no_rain_and_keeps_within_0_and_100(rate, top_k, rh, expected):
    assert rates_of(rows(top_k, rh=rh), parameters(fitted(fit(rate), kind="microwave"))) == expected


def test_a_power_law_is_flat_beyond_its_range():
    law = PowerLaw(alpha=1000, beta=-2, gamma=-190, low=200, high=230)
    given = parameters(fitted(fit(0, {"T11.2": 1}, power_law=law)))
    np.testing.assert_allclose(rates_of(rows([160, 190, 210, 239]), given), [10, 10, 2.5, 0.625])


def test_the_table_maps_the_regression_as_numpy_would():
    table, top_k = Curve(x=(-5, 0, 3, 11, 30), y=(0.25, 1, 1, 20, 90)), np.linspace(190, 240, 101)
    rate = rates_of(rows(top_k), parameters(fitted(fit(230, {"T11.2": -1}, table=table))))
    np.testing.assert_allclose(rate, np.interp(230 - top_k, table.x, table.y), rtol=1e-6)


def test_a_mostly_clear_row_is_dry_and_one_without_a_window_is_missing():
    frame = pd.DataFrame(
        rows([220, 220, np.nan, np.nan], C13=[250, 250, 220, np.nan], clear=[0.4, 0.6, 0, 1])
    )
    frame = frame.assign(sensor="GMI", time=pd.Timestamp("2025-01-01", tz="UTC"))
    np.testing.assert_equal(rates_of(frame, parameters(fitted(fit(5)))), [5, 0, 5, np.nan])


def chequered(**settings):
    random = np.random.default_rng(0)
    wests, step = ([None], 30) if settings else (range(-180, 180, 15), 15)
    corners = [(south, west) for south in range(-90, 90, step) for west in wests]
    classes = [fitted(fit(random.uniform(1, 50)), south=south, west=west) for south, west in corners]
    return parameters(fitted(fit(1)), *classes, **settings)


@pytest.mark.parametrize(
    ("settings", "start", "step"),
    [
        ({}, (3, 0), (0, 1)),
        ({}, (-52, 180), (0, 1)),
        ({}, (15, 4), (1, 0)),
        ({}, (60, -180), (1, 1)),
        ({"regions": "bands"}, (30, 180), (1, 1)),
    ],
)
def test_the_rate_changes_no_more_across_an_edge_than_inside(settings, start, step):
    along = (np.arange(-7000, 7000) + 0.5) / 1000
    lat, lon = start[0] + step[0] * along, (start[1] + step[1] * along + 180) % 360 - 180
    changes = np.abs(np.diff(rates_of(rows(lat=lat, lon=lon), chequered(**settings))))
    assert 0 < changes[6999] <= 1.02 * np.delete(changes, 6999).max() < 0.02


def test_boxes_blend_by_the_inverse_cube_of_distance_after_evaporation():
    # A quarter of the way from one centre to the next, they weigh 64 and 64/27. With them, by their widths of a
    # box and their tapers, are two at (0.25, 1), two at (0.75, 1), and halves of one at 1.25 and two at (1.25, 1).
    wet, dry = fitted(fit(10), south=15, west=0, kind="microwave"), fitted(fit(0))
    narrow = np.cos(np.radians(11.25)) ** 2
    others = sum(2 * taper * (d**2 + narrow) ** -1.5 for d, taper in ((0.25, 1), (0.75, 1), (1.25, 0.5)))
    share = (64 / 27) / (64 + 64 / 27 + 0.5 / 1.25**3 + others)
    rate = rates_of(rows(lat=[11.25, 22.5], lon=7.5, rh=80), parameters(wet, dry))
    np.testing.assert_allclose(rate, [6.785 * share, 6.785], rtol=1e-3)


def test_the_poles_and_any_turn_of_longitude_have_rates():
    rate = rates_of(rows(lat=[90, -90, 10, 10, 10], lon=[180, -180, -170, 190, -530]), chequered())
    assert (rate > 0).all() and rate[2] == pytest.approx(rate[3]) == rate[4]
