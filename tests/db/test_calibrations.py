from datetime import UTC, datetime, timedelta
from pathlib import Path
from uuid import uuid4

import pytest

from db import calibrations
from db.calibrations import current_matches, record_match
from db.errors import SetupError
from db.products.retention import remove_expired
from db.settings.configuration import Retention
from db.tables import Match
from tests.catalogue_rows import publish_stand_in, record_stand_in_calibration

NOON, HOUR, DAY = datetime(2025, 9, 15, 12, tzinfo=UTC), timedelta(hours=1), timedelta(days=1)


@pytest.fixture
def record(catalogue, store, tmp_path):
    return lambda valid_from, **more: record_stand_in_calibration(
        catalogue, store, tmp_path, valid_from, **more
    )


def in_use(catalogue, time):
    row = calibrations.calibration_for(catalogue, "east", "scampr", time)
    return row and row.version


def test_a_scan_gets_the_last_promoted_before_it_unless_one_is_pinned(catalogue, record):
    record(NOON), record(NOON + HOUR)
    worse = record(NOON + 2 * HOUR, promoted=False)
    assert [in_use(catalogue, NOON + hours * HOUR) for hours in (-0.1, 0.5, 1.5, 9)] == [None, 1, 2, 2]
    calibrations.pin(catalogue, worse.id)
    assert in_use(catalogue, NOON - DAY) == 3
    calibrations.unpin(catalogue, "east", "scampr")
    calibrations.roll_back(catalogue, "east", "scampr", NOON + DAY, has_defaults=False)
    with pytest.raises(SetupError, match="none before it"):
        calibrations.roll_back(catalogue, "east", "scampr", NOON + DAY, has_defaults=False)
    assert in_use(catalogue, NOON + DAY) == 1
    calibrations.roll_back(catalogue, "east", "scampr", NOON + DAY, has_defaults=True)
    assert in_use(catalogue, NOON + DAY) is None
    for refused in (
        lambda: calibrations.roll_back(catalogue, "east", "scampr", NOON + DAY, has_defaults=True),
        lambda: calibrations.unpin(catalogue, "east", "scampr"),
        lambda: calibrations.pin(catalogue, 10**30),
    ):
        with pytest.raises(SetupError, match="no calibration"):
            refused()


def test_the_same_inputs_give_one_row_and_one_file(record, store):
    assert record(NOON, inputs="same").id == record(NOON, inputs="same").id
    assert len(list(Path(store.gdal_path("")).rglob("*.json"))) == 1


def test_retention_keeps_every_calibration_that_may_still_be_needed(catalogue, store, record, tmp_path):
    spare, pinned, used, forerunner, current = (record(NOON + hours * HOUR) for hours in range(5))
    brought = record(None, promoted=False)
    calibrations.pin(catalogue, pinned.id)
    publish_stand_in(catalogue, store, tmp_path, NOON, calibration_id=used.id)
    remove_expired(catalogue, store, Retention(rates_days=99), datetime.now(UTC) + 31 * DAY)
    every = spare, pinned, used, forerunner, current, brought
    assert [Path(store.gdal_path(row.store_key)).exists() for row in every] == [False] + [True] * 5


def test_the_sample_is_bounded_in_size_and_in_age(catalogue, store, tmp_path):
    (file := tmp_path / "rows").write_bytes(bytes(400))
    for hours in (0, 1, 2, 2):
        columns = {"inputs": "", "samples": 1, "raining": 1, "flow_run_id": uuid4(), "code_version": "0"}
        record_match(catalogue, store, Match(domain="east", time=NOON + hours * HOUR, **columns), file, ())
    for days, kept in ((1, [NOON + 2 * HOUR, NOON + HOUR]), (15, [])):
        remove_expired(catalogue, store, Retention(matches_gb=1e-6), datetime.now(UTC) + days * DAY)
        assert [match.time for match in current_matches(catalogue, "east", NOON, NOON + DAY)] == kept
        assert len(list(Path(store.gdal_path("")).rglob("*.parquet"))) == len(kept)
