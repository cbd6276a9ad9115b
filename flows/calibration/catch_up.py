"""Find the scans in the buckets that have references and no match yet, fetch their files, and match them."""

from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from prefect import get_run_logger

from db import ledger
from db.calibrations import current_matches
from db.connection import catalogue
from flows.calibration.matching import (
    MATCH_EVERY,
    lags_to_match,
    match_and_store,
    match_inputs,
    record_no_match,
    scans_to_match,
)
from flows.domains import area_of, intervals_of
from flows.rates.fetching import Listing, ScanFiles, fetch_scan
from flows.runtime.domain_run import DomainRun
from flows.runtime.inputs import InputFile
from flows.runtime.report import Report, first_line
from flows.sources.archive import ListedFile
from flows.sources.bucket import SourceError
from flows.sources.downloads import Downloads
from flows.sources.mirs import MirsArchive
from flows.sources.mrms import MrmsArchive, regions_for
from flows.validation.scoring import opened
from hecore.algorithms.table import algorithm_named, bands_of
from hecore.files import without_damaged
from hecore.formats.gauges import GaugeOptions
from hecore.times import iso
from hecore.validation.timing import TOLERANCE


class PendingMatch(NamedTuple):
    """A scan and its references in the buckets. A swath's footprints count within `window_s`."""

    scan: ScanFiles
    window_s: tuple[float, float]
    radar: list[ListedFile]
    swaths: list[ListedFile]

    @property
    def files(self) -> list[ListedFile]:
        return [self.scan.windows[0], *self.scan.others, *self.scan.lagged, *self.radar, *self.swaths]

    def inputs(self, run: DomainRun, *left_out: str) -> str:
        return self._fingerprint(run, {file.version for file in self.files if file.uri not in left_out})

    def was_matched_as(self, inputs: str, run: DomainRun) -> bool:
        """Release 0.1.0 knew a file by its URI alone."""
        by_uri = self._fingerprint(run, {file.uri for file in self.files})
        return inputs in (self.inputs(run), by_uri)

    def _fingerprint(self, run: DomainRun, files: set[str]) -> str:
        return match_inputs(intervals_of(run.domain), files, self.window_s, run.settings)


def match_subject(domain: str, time: datetime) -> str:
    """What its failures are counted under."""
    return f"match://{domain}/{iso(time)}"


def make_match(run: DomainRun, pending: PendingMatch) -> Report:
    """A scan that fails, or kills its run, is set aside after three attempts, and blocks no other."""
    subject, reason = match_subject(run.name, pending.scan.start), None
    ledger.begin_attempt(catalogue(), run.name, subject)
    try:
        report = _fetch_and_match(run, pending)
    except Exception as error:
        reason = first_line(error)
        get_run_logger().exception("%s", reason)
        report = Report(failed=[f"matching {run.name} {iso(pending.scan.start)}: {reason}"])
    ledger.end_attempt(catalogue(), run.name, subject, reason)
    return report


def _fetch_and_match(run: DomainRun, pending: PendingMatch) -> Report:
    settings, cache, scan = run.configuration.sources, run.sources.cache, pending.scan
    report, downloads = Report(), Downloads(run.name, cache)
    references = downloads.fetch(MrmsArchive(settings, cache), pending.radar)
    references += downloads.fetch(MirsArchive(settings, cache), pending.swaths)

    def those_in_view(files: list[InputFile]) -> list[InputFile]:
        """A granule's name does not say where it is. Most are of the other side of the Earth, and need no imagery."""
        return [file for file in files if opened(file, GaugeOptions()).box.overlap(area_of(run.domain))]

    in_view = without_damaged(references, those_in_view, report.blame)
    job = fetch_scan(run, scan, scan.windows[0], downloads) if in_view else None
    inputs = pending.inputs(run, *downloads.absent, *report.bad_files)
    if job:
        job = job.model_copy(update={"algorithms": tuple(intervals_of(run.domain))})
        report.add(match_and_store(job, in_view, pending.window_s, inputs))
    else:
        record_no_match(run.name, scan.start, inputs)
    downloads.account(report)
    return report


class MatchFinder:
    """For one domain. It lists each day once: make a new one to see what has landed since."""

    def __init__(self, run: DomainRun) -> None:
        self._run, self._name, self._domain = run, run.name, run.domain
        methods = tuple(intervals_of(self._domain))
        self._algorithms = [algorithm_named(method) for method in methods]
        self._lags = lags_to_match(methods)
        (cache, self._imagery, _), settings = run.sources, run.configuration.sources
        self._mrms, self._mirs = MrmsArchive(settings, cache), MirsArchive(settings, cache)

    def unmatched(self, start: datetime, end: datetime, report: Report) -> list[PendingMatch]:
        """Newest first: those never matched, and those for which more files have come."""
        domain, margin = self._domain, 2 * MATCH_EVERY
        first = start - max([margin, *(lags.reach for lags in self._lags)])
        scans = self._imagery.list_scans(
            domain.satellite, domain.sector, first, end + margin, bands_of(self._algorithms)
        )
        swaths = self._swaths(start - margin, end + margin, report)
        radar_series = self._radar_series(start - margin, end + margin, report)
        aside = ledger.set_aside(catalogue(), self._name)
        done = {match.time: match for match in current_matches(catalogue(), self._name, start, end)}
        by_start, found = {scan.start: scan for scan in scans}, []
        listing = Listing(scans, domain, self._algorithms, aside)

        def sound(files: list) -> list:
            return [file for file in files if file.uri not in aside]

        for time, (first_s, last_s) in reversed(scans_to_match(by_start).items()):
            if not start <= time <= end or match_subject(self._name, time) in aside:
                continue
            passing = [
                file for file in swaths if file.end.timestamp() >= first_s and file.start.timestamp() < last_s
            ]
            radar = [file for each in radar_series for file in self._mrms.nearest(*each, time, TOLERANCE)]
            scan = listing.files_of(by_start[time], self._algorithms, self._lags)
            if scan and (sound(radar) or sound(passing)):
                pending = PendingMatch(scan, (first_s, last_s), sound(radar), sound(passing))
                # A source that cannot be listed must not cost a scan the rows that it has.
                is_done = time in done and (
                    pending.was_matched_as(done[time].inputs, self._run)
                    or bool(report.failed and done[time].samples)
                )
                found += [] if is_done else [pending]
        return found

    def _swaths(self, start: datetime, end: datetime, report: Report) -> list[ListedFile]:
        if "mirs" not in self._domain.calibrate_against or self._mirs.has_expired(end):
            return []
        files = []
        with suppress(SourceError):  # it is among the problems
            files = self._mirs.list_files(start, end)
        report.add(Report(failed=list(map(str, self._mirs.problems))))
        return files

    def _radar_series(self, start: datetime, end: datetime, report: Report) -> list[tuple[str, str]]:
        """The regions and products that can be listed."""
        regions = regions_for(*vars(area_of(self._domain)).values())
        if "mrms" not in self._domain.calibrate_against or not regions:
            return []
        series = [(region, product) for region in regions for product in ("PrecipRate", "RadarQualityIndex")]
        try:
            for each in series:
                self._mrms.list_files(*each, start, end)
        except SourceError as error:
            report.add(Report(failed=[str(error)]))
            return []
        return series
