"""Find the scans in the buckets that have references and no match yet, fetch their files, and match them."""

from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from prefect import get_run_logger

from db import ledger
from db.calibrations import current_matches
from db.connection import catalogue
from flows.calibration.matching import lags_to_match, match_and_store, match_inputs, record_no_match
from flows.calibration.plan import MATCH_EVERY, intervals_of, scans_to_match
from flows.domains import area_of, box_of
from flows.rates.earlier_scans import earlier_files, worth_fetching
from flows.rates.inputs import ScanJob
from flows.runtime.assignment import Assignment
from flows.runtime.inputs import InputFile
from flows.runtime.report import Report, first_line
from flows.sources.bucket import SourceError
from flows.sources.folders import ListedFile, fetch_all
from flows.sources.goes import ListedScan, ScanFile, best_of_each_band
from flows.sources.imagery import ScanArchive, other_segments
from flows.sources.mirs import MirsArchive
from flows.sources.mrms import MrmsArchive, regions_for
from flows.validation.scoring import opened
from hecore.algorithms.table import algorithm_named, bands_of
from hecore.errors import FileError
from hecore.formats.gauges import GaugeOptions
from hecore.retrieval.earlier_scans import usual_step_minutes
from hecore.times import iso
from hecore.validation.timing import TOLERANCE

# Fetch a scan's imagery and references to this machine, and match them.


class Unmatched(NamedTuple):
    start: datetime
    window_s: tuple[float, float]
    imagery: list[ScanFile]
    radar: list[ListedFile]
    swaths: list[ListedFile]
    earlier: tuple[ScanFile, ...] = ()
    step_minutes: float | None = None

    @property
    def files(self) -> list[ListedFile]:
        return [*self.imagery, *self.earlier, *self.radar, *self.swaths]

    def inputs(self, assignment: Assignment, *left_out: str) -> str:
        return self._fingerprint(
            assignment, {file.version for file in self.files if file.uri not in left_out}
        )

    def was_matched_as(self, inputs: str, assignment: Assignment) -> bool:
        """Release 0.1.0 knew a file by its URI alone."""
        by_uri = self._fingerprint(assignment, {file.uri for file in self.files})
        return inputs in (self.inputs(assignment), by_uri)

    def _fingerprint(self, assignment: Assignment, files: set[str]) -> str:
        return match_inputs(intervals_of(assignment.domain), files, self.window_s, assignment.settings)


def match_subject(domain: str, time: datetime) -> str:
    """What its failures are counted under."""
    return f"match://{domain}/{iso(time)}"


def make_match(assignment: Assignment, scan: Unmatched) -> Report:
    """A scan that fails, or kills its run, is set aside after three attempts, and blocks no other."""
    report = Report()
    _Maker(assignment).match(scan, report)
    return report


class _Maker:
    def __init__(self, assignment: Assignment) -> None:
        self._assignment, self._name, self._domain = assignment, assignment.name, assignment.domain
        self._cache, self._goes, self._forecasts = assignment.sources
        settings = assignment.configuration.sources
        self._mrms, self._mirs = MrmsArchive(settings, self._cache), MirsArchive(settings, self._cache)

    def match(self, scan: Unmatched, report: Report) -> None:
        subject, reason = match_subject(self._name, scan.start), None
        ledger.begin_attempt(catalogue(), self._name, subject)
        try:
            self._match(scan, report)
        except Exception as error:
            reason = first_line(error)
            get_run_logger().exception("%s", reason)
            report.failed.append(f"matching {self._name} {iso(scan.start)}: {reason}")
        ledger.end_attempt(catalogue(), self._name, subject, reason)

    def _match(self, scan: Unmatched, report: Report) -> None:
        """A file that fails is left out, and tried again at the next run until it is set aside."""
        outcome = Report()
        references = self._fetched(scan.radar, self._mrms, outcome) + self._fetched(
            scan.swaths, self._mirs, outcome
        )
        imagery: list[InputFile] = []
        if in_view := [file for file in references if self._is_in_view(file, outcome)]:
            imagery = self._fetched(scan.imagery, self._goes, outcome)
        # An earlier scan that does not come is its own to report, and is asked for again at the next run.
        absent = Report()
        earlier = self._fetched(list(scan.earlier), self._goes, absent) if imagery else []
        inputs = scan.inputs(self._assignment, *outcome.bad_files, *absent.bad_files)
        if imagery:
            job = ScanJob(
                domain=self._name,
                start=scan.start,
                algorithms=tuple(intervals_of(self._domain)),
                imagery=(*imagery, *earlier),
                step_minutes=scan.step_minutes,
                forecasts=tuple(forecast.file for forecast in self._forecasts.fetched(scan.start)),
                box=box_of(self._domain),
                dem=self._assignment.dem(),
            )
            outcome.add(match_and_store(job, in_view, scan.window_s, inputs))
        else:
            record_no_match(self._name, scan.start, inputs)
        for file in (*references, *imagery, *earlier):
            if file.uri in outcome.bad_files:
                self._cache.discard(file.path)
        tried = [file.uri for file in (*scan.radar, *scan.swaths, *(scan.imagery if in_view else ()))]
        ledger.note_outcomes(catalogue(), self._name, tried, outcome.bad_files)
        report.add(outcome)

    def _fetched(
        self, files: list, archive: ScanArchive | MrmsArchive | MirsArchive, report: Report
    ) -> list[InputFile]:
        fetched = []
        for file, result in zip(files, fetch_all(archive.fetch, files), strict=True):
            if isinstance(result, SourceError):
                report.failed.append(str(result))
                report.bad_files[file.uri] = result.cause
            else:
                fetched.append(result)
        return fetched

    def _is_in_view(self, file: InputFile, report: Report) -> bool:
        """A granule's name does not say where it is. Most are of the other side of the Earth, and need no imagery."""
        try:
            return opened(file, GaugeOptions()).box.overlap(area_of(self._domain)) is not None
        except FileError as error:
            report.blame(file, error.cause)
            return False


# Find the scans in the buckets that have references and no match yet.


class MatchFinder:
    """For one domain. It lists each day once: make a new one to see what has landed since."""

    def __init__(self, assignment: Assignment) -> None:
        self._assignment, self._name, self._domain = assignment, assignment.name, assignment.domain
        methods = tuple(intervals_of(self._domain))
        self._algorithms = [algorithm_named(method) for method in methods]
        self._lags = lags_to_match(methods)
        (cache, self._goes, _), settings = assignment.sources, assignment.configuration.sources
        self._mrms, self._mirs = MrmsArchive(settings, cache), MirsArchive(settings, cache)

    def unmatched(self, start: datetime, end: datetime, report: Report) -> list[Unmatched]:
        """Newest first: those never matched, and those for which more files have come."""
        domain, margin = self._domain, 2 * MATCH_EVERY
        first = start - max([margin, *(lags.reach for lags in self._lags)])
        listing = self._goes.list_scans(
            domain.satellite, domain.sector, first, end + margin, bands_of(self._algorithms)
        )
        swaths = self._swaths(start - margin, end + margin, report)
        radar_series = self._radar_series(start - margin, end + margin, report)
        aside = ledger.set_aside(catalogue(), self._name)
        done = {match.time: match for match in current_matches(catalogue(), self._name, start, end)}
        by_start, found = {scan.start: scan for scan in listing}, []
        step_minutes = usual_step_minutes(by_start)

        def sound(files: list) -> list:
            return [file for file in files if file.uri not in aside]

        for time, (first_s, last_s) in reversed(scans_to_match(by_start).items()):
            if not start <= time <= end or match_subject(self._name, time) in aside:
                continue
            passing = [
                file for file in swaths if file.end.timestamp() >= first_s and file.start.timestamp() < last_s
            ]
            radar = [file for each in radar_series for file in self._mrms.nearest(*each, time, TOLERANCE)]
            imagery = worth_fetching(self._imagery(by_start[time]), domain, aside)
            earlier = earlier_files(by_start[time], listing, self._lags, domain, aside)
            scan = Unmatched(
                time,
                (first_s, last_s),
                [*imagery, *other_segments(imagery, listing, aside)],
                sound(radar),
                sound(passing),
                earlier + other_segments(earlier, listing, aside),
                step_minutes,
            )
            if scan.imagery and (scan.radar or scan.swaths):
                # A source that cannot be listed must not cost a scan the rows that it has.
                is_done = time in done and (
                    scan.was_matched_as(done[time].inputs, self._assignment)
                    or bool(report.failed and done[time].samples)
                )
                found += [] if is_done else [scan]
        return found

    def _imagery(self, scan: ListedScan) -> list[ScanFile]:
        """Of the bands that could stand in for one another, only the first."""
        files, wanted = best_of_each_band(scan.files), set()
        for chosen in self._algorithms:
            if window := next((band for band in chosen.window_bands if band in files), None):
                wanted |= {window, *chosen.other_bands}
        return [file for band, file in files.items() if band in wanted]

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
