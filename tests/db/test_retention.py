from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import pytest

from db.products import publishing
from db.products.disk import disk_problem
from db.products.queries import find_product, lineage
from db.products.retention import Tier, evict, remove_expired
from db.settings.configuration import Configuration, Retention
from db.status import read_status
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


EVERY = timedelta(minutes=30)


@pytest.fixture
def month(add, catalogue):
    """Three of each kind, oldest first, of 1,000 bytes each. The hours were published first, and all two days ago."""
    kinds = {"hours": 1, "rates": 0, "days": 24}
    ids = {
        name: [add(LONG_AGO + timedelta(days=day), period_hours=hours, size_bytes=1000) for day in range(3)]
        for name, hours in kinds.items()
    }
    with catalogue.begin() as connection:
        connection.exec_driver_sql("UPDATE products SET published_at = published_at - interval '2 days'")
    return ids


def kept(catalogue, month):
    return {
        name: [find_product(catalogue, id).removed_at is None for id in ids] for name, ids in month.items()
    }


def test_the_size_limit_spares_the_hourly_sums_and_the_newest_of_each_series(catalogue, store, month):
    after(catalogue, store, Retention(max_gb=5000e-9))
    newest = [False, False, True]
    assert kept(catalogue, month) == {"hours": [True] * 3, "rates": newest, "days": newest}


def test_the_floor_takes_longer_totals_then_rates_and_no_more_than_it_needs(catalogue, store, month):
    eviction = evict(catalogue, store, 2500, EVERY, datetime.now(UTC))
    assert kept(catalogue, month) == {
        "hours": [True] * 3,
        "rates": [False, True, True],
        "days": [False, False, True],
    }
    assert str(eviction) == "longer totals (2, 0.00 GB), rates and layers (1, 0.00 GB)"
    assert len(files(store)) == 12


def test_a_disk_that_something_else_fills_costs_only_what_the_service_goes_on_writing(
    catalogue, store, month, add
):
    def evicted():
        return [each.tier for each in evict(catalogue, store, 10**9, EVERY, datetime.now(UTC)).evicted]

    assert evicted() == []
    taken = []
    for minutes in range(9):
        add(datetime.now(UTC) + timedelta(minutes=minutes), size_bytes=1000)
        taken += evicted()
        assert evicted() == []
    assert taken == [Tier.LONGER_TOTALS] * 2 + [Tier.RATES_AND_LAYERS] * 3 + [Tier.HOURLY_SUMS] * 2
    assert len(files(store)) == 2 * (9 + 2)


def test_status_names_a_disk_that_is_under_its_floor_or_held_at_it(catalogue, store, month, monkeypatch):
    def problem(free_gb):
        monkeypatch.setattr("db.products.disk.free_bytes", lambda folder: free_gb * 1e9)
        return disk_problem(catalogue, Configuration(), datetime.now(UTC))

    assert problem(5.1) is None
    assert problem(4.2).startswith("the disk has 4.2 GB free, under the 5 GB of retention.min_free_gb: ")
    assert problem(4.2) in read_status(catalogue, Configuration(), datetime.now(UTC)).problems
    evict(catalogue, store, 2000, EVERY, datetime.now(UTC))
    assert "2 products were evicted in the last day" in problem(5.1) and problem(20) is None
