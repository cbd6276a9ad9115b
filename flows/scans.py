"""One scan, from its files to its published rates."""

from datetime import datetime

from prefect import flow, get_run_logger, task
from prefect.states import State
from pydantic import BaseModel

from db.connection import catalogue
from db.publishing import Recipe, Slot, is_wanted
from flows.inputs import InputFile
from flows.publication import publish_raster
from flows.report import Report
from hecore.errors import FileError
from hecore.formats.image import Image
from hecore.formats.imagery import rank_of
from hecore.rate_maps import rate_map
from hecore.retrieval.algorithms import Algorithm, algorithm_named
from hecore.retrieval.moisture import with_climatology
from hecore.scene import one_scan, scene_of
from hecore.times import iso


class ScanJob(BaseModel, frozen=True):
    """`files` may hold any bands, and several copies of one."""

    domain: str
    start: datetime
    algorithms: tuple[str, ...]
    files: tuple[InputFile, ...]


@flow(name="scan", flow_run_name="{job.domain} {job.start:%Y-%m-%d %H:%MZ}", persist_result=False)
def process_scan(job: ScanJob) -> State:
    """Publish each of the domain's rain rates for one scan."""
    report = Report()
    for algorithm in job.algorithms:
        report.add(retrieve_and_publish(job, algorithm))
    return report.as_state()


@task(task_run_name="retrieve and publish {algorithm}", persist_result=False)
def retrieve_and_publish(job: ScanJob, algorithm: str) -> Report:
    """From the best image that can be read: a damaged one fails, and the next stands in."""
    chosen, report = algorithm_named(algorithm), Report()
    files = {file.path: file for file in job.files}
    for image in one_scan(files, job.start).choices(chosen.window_bands):
        try:
            product_id = _publish_rate(job, chosen, image, files[image.path])
        except FileError as error:
            get_run_logger().error("%s", error)
            report.failed.append(str(error))
            continue
        if product_id is None:
            report.unchanged += 1
        else:
            report.published.append(
                f"{job.domain} {algorithm} rate {iso(image.start)} as product {product_id}"
            )
        break
    return report


def _publish_rate(job: ScanJob, chosen: Algorithm, image: Image, file: InputFile) -> int | None:
    details = {"platform": image.platform, "sector": image.sector}
    recipe = Recipe(
        Slot(job.domain, chosen.name, 0, image.start),
        {"algorithm_version": chosen.version, "constants": chosen.defaults.model_dump()},
        (file.as_source("imagery", image.kind, details),),
        input_rank=rank_of(image, chosen.window_bands),
    )
    if not is_wanted(catalogue(), recipe):
        return None
    return publish_raster(rate_map(chosen.name, with_climatology(scene_of([image]))), recipe)
