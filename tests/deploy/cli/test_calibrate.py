import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import xarray as xr

import hecore
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.simulation.abi_file import sector_around, write_abi
from hecore.simulation.grib_files import write_mrms
from tests.command_line import assert_refused

NOON = datetime(2025, 9, 15, 12, tzinfo=UTC)
SECTOR = sector_around(18, -66, (170, 170))
RADAR = LatLonGrid(Axis(19.38, -0.04, 70), Axis(292.62, 0.04, 70))


def kelvin_on(grid, hour):
    lat, lon = grid.places(*map(np.arange, grid.shape))
    return 225 + 25 * np.sin(5 * lat + hour) * np.sin(np.radians(lon) * 240)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The same clouds rain twice as hard after the first hour."""
    folder = tmp_path_factory.mktemp("storm")
    for hour, wetness in enumerate((0.25, 0.5, 0.5)):
        time = NOON + timedelta(hours=hour)
        write_abi(folder, kelvin_on(SECTOR, hour), SECTOR, time, band=14)
        write_mrms(folder, wetness * np.maximum(230 - kelvin_on(RADAR, hour), 0), RADAR, time)
    return folder


def test_a_folder_and_its_sample_give_the_same_calibration(hydroest, folder, tmp_path):
    out, sample, again = (tmp_path / name for name in ("fit.json", "sample.parquet", "again.json"))
    result = hydroest("calibrate", "scampr", folder, "--out", out, "--sample-out", sample, "--rh", 70)
    assert (result.returncode, result.stderr) == (0, "")
    assert "SIMULATED" in result.stdout and "Held out: 2025-09-15T14:00:00Z" in result.stdout
    assert len(hecore.load_calibration(out).fitted_on.files) == 6
    result = hydroest("calibrate", "scampr", sample, "--out", again, "--against", out)
    assert "Not shown to be better: it has no held-out skill" in result.stdout
    fit, matches = (json.loads(hydroest("inspect", path, "--json").stdout) for path in (again, sample))
    assert (fit["kind"], fit["id"], fit["simulated"]) == (
        "calibration",
        hecore.load_calibration(out).id,
        True,
    )
    assert (matches["kind"], matches["valid"]) == ("sample", fit["samples"])
    assert "rh" in matches["columns"] and "pw" not in matches["columns"]


def test_a_netcdf_scene_is_fitted(hydroest, tmp_path):
    tb_k = xr.DataArray(kelvin_on(RADAR, 0))
    xr.Dataset({"C14": tb_k, "reference": (230 - tb_k).clip(0)}, attrs={"pixel_km": 4}).to_netcdf(
        tmp_path / "scene.nc"
    )
    result = hydroest("calibrate", "scampr", tmp_path, "--out", tmp_path / "fit.json")
    assert result.returncode == 0, result.stderr
    assert hecore.load_calibration(tmp_path / "fit.json").fitted_on.files == ("scene.nc",)


def test_a_failure_names_its_cause_and_writes_nothing(hydroest, folder, tmp_path):
    outputs = ("--out", tmp_path / "fit.json", "--sample-out", tmp_path / "sample.parquet")
    assert_refused(
        hydroest("calibrate", "scampr", folder, "--bbox", "-66.2,17.8,-66,18", *outputs), "needs 500"
    )
    assert_refused(hydroest("calibrate", "scampr", *folder.glob("*.nc"), *outputs), "no reference rate")
    assert_refused(hydroest("calibrate", "scamper", folder, *outputs), "choose from he, scampr")
    assert not list(tmp_path.iterdir())


def test_the_ablation_calibrates_on_earlier_scans_alone(hydroest, folder):
    result = hydroest("ablate", folder, "--algorithm", "scampr", "--json")
    facts = json.loads(result.stdout)
    runs = {run["run"]: run for run in facts["references"][0]["runs"]}
    assert (facts["scans"], facts["scans_scored"]) == (3, 2)
    assert len({run["scores"]["n"] for run in runs.values() if run["scores"]}) == 1
    # Fitted on the first hour's rain; then, for one scan of the two, on the mean of both hours'.
    assert runs["calibrated fixed"]["scores"]["volume_ratio"] == pytest.approx(0.5, abs=0.06)
    assert runs["all on"]["scores"]["volume_ratio"] == pytest.approx(0.625, abs=0.06)
    for run, words in (
        ("calibrated daily", "too short"),
        ("without rh", "radar"),
        ("without clear", "no GFS"),
    ):
        assert runs[run]["scores"] is None and words in runs[run]["obstacle"]
