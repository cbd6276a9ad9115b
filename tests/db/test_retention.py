from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import pytest

from db import publishing
from db.configuration import Retention
from db.queries import find_product, lineage
from db.retention import remove_expired
from tests.catalogue_rows import publish_stand_in

LONG_AGO = datetime(2018, 10, 9, 20, tzinfo=UTC)


@pytest.fixture
def add(catalogue, store, tmp_path):
    return partial(publish_stand_in, catalogue, store, tmp_path)


def files(store):
    return sorted(path for path in Path(store.gdal_path("")).rglob("*") if path.is_file())


def after(catalogue, store, retention=None, **elapsed):
    return remove_expired(
        catalogue, store, retention or Retention(), datetime.now(UTC) + timedelta(**elapsed)
    )


def test_age_counts_from_publication_and_the_lineage_and_statistics_stay(catalogue, store, add):
    rate, total = add(LONG_AGO), add(LONG_AGO, period_hours=1)
    assert after(catalogue, store, days=2.9) == (0, 0) and len(files(store)) == 4
    assert after(catalogue, store, days=3.1) == (1, 10) and len(files(store)) == 2
    removed = find_product(catalogue, rate)
    assert removed.removed_at and removed.valid_cells == 100 and len(lineage(catalogue, removed).sources) == 1
    assert find_product(catalogue, total).removed_at is None
    assert after(catalogue, store, days=10.1) == (1, 10) and files(store) == []


def test_a_superseded_version_goes_within_hours(catalogue, store, add):
    first, second = add(LONG_AGO), add(LONG_AGO)
    after(catalogue, store, hours=7)
    assert [find_product(catalogue, each).removed_at is None for each in (first, second)] == [False, True]


def test_the_size_limit_takes_the_oldest_first(catalogue, store, add):
    ids = [add(LONG_AGO + timedelta(hours=hours), size_bytes=1000) for hours in range(5)]
    assert after(catalogue, store, Retention(max_gb=2500e-9), seconds=1) == (3, 3000)
    assert [find_product(catalogue, each).removed_at is None for each in ids] == [False] * 3 + [True] * 2


def test_what_a_crash_left_is_swept_after_an_hour_and_no_stranger_s_file_is(
    catalogue, store, add, monkeypatch
):
    add(LONG_AGO)
    stranger = Path(store.gdal_path("east/another_catalogue_s.tif"))
    stranger.write_text("kept")
    before = files(store)
    monkeypatch.setattr(publishing, "_add_version", lambda *arguments: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        add(LONG_AGO + timedelta(hours=1))
    orphan = next(path for path in files(store) if path not in before)
    orphan.rename(f"{orphan}#1")  # as a write that was killed midway
    after(catalogue, store, minutes=50)
    assert len(files(store)) == len(before) + 2
    after(catalogue, store, minutes=70)
    assert files(store) == before
