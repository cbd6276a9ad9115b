"""Publish stand-in files, for tests of what the catalogue does with products."""

from dataclasses import replace
from datetime import timedelta
from uuid import uuid4

from db.calibrations import record_calibration
from db.products.publishing import Description, Recipe, Slot, Source, publish
from db.tables import CalibrationRow
from hecore.kinds import rain_over


def publish_stand_in(
    catalogue,
    store,
    folder,
    time,
    *,
    period_hours=0,
    valid_cells=100,
    size_bytes=10,
    calibration_id=None,
    **tags,
):
    file = folder / "stand-in"
    file.write_bytes(bytes(size_bytes // 2))
    source = Source("imagery", f"s3://bucket/{uuid4()}", 1, uuid4().hex, "abi-l1b")
    recipe = Recipe(Slot("east", "he", period_hours, time), {}, (source,), calibration_id=calibration_id)
    units, end = ("mm", time) if period_hours else ("mm/h", time + timedelta(minutes=9))
    description = Description(time, end, units, True, -70, 10, -60, 20, valid_cells, 1, 1, "0", uuid4(), tags)
    description = replace(description, kept_as=rain_over(period_hours).kept_as)
    return publish(catalogue, store, recipe, description, file, file)


def record_stand_in_calibration(catalogue, store, folder, valid_from, *, contents="{}", **columns):
    (file := folder / "stand-in.json").write_text(contents)
    usual = {
        "domain": "east",
        "algorithm": "scampr",
        "content_id": "0",
        "inputs": uuid4().hex,
        "promoted": True,
    }
    usual |= {"verdict": "", "fitted_on": {}, "held_out": {}, "match_ids": [], "code_version": "0"}
    return record_calibration(
        catalogue, store, CalibrationRow(valid_from=valid_from, **usual | columns), file
    )
