"""Ask each reference for its newest data, and tell a run which of its sources have stopped.

The newest is sought up to the present, whatever products there are to score. Otherwise a pause in
the imagery would pass for a pause in the radar.
"""

from collections.abc import Callable, Collection, Iterable
from datetime import UTC, datetime, timedelta
from functools import partial

from sqlalchemy.orm import Session

from db.connection import catalogue
from db.settings.configuration import Domain
from db.status.sources import HOLDS_NO, greatest_age, record_feeds, record_switch, source_statuses
from flows.domains import area_of, calibrates_against
from flows.runtime.report import Report
from flows.sources.archive import DAY, ListedFile
from flows.sources.bucket import SourceError
from flows.sources.cache import DownloadCache
from flows.sources.dpr import DprArchive, login_problem
from flows.sources.mirs import MirsArchive
from flows.sources.mrms import PRODUCTS, MrmsArchive, regions_for
from flows.sources.noaa_rate import NoaaRateArchive
from flows.sources.settings import Configuration

# Lists the files from one time to another.
Feed = Callable[[datetime, datetime], list[ListedFile]]


def check_references(
    configuration: Configuration, domain: str, sources: Iterable[str], cache: DownloadCache
) -> list[str]:
    """Record the newest time of each of these sources that the domain has a use for, and return their names.

    A source has one record, so the feeds of all domains are asked.
    """
    asked = []
    switch_off_unused(configuration, cache)
    for source in sources:
        if feeds_of(source, configuration, [domain], cache):
            _check(source, feeds_of(source, configuration, configuration.domains, cache), configuration)
            asked.append(source)
    return asked


def switch_off_unused(configuration: Configuration, cache: DownloadCache) -> None:
    """Nothing will ask these, and `status` must not wait for that."""
    for source in ("mrms", "noaa"):
        if not feeds_of(source, configuration, configuration.domains, cache):
            record_switch(catalogue(), source, "no domain has a use for it")


def tell_trouble(configuration: Configuration, sources: Collection[str], report: Report) -> None:
    """In the words of `status`. An error that the report has already is not told twice."""
    with Session(catalogue()) as session:
        statuses = source_statuses(session, configuration, sources, datetime.now(UTC))
    for status in statuses:
        is_told = not status.late and any(status.error in line for line in report.failed if status.error)
        if status.source in sources and status.problem and not is_told:
            report.starved.append(status.problem)


def _check(source: str, feeds: dict[str, Feed], configuration: Configuration) -> None:
    now, age = datetime.now(UTC), greatest_age(source, configuration)
    newest, errors, span = dict.fromkeys(feeds), [], age + DAY
    for name, list_files in feeds.items():
        try:
            # The longer listing is only there to say since when.
            files = list_files(now - age, now) or list_files(now - span, now)
        except SourceError as error:
            errors.append(str(error))
            if source != "mirs":  # whose feeds are in different buckets
                break
        else:
            newest[name] = max((min(file.end, now) for file in files), default=None)
    if not errors and not any(newest.values()):
        errors.append(f"the archive{HOLDS_NO}file of the last {span / timedelta(hours=1):g} hours")
    for name, time in newest.items():
        if time and name.endswith("Pass2") and not newest[needed := f"{name.split()[0]} RadarOnly_QPE_01H"]:
            errors.append(f"{needed} is absent, and without it no hourly total is scored")
    record_feeds(catalogue(), source, newest, next(iter(errors), None))


def feeds_of(
    source: str, configuration: Configuration, names: Iterable[str], cache: DownloadCache
) -> dict[str, Feed]:
    """Those that any of these domains has a use for."""
    settings, domains = configuration.sources, [configuration.domains[name] for name in names]
    if source == "dpr":
        return {"orbits": DprArchive(settings, cache).list_files}
    if source == "mirs":
        return {
            bucket: MirsArchive(settings.model_copy(update={"mirs_buckets": (bucket,)}), cache).list_files
            for bucket in settings.mirs_buckets
        }
    if source == "noaa":
        noaa_rate = NoaaRateArchive(settings, cache)
        return {
            str(domain.satellite): partial(noaa_rate.list_files, domain.satellite)
            for domain in domains
            if domain.satellite != "himawari" and _is_scored_beside_noaa(domain, configuration)
        }
    radar = MrmsArchive(settings, cache)
    return {
        f"{region} {product}": partial(radar.list_files, region, product)
        for domain in domains
        for region in _radar_regions(domain, configuration)
        for product in _radar_products(domain)
    }


def _is_scored_beside_noaa(domain: Domain, configuration: Configuration) -> bool:
    if "noaa" not in domain.references or domain.mosaic:
        return False
    has_radar = "mrms" in domain.references and bool(_radar_regions(domain, configuration))
    return has_radar or ("dpr" in domain.references and login_problem(configuration.sources) is None)


def _radar_regions(domain: Domain, configuration: Configuration) -> list[str]:
    parts = [configuration.domains[name] for name in domain.mosaic] or [domain]
    return [region for part in parts for region in regions_for(*vars(area_of(part)).values())]


def _radar_products(domain: Domain) -> list[str]:
    if "mrms" in domain.references:
        return list(PRODUCTS)
    is_matched = calibrates_against(domain, "mrms")
    return [product for product, period in PRODUCTS.items() if is_matched and not period]
