from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import rasterio

from hecore import Quality
from hecore.simulation.abi_file import sector_around, write_abi
from tests.command_line import assert_refused
from tests.hecore.algorithms.scampr.made_up import LESS_WINDOW_K, calibration, fit, fitted, parameters
from tests.hecore.retrieval.scenes import clouds

START = datetime(2025, 9, 15, 18, 0, 20, tzinfo=UTC)
GRID = sector_around(25, -85, (160, 160))
FIT = calibration(parameters(fitted(fit(30, {"Gt-S": 0.5, "T11.2-T12.3": 5}), fit(3))), simulated=True)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, window_k = tmp_path_factory.mktemp("scan"), clouds(GRID.shape)
    FIT.save(folder / "fit.json")
    return {
        band: write_abi(folder, window_k + less, GRID, START, band=int(band[1:]))
        for band, less in LESS_WINDOW_K.items()
    } | {"fit": folder / "fit.json", "folder": folder}


@pytest.fixture
def retrieve(hydroest, tmp_path):
    return lambda *given: hydroest("retrieve", *given, "--out", tmp_path / "rate.tif", "--pw", 50, "--rh", 80)


def read(path, bounds=None):
    with rasterio.open(path) as cog:
        return cog.read(1, window=bounds and cog.window(*bounds).round_offsets().round_lengths()), cog.tags()


def test_scampr_picks_its_bands_and_a_box_has_the_whole_scans_rates(retrieve, files, tmp_path):
    given = files["folder"], "--algorithm", "scampr", "--calibration", files["fit"]
    result = retrieve(*given)
    assert (result.returncode, result.stderr) == (0, "")
    whole, tags = read(tmp_path / "rate.tif", (-85.4, 24.6, -84.6, 25.4))
    assert (tags["calibration"], tags["bands"]) == (FIT.id, "C08,C10,C11,C14,C15") and whole.max() > 30
    assert retrieve(*given, "--bbox", "-85.4,24.6,-84.6,25.4").returncode == 0
    np.testing.assert_allclose(read(tmp_path / "rate.tif")[0], whole, rtol=1e-5)


def test_missing_bands_are_named_and_flagged(retrieve, files, tmp_path):
    result = retrieve(files["C14"], files["C08"], "--algorithm", "scampr", "--calibration", files["fit"])
    assert result.returncode == 0 and "C10, C11, C15" in result.stderr
    rate, quality = read(tmp_path / "rate.tif")[0], read(tmp_path / "rate.quality.tif")[0]
    assert np.nanmax(rate) == 3 and (quality[rate >= 0] & Quality.FEWER_INPUTS).all()


def test_a_fit_that_takes_no_moisture_claims_neither_the_climatology_nor_a_want_of_rh(
    hydroest, files, tmp_path
):
    given = (
        files["folder"],
        "--algorithm",
        "scampr",
        "--calibration",
        files["fit"],
        "--out",
        tmp_path / "r.tif",
    )
    assert "what needs GFS was left out" in hydroest("retrieve", *given).stderr
    assert hydroest("retrieve", *given, "--pw", 50).stderr == ""


def test_mistakes_are_refused_and_write_nothing(retrieve, files, tmp_path):
    later = write_abi(tmp_path, 220, GRID, START + timedelta(minutes=1), band=15)
    scampr = "--algorithm", "scampr", "--calibration", files["fit"]
    assert_refused(retrieve(files["C14"], later, *scampr), "not of the same scan")
    assert_refused(retrieve(files["C14"], *scampr[:2]), "hydroest calibrate scampr")
    assert_refused(retrieve(files["C14"], *scampr[2:]), "fit.json", "calibrates scampr")
    assert_refused(retrieve(files["C14"], *scampr[:3], files["C08"]), files["C08"].name, "not a calibration")
    assert list(tmp_path.iterdir()) == [later]


def test_the_hydro_estimator_takes_bare_parameters(retrieve, files, tmp_path):
    (tmp_path / "dry.json").write_text('{"cloud_k": 200}')
    assert retrieve(files["C14"]).returncode == 0
    usual, _ = read(tmp_path / "rate.tif")
    assert retrieve(files["C14"], "--calibration", tmp_path / "dry.json").returncode == 0
    rate, tags = read(tmp_path / "rate.tif")
    assert (rate > 0).sum() < (usual > 0).sum() / 4 and tags["calibration"] == "given"
