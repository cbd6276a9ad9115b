"""When scans are due, the period that a status looks back over, and the gaps in it."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise

from db.configuration import HIMAWARI, Domain

LOOK_BACK = timedelta(hours=24)
# Ours. A step this much longer than usual has lost a scan.
_GAP_FACTOR = 1.6
# Himawari takes no full disk at 02:40 and 14:40 UTC, which JMA keeps for housekeeping.
_HOUSEKEEPING_AT = datetime(2015, 1, 1, 2, 40, tzinfo=UTC)
_HOUSEKEEPING_EVERY, _HOUSEKEEPING_LASTS = timedelta(hours=12), timedelta(minutes=10)


def is_housekeeping(time: datetime) -> bool:
    return (time - _HOUSEKEEPING_AT) % _HOUSEKEEPING_EVERY < _HOUSEKEEPING_LASTS


def housekeeping_time(after: datetime, before: datetime) -> timedelta:
    """That of Himawari's unscanned slots which lie whole between two times."""
    first = (after - _HOUSEKEEPING_AT) // _HOUSEKEEPING_EVERY + 1
    last = (before - _HOUSEKEEPING_LASTS - _HOUSEKEEPING_AT) // _HOUSEKEEPING_EVERY
    return max(last - first + 1, 0) * _HOUSEKEEPING_LASTS


def unscanned_time(domain: Domain, after: datetime, before: datetime) -> timedelta:
    """The time between two others in which no scan is due."""
    return housekeeping_time(after, before) if domain.satellite == HIMAWARI else timedelta(0)


def gaps(
    times: list[datetime], cadence: timedelta, *, is_himawari: bool = False
) -> list[tuple[datetime, datetime]]:
    """The scans on either side of each."""
    return [
        (before, after)
        for before, after in pairwise(times)
        if after - before - housekeeping_time(before, after) * is_himawari > _GAP_FACTOR * cadence
    ]


def minute(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M}Z"
