"""How the service is doing. Lateness comes from the clock, so a dead worker cannot leave all green."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta

from pydantic import BaseModel
from sqlalchemy import Engine, func, select
from sqlalchemy.orm import Session

from db.calibrations import CalibrationStatus, calibration_status, needing_calibration
from db.products.disk import disk_problem
from db.settings.configuration import HIMAWARI, Configuration, Domain
from db.status.runs import FailureStatus, failure_problems, recent_failures, recorded_pauses
from db.status.series import SeriesStatus, minute, series_problems, series_status
from db.status.sources import (
    GFS_SOURCE,
    SWITCHED_OFF,
    SourceStatus,
    goes_source,
    source_problems,
    source_statuses,
)
from db.tables import AnyProduct

__all__ = [
    "GFS_SOURCE",
    "SWITCHED_OFF",
    "SeriesStatus",
    "SourceStatus",
    "Status",
    "goes_source",
    "read_status",
]

_STALE_CALIBRATION = timedelta(days=14)
_Calibrations = dict[tuple[str, str], CalibrationStatus]


class Status(BaseModel):
    time: datetime
    ok: bool
    problems: list[str]
    sources: list[SourceStatus]
    products: list[SeriesStatus]
    failures: list[FailureStatus]
    stored_bytes: int
    calibrations: list[CalibrationStatus] = []
    paused: list[str] = []


def read_status(
    engine: Engine, configuration: Configuration, now: datetime, paused: list[str] | None = None
) -> Status:
    """`paused` is what Prefect has just said. Without it, what the worker last saw is taken."""
    domains = configuration.domains
    due = [(name, algorithm) for name, domain in domains.items() for algorithm in domain.algorithms]
    calibrations = {series: found for series in due if (found := calibration_status(engine, *series, now))}
    needing = needing_calibration(engine)
    references = {source for domain in domains.values() for source in _references_of(domain, needing)}
    with Session(engine) as session:
        sources = source_statuses(session, configuration, references, now)
        products = []
        for name, algorithm in due:
            parts = domains[name].mosaic or [name]
            is_uncalibrated = algorithm in needing and _has_no_calibration(calibrations, parts, algorithm)
            blends = any(domains[part].satellite == HIMAWARI for part in domains[name].mosaic)
            products.append(
                series_status(
                    session, name, domains[name], algorithm, now, is_uncalibrated, blends_himawari=blends
                )
            )
        paused = recorded_pauses(session) if paused is None else paused
        failures = recent_failures(session, now)
        stored_bytes = session.scalar(
            select(func.sum(AnyProduct.size_bytes)).where(AnyProduct.removed_at.is_(None))
        )
    problems = [f"{name} is paused" for name in paused]
    problems += source_problems(sources, configuration, now)
    for series in products:
        needed = calibrations.get((series.domain, series.algorithm)) if series.algorithm in needing else None
        problems += series_problems(series, needed)
    problems += filter(None, [disk_problem(engine, configuration, now)])
    problems += _stale_calibrations(calibrations, configuration, now)
    problems += failure_problems(failures)
    return Status(
        time=now,
        ok=not problems,
        problems=problems,
        sources=sources,
        products=products,
        failures=failures,
        stored_bytes=stored_bytes or 0,
        calibrations=list(calibrations.values()),
        paused=paused,
    )


def _references_of(domain: Domain, needing_calibration: set[str]) -> tuple[str, ...]:
    """Those that it is scored or calibrated against."""
    is_calibrated = not domain.mosaic and any(
        domain.recalibrate.get(name, "" if name in needing_calibration else "never") != "never"
        for name in domain.algorithms
    )
    return (*domain.references, *(domain.calibrate_against if is_calibrated else ()))


def _has_no_calibration(calibrations: _Calibrations, parts: Iterable[str], algorithm: str) -> bool:
    """A mosaic has rates once any of its parts does."""
    found = (calibrations.get((part, algorithm)) for part in parts)
    return all(each is None or each.calibration_id is None for each in found)


def _stale_calibrations(
    calibrations: _Calibrations, configuration: Configuration, now: datetime
) -> Iterator[str]:
    for (name, algorithm), fit in calibrations.items():
        is_kept = fit.pinned or configuration.domains[name].recalibrate.get(algorithm) in ("fixed", "never")
        if fit.valid_from and now - fit.valid_from > _STALE_CALIBRATION and not is_kept:
            yield f"{name} {algorithm} has had no new calibration since {minute(fit.valid_from)}: {fit.progress}"
