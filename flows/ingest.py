"""Publish what a folder holds."""

import logging
from functools import partial
from pathlib import Path

from prefect import flow
from prefect.states import State

from flows.folder_scores import score_against
from flows.liveness import FLOW_PREFIX
from flows.report import Report, report_of
from flows.runs import reported
from flows.scans import process_scan
from flows.survey import survey
from flows.totals import publish_totals
from flows.totals_plan import ends_touched_by
from hecore.formats.gauges import GaugeOptions
from hecore.times import iso

logger = logging.getLogger(__name__)


@flow(name=f"{FLOW_PREFIX}ingest", flow_run_name="ingest {folder.name}", persist_result=False)
def ingest_folder(folder: Path, algorithms: list[str], gauges: GaugeOptions | None = None) -> State:
    """Publish every scan in a folder, newest first, then their totals and their scores. One bad file stops no other."""
    return reported("ingest", partial(_ingest, folder, algorithms, gauges or GaugeOptions()), scheduled=False)


def _ingest(folder: Path, algorithms: list[str], gauges: GaugeOptions, report: Report) -> None:
    jobs, references, surveyed = survey(folder, algorithms, gauges)
    report.add(surveyed)
    for number, job in enumerate(jobs, 1):
        logger.info("Scan %d of %d: %s %s", number, len(jobs), job.domain, iso(job.start))
        report.add(report_of(process_scan(job, return_state=True), job.imagery[0].name))
    for domain in dict.fromkeys(job.domain for job in jobs):
        ends = ends_touched_by(job.start for job in jobs if job.domain == domain)
        for algorithm in algorithms:
            publish_totals(domain, algorithm, ends, report)
    score_against(references, gauges, report)
