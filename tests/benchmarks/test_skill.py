import runpy
import sys
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from benchmarks.skill import table
from benchmarks.skill.samples import Case
from hecore.algorithms.table import ALGORITHMS
from hecore.errors import InputError

ROOT = Path(__file__).parents[2]


def rows_of(text):
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines())
    return [dict(zip(header, row, strict=True)) for row in rows]


def documented_rows(real_data, monkeypatch, sample, methods):
    """By estimate. Each must be in the docs as it comes out. The whole table is left to the benchmark."""
    monkeypatch.setattr(table, "SAMPLES", [table.SAMPLES[sample]])
    rows = rows_of(table.table_of(real_data / "matched", methods))
    documented = rows_of((ROOT / "docs" / "skill.md").read_text().split("\n\n")[3])
    assert [row for row in rows if row not in documented] == []
    return {row["estimate"]: row for row in rows}


@pytest.fixture
def one_scene(tmp_path, monkeypatch):
    """The folder of a simulated sample under Brazil's name, of 256 × 8 pixels."""
    kelvin = np.linspace(200, 290, 256 * 8).reshape(256, 8)
    case = Case(xr.Dataset({"C13": (("y", "x"), kelvin)}, attrs={"pixel_km": 4.0}), (kelvin % 7))
    monkeypatch.setattr(table, "SAMPLES", [replace(table.SAMPLES[0], folder=".", cases=lambda _: [case])])
    return tmp_path


def figures(row):
    return row["n"], row["correlation"], row["volume ratio"], row["HSS"]


def test_over_brazil_scampr_has_skill_on_unseen_orbits(real_data, monkeypatch):
    rows = documented_rows(real_data, monkeypatch, 0, ["scampr"])
    # Worked out apart from this code, as are those for CONUS.
    assert figures(rows["Hydro-Estimator"]) == ("153,051", "0.248", "2.73", "0.291")
    assert figures(rows["Auto-Estimator"]) == ("153,051", "0.215", "8.27", "0.253")
    assert figures(rows["3 mm/h below 235 K"]) == ("153,051", "0.229", "1.31", "0.264")
    assert float(rows["SCaMPR, held out"]["HSS"]) >= 0.24
    assert 0.6 <= float(rows["SCaMPR, held out"]["volume ratio"]) <= 1.7


def test_over_conus_a_recalibration_on_the_other_half_beats_persiann(real_data, monkeypatch):
    rows = documented_rows(real_data, monkeypatch, 1, ["he"])
    assert figures(rows["Hydro-Estimator"]) == ("840,969", "0.228", "0.19", "0.184")
    assert figures(rows["PERSIANN-CCS"]) == ("840,969", "0.186", "0.59", "0.221")
    ours = rows["Hydro-Estimator recalibrated, held out"]
    assert float(ours["correlation"]) > 0.186
    assert float(ours["HSS"]) > 0.221
    assert 0.6 <= float(ours["volume ratio"]) <= 1.6


def test_the_sequence_is_scored_on_imergs_cells(real_data, monkeypatch):
    whole = table.SAMPLES[2]
    monkeypatch.setattr(
        table, "SAMPLES", [replace(whole, cases=lambda folder: islice(whole.cases(folder), 2))]
    )
    rows = rows_of(table.table_of(real_data / "matched", []))
    assert {row["n"] for row in rows} == {f"{2 * 300 * 300:,}"}
    # An image that was flipped or shifted would have no such skill.
    assert all(float(row["correlation"]) > 0.3 for row in rows)


def test_a_method_that_cannot_run_is_left_out_and_said_so(one_scene, monkeypatch):
    def refuse(algorithm, cases):
        raise InputError("it lacks a band")

    monkeypatch.setattr(table, "held_out_rates", refuse)
    printed, note = table.table_of(one_scene, ["scampr"]).split("\n\n")
    assert "SCaMPR" not in printed
    assert note == "Left out of Brazil, GPM 2B-CMB: SCaMPR, because it lacks a band."


def test_a_new_algorithm_gets_a_row_and_its_holes_are_left_out_for_all(one_scene, monkeypatch):
    def north_blind(seen, parameters):
        rate_mm_h = 0 * seen.window_k
        rate_mm_h[:128] = float("nan")
        return rate_mm_h

    monkeypatch.setitem(
        ALGORITHMS, "new", replace(ALGORITHMS["ae"], name="new", title="New", estimate=north_blind)
    )
    monkeypatch.setattr(table, "ALGORITHMS", {name: ALGORITHMS[name] for name in ("he", "new")})
    rows = {row["estimate"]: row for row in rows_of(table.table_of(one_scene, []))}
    assert rows["New"]["correlation"] == "–"
    assert {row["n"] for row in rows.values()} == {f"{128 * 8:,}"}


def test_run_as_a_folder_it_names_a_wrong_data_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["skill", str(tmp_path)])
    monkeypatch.setattr(sys, "path", [*sys.path])
    with pytest.raises(SystemExit, match="2"):
        runpy.run_path(str(ROOT / "benchmarks" / "skill"), run_name="__main__")
    assert capsys.readouterr().err.startswith(f"error: {tmp_path}: holds no goes16-gpm-brazil")
