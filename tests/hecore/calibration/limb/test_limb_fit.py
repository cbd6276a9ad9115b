import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import hecore
from hecore.retrieval.adjustments.parameters import AdjustmentParameters, LimbTable
from hecore.retrieval.retrieve import observed
from tests.command_line import assert_refused
from tests.limb_files import T_K, measured_k, planted_k, scan_pair

START = datetime(2025, 9, 15, 18, 0, 20, tzinfo=UTC)


def paired(rows=20_000, south=-30, north=30, month=9):
    """With 1 K of noise in each view, and in a tenth of the rows another cloud altogether."""
    random = np.random.default_rng(month)
    true_k, lat = random.uniform(195, 305, rows), random.uniform(south, north, rows)
    table = {"lat": lat, "time": [f"2025-{month:02}-{day:02}" for day in random.integers(1, 9, rows)]}
    for side in ("east", "west"):
        own_k = np.where(random.random(rows) < 0.05, random.uniform(200, 300, rows), true_k)
        table[f"view_{side}"] = view = random.uniform(20, 72, rows)
        table[f"t_{side}"] = measured_k(own_k, lat, view) + random.normal(0, 1, rows)
    return pd.DataFrame(table)


def values_of(fit, season=0):
    table = fit.parameters.adjustments.limb_table
    return dict(zip(table.lat_deg, np.array(table.seasons[season].warming_k, float), strict=True))


@pytest.fixture(scope="module")
def fit():
    return hecore.calibrate("limb", paired())


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limb")
    return [scan_pair(folder, START + timedelta(hours=step), step) for step in range(3)]


def test_a_planted_table_is_recovered_through_noise_and_wrong_clouds(fit):
    for lat in (-30, -15, 0, 15, 30):
        assert values_of(fit)[lat] == pytest.approx(planted_k(T_K, lat), abs=0.6)
    assert np.isnan(values_of(fit)[45]).all()
    none, plain, fitted = (row["slanted_bias_k"] for row in fit.findings[1].rows)
    assert none < plain < -1
    assert abs(fitted) < 0.4
    assert fit.better


def test_each_season_is_fitted_on_its_own_pairs():
    winter = paired(4000, 0, 15, month=1)
    winter["t_west"] = winter["t_east"]
    fit = hecore.calibrate("limb", [paired(4000, 0, 15), winter])
    assert [each.months for each in fit.parameters.adjustments.limb_table.seasons] == [
        (12, 1, 2),
        (9, 10, 11),
    ]
    assert values_of(fit, 0)[0] == pytest.approx(np.zeros(7), abs=0.1)
    assert values_of(fit, 1)[0] == pytest.approx(planted_k(T_K, 0), abs=0.5)


def test_scans_with_displaced_cloud_give_the_planted_curve(scans):
    fit = hecore.calibrate("limb", [[hecore.open_scene(path) for path in pair] for pair in scans])
    assert values_of(fit)[0][1:-1] == pytest.approx(planted_k(T_K, 0)[1:-1], abs=0.8)
    assert fit.fitted_on.simulated


def test_a_table_is_linear_between_bands_and_the_plain_curve_where_it_is_empty():
    table = LimbTable(t_k=[230], lat_deg=[0, 20], seasons=[{"months": [9], "warming_k": [[8.5], [None]]}])
    curve, lat = AdjustmentParameters().limb_warming_k_by_t, np.array([-9.0, 0, 5, 20, 50])
    assert table.excess_k(curve, np.full(5, 230), lat, 9) == pytest.approx([4, 4, 3, 0, 0])
    assert not table.excess_k(curve, np.full(5, 230), lat, 3).any()


def test_a_retrieval_under_the_fit_sees_the_true_temperatures(fit, scans):
    scene = hecore.open_scene(scans[0][1]).assign(pw=50, rh=80)
    true_k = 248 + 45 * np.sin(np.pi * (scene.lon.values - 0.2)) * np.cos(2.3 * scene.lat.values)
    seen = observed("he", scene, fit.parameters, without="parallax")
    assert np.abs(seen.window_k - true_k).max() < 0.6
    spring, plain = scene.assign_attrs(time="2025-04-01"), hecore.HydroEstimatorParameters()
    np.testing.assert_array_equal(
        *(observed("he", spring, each).window_k for each in (fit.parameters, plain))
    )


@pytest.mark.parametrize("algorithm", ["he", "ae"])
def test_rates_under_a_limb_fit_still_say_that_they_are_not_calibrated(fit, scans, algorithm):
    scene = hecore.open_scene(scans[0][1]).assign(pw=50, rh=80)
    rate = hecore.retrieve(algorithm, scene, fit)
    assert rate.sum() < hecore.retrieve(algorithm, scene).sum()
    assert (rate.quality.values & hecore.Quality.DEFAULT_CALIBRATION)[np.isfinite(rate.values)].all()


def test_parameters_with_no_table_are_spelled_as_before():
    assert "limb_table" not in hecore.ScamprParameters().model_dump_json()
    assert "limb_table" not in hecore.HydroEstimatorParameters().model_dump()["adjustments"]


def test_the_command_fits_a_bare_csv_and_its_file_serves_other_algorithms(hydroest, tmp_path, scans):
    table, out = paired(5000, 0, 0).drop(columns=["lat", "time"]), tmp_path / "limb.json"
    table.rename(columns={"view_east": "East zenith (deg)"}).to_csv(tmp_path / "pairs.csv", index=False)
    result = hydroest("calibrate", "limb", tmp_path / "pairs.csv", "--out", out)
    assert "no held-out skill: the pairs have no times" in result.stdout
    assert values_of(hecore.load_calibration(out))[0] == pytest.approx(planted_k(T_K, 0), abs=0.3)
    retrieve = (
        "retrieve",
        scans[0][1],
        "--calibration",
        out,
        "--pw",
        50,
        "--rh",
        80,
        "--out",
        tmp_path / "r.tif",
    )
    assert hydroest(*retrieve, "--algorithm", "ae").returncode == 0
    assert_refused(hydroest(*retrieve, "--algorithm", "scampr"), out, "--parameters")
    tb_k = np.linspace(200, 290, 3000)
    pd.DataFrame({"C14": tb_k, "reference": np.maximum(250 - tb_k, 0) / 3}).to_csv(
        tmp_path / "s.csv", index=False
    )
    hydroest(
        "calibrate", "he", tmp_path / "s.csv", "--parameters", out, "--pw", 50, "--out", tmp_path / "he.json"
    )
    given, kept = (json.loads(path.read_text())["parameters"] for path in (out, tmp_path / "he.json"))
    assert kept["adjustments"]["limb_table"] == given["adjustments"]["limb_table"]


def test_a_table_of_pairs_over_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("hecore.calibration.limb.fitting.LARGEST_BYTES", 1000)
    paired(500).to_csv(tmp_path / "pairs.csv", index=False)
    with pytest.raises(hecore.InputError, match=r"pairs\.csv: .* split it"):
        hecore.calibrate("limb", tmp_path / "pairs.csv")


def test_one_satellite_alone_is_refused(hydroest, tmp_path, scans):
    result = hydroest("calibrate", "limb", scans[0][0], scans[1][1], "--out", tmp_path / "limb.json")
    assert_refused(result, scans[0][0], "within 5 minutes")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda table: table[:100], "too few pairs"),
        (lambda table: table.drop(columns="view_west"), "lack view_west"),
        (lambda table: table.assign(t_east=table.t_east - 273.15), "t_east"),
        (lambda table: table.assign(view_east=0.5, view_west=1.1), "must be degrees"),
        (lambda table: table.assign(view_east=table.view_west), "too few pairs"),
    ],
)
def test_pairs_that_cannot_be_fitted_are_refused(spoil, words):
    with pytest.raises(hecore.InputError, match=words):
        hecore.calibrate("limb", spoil(paired(500)))
