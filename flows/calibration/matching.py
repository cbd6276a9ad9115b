"""Match one scan with its references, and store the rows."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from uuid import UUID

from prefect import task
from prefect.runtime import flow_run

from db.calibrations import record_match
from db.connection import catalogue
from db.settings.installation import Settings
from db.store import product_store
from db.tables import Match
from flows.rates.inputs import ScanJob
from flows.runtime.inputs import InputFile, scratch_folder
from flows.runtime.report import Report, first_line
from flows.validation.scoring import opened
from hecore.algorithms.table import algorithm_named
from hecore.calibration.method import RAINING_MM_H
from hecore.calibration.sample import write_sample
from hecore.files import without_damaged
from hecore.formats.gauges import GaugeOptions
from hecore.geometry.coordinates import pixels_in
from hecore.matching.scans import match_scan
from hecore.processing.rate_maps import CODE_VERSION
from hecore.processing.scan_inputs import (
    IMAGERY_ROLE,
    Gfs,
    LaggedScans,
    Lags,
    LineageFile,
    best_step,
    imagery_files,
)
from hecore.times import iso
from hecore.validation.timing import nearest_window_s

# Raise it when the same files would give other rows.
_METHOD_VERSION = 1
# Ours. Scans that are closer than this show the same clouds.
MATCH_EVERY = timedelta(minutes=10)


def scans_to_match(starts: Iterable[datetime]) -> dict[datetime, tuple[float, float]]:
    """The first in each ten minutes, oldest first, with the times at which it is the nearest of them to a swath."""
    firsts: dict[float, datetime] = {}
    for start in sorted(starts):
        firsts.setdefault(start.timestamp() // MATCH_EVERY.total_seconds(), start)
    starts_s = [start.timestamp() for start in firsts.values()]
    return {start: nearest_window_s(start.timestamp(), starts_s) for start in firsts.values()}


def match_inputs(methods: Iterable[str], files: Iterable[str], *settings: object) -> str:
    """`files` are what identifies each. A scan is matched again only when this changes."""
    spelled = json.dumps([_METHOD_VERSION, sorted(methods), sorted(files), settings])
    return hashlib.sha256(spelled.encode()).hexdigest()


def lags_to_match(methods: Iterable[str]) -> list[Lags]:
    return [lags for name in methods if (lags := Lags.to_fit(algorithm_named(name))).scans]


@task(task_run_name="match {job.domain} {job.start:%Y-%m-%d %H:%MZ}", persist_result=False)
def match_and_store(
    job: ScanJob, references: Sequence[InputFile], window_s: tuple[float, float], inputs: str
) -> Report:
    """For the job's algorithms. A damaged file fails, and the rest are matched without it."""
    report = Report()

    def attempt(files: list[InputFile]) -> None:
        sound = [file for file in references if file in files]
        _match(job.without(report.bad_files), sound, window_s, inputs, report)

    without_damaged([*job.files, *references], attempt, report.blame)
    return report


def record_no_match(domain: str, time: datetime, inputs: str) -> None:
    record_match(catalogue(), product_store(), _row(domain, time, inputs, 0, 0), None, ())


def _match(
    job: ScanJob,
    references: list[InputFile],
    window_s: tuple[float, float],
    inputs: str,
    report: Report,
) -> None:
    scan, earlier = job.scans()
    if not scan.images or (job.box is not None and pixels_in(scan.images[0].grid, job.box) is None):
        record_no_match(job.domain, job.start, inputs)
        return
    at_hand = job.at_hand(earlier)
    step = best_step(at_hand, scan.images[0], job.box)
    failures = list[str]()
    sample, images, used = match_scan(
        scan,
        [opened(file, GaugeOptions()) for file in references],
        job.algorithms,
        gfs=step,
        box=job.box,
        dem=at_hand.dem,
        gfs_cache=Settings().gfs_cache,
        window_s=window_s,
        earlier=earlier,
        step_minutes=job.step_minutes,
        on_failure=lambda method, error: failures.append(
            f"matching {job.domain} {iso(job.start)} for {method}: {first_line(error)}"
        ),
    )
    report.failed += failures
    if sample.empty:
        record_no_match(job.domain, job.start, inputs)
        return
    by_path = {file.path: file for file in references}
    files = [
        *imagery_files(IMAGERY_ROLE, [image for image in images if scan.is_at(image.start)]),
        *imagery_files(LaggedScans.role, [image for image in images if not scan.is_at(image.start)]),
        *([LineageFile(Gfs.role, step.path, "gfs", {})] if step else []),
    ]
    sources = job.sources(files) + [
        by_path[Path(rain.path)].as_rain_source("reference", rain) for rain in used
    ]
    raining = int((sample["reference"] >= RAINING_MM_H).sum())
    with scratch_folder() as folder:
        write_sample(sample, folder / "sample.parquet")
        row = _row(job.domain, job.start, inputs, len(sample), raining)
        record_match(catalogue(), product_store(), row, folder / "sample.parquet", sources)
    names = " and ".join(sorted(sample["sensor"].unique()))
    report.matched.append(
        f"{job.domain} {iso(job.start)} with {names}: {len(sample):,} rows, {raining:,} raining"
    )


def _row(domain: str, time: datetime, inputs: str, samples: int, raining: int) -> Match:
    return Match(
        domain=domain,
        time=time,
        inputs=inputs,
        samples=samples,
        raining=raining,
        flow_run_id=UUID(flow_run.id),
        code_version=CODE_VERSION,
    )
