"""Publish what a folder holds."""

import logging
from pathlib import Path

from prefect import flow
from prefect.states import State

from flows.report import report_of
from flows.scans import process_scan
from flows.survey import survey
from hecore.times import iso

logger = logging.getLogger(__name__)


@flow(name="ingest", flow_run_name="ingest {folder.name}", persist_result=False)
def ingest_folder(folder: Path, algorithms: list[str]) -> State:
    """Publish every scan in a folder, newest first. One bad file stops no other."""
    jobs, report = survey(folder, algorithms)
    for number, job in enumerate(jobs, 1):
        logger.info("Scan %d of %d: %s %s", number, len(jobs), job.domain, iso(job.start))
        report.add(report_of(process_scan(job, return_state=True), str(job.imagery[0].path)))
    return report.as_state()
