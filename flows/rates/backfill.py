"""A past event, from the archive."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

from prefect import flow
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.states import State

from db.settings.configuration import Retention
from flows.calibration.replay import calibrate_from_archive
from flows.domains import LAST_MINUTE, backfill_domains, checked_period, dask_address
from flows.housekeeping.retention import require_room
from flows.rates.catch_up import CatchUp, make_scan
from flows.rates.mosaics import publish_mosaics
from flows.rates.scans import awaiting_line
from flows.runtime.domain_run import DomainRun
from flows.runtime.report import Report
from flows.runtime.runs import FLOW_PREFIX, reported
from flows.runtime.workers import THIS_PROCESS, Workers
from flows.sources.archive import DAY, period_of
from flows.sources.bucket import SourceError
from flows.sources.settings import load_configuration
from flows.totals import ends_touched_by, publish_totals
from hecore.times import HOUR, iso

logger = logging.getLogger(__name__)
_TENTH = timedelta(seconds=0.05)


@flow(
    name=f"{FLOW_PREFIX}backfill",
    flow_run_name="backfill {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}",
    persist_result=False,
)
def backfill(
    start: datetime,
    end: datetime,
    domain: str | None = None,
    bbox: str | None = None,
    dask: str | None = None,
) -> State:
    """Publish the rates and totals of a past period, newest first. Run it again to resume, or to reprocess.

    Args:
        start: UTC, unless it names a zone.
        end: The scan that starts in this minute is included.
        domain: One of the domains in hydroest.toml. By default, all of them.
        bbox: West, south, east, north in degrees, such as -90,20,-80,30. It becomes a domain of its own.
        dask: A Dask scheduler, as tcp://HOST:8786. By default HYDROEST_DASK_ADDRESS, or else none.
    """
    return reported("backfill", partial(_backfill, start, end, domain, bbox, dask), scheduled=False)


def _backfill(
    start: datetime, end: datetime, only: str | None, bbox: str | None, dask: str | None, report: Report
) -> None:
    configuration = load_configuration()
    start, end = checked_period(start, end)
    end, domains = min(end + LAST_MINUTE, datetime.now(UTC)), backfill_domains(configuration, only, bbox)
    with _workers_at(dask_address(dask)) as workers:
        for name, domain in domains.items():
            if domain.mosaic:
                for first, last in _pieces(start, end, DAY):
                    publish_mosaics(name, domain, first, last, report, workers)
                workers.finish()
            else:
                run = DomainRun.of(configuration, name, domain, live=False, workers=workers)
                _backfill_rates(run, start, end, report, workers)
                _backfill_calibrated(run, configuration.retention, start, end, report, workers)
            if domain.totals:
                logger.info("%s: totals", name)
                ends = ends_touched_by(time for hour in _pieces(start, end, HOUR) for time in hour)
                for algorithm in domain.algorithms:
                    publish_totals(
                        name, algorithm, ends, report, follow_motion=domain.follow_motion, workers=workers
                    )


def _workers_at(address: str | None) -> AbstractContextManager[Workers]:
    if address is None:
        return nullcontext(THIS_PROCESS)
    from flows.runtime.dask_workers import dask_workers  # it needs the extra

    return dask_workers(address)


def _backfill_calibrated(
    run: DomainRun,
    retention: Retention,
    start: datetime,
    end: datetime,
    report: Report,
    workers: Workers,
) -> None:
    """After the rates that need no calibration, which it would delay by the time to match the whole period."""
    fitted_before, again = len(report.calibrated), Report()
    try:
        calibrate_from_archive(run, retention, start, end, report, workers)
    except SourceError as error:
        report.failed.append(str(error))
    if len(report.calibrated) > fitted_before:
        _backfill_rates(run, start, end, again, workers)
        waiting = {awaiting_line(run.name, algorithm) for algorithm in run.domain.algorithms}
        report.skipped = [line for line in report.skipped if line not in waiting]
        report.add(again.model_copy(update={"unchanged": 0}))


def _backfill_rates(run: DomainRun, start: datetime, end: datetime, report: Report, workers: Workers) -> None:
    """The next hour is listed while the workers are still at this one."""
    name, catch_up, scans_listed = run.name, CatchUp(run), 0
    progress: Any = create_progress_artifact(0.0, description=f"{name}: the share of the period that is done")

    def percent_at(time: datetime) -> float:
        return 100 * ((end - time) / (end - start))

    def made(time: datetime, outcome: Report) -> None:
        report.add(outcome)
        logger.info("%s: %3.0f%%, %s", name, percent_at(time), iso(time))

    for first, last in _pieces(start, end, HOUR):
        require_room()
        listing = catch_up.listing(first, last)
        pending = catch_up.pending(listing, first, retry_set_aside=True)
        listed = sum(scan.start >= first for scan in listing)
        scans_listed += listed
        report.unchanged += (listed - len(pending)) * len(run.domain.algorithms)
        if not listed:
            report.skipped.append(f"{name}: the archive holds no scan in the hour from {iso(first)}")
        for scan in pending:
            work = partial(make_scan, run, scan)
            workers.submit("scan", f"{name} {iso(scan.start)}", work, partial(made, scan.start))
        if first == start:
            workers.finish()
        update_progress_artifact(progress, percent_at(first))
    if not scans_listed:
        report.failed.append(f"{name}: the archive holds no scan of this period")


def _pieces(start: datetime, end: datetime, length: timedelta) -> Iterator[tuple[datetime, datetime]]:
    """The period cut at whole hours or days, newest first. Both ends of each piece belong to it."""
    while (top := period_of(end, length)) > start:
        yield top, end
        end = max(top - _TENTH, start)
    yield start, end
