import os
import time
from datetime import UTC, datetime, timedelta

import pytest

from db.products.queries import find_product
from db.scores import record_comparisons
from db.settings.installation import Settings
from flows.housekeeping.retention import apply_retention
from flows.rates.backfill import backfill
from tests.catalogue_rows import publish_stand_in
from tests.tally_rows import comparison, rows, tally

LONG_AGO = datetime(2018, 10, 9, 20, tzinfo=UTC)


@pytest.fixture
def leave_free(live, monkeypatch):
    """Puts the home on a disk that has so many bytes free over the floor, and that gains what is deleted."""

    def used_bytes():
        return sum(path.stat().st_size for path in Settings().home.rglob("*") if path.is_file())

    def resize(over_floor_bytes):
        size_bytes = used_bytes() + 5 * 10**9 + over_floor_bytes
        monkeypatch.setattr("db.products.disk.free_bytes", lambda folder: size_bytes - used_bytes())

    return resize


def test_under_the_floor_downloads_go_before_products_and_the_run_says_so(
    live, leave_free, catalogue, store, tmp_path
):
    ids = [
        publish_stand_in(catalogue, store, tmp_path, LONG_AGO + timedelta(hours=n), size_bytes=1000)
        for n in range(3)
    ]
    with catalogue.begin() as connection:
        connection.exec_driver_sql("UPDATE products SET published_at = published_at - interval '1 day'")
    Settings().downloads.mkdir(parents=True)
    idle, in_use = Settings().downloads / "idle", Settings().downloads / "still to be matched"
    for path in (idle, in_use):
        path.write_bytes(bytes(1000))
    os.utime(idle, (0, 0))
    os.utime(in_use, (time.time() - 3600,) * 2)
    leave_free(-1500)
    notes = live.run(apply_retention).notes
    assert (idle.exists(), in_use.exists()) == (False, True)
    assert [find_product(catalogue, id).removed_at is None for id in ids] == [False, True, True]
    assert [note.partition(" (")[0] for note in notes if "min_free_gb" in note] == [
        "evicted downloads",
        "evicted rates and layers",
    ]

    leave_free(-(10**9))
    assert any("kept the rest" in note for note in live.run(apply_retention).notes)
    assert find_product(catalogue, ids[1]).removed_at is None
    [reason] = live.run(backfill, LONG_AGO, LONG_AGO + timedelta(hours=1)).failed
    assert reason.startswith("the disk has 4.0 GB free")


def test_tallies_are_folded_after_35_days(live, catalogue):
    ages = [datetime.now(UTC) - timedelta(days=days) for days in (34, 36)]
    record_comparisons(catalogue, [(comparison(time), [tally([3], [1])]) for time in ages])
    with catalogue.begin() as connection:
        connection.exec_driver_sql("UPDATE comparisons SET recorded_at = time")
    assert "folded the tallies of 1 comparisons" in live.run(apply_retention).notes
    assert rows(catalogue, "SELECT time FROM tallies") == [{"time": ages[0]}]
    assert rows(catalogue, "SELECT n, bias FROM validation_scores") == [{"n": 1, "bias": 2}] * 2
