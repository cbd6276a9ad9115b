"""Keep a domain's rain rates up with the bucket."""

import time
from datetime import UTC, datetime, timedelta
from functools import partial

from prefect import flow
from prefect.states import State

from db.connection import catalogue
from db.ledger import record_check
from db.status import goes_source
from flows.domains import domain_named
from flows.rates.catch_up import CatchUp, make_scan
from flows.rates.fetching import ScanFiles
from flows.rates.mosaics import publish_mosaics
from flows.runtime.domain_run import DomainRun
from flows.runtime.report import Report
from flows.runtime.runs import FLOW_PREFIX, RUN_BUDGET_S, reported
from flows.sources.bucket import SourceError
from flows.sources.checks import tell_trouble
from flows.sources.settings import Configuration, load_configuration
from hecore.algorithms.table import algorithm_named


@flow(name=f"{FLOW_PREFIX}rates", flow_run_name="rates {domain}", persist_result=False)
def update_rates(domain: str, retry_set_aside: bool = False) -> State:
    """Publish each recent scan that has no rate yet, newest first.

    Args:
        domain: One of the domains in hydroest.toml.
        retry_set_aside: Try at once the files that were set aside after failing three times.
    """
    return reported(f"rates {domain}", partial(_update, domain, retry_set_aside))


def _update(name: str, retry_set_aside: bool, report: Report) -> None:
    configuration = load_configuration()
    domain, now = domain_named(configuration, name), datetime.now(UTC)
    start = now - timedelta(hours=configuration.schedule.catch_up_hours)
    if domain.mosaic:
        publish_mosaics(name, domain, start, now, report, live=True)
        return
    run = DomainRun.of(configuration, name, domain, live=True)
    catch_up, tried = CatchUp(run), set[datetime]()
    deadline, next_look, queue = time.monotonic() + RUN_BUDGET_S, 0.0, list[ScanFiles]()
    while time.monotonic() < deadline:
        # During a catch-up, a new scan goes before the old ones.
        if time.monotonic() >= next_look:
            pending = _look(configuration, catch_up, name, start, retry_set_aside, report)
            queue = [scan for scan in pending if scan.start not in tried]
            next_look = time.monotonic() + configuration.schedule.poll_seconds / 2
        if not queue:
            break
        tried.add(queue[0].start)
        report.add(make_scan(run, queue.pop(0)))
    tell_trouble(configuration, [goes_source(name)], report)


def _look(
    configuration: Configuration,
    catch_up: CatchUp,
    name: str,
    start: datetime,
    retry_set_aside: bool,
    report: Report,
) -> list[ScanFiles]:
    try:
        listing = catch_up.listing(start, datetime.now(UTC))
    except SourceError as error:
        record_check(catalogue(), goes_source(name), None, str(error))
        report.failed.append(str(error))
        return []
    empty = f"the bucket holds no scan of the last {configuration.schedule.catch_up_hours:g} hours"
    # The other bands make no rate without a window band.
    windows = {
        band for each in configuration.domains[name].algorithms for band in algorithm_named(each).window_bands
    }
    newest = next((scan.start for scan in listing if any(file.band in windows for file in scan.files)), None)
    record_check(catalogue(), goes_source(name), newest, None if newest else empty)
    return catch_up.pending(listing, start, retry_set_aside=retry_set_aside)
