"""Fetch a scan's imagery and references to this machine, and match them."""

from datetime import datetime
from typing import NamedTuple

from prefect import get_run_logger

from db import failures
from db.connection import catalogue
from flows.assignment import Assignment
from flows.calibration.matching import match_and_store, match_inputs, record_no_match
from flows.calibration.plan import intervals_of
from flows.domains import area_of, box_of
from flows.inputs import InputFile
from flows.report import Report, first_line
from flows.scans import ScanJob
from flows.scoring import opened
from flows.sources.bucket import SourceError
from flows.sources.fetching import fetch_all
from flows.sources.goes import ScanFile
from flows.sources.listed import ListedFile
from flows.sources.mirs import MirsArchive
from flows.sources.mrms import MrmsArchive
from flows.sources.scans import ScanArchive
from hecore.errors import FileError
from hecore.formats.gauges import GaugeOptions
from hecore.times import iso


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
        failures.begin_attempt(catalogue(), self._name, subject)
        try:
            self._match(scan, report)
        except Exception as error:
            reason = first_line(error)
            get_run_logger().exception("%s", reason)
            report.failed.append(f"matching {self._name} {iso(scan.start)}: {reason}")
        failures.end_attempt(catalogue(), self._name, subject, reason)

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
        failures.note_outcomes(catalogue(), self._name, tried, outcome.bad_files)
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
