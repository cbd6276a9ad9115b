"""Calibrate through a past period as the schedule would have: each scan gets only what was known before it."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import partial

from db.calibrations import current_matches
from db.connection import catalogue
from db.settings.configuration import Domain, Retention
from flows.calibration.catch_up import MatchFinder, make_match
from flows.calibration.fitting import Calibrator
from flows.calibration.matching import (
    MATCH_EVERY,
    lags_to_match,
    match_and_store,
    match_inputs,
    scans_to_match,
)
from flows.domains import intervals_of
from flows.rates.inputs import ScanJob
from flows.runtime.domain_run import DomainRun
from flows.runtime.inputs import InputFile
from flows.runtime.report import Report
from flows.runtime.workers import Workers
from flows.validation.scoring import opened
from hecore.formats.gauges import GaugeOptions
from hecore.formats.rain import Rain, RainGauges, ReferenceClass
from hecore.times import HOUR, iso
from hecore.validation.timing import SWATH_TOLERANCE, is_for_a_later_scan

# Ours. How long before a backfill its matches start, so that its first scan has a calibration.
LEAD = timedelta(hours=3)


def calibrate_from_archive(
    run: DomainRun,
    retention: Retention,
    start: datetime,
    end: datetime,
    report: Report,
    workers: Workers,
) -> None:
    """The workers match a day at a time. The fits are made here, in turn, because each has to beat the last."""
    if not (intervals := intervals_of(run.domain)):
        return
    calibrator, matched_to, time = Calibrator(run.name, intervals, retention), start - LEAD, start
    while time <= end:
        if time > matched_to:
            first, matched_to = matched_to, time + min(24, (end - time) // HOUR) * HOUR
            _match(run, first, matched_to, report, workers)
        calibrator.fit(time, report)
        time += MATCH_EVERY if report.uncalibrated else HOUR


def _match(run: DomainRun, start: datetime, end: datetime, report: Report, workers: Workers) -> None:
    listed = Report()
    for pending in MatchFinder(run).unmatched(start, end, listed):
        title = f"{run.name} {iso(pending.scan.start)}"
        workers.submit("match", title, partial(make_match, run, pending), report.add)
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
    is_reference = rain.standing not in (ReferenceClass.PEER, ReferenceClass.OURS) and not isinstance(
        rain, RainGauges
    )
    return is_reference and rain.start - SWATH_TOLERANCE <= time <= rain.end + SWATH_TOLERANCE
