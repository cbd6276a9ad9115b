"""Calibrate through a past period as the schedule would have: each scan gets only what was known before it."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import partial

from db.calibrations import current_matches
from db.connection import catalogue
from db.settings.configuration import Domain, Retention
from flows.calibration.archive import MatchFinder, make_match
from flows.calibration.fitting import Calibrator
from flows.calibration.matching import lags_to_match, match_and_store, match_inputs
from flows.calibration.plan import MATCH_EVERY, intervals_of, scans_to_match
from flows.rates.inputs import ScanJob
from flows.runtime.assignment import Assignment
from flows.runtime.inputs import InputFile
from flows.runtime.report import Report
from flows.runtime.workers import Workers
from flows.validation.scoring import opened
from hecore.formats.gauges import GaugeOptions
from hecore.formats.rain import Rain, RainGauges, Standing
from hecore.times import HOUR, iso
from hecore.validation.timing import SWATH_TOLERANCE, is_for_a_later_scan

# Ours. How long before a backfill its matches start, so that its first scan has a calibration.
LEAD = timedelta(hours=3)


def calibrate_from_archive(
    assignment: Assignment,
    retention: Retention,
    start: datetime,
    end: datetime,
    report: Report,
    workers: Workers,
) -> None:
    """The workers match a day at a time. The fits are made here, in turn, because each has to beat the last."""
    if not (intervals := intervals_of(assignment.domain)):
        return
    calibrator, matched_to, time = Calibrator(assignment.name, intervals, retention), start - LEAD, start
    while time <= end:
        if time > matched_to:
            first, matched_to = matched_to, time + min(24, (end - time) // HOUR) * HOUR
            _match(assignment, first, matched_to, report, workers)
        calibrator.fit(time, report)
        time += MATCH_EVERY if report.uncalibrated else HOUR


def _match(assignment: Assignment, start: datetime, end: datetime, report: Report, workers: Workers) -> None:
    listed = Report()
    for pending in MatchFinder(assignment).unmatched(start, end, listed):
        title = f"{assignment.name} {iso(pending.scan.start)}"
        workers.submit("match", title, partial(make_match, assignment, pending), report.add)
    workers.finish()
    report.add(listed)


def calibrate_from_folder(
    jobs: Sequence[ScanJob], domain: Domain, files: Sequence[InputFile], gauges: GaugeOptions, report: Report
) -> None:
    """`jobs` are one domain's. Matches of earlier folders count too."""
    if not (intervals := intervals_of(domain)):
        return
    rains = {file: opened(file, gauges) for file in files}
    by_start = {job.start: job.model_copy(update={"algorithms": tuple(intervals)}) for job in jobs}
    windows, calibrator = scans_to_match(by_start), Calibrator(jobs[0].domain, intervals, Retention())
    for start, window_s in windows.items():
        job = by_start[start].with_lagged(jobs, lags_to_match(intervals))
        calibrator.fit(start, report)
        if near := [
            file
            for file, rain in rains.items()
            if _is_near(rain, start) and not is_for_a_later_scan(rain, start, windows)
        ]:
            contents = (file.sha256() for file in (*job.files, *near))
            inputs = match_inputs(intervals, contents, window_s)
            if all(
                match.inputs != inputs for match in current_matches(catalogue(), job.domain, start, start)
            ):
                report.add(match_and_store(job, near, window_s, inputs))
    # For the folders that follow.
    calibrator.fit(max(by_start) + MATCH_EVERY, report)


def _is_near(rain: Rain, time: datetime) -> bool:
    is_reference = rain.standing not in (Standing.PEER, Standing.OURS) and not isinstance(rain, RainGauges)
    return is_reference and rain.start - SWATH_TOLERANCE <= time <= rain.end + SWATH_TOLERANCE
