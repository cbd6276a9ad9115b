"""What the flows have seen, made and failed at: enough to tell what is missing.

A file that always fails is set aside, so that it blocks no other. The products here are observed rain alone.
"""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Engine, delete, func, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from db.tables import Failure, Product, SettledScan, SourceCheck


class Entry(NamedTuple):
    """The current version of a slot."""

    id: int
    time: datetime
    store_key: str
    quality_key: str
    sums_key: str | None
    input_rank: list[float]
    published_at: datetime
    removed_at: datetime | None


def entries(
    engine: Engine, domain: str, algorithm: str, period_hours: int, start: datetime, end: datetime
) -> list[Entry]:
    """Oldest first, from `start` to `end` inclusive. Those whose files were removed are among them."""
    query = (
        select(*(getattr(Product, name) for name in Entry._fields))
        .filter_by(domain=domain, algorithm=algorithm, period_hours=period_hours, superseded_at=None)
        .where(Product.time.between(start, end))
        .order_by(Product.time)
    )
    with engine.connect() as connection:
        return [Entry(*row) for row in connection.execute(query)]


def stored_products(
    engine: Engine, start: datetime, end: datetime, domain: str | None = None
) -> list[Product]:
    """The current ones that hold data, newest first, from `start` to `end` inclusive."""
    query = select(Product).filter_by(
        superseded_at=None, removed_at=None, **({"domain": domain} if domain else {})
    )
    query = query.where(Product.time.between(start, end), Product.valid_cells > 0)
    with Session(engine) as session:
        return list(session.scalars(query.order_by(Product.time.desc(), Product.id)))


def stored_domains(engine: Engine) -> list[str]:
    """Those that have ever had a product."""
    with engine.connect() as connection:
        return list(connection.scalars(select(Product.domain).distinct().order_by(Product.domain)))


def settled_scans(engine: Engine, domain: str, start: datetime, end: datetime) -> dict[datetime, SettledScan]:
    query = select(SettledScan).filter_by(domain=domain).where(SettledScan.time.between(start, end))
    with Session(engine) as session:
        return {scan.time: scan for scan in session.scalars(query)}


def settle_scan(engine: Engine, domain: str, time: datetime, inputs: str, gfs_gap_s: float) -> None:
    values = {"inputs": inputs, "gfs_gap_s": gfs_gap_s, "settled_at": func.now()}
    statement = insert(SettledScan).values(domain=domain, time=time, **values)
    with engine.begin() as connection:
        connection.execute(statement.on_conflict_do_update(index_elements=["domain", "time"], set_=values))


def record_check(engine: Engine, source: str, newest_time: datetime | None, error: str | None) -> None:
    """The newest time that was ever seen outlasts a look that fails or finds nothing."""
    values = {"checked_at": func.now(), "error": error}
    statement = insert(SourceCheck).values(source=source, newest_time=newest_time, **values)
    newest = {"newest_time": func.greatest(SourceCheck.newest_time, statement.excluded.newest_time)}
    with engine.begin() as connection:
        connection.execute(statement.on_conflict_do_update(index_elements=["source"], set_=values | newest))


ATTEMPTS_BEFORE_SET_ASIDE = 3
# The fault may have been the bucket's, and NOAA sometimes replaces a file. The rest doubles at each failure.
_FIRST_REST, _DOUBLINGS = timedelta(minutes=4), 4


def begin_attempt(engine: Engine, domain: str, subject: str) -> None:
    """Counted beforehand, because a file may kill the process that reads it."""
    first = insert(Failure).values(domain=domain, subject=subject, attempts=1, last_at=func.now())
    again = {"attempts": Failure.attempts + 1, "last_at": func.now()}
    with engine.begin() as connection:
        connection.execute(first.on_conflict_do_update(index_elements=["domain", "subject"], set_=again))


def end_attempt(engine: Engine, domain: str, subject: str, reason: str | None) -> None:
    """With no reason, it succeeded, or its failure was not its own: it is forgotten."""
    statement = (
        delete(Failure) if reason is None else update(Failure).values(reason=reason, last_at=func.now())
    )
    with engine.begin() as connection:
        connection.execute(statement.filter_by(domain=domain, subject=subject))


def set_aside(engine: Engine, domain: str) -> set[str]:
    query = select(Failure.subject).filter_by(domain=domain)
    doublings = func.least(Failure.attempts - ATTEMPTS_BEFORE_SET_ASIDE, _DOUBLINGS)
    rested_s = func.extract("epoch", func.now() - Failure.last_at)
    resting = (doublings >= 0) & (rested_s < _FIRST_REST.total_seconds() * func.power(2, doublings))
    with engine.connect() as connection:
        return set(connection.scalars(query.where(resting)))


def note_outcomes(engine: Engine, domain: str, tried: Collection[str], causes: Mapping[str, str]) -> None:
    """Count a failure for each subject that has a cause, and forget those of the rest."""
    for subject, cause in causes.items():
        begin_attempt(engine, domain, subject)
        end_attempt(engine, domain, subject, cause)
    sound = Failure.subject.in_(set(tried) - causes.keys())
    with engine.begin() as connection:
        connection.execute(delete(Failure).filter_by(domain=domain).where(sound))
