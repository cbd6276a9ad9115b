import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import rasterio

from hecore.geometry.grids import Axis, LatLonGrid
from hecore.simulation.abi_file import sector_around, write_abi
from hecore.simulation.grib_files import idealised_fields, write_gfs, write_mrms
from hecore.simulation.swath_files import swath_over, write_dpr
from tests.command_line import assert_refused

NOON = datetime(2025, 9, 15, 12, tzinfo=UTC)
SECTOR = sector_around(18, -66, (60, 60))
# 0.4° square within the sector: 400 cells of the lattice.
RADAR = LatLonGrid(Axis(18.195, -0.01, 40), Axis(293.805, 0.01, 40))
MODEL = LatLonGrid(Axis(21, -0.5, 13), Axis(291, 0.5, 13))


def at(minute):
    return NOON + timedelta(minutes=minute)


def write_scan(folder, minute):
    rows, cols = np.indices(SECTOR.shape)
    return write_abi(folder, np.minimum(205 + 2 * np.hypot(rows - 30, cols - 30), 290), SECTOR, at(minute))


def write_pairs(folder, minutes, rate_mm_h=2.0):
    folder.mkdir(exist_ok=True)
    for minute in minutes:
        write_scan(folder, minute)
        write_mrms(folder, rate_mm_h, RADAR, at(minute))
    return folder


def runs_of(result, reference=0):
    assert result.returncode == 0, result.stderr
    return {run["run"]: run for run in json.loads(result.stdout)["references"][reference]["runs"]}


def mean_reference(scores):
    return scores["bias"] / (scores["volume_ratio"] - 1)


def test_each_run_scores_as_retrieve_without_that_adjustment_does(hydroest, tmp_path):
    folder = write_pairs(tmp_path / "in", [0])
    gfs = write_gfs(folder, MODEL, NOON, 0, idealised_fields(MODEL, 0))
    runs = runs_of(hydroest("ablate", folder, "--json"))
    assert "without growth" not in runs
    assert {run["scores"]["n"] for run in runs.values()} == {400}
    for name, without in (
        ("all on", ""),
        ("without parallax", "parallax"),
        ("all off", "el,orography,parallax,limb,clear,rh"),
    ):
        options = ("--gfs", gfs, "--without", without, "--bbox", "-66.2,17.8,-65.8,18.2")
        hydroest("retrieve", *folder.glob("*.nc"), *options, "--out", tmp_path / "rate.tif")
        with rasterio.open(tmp_path / "rate.tif") as file:
            rmse = np.sqrt(np.mean((file.read(1) - 2) ** 2))
        assert runs[name]["scores"]["rmse"] == pytest.approx(rmse, rel=1e-4)
    change = runs["all off"]["scores"]["rmse"] - runs["all on"]["scores"]["rmse"]
    assert runs["all off"]["change"]["rmse"] == change != 0


def test_the_nearest_radar_counts_and_sums_are_pooled(hydroest, tmp_path):
    write_scan(tmp_path, 0), write_scan(tmp_path, 10), write_scan(tmp_path, 30)
    half_covered = np.where(np.arange(40) < 20, 8.0, np.nan)
    for minute, rate_mm_h in ((-4, 50), (2, 2), (10, half_covered), (14, 50)):
        write_mrms(tmp_path, rate_mm_h, RADAR, at(minute))
    result = hydroest("ablate", tmp_path, "--json")
    facts, scores = json.loads(result.stdout), runs_of(result)["all on"]["scores"]
    assert (facts["scans"], facts["scans_scored"], scores["n"]) == (3, 2, 600)
    assert mean_reference(scores) == pytest.approx((400 * 2 + 200 * 8) / 600)


def test_each_reference_has_its_own_labelled_table(hydroest, tmp_path):
    write_pairs(tmp_path, [0])
    write_dpr(tmp_path, 3.0, *swath_over(18, -66, 10), NOON)
    text = hydroest("ablate", tmp_path).stdout
    assert "against mrms: 400 pairs" in text and "against dpr" in text
    assert text.count("SIMULATED") == 2
    assert text.count("without orography  could not be applied: no GFS") == 2


def test_an_adjustment_that_acts_on_some_scans_says_on_how_many(hydroest, tmp_path):
    write_pairs(tmp_path, [0, 10])
    text = hydroest("ablate", tmp_path, "--algorithm", "ae").stdout
    assert "applied in 1 of 2 scans; in the rest, no previous scan" in text
    period = ("--start", "2025-09-15T12:10Z", "--end", "2025-09-15T12:20Z")
    growth = runs_of(hydroest("ablate", tmp_path, "--algorithm", "ae", *period, "--json"))["without growth"]
    assert (growth["scans_applied"], growth["obstacle"], growth["scores"]["n"]) == (1, None, 400)


def test_real_gridded_infrared_has_no_parallax_and_imerg_is_no_truth(hydroest, merged_infrared):
    options = ("--end", "2019-12-29T18:30Z", "--bbox", "-75,-5,-70,0")
    text = hydroest("ablate", merged_infrared[0].parent, *options).stdout
    assert "against imerg: 2,500 pairs, from 1 of 1 scans" in text
    assert "satellite estimate, not truth" in text and "SIMULATED" not in text
    assert "without parallax   could not be applied: no satellite view" in text


def test_a_damaged_file_is_named_and_the_rest_are_scored(hydroest, tmp_path):
    write_pairs(tmp_path, [0])
    (tmp_path / "cut.nc").touch()
    result = hydroest("ablate", tmp_path)
    assert result.returncode == 1
    assert "400 pairs" in result.stdout and "cut.nc: is empty" in result.stderr


@pytest.mark.parametrize(
    ("radar", "options", "cause"),
    [
        (None, (), "holds no reference rate"),
        ((2, RADAR, NOON, "RadarOnly_QPE_01H"), (), "holds no reference rate"),
        ((2, RADAR, at(6)), (), "no overlap in time"),
        ((np.nan, RADAR, NOON), (), "no coverage in common"),
        ((2, LatLonGrid(RADAR.y, Axis(280.005, 0.01, 40)), NOON), (), "no overlap in space"),
        ((2, RADAR, NOON), ("--bbox", "0,0,1,1"), "nothing of the box"),
        ((2, RADAR, NOON), ("--start", "2025-09-16"), "no scan in that period"),
    ],
)
def test_nothing_to_score_gets_a_message(hydroest, tmp_path, radar, options, cause):
    write_scan(tmp_path, 0)
    if radar:
        write_mrms(tmp_path, *radar)
    assert_refused(hydroest("ablate", tmp_path, *options), tmp_path, cause)
