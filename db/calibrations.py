"""Calibrations and the matched samples that they are fitted on: record them, choose one for a scan, report on them."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from uuid import uuid4

from pydantic import BaseModel
from sqlalchemy import Engine, Select, func, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from db.errors import SetupError
from db.ledger import record_check
from db.products.publishing import Source, claim, discard, record_sources, take_turn, upload
from db.products.queries import find_row
from db.store import ProductStore
from db.tables import AlgorithmRow, CalibrationRow, Match, MatchSource, SourceCheck, SourceFile


def record_calibration(
    engine: Engine, store: ProductStore, row: CalibrationRow, file: Path, plot: Path | None = None
) -> CalibrationRow:
    """As the next version. If one was recorded from the same inputs, that one is returned."""
    name = f"{row.domain}_{row.algorithm}_{row.content_id}_{uuid4().hex[:8]}"
    stem = f"{row.domain}/{row.algorithm}/calibrations/{name}"
    row.store_key, row.plot_key = f"{stem}.json", f"{stem}.png" if plot else None
    files = dict(zip(row.keys, filter(None, (file, plot)), strict=True))
    upload(engine, store, files)
    with Session(engine, expire_on_commit=False) as session, session.begin():
        take_turn(session, f"{row.domain} {row.algorithm} calibrations")
        claim(session, files)
        if same := session.scalar(_stored(row.domain, row.algorithm).filter_by(inputs=row.inputs)):
            discard(store, files)
            return same
        versions = select(func.count()).select_from(CalibrationRow)
        row.version = (
            1 + session.scalars(versions.filter_by(domain=row.domain, algorithm=row.algorithm)).one()
        )
        session.add(row)
    return row


def calibration_for(engine: Engine, domain: str, algorithm: str, time: datetime) -> CalibrationRow | None:
    """The pinned one, or else the last that was promoted before this scan."""
    with Session(engine) as session:
        return session.scalar(_pinned(domain, algorithm)) or session.scalar(
            _promoted(domain, algorithm, time)
        )


def last_promoted(engine: Engine, domain: str, algorithm: str, time: datetime) -> CalibrationRow | None:
    """What a new fit has to beat. A pin does not stop the fitting, so that there is a fresh one to return to."""
    with Session(engine) as session:
        return session.scalar(_promoted(domain, algorithm, time))


def last_fitted(engine: Engine, domain: str, algorithm: str, time: datetime) -> CalibrationRow | None:
    """Up to this time, whether it was promoted or not."""
    with Session(engine) as session:
        return session.scalar(_newest_first(_stored(domain, algorithm), time))


def was_fitted(engine: Engine, domain: str, algorithm: str, inputs: str) -> bool:
    with Session(engine) as session:
        return session.scalar(_stored(domain, algorithm).filter_by(inputs=inputs)) is not None


def find_calibration(engine: Engine, calibration_id: int) -> CalibrationRow | None:
    return find_row(engine, CalibrationRow, calibration_id)


def stored_calibration(engine: Engine, calibration_id: int) -> CalibrationRow:
    if (row := find_calibration(engine, calibration_id)) is None:
        raise SetupError(f"there is no calibration {calibration_id}: see hydroest calibrations list")
    if row.removed_at is not None:
        raise SetupError(f"the file of calibration {row.id} was removed on {row.removed_at:%Y-%m-%d}")
    return row


def list_calibrations(
    engine: Engine, domain: str | None, algorithm: str | None, limit: int
) -> list[CalibrationRow]:
    """The pinned ones, then the newest first."""
    wanted = {name: value for name, value in (("domain", domain), ("algorithm", algorithm)) if value}
    order = CalibrationRow.pinned_at.is_(None), CalibrationRow.id.desc()
    with Session(engine) as session:
        return list(session.scalars(select(CalibrationRow).filter_by(**wanted).order_by(*order).limit(limit)))


def matched_files(
    engine: Engine, row: CalibrationRow, *, limit: int, offset: int = 0
) -> list[tuple[Match, list[tuple[str, SourceFile]]]]:
    """Some of the scans that it was fitted on, newest first, each with its files by their roles."""
    ids = row.match_ids[offset : offset + limit]
    query = select(Match, MatchSource.role, SourceFile).select_from(Match).join(MatchSource).join(SourceFile)
    files: dict[Match, list[tuple[str, SourceFile]]] = {}
    with Session(engine) as session:
        ordered = query.where(Match.id.in_(ids)).order_by(Match.time.desc(), MatchSource.role, SourceFile.uri)
        for match, role, file in session.execute(ordered):
            files.setdefault(match, []).append((role, file))
    return list(files.items())


def pin(engine: Engine, calibration_id: int) -> CalibrationRow:
    """Every scan of its domain gets it, until it is unpinned."""
    row = stored_calibration(engine, calibration_id)
    with Session(engine) as session, session.begin():
        _unpin(session, row.domain, row.algorithm)
        session.execute(update(CalibrationRow).filter_by(id=row.id).values(pinned_at=func.now()))
    return row


def unpin(engine: Engine, domain: str, algorithm: str) -> None:
    with Session(engine) as session, session.begin():
        if not _unpin(session, domain, algorithm):
            raise SetupError(f"no calibration of {algorithm} is pinned in {domain}")


def roll_back(
    engine: Engine, domain: str, algorithm: str, now: datetime, *, has_defaults: bool
) -> CalibrationRow:
    """Withdraw the one in use, so that its scans get the one before. Returns the withdrawn one."""
    with Session(engine, expire_on_commit=False) as session, session.begin():
        take_turn(session, f"{domain} {algorithm} calibrations")
        if pinned := session.scalar(_pinned(domain, algorithm)):
            raise SetupError(f"calibration {pinned.id} is pinned: unpin it, or pin another")
        if (row := session.scalar(_promoted(domain, algorithm, now))) is None:
            raise SetupError(f"no calibration of {algorithm} is in use in {domain}")
        row.withdrawn_at = now
        if not has_defaults and session.scalar(_promoted(domain, algorithm, now)) is None:
            # Its rates would stay, with nothing to make them again.
            raise SetupError(f"calibration {row.id} has none before it to go back to: pin another")
    return row


def _unpin(session: Session, domain: str, algorithm: str) -> bool:
    take_turn(session, f"{domain} {algorithm} calibrations")
    if pinned := session.scalar(_pinned(domain, algorithm)):
        pinned.pinned_at = None
        session.flush()
    return pinned is not None


def _stored(domain: str, algorithm: str) -> Select:
    return select(CalibrationRow).filter_by(domain=domain, algorithm=algorithm, removed_at=None)


def _pinned(domain: str, algorithm: str) -> Select:
    return _stored(domain, algorithm).where(CalibrationRow.pinned_at.is_not(None))


def _promoted(domain: str, algorithm: str, time: datetime) -> Select:
    return _newest_first(_stored(domain, algorithm).filter_by(promoted=True, withdrawn_at=None), time)


def _newest_first(query: Select, time: datetime) -> Select:
    order = CalibrationRow.valid_from.desc(), CalibrationRow.id.desc()
    return query.where(CalibrationRow.valid_from <= time).order_by(*order).limit(1)


def current_matches(engine: Engine, domain: str, start: datetime, end: datetime) -> list[Match]:
    """Newest first, from `start` to `end` inclusive. Those with no rows are among them."""
    query = select(Match).filter_by(domain=domain, superseded_at=None, removed_at=None)
    with Session(engine) as session:
        return list(session.scalars(query.where(Match.time.between(start, end)).order_by(Match.time.desc())))


def record_match(
    engine: Engine, store: ProductStore, match: Match, file: Path | None, sources: Sequence[Source]
) -> None:
    """It replaces the scan's earlier match, whose row stays for the lineage. With no file, nothing matched."""
    files = {}
    if file is not None:
        name = f"{match.domain}_{match.time:%Y%m%dT%H%M%SZ}_{uuid4().hex[:8]}.parquet"
        files[f"{match.domain}/matches/{match.time:%Y/%m/%d}/{name}"] = file
    match.store_key, match.size_bytes = next(iter(files), None), file.stat().st_size if file else 0
    upload(engine, store, files)
    with Session(engine) as session, session.begin():
        take_turn(session, f"{match.domain} matches")
        claim(session, files)
        earlier = update(Match).filter_by(domain=match.domain, time=match.time, superseded_at=None)
        session.execute(earlier.values(superseded_at=func.clock_timestamp()))
        session.add(match)
        session.flush()
        file_ids = record_sources(session.connection(), sources)
        edges = {(source.role, file_ids[source.sha256]) for source in sources}
        session.add_all(MatchSource(match_id=match.id, role=role, source_file_id=id) for role, id in edges)


def record_algorithms(engine: Engine, needs_calibration: Mapping[str, bool]) -> None:
    """By name. It writes only what is new, so it also works on a full disk."""
    with engine.begin() as connection:
        known = connection.execute(select(AlgorithmRow.name, AlgorithmRow.needs_calibration))
        for name, needs in sorted(needs_calibration.items() - set(map(tuple, known))):
            row = insert(AlgorithmRow).values(name=name, needs_calibration=needs)
            connection.execute(
                row.on_conflict_do_update(index_elements=["name"], set_={"needs_calibration": needs})
            )


def needing_calibration(engine: Engine) -> set[str]:
    """The algorithms from which no rate is due before their first calibration."""
    with engine.connect() as connection:
        return set(connection.scalars(select(AlgorithmRow.name).filter_by(needs_calibration=True)))


class CalibrationStatus(BaseModel):
    """`note` says why the last attempt gave no better one. The counts are of the stored matches."""

    domain: str
    algorithm: str
    calibration_id: int | None
    pinned: bool
    valid_from: datetime | None
    matched_scans: int
    samples: int
    raining: int
    note: str | None

    @property
    def progress(self) -> str:
        counts = f"{self.matched_scans} scans matched, {self.samples:,} rows, {self.raining:,} raining"
        return f"{counts}; {self.note}" if self.note else counts


def note_calibrating(engine: Engine, domain: str, algorithm: str, note: str | None) -> None:
    record_check(engine, _subject(domain, algorithm), None, note)


def calibration_status(
    engine: Engine, domain: str, algorithm: str, now: datetime
) -> CalibrationStatus | None:
    """None for an algorithm that nobody has tried to calibrate."""
    row = calibration_for(engine, domain, algorithm, now)
    counts = select(func.count(), func.sum(Match.samples), func.sum(Match.raining)).where(Match.samples > 0)
    with Session(engine) as session:
        if (check := session.get(SourceCheck, _subject(domain, algorithm))) is None and row is None:
            return None
        scans, samples, raining = session.execute(
            counts.filter_by(domain=domain, superseded_at=None, removed_at=None)
        ).one()
    return CalibrationStatus(
        domain=domain,
        algorithm=algorithm,
        calibration_id=row.id if row else None,
        pinned=bool(row and row.pinned_at),
        valid_from=row.valid_from if row else None,
        matched_scans=scans,
        samples=samples or 0,
        raining=raining or 0,
        note=check.error if check else None,
    )


def in_use_now(engine: Engine, domain: str, algorithm: str) -> str:
    row = calibration_for(engine, domain, algorithm, datetime.now(UTC))
    which = (
        "no calibration" if row is None else f"calibration {row.id}" + (", pinned" if row.pinned_at else "")
    )
    return f"{domain} {algorithm} now has {which}"


def state_of(engine: Engine, row: CalibrationRow) -> str:
    in_use = calibration_for(engine, row.domain, row.algorithm, datetime.now(UTC))
    states = {
        "file removed": row.removed_at,
        "pinned": row.pinned_at,
        "in use": in_use and in_use.id == row.id,
        "rolled back": row.withdrawn_at,
        "replaced": row.promoted,
        "brought": row.valid_from is None,
    }
    return next((state for state, holds in states.items() if holds), "not promoted")


def _subject(domain: str, algorithm: str) -> str:
    return f"calibration of {algorithm} for {domain}"
