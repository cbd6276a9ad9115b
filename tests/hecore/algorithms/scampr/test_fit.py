import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from hecore.algorithms.scampr.fit import METHOD
from hecore.algorithms.scampr.parameters import ScamprParameters
from hecore.errors import InputError

DEFAULTS = ScamprParameters()
UNTYPED = ScamprParameters(by_cloud_type=False)


def planted(rows=6000, seed=0, **columns):
    """Ice cloud. It rains where T11.2 + 5 (T11.2 − T12.3) is low, at a rate linear in T6.19 and Gt − S."""
    random = np.random.default_rng(seed)
    window, split = random.normal(235, 10, rows), random.normal(2, 2, rows)
    t6, least, around = (random.uniform(*ends, rows) for ends in ((200, 240), (195, 215), (215, 255)))
    rate = 30 - 0.12 * t6 + 0.05 * (around - least - 0.568 * (least - 217))
    sample = {
        "reference": np.where(window + 5 * split < 240, rate, 0),
        "C14": window,
        "C15": window - split,
        "C08": t6,
        "C10": window - random.uniform(1, 40, rows),
        "C11": window + random.uniform(0, 20, rows),
        "t_min": least,
        "t_avg": around,
    }
    return pd.DataFrame(sample, dtype="float32").assign(**columns)


def spread_over(sample, south, west, side=15):
    lat, lon = np.random.default_rng(1).uniform(0.01, side - 0.01, (2, len(sample)))
    return sample.assign(lat=south + lat, lon=west + lon)


def together(*samples):
    return pd.concat(samples, ignore_index=True)


def classes_of(sample, parameters=DEFAULTS):
    classes = METHOD.fit(sample, parameters).parameters.classes
    return {(each.south, each.west, each.cloud_type): each for each in classes}


def weights(equation):
    return {term.predictor: term.weight for term in equation.terms}


def test_planted_predictors_and_coefficients_are_found():
    best = classes_of(planted())[None, None, "ice"].fits[0]
    detect = weights(best.discriminant)
    assert detect["T11.2-T12.3"] / detect["T11.2"] == pytest.approx(5, rel=0.05)
    assert weights(best.regression) == pytest.approx({"T6.19": -0.12, "Gt-S": 0.05}, rel=1e-4)
    assert best.regression.intercept == pytest.approx(30, rel=1e-4)
    assert best.table.y == pytest.approx(best.table.x, rel=0.05)


def test_a_planted_power_law_is_found():
    sample = planted()
    sample["reference"] = (sample.reference > 0) * 900 * (sample.C08 - 190) ** -1.5
    term = classes_of(sample)[None, None, "ice"].fits[0].regression.terms[0]
    assert term.predictor == "T6.19"
    assert (term.power_law.beta, term.power_law.gamma) == pytest.approx((-1.5, -190), rel=0.02)
    assert term.weight * term.power_law.alpha == pytest.approx(900, rel=0.1)


@pytest.mark.parametrize("lost", [[], ["C15"], ["C10", "C08"], ["C08", "C10", "C11", "C15"]])
def test_the_volume_and_the_raining_area_are_kept_whichever_bands_are_lost(lost):
    fitted, unseen = METHOD.fit(planted(), DEFAULTS).parameters, planted(seed=1)
    rate = METHOD.predict(unseen.drop(columns=lost), fitted)
    assert rate.sum() == pytest.approx(unseen.reference.sum(), rel=0.06)
    assert (rate > 0).sum() == pytest.approx((unseen.reference > 0).sum(), rel=0.1)


def test_each_set_of_bands_gets_the_fit_that_it_would_have_had_alone():
    sample = planted()
    fitted = METHOD.fit(sample, UNTYPED).parameters
    for lost in (["C08"], ["C15"], ["C10", "C15"], ["C08", "C11"]):
        fewer = sample.drop(columns=lost)
        alone = METHOD.predict(fewer, METHOD.fit(fewer, UNTYPED).parameters)
        assert METHOD.predict(fewer, fitted) == pytest.approx(alone, rel=1e-3)


def test_rows_that_lack_bands_serve_the_fits_that_do_not_need_them():
    window_only = planted(seed=2).drop(columns=["C08", "C10", "C11", "C15"])
    window_only["reference"] *= 3
    sample = together(planted(), window_only)
    fitted = METHOD.fit(sample, DEFAULTS).parameters
    assert METHOD.predict(planted(), fitted).sum() / planted().reference.sum() == pytest.approx(1, abs=0.05)
    assert METHOD.predict(window_only, fitted).sum() / window_only.reference.sum() == pytest.approx(
        2 / 3, abs=0.05
    )


def test_a_box_takes_radar_where_that_covers_most_of_it_or_is_all_that_there_is():
    radar, microwave = (planted(3000, reference_kind=kind) for kind in ("radar", "microwave"))
    sample = together(
        *(spread_over(radar, 30, west, side) for west, side in ((-105, 12), (-90, 9), (-75, 3))),
        *(spread_over(microwave, 30, west) for west in (-105, -90)),
    )
    found = classes_of(sample, UNTYPED)
    assert [found[30, west, "any"].reference_kind for west in (-105, -90, -75)] == [
        "radar",
        "microwave",
        "radar",
    ]
    assert found[30, -90, "any"].samples == 3000


def test_a_box_with_little_rain_borrows_from_its_band_and_then_from_the_whole_area():
    places = ((3000, 30, -90), (400, 45, 0), (400, -15, 0))
    fit = METHOD.fit(together(*(spread_over(planted(rows), *at) for rows, *at in places)), DEFAULTS)
    chosen, borrowing = fit.diagnostics
    assert {row["region"]: row["borrows from"] for row in borrowing.rows} == {
        "box from 45°N 0°E": "band from 30°N, ice",
        "box from 15°S 0°E": "whole area, ice",
    }
    assert chosen.rows[0]["mm/h before the table"] == "30 − 0.12 × T6.19 + 0.05 × (Gt − S)"
    figure = Figure()
    METHOD.draw(figure, planted(), fit.parameters)
    assert "Classes with a fit of their own" in [axes.get_title() for axes in figure.axes]


def test_a_wet_sensor_is_brought_to_gmis_rain_before_the_fit():
    gmi, atms = (planted(reference_kind="microwave", sensor=name) for name in ("GPM GMI", "NOAA-21 ATMS"))
    fitted = METHOD.fit(together(gmi, atms.assign(reference=2 * atms.reference)), UNTYPED).parameters
    assert METHOD.predict(gmi, fitted).sum() == pytest.approx(gmi.reference.sum(), rel=0.03)


def test_evaporation_counts_against_radar_but_not_against_microwave():
    aloft = planted(reference_kind="microwave", rh=50.0)
    fitted = METHOD.fit(aloft, UNTYPED).parameters
    assert METHOD.predict(aloft, fitted).sum() == pytest.approx(aloft.reference.sum(), rel=0.03)
    assert METHOD.predict(aloft.assign(reference_kind="radar"), fitted).sum() < aloft.reference.sum() / 2


def test_constant_rain_on_collinear_bands_without_texture_gives_that_rate():
    window = np.linspace(200, 280, 4000)
    sample = pd.DataFrame(
        {"C14": window, "C08": window - 5, "C15": window, "reference": 4.0 * (window < 230)}
    )
    rate = METHOD.predict(sample, METHOD.fit(sample, DEFAULTS).parameters)
    assert rate == pytest.approx(sample.reference)


@pytest.mark.parametrize(
    ("sample", "reason"),
    [
        (planted(0), "no match"),
        (planted(reference=0.0), "only 0 of 6,000"),
        (planted(900), "needs 500"),
        (planted(clear=1.0), "only 0 of 0"),
        (planted(reference=2.0), "needs dry ones"),
        (planted(C14=220.0, t_min=220.0, t_avg=220.0), "is constant"),
    ],
)
def test_a_sample_that_cannot_be_fitted_gets_its_reason(sample, reason):
    with pytest.raises(InputError, match=reason):
        METHOD.fit(sample, DEFAULTS)
