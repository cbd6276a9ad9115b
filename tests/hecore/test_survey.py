from datetime import UTC, datetime, timedelta

import numpy as np

from hecore.algorithms.table import algorithm_named
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.processing.survey import survey_folder
from hecore.simulation.abi_file import sector_around, write_abi
from hecore.simulation.grib_files import idealised_fields, write_gfs, write_mrms

NOON = datetime(2025, 9, 15, 12, tzinfo=UTC)


def test_each_file_goes_to_one_pile(tmp_path):
    sector, model = sector_around(18, -66, (8, 8)), LatLonGrid(Axis(21, -1, 7), Axis(291, 1, 7))
    kelvin = np.full(sector.shape, 220.0)
    for minute in (0, 10, 90):
        write_abi(tmp_path, kelvin, sector, NOON + timedelta(minutes=minute))
    vapour = write_abi(tmp_path, kelvin, sector, NOON, band=8)
    gfs = write_gfs(tmp_path, model, NOON, 0, idealised_fields(model, 0))
    radar = write_mrms(tmp_path, 1, model, NOON)
    (tmp_path / "notes.txt").write_text("a storm")
    (tmp_path / "cut.nc").touch()

    found = survey_folder(tmp_path, [algorithm_named("he")])
    assert [bool(earlier.images) for _, earlier in found.scans_with_previous()] == [False, True, False]
    assert [step.path for step in found.steps] == [gfs]
    assert [rain.path for rain in found.references] == [radar]
    assert {error.path for error in found.skipped} == {vapour, tmp_path / "notes.txt"}
    assert [error.path for error in found.failed] == [tmp_path / "cut.nc"]
