"""Fetch the references for a domain's products, and score them."""

import math
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import cache, partial
from typing import NamedTuple

from prefect import flow
from prefect.states import State

from db import ledger
from db.connection import catalogue
from db.errors import SetupError
from db.ledger import record_check, stored_domains
from db.settings.configuration import Domain
from db.status.sources import DPR_LOGIN
from flows.domains import LAST_MINUTE
from flows.runtime.inputs import InputFile
from flows.runtime.report import Report
from flows.runtime.runs import FLOW_PREFIX, RUN_BUDGET_S, reported
from flows.sources.archive import ListedFile
from flows.sources.bucket import LoginRefused, SourceError
from flows.sources.checks import check_references, tell_trouble
from flows.sources.downloads import Downloads, Fetches
from flows.sources.dpr import DprArchive, login_problem
from flows.sources.mrms import MrmsArchive, regions_for
from flows.sources.noaa_rate import NoaaRateArchive
from flows.sources.nwp import download_cache
from flows.sources.settings import Configuration, load_configuration
from flows.validation.scoring import ProductSet, product_sets, score
from hecore.errors import InputError
from hecore.formats.gauges import GaugeOptions
from hecore.geometry.box import Box
from hecore.times import HOUR, as_utc, iso
from hecore.validation.timing import SWATH_TOLERANCE, TOLERANCE

_PASS2, _RADAR_ONLY = "MultiSensor_QPE_01H_Pass2", "RadarOnly_QPE_01H"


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
    waiting = [products.against(swaths=source == "dpr") for products in product_sets(first, last, name)]
    # A past period, or another domain, says nothing of how the sources are doing now.
    is_live = start is None and end is None and name in configuration.domains
    if not (is_live or waiting):
        raise InputError(f"{name} has no stored product from {iso(first)} to {iso(last)}: backfill it first")
    cache = download_cache(configuration)
    asked = check_references(configuration, name, (source, "noaa"), cache) if is_live else []
    finder = ReferenceFinder(
        configuration, waiting, "noaa" in configuration.domains.get(name, Domain()).references
    )
    try:
        _score_all(configuration, source, waiting, finder, math.inf if start else RUN_BUDGET_S, report)
    except SourceError as error:
        report.failed.append(str(error))
        if isinstance(error, LoginRefused):
            record_check(catalogue(), DPR_LOGIN, None, error.cause)
        elif source in asked:
            record_check(catalogue(), source, None, str(error))
    else:
        if finder.has_logged_in:
            record_check(catalogue(), DPR_LOGIN, None, None)
    if finder.noaa_rate_error and "noaa" in asked:
        record_check(catalogue(), "noaa", None, str(finder.noaa_rate_error))
    elif finder.noaa_rate_error:
        report.skipped.append(f"NOAA's rate was not scored: {finder.noaa_rate_error}")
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
    waiting: list[ProductSet],
    finder: "ReferenceFinder",
    budget_s: float,
    report: Report,
) -> None:
    """Raises if the source cannot be listed, or refuses the login."""
    deadline, has_reference = time.monotonic() + budget_s, False
    aside = ledger.set_aside(catalogue(), waiting[0].domain) if waiting else set()
    for products in waiting:
        references = [each for each in finder.files_for(source, products) if each.listed.uri not in aside]
        if any(not each.is_noaa_rate for each in references):
            has_reference = True
            if not _was_scored(products, [each.listed for each in references]):
                _fetch_and_score(configuration, products, references, report)
        if time.monotonic() > deadline:
            break
    if waiting and not has_reference:
        report.skipped.append(f"{waiting[0].domain}: {source} has no file for any of this period's products")


def _was_scored(products: ProductSet, files: list[ListedFile]) -> bool:
    """Release 0.1.0 knew a file by its URI alone."""
    spellings = ([file.version for file in files], [file.uri for file in files])
    return any(products.was_scored(products.fingerprint(names)) for names in spellings)


def _fetch_and_score(
    configuration: Configuration, products: ProductSet, references: "list[ListedReference]", report: Report
) -> None:
    """NOAA's rate comes last, and is fetched only if there is a reference to score it against."""
    files, downloads = dict[str, InputFile](), Downloads(products.domain, download_cache(configuration))
    for listed, archive, is_noaa_rate in references:
        if listed.uri not in report.bad_files and (files or not is_noaa_rate):
            for file in downloads.fetch(archive, [listed]):
                files[listed.version] = file
    outcome = score(products, files, GaugeOptions())
    downloads.account(outcome)
    report.add(outcome)


class ListedReference(NamedTuple):
    listed: ListedFile
    archive: Fetches
    is_noaa_rate: bool = False


class ReferenceFinder:
    """Finds the files in the archives that a set of products is scored against.

    `noaa_rate_error` is why NOAA's rate could not be listed. Ours are then scored alone.
    """

    def __init__(self, configuration: Configuration, waiting: list[ProductSet], with_noaa_rate: bool) -> None:
        settings, downloads = configuration.sources, download_cache(configuration)
        self._mrms, self._noaa_rate = MrmsArchive(settings, downloads), NoaaRateArchive(settings, downloads)
        self._dpr = DprArchive(settings, downloads)
        self._with_noaa_rate, self._waiting = with_noaa_rate, waiting
        self.noaa_rate_error: SourceError | None = None
        self._orbits = cache(self._list_orbits)

    @property
    def has_logged_in(self) -> bool:
        return self._dpr.has_downloaded

    def files_for(self, source: str, products: ProductSet) -> list[ListedReference]:
        found = list(self._radar(products) if source == "mrms" else self._swaths(products))
        return [*found, *self._noaa_rates(products)] if found else []

    def _radar(self, products: ProductSet) -> Iterator[ListedReference]:
        for region in regions_for(*vars(products.box).values()):
            files = []
            if products.period_hours == 1:
                files = self._hourly_totals(region, products.time)
            elif not products.period_hours and (
                files := self._mrms.nearest(region, "PrecipRate", products.time, TOLERANCE)
            ):
                stamp = files[0].end
                files += self._mrms.nearest(region, "RadarQualityIndex", stamp, TOLERANCE)
                hour_end = (stamp - timedelta(seconds=1)).replace(minute=0, second=0, microsecond=0) + HOUR
                files += self._hourly_totals(region, hour_end)
            yield from (ListedReference(file, self._mrms) for file in files)

    def _hourly_totals(self, region: str, end: datetime) -> list[ListedFile]:
        """Both or neither: only the radar-only total says where in Pass2 the radars see."""
        if not (pass2 := self._mrms.nearest(region, _PASS2, end, timedelta(0))):
            return []
        radar_only = self._mrms.nearest(region, _RADAR_ONLY, end, timedelta(0))
        return [*pass2, *radar_only] if radar_only else []

    def _swaths(self, products: ProductSet) -> Iterator[ListedReference]:
        for orbit in [] if products.period_hours else self._orbits(products.box):
            if orbit.start - SWATH_TOLERANCE <= products.time <= orbit.end + SWATH_TOLERANCE:
                yield ListedReference(orbit, self._dpr)

    def _list_orbits(self, box: Box) -> list[ListedFile]:
        times = [products.time for products in self._waiting if products.box == box]
        edges = (box.west, box.south, box.east, box.north)
        return self._dpr.list_files(min(times) - SWATH_TOLERANCE, max(times) + SWATH_TOLERANCE, edges)

    def _noaa_rates(self, products: ProductSet) -> list[ListedReference]:
        """A mosaic has none: one satellite's product would cut it down to that satellite's view."""
        number = products.platform.removeprefix("GOES-")
        if products.period_hours or not self._with_noaa_rate or not number.isdecimal():
            return []
        try:
            hour = products.time.replace(minute=0, second=0, microsecond=0)
            files = self._noaa_rate.list_files(int(number), hour, hour + HOUR)
        except SourceError as error:
            self.noaa_rate_error, self._with_noaa_rate = error, False
            return []
        near = sorted(files, key=lambda file: abs(file.start - products.time))[:1]
        return [
            ListedReference(file, self._noaa_rate, is_noaa_rate=True)
            for file in near
            if abs(file.start - products.time) <= TOLERANCE
        ]
