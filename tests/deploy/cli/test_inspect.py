import json
from datetime import UTC, datetime

import numpy as np
import pytest

from hecore.formats import gfs
from hecore.simulation.abi_file import write_abi
from hecore.simulation.sectors import sector_around
from tests.command_line import assert_refused
from tests.gfs_files import GLOBAL, POLAND, POLAND_LATER, small_gfs


def test_a_scan_is_described_in_kelvin(hydroest, michael):
    facts = json.loads(hydroest("inspect", michael, "--json").stdout)
    assert (facts["kind"], facts["time"], facts["units"]) == ("abi-l1b", "2018-10-09T20:19:28.200Z", "K")
    assert (facts["shape"], facts["valid"]) == ([500, 500], 250_000)
    assert [facts["min"], facts["max"], facts["mean"]] == pytest.approx([184.378, 302.176, 258.072], abs=1e-3)
    assert "184.378" in hydroest("inspect", michael).stdout


def test_a_product_with_no_data_has_null_figures(hydroest, tmp_path):
    grid = sector_around(18, -66, (20, 20))
    file = write_abi(tmp_path, np.full(grid.shape, np.nan), grid, datetime(2025, 9, 15, tzinfo=UTC))
    hydroest("retrieve", file, "--out", tmp_path / "rate.tif", "--pw", 50, "--rh", 80)
    facts = json.loads(hydroest("inspect", tmp_path / "rate.tif", "--json").stdout)
    assert (facts["kind"], facts["valid"], facts["mean"], facts["simulated"]) == ("rate", 0, None, True)


def test_an_unknown_file_is_refused_with_what_it_holds(hydroest, real_data):
    swath = next(real_data.glob("microwave/NPR-MIRS*"))
    assert_refused(hydroest("inspect", swath), swath, "it holds")
    terrain = real_data / "dem" / "bigtujunga.tif"
    assert_refused(hydroest("inspect", terrain), terrain, "int16")


def test_a_truncated_product_is_refused(hydroest, michael, tmp_path):
    hydroest("retrieve", michael, "--out", product := tmp_path / "rate.tif", "--pw", 50, "--rh", 80)
    product.write_bytes(product.read_bytes()[:100_000])
    assert_refused(hydroest("inspect", product), product, "truncated")


@pytest.mark.parametrize(
    ("name", "time", "shape", "figures"),
    [
        (GLOBAL, "2017-03-22T00:00:00Z", [73, 144], [10_512, 0.2, 65.5, 18.0926]),
        (POLAND, "2020-08-15T12:00:00Z", [33, 49], [1617, 18.3, 38.8, 27.5084]),
        (POLAND_LATER, "2020-08-15T18:00:00Z", [33, 49], [1617, 18.4, 40.0, 26.6589]),
    ],
)
def test_a_forecast_is_described_by_its_precipitable_water(hydroest, real_data, name, time, shape, figures):
    facts = json.loads(hydroest("inspect", real_data / "gfs" / name, "--json").stdout)
    assert [facts[key] for key in ("kind", "time", "units", "shape", "missing")] == [
        "gfs",
        time,
        "mm",
        shape,
        [],
    ]
    assert [facts[key] for key in ("valid", "min", "max", "mean")] == pytest.approx(figures, abs=1e-3)


def test_a_forecast_says_what_it_lacks(hydroest, tmp_path):
    facts = json.loads(hydroest("inspect", small_gfs(tmp_path, {gfs.V_850: None}), "--json").stdout)
    assert (facts["missing"], facts["simulated"]) == (["VGRD at 850 mb"], True)
    assert_refused(hydroest("inspect", small_gfs(tmp_path, {gfs.PW: None})), "PWAT")
