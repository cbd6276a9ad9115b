"""Whether each algorithm's rates and totals are on time and whole."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise
from statistics import median

from pydantic import BaseModel
from sqlalchemy import select
from sqlalchemy.orm import Session

from db.calibrations import CalibrationStatus
from db.settings.configuration import HIMAWARI, Domain
from db.tables import Product

# Ours. A rate with data in at most this share of the cells that it should have is blank.
BLANK_SHARE = 0.5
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


# An hour's total is due half an hour after its end at the latest, and is the newest for an hour.
_TOTAL_LATE_AFTER = timedelta(hours=2)


class SeriesStatus(BaseModel):
    """`gaps` are the scans on either side of each; `blanks` are scans that hold next to nothing."""

    domain: str
    algorithm: str
    newest_time: datetime | None
    age_s: float | None
    latency_s: float | None
    late: bool
    has_gfs: bool | None
    newest_total_time: datetime | None
    total_late: bool
    gaps: list[tuple[datetime, datetime]]
    blanks: list[datetime]
    awaits_calibration: bool = False


def series_status(
    session: Session,
    name: str,
    domain: Domain,
    algorithm: str,
    now: datetime,
    is_uncalibrated: bool,
    *,
    blends_himawari: bool = False,
) -> SeriesStatus:
    current = select(Product).filter_by(domain=name, algorithm=algorithm, superseded_at=None, removed_at=None)
    with_data = current.where(Product.valid_cells > 0).order_by(Product.time.desc()).limit(1)
    newest, newest_total = (session.scalar(with_data.filter_by(period_hours=hours)) for hours in (0, 1))
    rates = current.filter_by(period_hours=0).where(Product.time >= now - LOOK_BACK).order_by(Product.time)
    recent = session.execute(rates.with_only_columns(Product.time, Product.valid_cells)).all()
    times, cells = [row[0] for row in recent], [row[1] for row in recent]
    # Nothing is due from an algorithm that has never had a calibration to work with.
    awaits_calibration = newest is None and is_uncalibrated
    is_late = not awaits_calibration
    if newest is not None:
        is_late = now - newest.time - unscanned_time(domain, newest.time, now) > domain.late_after
    totals_were_due = (
        domain.totals and not is_late and bool(times) and now - times[0] > 1.5 * _TOTAL_LATE_AFTER
    )
    return SeriesStatus(
        domain=name,
        algorithm=algorithm,
        newest_time=None if newest is None else newest.time,
        age_s=None if newest is None else (now - newest.time).total_seconds(),
        latency_s=None if newest is None else (newest.published_at - newest.end_time).total_seconds(),
        late=is_late,
        awaits_calibration=awaits_calibration,
        has_gfs=None if newest is None else "climatology" not in str(newest.parameters.get("moisture")),
        newest_total_time=None if newest_total is None else newest_total.time,
        total_late=totals_were_due and (newest_total is None or now - newest_total.time > _TOTAL_LATE_AFTER),
        gaps=gaps(times, domain.cadence, is_himawari=domain.satellite == HIMAWARI),
        blanks=[
            time
            for at, time in enumerate(times)
            if cells[at] <= BLANK_SHARE * _usual(cells, at)
            and not (blends_himawari and is_housekeeping(time))
        ],
    )


def series_problems(series: SeriesStatus, calibration: CalibrationStatus | None) -> list[str]:
    """`calibration` is given only for an algorithm that makes no rate without one."""
    name, problems = f"{series.domain} {series.algorithm}", []
    if calibration and calibration.calibration_id is None and (series.late or series.awaits_calibration):
        problems.append(f"{name} awaits a calibration: {calibration.progress}")
    elif series.newest_time is None and not series.awaits_calibration:
        problems.append(f"{name} has no rate")
    elif series.late and series.newest_time is not None:
        problems.append(f"{name} is late: its newest rate is of {minute(series.newest_time)}")
    if series.total_late:
        problems.append(f"{name} is late with its totals")
    if series.has_gfs is False:
        problems.append(f"{name} has no GFS, and uses the climatology")
    problems += [
        f"{name} has a gap from {minute(before)} to {minute(after)}" for before, after in series.gaps
    ]
    return problems + [f"{name} is blank at {minute(time)}" for time in series.blanks]


def _usual(cells: list[int], at: int) -> float:
    """Among neighbours alone: a mesoscale sector covers more cells at some places than at others."""
    return median(cells[max(at - 5, 0) : at + 6])
