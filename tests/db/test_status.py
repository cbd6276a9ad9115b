from datetime import UTC, datetime, timedelta

import pytest

from db import ledger
from db.calibrations import record_algorithms
from db.ledger import record_check
from db.settings.configuration import Configuration
from db.status import read_status
from tests.catalogue_rows import publish_stand_in

NOW = datetime.now(UTC).replace(microsecond=0)
SCANS = [NOW - timedelta(minutes=12 + 10 * back) for back in range(12)]


@pytest.fixture
def status_after(catalogue, store, tmp_path):
    def publish(scans, blank=None, at=NOW, moisture="gfs"):
        for source in ("goes for east", "gfs"):
            record_check(catalogue, source, NOW, None)
        for time in scans:
            publish_stand_in(
                catalogue, store, tmp_path, time, valid_cells=3 if time == blank else 100, moisture=moisture
            )
        return read_status(catalogue, Configuration(domains={"east": {}}), at)

    return publish


def test_an_unbroken_run_of_fresh_scans_is_well(status_after):
    status = status_after(SCANS)
    assert status.ok and status.products[0].age_s == 720


def test_just_after_new_year_the_next_scan_is_awaited_and_neither_late_nor_a_gap(catalogue, store, tmp_path):
    now, last = datetime(2025, 1, 1, 0, 2, tzinfo=UTC), datetime(2024, 12, 31, 23, 50, tzinfo=UTC)
    for source in ("goes for east", "gfs"):
        record_check(catalogue, source, now, None)
    publish_stand_in(catalogue, store, tmp_path, last, valid_cells=100, moisture="gfs")
    status = read_status(catalogue, Configuration(domains={"east": {}}), now)
    assert (status.problems, status.products[0].newest_time) == ([], last)


def test_a_himawari_domains_source_keeps_its_key_and_is_not_called_goes(catalogue):
    record_check(catalogue, "goes for manila", NOW, "the bucket is out of reach")
    status = read_status(catalogue, Configuration(domains={"manila": {"satellite": "himawari"}}), NOW)
    assert "imagery for manila: the bucket is out of reach" in status.problems
    assert status.sources[0].source == "goes for manila"


def test_no_product_at_all_never_passes(status_after):
    assert status_after([]).problems == ["east he has no rate"]


def test_one_blank_step_in_a_good_day_is_named(status_after):
    status = status_after(SCANS, blank=SCANS[7])
    assert status.problems == [f"east he is blank at {SCANS[7]:%Y-%m-%d %H:%M}Z"]


def test_a_missing_scan_is_a_gap(status_after):
    status = status_after(SCANS[:3] + SCANS[4:])
    assert not status.ok and status.products[0].gaps == [(SCANS[4], SCANS[2])]


def test_a_dead_worker_cannot_leave_it_green(status_after):
    status = status_after(SCANS, at=NOW + timedelta(hours=1))
    assert status.products[0].late and "is its schedule paused?" in status.problems[0]


def test_hours_of_rates_with_no_total_are_a_problem(status_after):
    assert status_after([NOW - timedelta(minutes=12 + 10 * back) for back in range(20)]).problems == [
        "east he is late with its totals"
    ]


def test_the_climatology_is_a_problem(status_after):
    assert status_after(SCANS, moisture="climatology").problems == [
        "east he has no GFS, and uses the climatology"
    ]


def test_a_file_that_kills_its_reader_three_times_is_set_aside(catalogue, status_after):
    for attempt in range(3):
        assert ledger.set_aside(catalogue, "east") == set()
        assert len(status_after([]).failures) == (attempt > 1)
        ledger.begin_attempt(catalogue, "east", "s3://bucket/poison")
    assert ledger.set_aside(catalogue, "east") == {"s3://bucket/poison"}
    assert status_after([]).failures[0].set_aside
    assert "east has set aside s3://bucket/poison" in status_after([]).problems[-1]


def test_many_failed_files_hide_no_failed_run(catalogue, status_after):
    ledger.note_outcomes(catalogue, "", [], {"gfs": "no room"})
    ledger.note_outcomes(catalogue, "east", [], {f"s3://bucket/{number}": "cut" for number in range(25)})
    assert status_after(SCANS).problems == ["gfs failed: no room"]


@pytest.mark.parametrize(
    ("satellite", "hour", "is_due"),
    [("himawari", 2, False), ("himawari", 14, False), ("himawari", 8, True), ("east", 2, True)],
)
def test_himawaris_housekeeping_slots_are_never_due(catalogue, store, tmp_path, satellite, hour, is_due):
    before, configuration = (
        datetime(2025, 3, 1, hour, 30, 20, tzinfo=UTC),
        Configuration(domains={"east": {"satellite": satellite}}),
    )
    record_check(catalogue, "goes for east", before, None)
    publish_stand_in(catalogue, store, tmp_path, before)
    status = read_status(catalogue, configuration, now := before + timedelta(minutes=40))
    assert status.products[0].late == status.sources[0].late == is_due
    assert read_status(catalogue, configuration, now + timedelta(minutes=6)).products[0].late
    publish_stand_in(catalogue, store, tmp_path, before + timedelta(minutes=20))
    assert bool(read_status(catalogue, configuration, now).products[0].gaps) == is_due


def test_a_greatest_age_can_be_chosen(catalogue):
    record_check(catalogue, "gfs", NOW - timedelta(hours=13), None)
    for hours, is_late in (({}, True), ({"gfs": 14}, False)):
        configuration = Configuration(domains={"east": {}}, sources={"greatest_age_hours": hours})
        assert read_status(catalogue, configuration, NOW).sources[1].late == is_late


def test_an_algorithm_that_needs_a_calibration_is_not_late_before_its_first(catalogue):
    configuration = Configuration(domains={"east": {"algorithms": ["new"]}})
    for needs_calibration in (True, False):
        record_algorithms(catalogue, {"new": needs_calibration})
        [series] = read_status(catalogue, configuration, NOW).products
        assert (series.awaits_calibration, series.late) == (needs_calibration, not needs_calibration)
