"""One scan, from its files to its published rates."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
from prefect import flow, get_run_logger, task
from prefect.states import State
from rasterio.transform import array_bounds

from db.calibrations import stored_calibration
from db.connection import catalogue
from db.products.layers import is_layer_wanted, publish_layer
from db.products.publishing import is_wanted
from db.settings.installation import Settings
from db.store import product_store
from db.tables import Layer
from flows.calibration.stored import DamagedCalibration, read_calibration
from flows.rates.inputs import ScanJob, give_way_if_blank, recipe_of, with_best_inputs
from flows.runtime.inputs import InputFile, scratch_folder
from flows.runtime.publication import publish_raster
from flows.runtime.report import Report, first_line
from flows.runtime.runs import FLOW_PREFIX, alive
from hecore.algorithms.table import algorithm_named
from hecore.formats.image import WINDOW_BANDS, Image
from hecore.formats.imagery import rank_of
from hecore.formats.layer import LayerRaster, write_layer
from hecore.formats.rain import RainGrid
from hecore.geometry.box import Box
from hecore.geometry.coordinates import pixels_in
from hecore.parallel import return_free_memory
from hecore.processing.layer_maps import RADARS, infrared_layer, radar_layer
from hecore.processing.rate_maps import rate_map
from hecore.processing.scan_inputs import ScanInputs
from hecore.times import iso
from hecore.validation.references import Reference

# Publish the map's layers. They are only for show: a failure is logged, and fails no rate and no score.

# Raise it when the same files would give another picture.
_METHOD_VERSION = 1


@contextmanager
def failure_only_logged(kind: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        get_run_logger().warning("No %s layer for the map: %s", kind, first_line(error))


def publish_infrared(domain: str, image: Image, files: Sequence[InputFile], box: Box | None) -> None:
    layer = Layer(
        domain=domain,
        kind="infrared",
        period_hours=0,
        time=image.start,
        source=image.band,
        inputs=_fingerprint(files, box),
        input_rank=[float(part) for part in rank_of(image, WINDOW_BANDS)],
        simulated=image.simulated,
    )
    _publish(layer, lambda: infrared_layer(image, box))


def publish_radar(
    slot: tuple[str, int, datetime],
    box: Box,
    references: Sequence[Reference],
    files: Mapping[Path, InputFile],
) -> None:
    """The best radar among the references, if there is one. `slot` is the domain, period and time."""
    names = {reference.rain.name for reference in references}
    if not (name := next((name for name in reversed(RADARS) if name in names), None)):
        return
    regions = [reference for reference in references if reference.rain.name == name]
    grids = [region.rain for region in regions if isinstance(region.rain, RainGrid)]
    used = [files[Path(rain.path)] for region in regions for rain in region.files.values()]
    layer = Layer(
        **dict(zip(("domain", "period_hours", "time"), slot, strict=True)),
        kind="radar",
        source=name,
        inputs=_fingerprint(used, box),
        input_rank=[float(RADARS.index(name)), float(len(grids))],
        simulated=any(grid.simulated for grid in grids),
    )
    _publish(layer, lambda: radar_layer(grids, box))


def _fingerprint(files: Sequence[InputFile], box: Box | None) -> str:
    spelled = json.dumps([_METHOD_VERSION, sorted(file.sha256() for file in files), box and vars(box)])
    return hashlib.sha256(spelled.encode()).hexdigest()


def _publish(layer: Layer, make: Callable[[], LayerRaster | None]) -> None:
    if not is_layer_wanted(catalogue(), layer) or (raster := make()) is None:
        return
    layer.units = raster.units
    layer.west, layer.south, layer.east, layer.north = (
        round(float(edge), 6) for edge in array_bounds(*raster.grid.shape, raster.grid.transform)
    )
    tags = {"source": layer.source, "time": iso(layer.time), "simulated": str(layer.simulated).lower()}
    with scratch_folder() as folder:
        write_layer(raster, folder / "layer.tiff", tags)
        publish_layer(catalogue(), product_store(), layer, folder / "layer.tiff")


@flow(
    name=f"{FLOW_PREFIX}scan", flow_run_name="{job.domain} {job.start:%Y-%m-%d %H:%MZ}", persist_result=False
)
def process_scan(job: ScanJob) -> State:
    """Publish each of the domain's rain rates for one scan."""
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
    with_best_inputs(job, algorithm, calibration, report, partial(_publish_rate, report=report))
    return report


def _publish_rate(job: ScanJob, inputs: ScanInputs, report: Report) -> None:
    if job.box is not None and pixels_in(inputs.image.grid, job.box) is None:
        report.skipped.append(f"{job.file_at(inputs.image.path).name}: covers nothing of the box {job.box}")
        return
    recipe = recipe_of(job, inputs)
    product_id = None
    if is_wanted(catalogue(), recipe):
        if inputs.gfs is None:
            get_run_logger().warning("No GFS step within a day covers this scan: using the climatology")
        return_free_memory()
        raster = rate_map(inputs, Settings().gfs_cache)
        return_free_memory()
        if np.isnan(raster.values).all():
            give_way_if_blank(job, inputs)
        product_id = publish_raster(raster, recipe)
        if product_id is None and is_wanted(catalogue(), recipe):
            name = job.file_at(inputs.image.path).name
            report.skipped.append(
                f"{name}: gives a blank {recipe.slot.algorithm} rate, so the earlier one stays"
            )
            get_run_logger().warning("%s", report.skipped[-1])
            return
    report.record(recipe.slot, product_id)


def awaiting_line(domain: str, algorithm: str) -> str:
    return f"{domain} {algorithm}: scans before its first calibration have no rate"
