"""Whether each source has been looked at lately, and whether it still brings anything new.

A source may come as several feeds, such as MRMS's regions and products, and one can stop while the rest go on.
"""

from collections.abc import Collection, Iterator, Mapping
from datetime import datetime, timedelta

from pydantic import BaseModel
from sqlalchemy import Engine, delete, func, select, update
from sqlalchemy.orm import Session

from db.ledger import record_check
from db.settings.configuration import GREATEST_AGE_HOURS, Configuration
from db.status.series import minute, unscanned_time
from db.tables import SourceCheck

GFS_SOURCE = "gfs"
# Earthdata's catalogue answers without a login, so only a download tells whether that works.
DPR_LOGIN = "dpr login"
# How the error of a source starts when it is not meant to work.
SWITCHED_OFF = "off: "
# What the error of a source holds when it answers, and has nothing recent.
HOLDS_NO = " holds no "
# How the stored name of a domain's imagery starts, whatever its satellite.
_IMAGERY = "goes for "
# MRMS's hourly totals come once an hour, and an hour late.
_HOURLY_MARK, _HOURLY_DELAY = "_01H", timedelta(hours=2)


class SourceStatus(BaseModel):
    """`late` is true if, at the last look, its newest data or one of its feeds' was past its greatest age.

    `late_feeds` gives the newest time of each such feed, while the source as a whole is on time.
    """

    source: str
    checked_at: datetime | None = None
    newest_time: datetime | None = None
    age_s: float | None = None
    error: str | None = None
    greatest_age_s: float | None = None
    late: bool = False
    late_feeds: dict[str, datetime] = {}
    unchecked: bool = False

    @property
    def title(self) -> str:
        return self.source.replace(_IMAGERY, "imagery for ", 1)

    @property
    def domain(self) -> str | None:
        """That of imagery. The other sources serve all domains."""
        return self.source.removeprefix(_IMAGERY) if self.source.startswith(_IMAGERY) else None

    @property
    def is_off(self) -> bool:
        return (self.error or "").startswith(SWITCHED_OFF)

    @property
    def problem(self) -> str | None:
        name, cause = self.title, f": {self.error}" if self.error else ""
        if self.checked_at is None:
            return f"{name} has not been checked yet: the schedules run under hydroest up or hydroest worker"
        if self.is_off:
            return None
        if self.unchecked:
            return f"{name} has not been checked since {minute(self.checked_at)}: is its schedule paused?"
        if self.late_feeds:
            feeds = ", ".join(f"{feed} since {minute(time)}" for feed, time in self.late_feeds.items())
            return f"{name} has had nothing new of {feeds}{cause}"
        if self.late and self.newest_time is not None:
            return f"{name} has had nothing new since {minute(self.newest_time)}{cause}"
        return f"{name}{cause}" if cause else None


def goes_source(domain: str) -> str:
    return _IMAGERY + domain


def greatest_age(source: str, configuration: Configuration) -> timedelta:
    """Of a source's newest data, or of a feed's, which is named `source/feed`."""
    if source.startswith(_IMAGERY):
        return configuration.domains[source.removeprefix(_IMAGERY)].late_after
    name, _, feed = source.partition("/")
    chosen = {str(key): hours for key, hours in configuration.sources.greatest_age_hours.items()}
    hours = (GREATEST_AGE_HOURS | chosen)[name]
    return timedelta(hours=hours) + _HOURLY_DELAY * (_HOURLY_MARK in feed)


def unheeded_after(configuration: Configuration) -> timedelta:
    """With no look for so long, the schedule of the imagery or of GFS has stopped."""
    return timedelta(seconds=30 * configuration.schedule.poll_seconds)


def record_feeds(
    engine: Engine, source: str, newest_times: Mapping[str, datetime | None], error: str | None
) -> None:
    """One look at all the feeds that are in use. Any other is forgotten."""
    names = {f"{source}/{feed}": time for feed, time in newest_times.items()}
    with engine.begin() as connection:
        others = SourceCheck.source.startswith(f"{source}/") & SourceCheck.source.not_in(names)
        connection.execute(delete(SourceCheck).where(others))
    for name, time in names.items():
        record_check(engine, name, time, None)
    record_check(engine, source, max(filter(None, newest_times.values()), default=None), error)


def record_switch(engine: Engine, source: str, why_off: str | None) -> None:
    """Switching a source on asks it nothing, so it clears no failure."""
    if why_off is not None:
        record_check(engine, source, None, SWITCHED_OFF + why_off)
        return
    with engine.begin() as connection:
        was_off = (SourceCheck.source == source) & SourceCheck.error.startswith(SWITCHED_OFF)
        connection.execute(
            update(SourceCheck).where(was_off).values(error=None, newest_time=None, checked_at=func.now())
        )


def source_statuses(
    session: Session, configuration: Configuration, references: Collection[str], now: datetime
) -> list[SourceStatus]:
    """Each domain's imagery, GFS, and those of the references that were ever looked for."""
    checks = {check.source: check for check in session.scalars(select(SourceCheck))}
    names = dict.fromkeys([*_inputs(configuration), *sorted(checks.keys() & references)])
    return [_source(name, checks, configuration, now) for name in names]


def source_problems(
    sources: list[SourceStatus], configuration: Configuration, now: datetime
) -> Iterator[str]:
    return (source.problem for source in sources if source.problem)


def _inputs(configuration: Configuration) -> list[str]:
    return [
        *(goes_source(name) for name, domain in configuration.domains.items() if not domain.mosaic),
        GFS_SOURCE,
    ]


def _source(
    name: str, checks: Mapping[str, SourceCheck], configuration: Configuration, now: datetime
) -> SourceStatus:
    status = SourceStatus(source=name, greatest_age_s=greatest_age(name, configuration).total_seconds())
    if (check := checks.get(name)) is None:
        return status
    status.checked_at, status.newest_time, status.error = check.checked_at, check.newest_time, check.error
    if check.newest_time is not None:
        status.age_s = max((now - check.newest_time).total_seconds(), 0)
    if status.is_off:
        return status
    if name == "dpr" and (login := checks.get(DPR_LOGIN)):
        status.error = status.error or login.error
    # The slowest schedule of a reference is one in 60 polls.
    patience = unheeded_after(configuration) * (1 if name in _inputs(configuration) else 6)
    status.unchecked = now - check.checked_at > patience

    def is_late(each: SourceCheck) -> bool:
        """As of the look: a source that nobody asks is not to blame."""
        if each.newest_time is None:
            return HOLDS_NO in (each.error or "")
        looked = min(each.checked_at, now)
        age = looked - each.newest_time
        if status.domain is not None:
            age -= unscanned_time(configuration.domains[status.domain], each.newest_time, looked)
        return age > greatest_age(each.source, configuration)

    if not is_late(check):
        # A feed that was never seen may be one that a mirror does not carry.
        status.late_feeds = {
            key.partition("/")[2]: feed.newest_time
            for key, feed in sorted(checks.items())
            if key.startswith(f"{name}/") and feed.newest_time is not None and is_late(feed)
        }
    status.late = is_late(check) or bool(status.late_feeds)
    return status
