"""Fit a calibration to the matches, and promote it if it is better. `Calibrator` says when, and what it must beat."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import accumulate
from pathlib import Path
from typing import Literal
from uuid import UUID

import pandas as pd
from prefect import task
from prefect.artifacts import create_image_artifact, create_table_artifact
from prefect.runtime import flow_run

from db.calibrations import (
    current_matches,
    last_fitted,
    last_promoted,
    note_calibrating,
    stored_calibration,
    was_fitted,
)
from db.connection import catalogue
from db.settings.configuration import Retention
from db.store import product_store
from db.tables import CalibrationRow, Match
from flows.calibration.stored import DamagedCalibration, read_calibration, store_calibration
from flows.rates.catch_up import SAME_SCAN
from flows.runtime.inputs import scratch_folder
from flows.runtime.report import Report
from flows.runtime.runs import artifact_key, picture_address
from hecore.algorithms.table import algorithm_named, method_named
from hecore.calibration.fitting import calibrate_sample, draw_calibration
from hecore.calibration.method import LEAST_RAINING
from hecore.calibration.sample import as_matched_for, read_sample, was_matched_for
from hecore.errors import FileError, InputError
from hecore.retrieval.calibration import Calibration
from hecore.times import iso
from hecore.validation.timing import SWATH_TOLERANCE

# Ours: about three days of a full disk.
_MOST_ROWS_READ = 20_000_000
When = Literal["now", "if due", "if lacking"]

_RETRY_FIXED = timedelta(days=1)
# A scheduled run starts a little sooner or later each time.
_SLACK = timedelta(minutes=5)


class Calibrator:
    """For one run, which reads a calibration in use only once. An interval of None means only one fit."""

    def __init__(self, domain: str, intervals: Mapping[str, timedelta | None], retention: Retention) -> None:
        self._domain, self._intervals = domain, intervals
        self._memory = timedelta(days=retention.matches_days)
        self._read = lru_cache(len(intervals))(
            lambda calibration_id: read_calibration(stored_calibration(catalogue(), calibration_id))
        )

    def fit(self, time: datetime, report: Report, when: When = "if due") -> None:
        """For the scans from `time` on. Without a sound one in use, one is due whatever the interval."""
        time -= SAME_SCAN
        # No reference that was measured after `time` may be among them.
        known = current_matches(catalogue(), self._domain, time - self._memory, time - SWATH_TOLERANCE)
        for algorithm in self._intervals:
            self._fit(algorithm, time, [each for each in known if each.samples], when, report)

    def _fit(self, algorithm: str, time: datetime, matches: list[Match], when: When, report: Report) -> None:
        interval, is_needed = self._intervals[algorithm], algorithm_named(algorithm).needs_calibration
        in_use = last_promoted(catalogue(), self._domain, algorithm, time)
        last = last_fitted(catalogue(), self._domain, algorithm, time)
        since = time - last.valid_from if last and last.valid_from else timedelta.max
        # A new one renews no rate that is already published.
        to_beat, valid_from = None, time
        # One that has beaten every fit since is as good as new. One left by an old backfill is not.
        if in_use is None or (interval is not None and since > self._memory):
            if matches and is_needed:
                valid_from = matches[0].time + SWATH_TOLERANCE
        elif not _is_outgrown(in_use, matches):
            try:
                to_beat = self._read(in_use.id)
            except DamagedCalibration as error:
                report.add(Report(failed=[str(error)]))
                valid_from = in_use.valid_from or time
        in_use_id = in_use.id if in_use else None
        # Defaults serve meanwhile, and a fit that lost to them waits its interval.
        may_wait = not is_needed and last is not None and last.id != in_use_id
        is_lacking = to_beat is None and not may_wait
        is_due = when == "if due" and _has_waited(since, interval, has_one=in_use is not None)
        if when == "now" or is_due or is_lacking:
            fit_once(self._domain, algorithm, matches, to_beat, valid_from, in_use_id, report)


def _has_waited(since: timedelta, interval: timedelta | None, *, has_one: bool) -> bool:
    if interval is None and has_one:
        return False
    return since >= (interval or _RETRY_FIXED) - _SLACK


def _is_outgrown(in_use: CalibrationRow, matches: list[Match]) -> bool:
    """A cold start's first fit is made in haste, while the scans before it are still being matched."""
    since = [
        each
        for each in matches
        if each.recorded_at > in_use.recorded_at and each.time < (in_use.valid_from or each.time)
    ]
    return in_use.held_out.get("in_use_id") is None and len(since) >= len(in_use.match_ids)


def fit_once(
    domain: str,
    algorithm: str,
    matches: list[Match],
    to_beat: Calibration | None,
    valid_from: datetime,
    in_use_id: int | None,
    report: Report,
) -> None:
    """Not with too little rain, nor a second time on the same matches."""
    replaces = None if to_beat else in_use_id
    spelled = json.dumps([[match.id for match in matches], algorithm_named(algorithm).version, replaces])
    inputs = hashlib.sha256(spelled.encode()).hexdigest()
    if (raining := sum(match.raining for match in matches)) < LEAST_RAINING:
        _not_yet(
            domain, algorithm, f"{raining} of the {LEAST_RAINING} raining matches that a fit needs", report
        )
    elif not was_fitted(catalogue(), domain, algorithm, inputs):
        report.uncalibrated.pop(f"{domain} {algorithm}", None)
        report.add(fit_and_store(domain, algorithm, matches, to_beat, valid_from, inputs))


@task(task_run_name="calibrate {algorithm} for {valid_from:%Y-%m-%d %H:%MZ}", persist_result=False)
def fit_and_store(
    domain: str,
    algorithm: str,
    matches: list[Match],
    in_use: Calibration | None,
    valid_from: datetime,
    inputs: str,
) -> Report:
    """Whatever goes wrong, the one in use stays in use."""
    report, read_ids = Report(), list[int]()
    try:
        sample = method_named(algorithm).training_sample(
            _pieces(algorithm, matches, read_ids, report), algorithm_named(algorithm).defaults
        )
        calibration = calibrate_sample(algorithm, sample, in_use=in_use)
    except InputError as error:
        _not_yet(domain, algorithm, str(error), report)
        return report
    with scratch_folder() as folder:
        draw_calibration(calibration, sample, folder / "plots.png")
        row = store_calibration(
            calibration,
            domain,
            inputs,
            valid_from=valid_from,
            match_ids=read_ids,
            plot=folder / "plots.png",
            flow_run_id=UUID(flow_run.id),
        )
        show_calibration(row, calibration, folder / "plots.png")
    note_calibrating(catalogue(), domain, algorithm, None if row.promoted else f"the last fit: {row.verdict}")
    outcome = f"in use from {iso(valid_from)}" if row.promoted else "not promoted"
    report.calibrated.append(f"{domain} {algorithm} as calibration {row.id}, {outcome}: {row.verdict}")
    return report


def _pieces(
    algorithm: str, matches: list[Match], read_ids: list[int], report: Report
) -> Iterator[pd.DataFrame]:
    for match, newer_rows in zip(
        matches, accumulate((match.samples for match in matches), initial=0), strict=False
    ):
        if newer_rows >= _MOST_ROWS_READ:
            return
        with product_store().local_file(str(match.store_key)) as path:
            try:
                piece = read_sample(path)
            except FileError as error:
                report.failed.append(f"{match.store_key}: {error.cause}")
                continue
        if was_matched_for(algorithm, piece):
            read_ids.append(match.id)
            yield as_matched_for(algorithm, piece)


def _not_yet(domain: str, algorithm: str, reason: str, report: Report) -> None:
    note_calibrating(catalogue(), domain, algorithm, reason)
    report.uncalibrated[f"{domain} {algorithm}"] = reason


def show_calibration(row: CalibrationRow, calibration: Calibration, plot: Path) -> None:
    """In the Prefect UI: what it chose, its held-out skill, and its plots."""
    key, name = artifact_key(f"calibration {row.domain} {row.algorithm}"), f"Calibration {row.id}"
    for table in calibration.findings:
        create_table_artifact(
            list(table.rows), artifact_key(f"{key} {table.title}"), f"{name}: {table.title}"
        )
    if held_out := calibration.held_out:
        sides = {"this fit": held_out.skill, "in use": held_out.in_use}
        rows = [{"of": side, **skill.model_dump()} for side, skill in sides.items() if skill]
        create_table_artifact(rows, f"{key}-skill", f"{name}, on held-out times: {calibration.verdict}")
    create_image_artifact(picture_address(plot), f"{key}-plots", name)
