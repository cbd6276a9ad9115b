"""Publish what a folder holds."""

import logging
from pathlib import Path

from prefect import flow, get_run_logger, task
from prefect.states import State

from flows.inputs import InputFile
from flows.report import Report, report_of
from flows.scans import ScanJob, process_scan
from hecore.errors import FileError, OtherKindOfFile
from hecore.folders import files_under
from hecore.formats.image import Image
from hecore.formats.imagery import into_scans, list_images
from hecore.retrieval.algorithms import algorithm_named
from hecore.times import iso

logger = logging.getLogger(__name__)


@flow(name="ingest", flow_run_name="ingest {folder.name}", persist_result=False)
def ingest_folder(folder: Path, algorithms: list[str]) -> State:
    """Publish every scan in a folder, newest first. One bad file stops no other."""
    jobs, report = survey(folder, algorithms)
    for number, job in enumerate(jobs, 1):
        scan = f"{job.domain} {iso(job.start)}"
        logger.info("Scan %d of %d: %s", number, len(jobs), scan)
        report.add(report_of(process_scan(job, return_state=True), str(job.files[0].path)))
    return report.as_state()


@task(persist_result=False)
def survey(folder: Path, algorithms: list[str]) -> tuple[list[ScanJob], Report]:
    """Sort the files into scans by their contents, and say which are of no use."""
    report = Report()
    bands = list(dict.fromkeys(band for name in algorithms for band in algorithm_named(name).window_bands))
    images: list[Image] = []
    for path in files_under(folder):
        try:
            held = list_images(path)
        except OtherKindOfFile as error:
            report.skipped.append(str(error))
        except FileError as error:
            get_run_logger().error("%s", error)
            report.failed.append(str(error))
        else:
            images += [image for image in held if image.band in bands]
            if not any(image.band in bands for image in held):
                report.skipped.append(f"{path}: holds band {held[0].band}, not {' or '.join(bands)}")
    jobs = [
        ScanJob(
            domain=scan.images[0].domain,
            start=scan.start,
            algorithms=tuple(algorithms),
            files=tuple(InputFile.local(path) for path in dict.fromkeys(image.path for image in scan.images)),
        )
        for scan in reversed(into_scans(images))
    ]
    return jobs, report
