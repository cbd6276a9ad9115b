"""Fetch a wanted scan's files to this machine, publish its rates, and note which files served."""

from sqlalchemy.exc import SQLAlchemyError

from db import ledger
from db import ledger as failures
from db.calibrations import stored_calibration
from db.connection import catalogue
from db.errors import SetupError
from flows.domains import box_of
from flows.rates.catch_up import SAME_SCAN, Wanted
from flows.rates.inputs import ScanJob
from flows.rates.scans import process_scan
from flows.runtime.assignment import Assignment
from flows.runtime.inputs import InputFile
from flows.runtime.report import Report, first_line, outcome_of
from flows.sources.bucket import SourceError
from flows.sources.folders import fetch_all
from flows.sources.goes import ScanFile
from flows.sources.nwp import gap_s
from hecore.algorithms.table import algorithm_named
from hecore.errors import FileError
from hecore.times import iso

# No fault of the file that was being read: a full disk, a database that is away.
_OUR_TROUBLE = (SetupError, SQLAlchemyError, OSError, FileError)


def make_scan(assignment: Assignment, scan: Wanted) -> Report:
    """From the first file that serves. Raises for trouble that the next scan would meet too."""
    report = Report()
    _Maker(assignment).make(scan, report)
    return report


class _Maker:
    def __init__(self, assignment: Assignment) -> None:
        self._assignment, self._name, self._domain = assignment, assignment.name, assignment.domain
        self._cache, self._imagery, self._forecasts = assignment.sources

    def make(self, scan: Wanted, report: Report) -> None:
        for file in scan.files:
            failures.begin_attempt(catalogue(), self._name, file.uri)
            try:
                reason = self._attempt(scan, file, report)
            except _OUR_TROUBLE:
                failures.end_attempt(catalogue(), self._name, file.uri, None)
                raise
            failures.end_attempt(catalogue(), self._name, file.uri, reason)
            if reason is None:
                return

    def _attempt(self, scan: Wanted, file: ScanFile, report: Report) -> str | None:
        """Why the file did not serve, if it did not."""
        others = [other for other in scan.others if other != file]
        image, *fetched = fetch_all(self._imagery.fetch, [file, *others])
        if isinstance(image, SourceError):
            report.failed.append(str(image))
            return image.cause
        bands = [band for band in fetched if isinstance(band, InputFile)]
        previous, previous_image = self._previous(scan, file)
        # One that does not come is its own scan's to report.
        lagging = [
            each for each in fetch_all(self._imagery.fetch, scan.lagging) if isinstance(each, InputFile)
        ]
        forecasts = self._forecasts.fetched(scan.start)
        job = ScanJob(
            domain=self._name,
            start=scan.start,
            algorithms=self._domain.algorithms,
            imagery=tuple(dict.fromkeys((image, *bands, *previous_image, *lagging))),
            forecasts=tuple(forecast.file for forecast in forecasts),
            box=box_of(self._domain),
            dem=self._assignment.dem(),
            calibration_ids=scan.calibration_ids,
            step_minutes=scan.step_minutes,
            has_stand_in=file != scan.files[-1],
        )
        outcome = outcome_of(process_scan(job, return_state=True))
        if isinstance(outcome, _OUR_TROUBLE):
            raise outcome
        if not isinstance(outcome, Report):
            report.failed.append(f"{file.uri}: {first_line(outcome)}")
            return first_line(outcome)
        report.add(outcome)
        for damaged in [forecast for forecast in forecasts if forecast.file.uri in outcome.bad_files]:
            self._cache.discard(damaged.file.path)
            forecasts.remove(damaged)
        lost = self._lost_bands(others, fetched, outcome, report) | self._lost_lags(scan, lagging, outcome)
        if file.uri in outcome.bad_files:
            self._cache.discard(image.path)
            return outcome.bad_files[file.uri]
        if outcome.unchanged and not self._assignment.live and (kept := self._outdated(scan)):
            report.failed += kept
            return None
        signature = scan.signature(self._assignment, file, previous, lost)
        ledger.settle_scan(catalogue(), self._name, scan.start, signature, gap_s(forecasts, scan.start))
        return None

    def _lost_bands(
        self, others: list[ScanFile], fetched: list[InputFile | SourceError], outcome: Report, report: Report
    ) -> set[str]:
        """The rate stands without them, and they are tried again until they are set aside."""
        causes = {}
        for other, band in zip(others, fetched, strict=True):
            if isinstance(band, SourceError):
                report.failed.append(str(band))
                causes[other.uri] = band.cause
            elif other.uri in outcome.bad_files:
                self._cache.discard(band.path)
                causes[other.uri] = outcome.bad_files[other.uri]
        if others:
            failures.note_outcomes(catalogue(), self._name, [other.uri for other in others], causes)
        return set(causes)

    def _lost_lags(self, scan: Wanted, fetched: list[InputFile], outcome: Report) -> set[str]:
        """The rate stands without them. A damaged one is tried again until it is set aside."""
        damaged = {file.uri: outcome.bad_files[file.uri] for file in fetched if file.uri in outcome.bad_files}
        for file in fetched:
            if file.uri in damaged:
                self._cache.discard(file.path)
        if damaged:
            failures.note_outcomes(catalogue(), self._name, damaged, damaged)
        return {file.uri for file in scan.lagging} - ({file.uri for file in fetched} - damaged.keys())

    def _previous(self, scan: Wanted, file: ScanFile) -> tuple[ScanFile | None, list[InputFile]]:
        """A failure is that scan's own to report."""
        if previous := scan.before(file):
            try:
                return previous, [self._imagery.fetch(previous)]
            except SourceError:
                pass
        return None, []

    def _outdated(self, scan: Wanted) -> list[str]:
        """Poorer inputs never replace a rate, so reprocessing can leave an old one. It must not pass for done."""
        lines, span = [], (scan.start - SAME_SCAN, scan.start + SAME_SCAN)
        box, terrain = box_of(self._domain), self._assignment.terrain
        settings: dict[str, object] = {
            "box": box and list(vars(box).values()),
            "dem_sha256": terrain and terrain.sha256,
        }
        for rate in ledger.stored_products(catalogue(), *span, self._name):
            if rate.period_hours == 0 and rate.algorithm in self._domain.algorithms:
                due = settings | {"algorithm_version": algorithm_named(rate.algorithm).version}
                if (calibration_id := scan.calibration_ids.get(rate.algorithm)) is not None:
                    due["calibration"] = stored_calibration(catalogue(), calibration_id).content_id
                if not due.items() <= rate.parameters.items():
                    lines.append(
                        f"{self._name} {rate.algorithm} {iso(rate.time)}: product {rate.id} keeps its older "
                        "algorithm, settings or calibration, because it had better inputs than can be fetched now"
                    )
        return lines
