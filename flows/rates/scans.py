"""One scan, from its files to its published products: see `process_scan`."""

from dataclasses import replace
from datetime import timedelta
from functools import partial

import numpy as np
from prefect import flow, get_run_logger, task
from prefect.states import State

from db.calibrations import stored_calibration
from db.connection import catalogue
from db.products.publishing import Recipe
from db.settings.installation import Settings
from flows.calibration.stored import DamagedCalibration, read_calibration
from flows.rates.inputs import ScanJob, give_way_if_blank, recipe_of, refuse_blank_reissues, with_best_inputs
from flows.runtime.publication import failure_only_logged, is_wanted, publish_infrared, publish_raster
from flows.runtime.report import Report
from flows.runtime.runs import FLOW_PREFIX, alive
from hecore.algorithms.table import algorithm_named
from hecore.formats.image import WINDOW_BANDS
from hecore.geometry.coordinates import pixels_in
from hecore.kinds import Output
from hecore.parallel import return_free_memory
from hecore.processing.rate_maps import product_maps
from hecore.processing.scan_inputs import ScanInputs


@flow(
    name=f"{FLOW_PREFIX}scan", flow_run_name="{job.domain} {job.start:%Y-%m-%d %H:%MZ}", persist_result=False
)
def process_scan(job: ScanJob) -> State:
    """Publish each of the domain's rain rates for one scan, and whatever else its algorithms give."""
    report = Report()
    with alive():
        for algorithm in job.algorithms:
            if algorithm_named(algorithm).needs_calibration and algorithm not in job.calibration_ids:
                report.skipped.append(awaiting_line(job.domain, algorithm))
            else:
                report.add(retrieve_and_publish(job, algorithm))
        if report.published or report.unchanged:
            with failure_only_logged("infrared"):
                _publish_clouds(job, report)
    return report.as_state()


def _publish_clouds(job: ScanJob, report: Report) -> None:
    own, _ = job.without(report.bad_files).scans()
    for image in own.choices(WINDOW_BANDS)[:1]:
        publish_infrared(job.domain, image, [job.file_at(path) for path in image.paths], job.box)


@task(task_run_name="retrieve and publish {algorithm}", persist_result=False)
def retrieve_and_publish(job: ScanJob, algorithm: str) -> Report:
    """From the best inputs that can be read. A damaged file fails, and the next best stands in for it."""
    report, calibration = Report(), None
    if algorithm in job.calibration_ids:
        try:
            calibration = read_calibration(stored_calibration(catalogue(), job.calibration_ids[algorithm]))
        except DamagedCalibration as error:
            report.failed.append(str(error))
            if algorithm_named(algorithm).needs_calibration:
                return report
            job = job.model_copy(update={"calibration_ids": {}})
    with_best_inputs(job, algorithm, calibration, report, partial(_publish_products, report=report))
    return report


def _publish_products(job: ScanJob, inputs: ScanInputs, report: Report) -> None:
    if job.box is not None and pixels_in(inputs.image.grid, job.box) is None:
        report.skipped.append(f"{job.file_at(inputs.image.path).name}: covers nothing of the box {job.box}")
        return
    rate = recipe_of(job, inputs)
    recipes = [rate, *(_recipe_of_output(rate, output) for output in inputs.algorithm.outputs)]
    wanted = [is_wanted(recipe) for recipe in recipes]
    if not any(wanted):
        report.unchanged += len(recipes)
        return
    refuse_blank_reissues(job, inputs, rate)
    if inputs.gfs is None:
        get_run_logger().warning("No GFS step within a day covers this scan: using the climatology")
    return_free_memory()
    rasters = product_maps(inputs, Settings().gfs_cache)
    for recipe, is_new in zip(recipes, wanted, strict=True):
        raster = next(rasters)
        return_free_memory()
        if recipe is rate and np.isnan(raster.values).all():
            give_way_if_blank(job, inputs)
        product_id = publish_raster(raster, recipe) if is_new else None
        if product_id is None and is_wanted(recipe):
            name = job.file_at(inputs.image.path).name
            report.skipped.append(
                f"{name}: gives a blank {rate.slot.algorithm} rate, so the earlier one stays"
            )
            get_run_logger().warning("%s", report.skipped[-1])
            return
        report.record(recipe.slot, product_id)


def _recipe_of_output(rate: Recipe, output: Output) -> Recipe:
    """The rate's inputs and settings, in a slot of its own."""
    valid_time = rate.slot.time + timedelta(minutes=output.lead_minutes)
    slot = replace(
        rate.slot, time=valid_time, variable=output.kind.variable, lead_minutes=output.lead_minutes
    )
    return replace(rate, slot=slot)


def awaiting_line(domain: str, algorithm: str) -> str:
    return f"{domain} {algorithm}: scans before its first calibration have no rate"
