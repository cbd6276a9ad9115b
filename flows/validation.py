"""Fetch the references for a domain's products, and score them."""

import math
import time
from datetime import UTC, datetime, timedelta
from functools import partial

from prefect import flow
from prefect.states import State

from db import failures
from db.configuration import Configuration, Domain
from db.configuration_file import load_configuration
from db.connection import catalogue
from db.errors import SetupError
from db.ledger import record_check, stored_domains
from db.status.sources import DPR_LOGIN
from flows.backfill_request import LAST_MINUTE
from flows.forecasts import download_cache
from flows.inputs import InputFile
from flows.liveness import FLOW_PREFIX
from flows.offers import Offer, Offers
from flows.report import Report
from flows.runs import RUN_BUDGET_S, reported
from flows.scoring import Moment, moments, score
from flows.source_checks import check_references, tell_trouble
from flows.sources.bucket import LoginRefused, SourceError
from flows.sources.earthdata_login import login_problem
from flows.sources.listed import ListedFile
from hecore.errors import InputError
from hecore.formats.gauges import GaugeOptions
from hecore.times import as_utc, iso


@flow(name=f"{FLOW_PREFIX}mrms", flow_run_name="mrms {domain}", persist_result=False)
def validate_with_mrms(domain: str, start: datetime | None = None, end: datetime | None = None) -> State:
    """Score the domain's rates and hourly totals, and NOAA's rate, against MRMS radar.

    Args:
        domain: Any domain that has products, a backfill's too.
        start: UTC. By default, the start of the catch-up period.
        end: The scan that starts in this minute is included. By default, now.
    """
    return reported(f"mrms {domain}", partial(_validate, "mrms", domain, start, end))


@flow(name=f"{FLOW_PREFIX}dpr", flow_run_name="dpr {domain}", persist_result=False)
def validate_with_dpr(domain: str, start: datetime | None = None, end: datetime | None = None) -> State:
    """Score the domain's rates, and NOAA's, against GPM's radar. It needs an Earthdata login.

    Args:
        domain: Any domain that has products, a backfill's too.
        start: UTC. By default, as far back as rates are kept.
        end: The scan that starts in this minute is included. By default, now.
    """
    return reported(f"dpr {domain}", partial(_validate, "dpr", domain, start, end))


def _validate(source: str, name: str, start: datetime | None, end: datetime | None, report: Report) -> None:
    configuration = load_configuration()
    if source == "dpr" and (problem := login_problem(configuration.sources)):
        raise SetupError(f"DPR is off: {problem}")
    known = dict.fromkeys([*configuration.domains, *stored_domains(catalogue())])
    if name not in known:
        raise SetupError(f"there is no domain {name!r}: choose from {', '.join(known)}")
    first, last = _period(source, configuration, start, end)
    waiting = [moment.against(swaths=source == "dpr") for moment in moments(first, last, name)]
    # A past period, or another domain, says nothing of how the sources are doing now.
    is_live = start is None and end is None and name in configuration.domains
    if not (is_live or waiting):
        raise InputError(f"{name} has no stored product from {iso(first)} to {iso(last)}: backfill it first")
    cache = download_cache(configuration)
    asked = check_references(configuration, name, (source, "noaa"), cache) if is_live else []
    offers = Offers(configuration, waiting, "noaa" in configuration.domains.get(name, Domain()).references)
    try:
        _score_all(configuration, source, waiting, offers, math.inf if start else RUN_BUDGET_S, report)
    except SourceError as error:
        report.failed.append(str(error))
        if isinstance(error, LoginRefused):
            record_check(catalogue(), DPR_LOGIN, None, error.cause)
        elif source in asked:
            record_check(catalogue(), source, None, str(error))
    else:
        if offers.has_logged_in:
            record_check(catalogue(), DPR_LOGIN, None, None)
    if offers.peer_error and "noaa" in asked:
        record_check(catalogue(), "noaa", None, str(offers.peer_error))
    elif offers.peer_error:
        report.skipped.append(f"NOAA's rate was not scored: {offers.peer_error}")
    tell_trouble(configuration, asked, report)


def _period(
    source: str, configuration: Configuration, start: datetime | None, end: datetime | None
) -> tuple[datetime, datetime]:
    now, look_back = datetime.now(UTC), timedelta(days=configuration.retention.rates_days)
    if source == "mrms":  # whose hourly totals come an hour late
        look_back = timedelta(hours=configuration.schedule.catch_up_hours + 2)
    first, last = as_utc(start) if start else now - look_back, as_utc(end) if end else now
    if last < first:
        raise InputError(f"the end, {iso(last)}, is before the start, {iso(first)}")
    return first, last + LAST_MINUTE


def _score_all(
    configuration: Configuration,
    source: str,
    waiting: list[Moment],
    offers: Offers,
    budget_s: float,
    report: Report,
) -> None:
    """Raises if the source cannot be listed, or refuses the login."""
    deadline, has_reference = time.monotonic() + budget_s, False
    aside = failures.set_aside(catalogue(), waiting[0].domain) if waiting else set()
    for moment in waiting:
        offered = [offer for offer in offers.for_moment(source, moment) if offer.listed.uri not in aside]
        if any(not offer.is_peer for offer in offered):
            has_reference = True
            if not _was_scored(moment, [offer.listed for offer in offered]):
                _fetch_and_score(configuration, moment, offered, report)
        if time.monotonic() > deadline:
            break
    if waiting and not has_reference:
        report.skipped.append(f"{waiting[0].domain}: {source} has no file for any of this period's products")


def _was_scored(moment: Moment, files: list[ListedFile]) -> bool:
    """Release 0.1.0 knew a file by its URI alone."""
    spellings = ([file.version for file in files], [file.uri for file in files])
    return any(moment.was_scored(moment.fingerprint(names)) for names in spellings)


def _fetch_and_score(
    configuration: Configuration, moment: Moment, offered: list[Offer], report: Report
) -> None:
    """NOAA's rate is offered last, and is fetched only if there is a reference to score it against."""
    files, known_bad, tried = dict[str, InputFile](), set(report.bad_files), set()
    for listed, fetch, is_peer in offered:
        if listed.uri in known_bad or (is_peer and not files):
            continue
        tried.add(listed.uri)
        try:
            files[listed.version] = fetch(listed)
        except LoginRefused:
            raise
        except SourceError as error:
            report.failed.append(str(error))
            report.bad_files[listed.uri] = error.cause
    report.add(score(moment, files, GaugeOptions()))
    causes = {uri: report.bad_files[uri] for uri in tried & report.bad_files.keys()}
    failures.note_outcomes(catalogue(), moment.domain, tried, causes)
    for file in files.values():
        if file.uri in causes:
            download_cache(configuration).discard(file.path)
