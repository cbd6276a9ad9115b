"""Publish what a folder holds."""

import logging
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from prefect import flow, get_run_logger, task
from prefect.states import State

from db.settings.configuration import Domain
from flows.calibration.replay import calibrate_from_folder
from flows.calibration.stored import calibration_ids, store_brought
from flows.rates.fetching import LagsInUse
from flows.rates.inputs import ScanJob
from flows.rates.scans import process_scan
from flows.runtime.inputs import InputFile
from flows.runtime.report import Report, report_of
from flows.runtime.runs import FLOW_PREFIX, reported
from flows.totals import ends_touched_by, publish_totals
from flows.validation.scoring import opened, score_against
from hecore.algorithms.table import algorithm_named
from hecore.errors import FileError, OtherKindOfFile
from hecore.formats.gauges import GaugeOptions
from hecore.formats.gfs import GfsStep
from hecore.formats.image import Image
from hecore.processing.scan_inputs import usable_steps
from hecore.processing.survey import survey_folder
from hecore.retrieval.calibration_file import load_calibration
from hecore.times import iso

# The best, and what stands in if it proves damaged.
_GFS_STEPS_A_SCAN = 3

logger = logging.getLogger(__name__)


@flow(name=f"{FLOW_PREFIX}ingest", flow_run_name="ingest {folder.name}", persist_result=False)
def ingest_folder(
    folder: Path,
    algorithms: list[str],
    gauges: GaugeOptions | None = None,
    calibrations: list[Path] | None = None,
) -> State:
    """Publish every scan in a folder, newest first, then their totals and their scores. One bad file stops no other.

    An algorithm that needs a calibration, and is given none, is calibrated on the references before each scan.
    """
    return reported(
        "ingest",
        partial(_ingest, folder, algorithms, gauges or GaugeOptions(), calibrations or []),
        scheduled=False,
    )


def _ingest(
    folder: Path, algorithms: list[str], gauges: GaugeOptions, calibrations: list[Path], report: Report
) -> None:
    brought = [load_calibration(path) for path in calibrations]
    jobs, references, surveyed = survey(folder, algorithms, gauges)
    report.add(surveyed)
    domains, given = list(dict.fromkeys(job.domain for job in jobs)), {}
    for domain in domains:
        given[domain] = {each.algorithm: store_brought(each, domain).id for each in brought}
        settings = Domain(algorithms=tuple(algorithms), recalibrate=dict.fromkeys(given[domain], "never"))
        calibrate_from_folder(
            [job for job in jobs if job.domain == domain], settings, references, gauges, report
        )
    lags = LagsInUse(algorithms)
    for number, job in enumerate(jobs, 1):
        ids = calibration_ids(job.domain, algorithms, job.start) | given[job.domain]
        job = job.model_copy(update={"calibration_ids": ids}).with_lagged(jobs, lags.under(ids))
        logger.info("Scan %d of %d: %s %s", number, len(jobs), job.domain, iso(job.start))
        report.add(report_of(process_scan(job, return_state=True), job.imagery[0].name))
    for domain in domains:
        ends = ends_touched_by(job.start for job in jobs if job.domain == domain)
        for algorithm in algorithms:
            publish_totals(domain, algorithm, ends, report)
    score_against(references, gauges, report)


@task(persist_result=False)
def survey(
    folder: Path, algorithms: list[str], gauge_options: GaugeOptions
) -> tuple[list[ScanJob], list[InputFile], Report]:
    """A job for each scan, newest first; the references; and the files that are bad or of no use."""
    chosen = [algorithm_named(name) for name in algorithms]
    found, report = survey_folder(folder, chosen), Report()
    references = [InputFile.local(Path(rain.path)) for rain in found.references]
    for passed_over in found.skipped:
        try:
            opened(file := InputFile.local(Path(passed_over.path)), gauge_options)
            references.append(file)
        except (OtherKindOfFile, OSError):
            report.skipped.append(str(passed_over))
        except FileError as error:
            found.failed.append(error)
    for failure in found.failed:
        get_run_logger().error("%s", failure)
        report.failed.append(str(failure))
    uses_previous = any(algorithm.uses_previous for algorithm in chosen)
    jobs = [
        ScanJob(
            domain=scan.images[0].domain,
            start=scan.start,
            algorithms=tuple(algorithms),
            imagery=_files_of((*scan.images, *(previous.images if uses_previous else ()))),
            gfs=_files_of(usable_steps(found.steps, scan.images[0])[:_GFS_STEPS_A_SCAN]),
        )
        for scan, previous in found.scans_with_previous()
    ]
    taken = {file.path for job in jobs for file in job.gfs}
    report.skipped += [
        f"{file.path}: is GFS, but for no scan here: too far off in time or place, or others are nearer"
        for file in _files_of(found.steps)
        if file.path not in taken
    ]
    return jobs[::-1], references, report


def _files_of(parts: Iterable[Image | GfsStep]) -> tuple[InputFile, ...]:
    paths = (path for part in parts for path in (part.paths if isinstance(part, Image) else [part.path]))
    return tuple(InputFile.local(path) for path in dict.fromkeys(paths))
