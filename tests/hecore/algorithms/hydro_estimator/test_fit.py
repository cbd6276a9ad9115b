import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import hecore
from benchmarks.samples import he as planted
from hecore.algorithms.hydro_estimator.fit import METHOD
from hecore.algorithms.hydro_estimator.training_sample import training_sample
from hecore.errors import FileError, InputError

DEFAULTS = hecore.HydroEstimatorParameters()


@pytest.fixture(scope="module")
def sample():
    return planted.simulated_piece(60_000, 0).assign(lat=np.nan, lon=np.nan)


@pytest.fixture(scope="module")
def fit(sample):
    return hecore.calibrate("he", sample)


def outcomes(calibration):
    return {row["step"]: row["outcome"] for row in calibration.findings[0].rows}


def test_every_steps_planted_parameters_are_recovered(fit):
    fitted = fit.parameters.fitted
    curve = fitted.whole_area
    assert (fitted.radius_km, curve.least_z, fitted.lowering_share) == (120, -0.5, 0.75)
    assert curve.warmest_k == pytest.approx(255, abs=2.5)
    assert curve.k_per_z == pytest.approx(8, abs=0.4)
    assert curve.rate_mm_h_by_k([200, 216, 232]) == pytest.approx(np.exp([2, 1, 0]), rel=0.07)
    assert fitted.factor_by_pw([28, 52]) == pytest.approx([0.7, 1.3], abs=0.06)
    assert fitted.factor_by_rh([52, 78]) == pytest.approx([0.8, 1.2], abs=0.06)
    assert fitted.factor_by_w([-0.3, 0.3]) == pytest.approx([0.7, 1.3], abs=0.06)
    assert fitted.factor_by_warming_k_h([-20, 20]) == pytest.approx([1.2, 0.8], abs=0.06)
    assert fitted.step_minutes == 10


def test_each_step_reports_the_skill_that_it_adds_for_warm_and_cold_tops(fit):
    rows = fit.findings[1].rows
    assert {row["tops"] for row in rows} == {"colder than 215 K", "215 K or warmer"}
    warm = [row for row in rows if row["tops"] == "215 K or warmer"]
    assert [row["step"][0] for row in warm] == list("1233456")
    assert all(row["skill added"] > 0 for row in warm[1:])


def test_an_input_that_tells_nothing_is_left_neutral(sample):
    names = ["pw", "rh", "he_lowering", "he_upslope", "he_warming"]
    sample = sample[:20_000]
    shuffled = sample.assign(**{name: sample[name].to_numpy()[::-1] for name in names})
    fit = hecore.calibrate("he", shuffled)
    assert (fit.parameters.fitted.factors, fit.parameters.fitted.lowering_share) == ({}, 0)
    assert sum("does not help" in outcome for outcome in outcomes(fit).values()) == 5


def test_an_effect_in_one_block_alone_is_left_neutral(sample):
    """The upslope wind is the planted one in the first fifth of the rows, and 0 in the rest."""
    w = sample["he_upslope"].to_numpy()
    fit = hecore.calibrate("he", sample.assign(he_upslope=np.where(sample.index < 12_000, w, 0)))
    assert fit.parameters.fitted.factor_by_w is None


def test_a_table_of_only_temperature_and_rain_is_fitted_and_the_rest_is_named(sample):
    bare = sample[["C13", "reference"]][:10_000].rename(columns={"C13": "C14"})
    fit = hecore.calibrate("he", bare)
    assert not fit.parameters.fitted.uses_z
    assert METHOD.predict(bare, fit.parameters).sum() == pytest.approx(bare["reference"].sum(), rel=1e-3)
    assert outcomes(fit)["3 RH"] == "skipped: the sample has no relative humidity"
    assert "no Z" in outcomes(fit)["1 rain or none"]


def test_a_wetter_box_gets_its_own_curve_and_a_sparse_one_borrows(sample):
    sample = sample[:20_000]
    third = np.arange(len(sample)) % 3
    lon = np.where(np.arange(len(sample)) < 300, 97.5, np.where(third == 0, -52.5, -97.5))
    boxed = sample.assign(lat=7.5, lon=lon, reference=sample["reference"] * np.where(lon == -52.5, 3, 1))
    fit = hecore.calibrate("he", boxed)
    rate_mm_h = METHOD.predict(boxed, fit.parameters)
    for centre in (-52.5, -97.5):
        assert rate_mm_h[lon == centre].sum() == pytest.approx(
            boxed["reference"][lon == centre].sum(), rel=0.02
        )
    assert [(row["region"], row["borrows from"]) for row in fit.findings[-1].rows] == [
        ("box from 0°N 90°E", "band from 0°N")
    ]


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda rows: rows[:600], "too little rain"),
        (lambda rows: rows.drop(columns="C13"), "lacks the window temperature"),
        (lambda rows: rows.assign(C13=230.0), "constant"),
        (lambda rows: rows.assign(C13=rows["C13"] / 10 + 270), "colder than 275 K"),
        (lambda rows: rows[rows["reference"] > 1], "needs dry ones"),
    ],
)
def test_a_sample_that_cannot_be_fitted_is_refused_with_the_reason(sample, spoil, reason):
    with pytest.raises(InputError, match=reason):
        hecore.calibrate("he", spoil(sample))


def test_a_saved_fit_loads_as_it_was_and_a_rising_curve_is_refused(fit, tmp_path):
    fit.save(path := tmp_path / "fit.json")
    assert hecore.load_calibration(path) == fit
    held = json.loads(path.read_text())
    held["parameters"]["fitted"]["curves"][0]["rate_mm_h_by_k"]["y"].reverse()
    path.write_text(json.dumps(held))
    with pytest.raises(FileError, match="must never rise"):
        hecore.load_calibration(path)


def test_parameters_with_nothing_fitted_are_written_without_the_field():
    assert "fitted" not in DEFAULTS.model_dump_json()


def test_a_draw_is_blind_to_rain_and_spares_a_sparse_box(sample):
    full, sparse = sample.assign(lat=7.5, lon=7.5), sample[:1000].assign(lat=7.5, lon=97.5)
    kept = training_sample([full, sparse, full], DEFAULTS, most_rows=21_000)
    assert (kept["lon"] == 97.5).sum() == 1000
    assert len(kept) == pytest.approx(21_000, rel=0.03)
    assert kept["reference"].mean() == pytest.approx(sample["reference"].mean(), rel=0.06)


def test_old_matches_go_only_once_the_young_hold_enough_heavy_rain(sample):
    old = sample.assign(time=sample["time"] - pd.Timedelta(days=40))
    assert len(training_sample([sample[:5000], old], DEFAULTS)) == 65_000
    assert len(training_sample([sample.assign(reference=5.0), old], DEFAULTS)) == 60_000


def test_each_fitted_step_has_its_panel(fit, sample):
    METHOD.draw(figure := Figure(), sample[:3000], fit.parameters)
    titles = [axes.get_title() for axes in figure.axes]
    assert {"1. Probability of rain", "3. Relative humidity", "5. Orography", "6. Growth"} <= set(titles)


def planted_by_temperature(coldest_k, lon_deg, rows=15_000):
    """Rain doubles with each 8 K below 245 K, on four days."""
    random = np.random.default_rng(coldest_k)
    window_k = random.uniform(coldest_k, 290, rows)
    days = pd.Timestamp("2025-06-01", tz="UTC") + pd.to_timedelta(random.integers(4, size=rows), "D")
    rate_mm_h = np.where(window_k < 245, 0.5 * 2 ** ((245 - window_k) / 8), 0)
    return pd.DataFrame({"C13": window_k, "reference": rate_mm_h, "time": days, "lat": 7.5, "lon": lon_deg})


def test_a_fit_that_saw_only_light_rain_does_not_replace_the_defaults():
    fit = hecore.calibrate("he", planted_by_temperature(228, -52.5).assign(he_unfitted=0.01))
    assert fit.held_out.skill.hss > 0.8 and not fit.better and "cap heavy rain" in fit.verdict


def test_a_box_that_saw_only_drizzle_still_shows_a_storm():
    drizzle, storms = planted_by_temperature(228, -52.5), planted_by_temperature(195, -112.5)
    fitted = hecore.calibrate("he", pd.concat([drizzle, storms])).parameters
    storm_over_the_drizzle = pd.DataFrame({"C13": [200.0], "lat": 7.5, "lon": -52.5})
    assert METHOD.predict(storm_over_the_drizzle, fitted) == pytest.approx(0.5 * 2 ** (45 / 8), rel=0.2)
