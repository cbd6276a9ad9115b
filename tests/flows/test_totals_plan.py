from datetime import UTC, datetime, timedelta

from flows.totals import Coverage, ends_touched_by, periods_ending

NOON = datetime(2025, 9, 15, 12, tzinfo=UTC)
HOUR, MINUTE = timedelta(hours=1), timedelta(minutes=1)


def test_three_and_seven_days_end_at_12_utc_alone():
    assert periods_ending(NOON) == (1, 3, 6, 24, 72, 168)
    assert periods_ending(NOON + HOUR) == (1, 3, 6, 24)


def test_a_scan_touches_every_total_that_it_falls_in_or_borders():
    ends = ends_touched_by([NOON + 5 * MINUTE])
    assert {NOON + hours * HOUR for hours in (*range(25), 48, 72, 168)} <= set(ends)
    assert NOON + 30 * HOUR not in ends and ends == sorted(ends, reverse=True)


def test_an_hour_waits_for_the_scan_that_closes_it_but_not_for_ever():
    times = [NOON - minutes * MINUTE for minutes in range(60, 0, -10)]
    assert not Coverage(times).is_over(NOON, NOON + 10 * MINUTE)
    assert Coverage([*times, NOON]).is_over(NOON, NOON + 10 * MINUTE)
    assert Coverage(times).is_over(NOON, NOON + 32 * MINUTE)


def test_five_hours_of_scans_suffice_for_six_and_not_for_twenty_four():
    coverage = Coverage([NOON - minutes * MINUTE for minutes in range(300, -1, -10)])
    assert [coverage.suffices(NOON, hours) for hours in (1, 3, 6, 24)] == [True, True, True, False]
