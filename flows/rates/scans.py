"""One scan, from its files to its published rates."""

import hashlib
import json
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import numpy as np
from prefect import flow, get_run_logger, task
from prefect.states import State
from pydantic import BaseModel
from rasterio.transform import array_bounds

from db.calibrations import stored_calibration
from db.connection import catalogue
from db.products.layers import is_layer_wanted, publish_layer
from db.products.publishing import EARLIER_COUNT, Recipe, Slot, Source, is_wanted
from db.settings.installation import Settings
from db.store import product_store
from db.tables import Layer
from flows.calibration.stored import DamagedCalibration, read_calibration
from flows.runtime.inputs import InputFile, scratch_folder
from flows.runtime.publication import publish_raster
from flows.runtime.report import Report, first_line
from flows.runtime.runs import FLOW_PREFIX, alive
from hecore.algorithms.table import algorithm_named
from hecore.atmosphere.nwp import rank_of_step
from hecore.errors import FileError
from hecore.formats.gfs import GfsStep, gfs_steps
from hecore.formats.image import WINDOW_BANDS, Image
from hecore.formats.imagery import Scan, into_scans, list_images, rank_of
from hecore.formats.layer import LayerRaster, write_layer
from hecore.formats.rain import RainGrid
from hecore.geometry.box import Box
from hecore.geometry.coordinates import pixels_in
from hecore.parallel import return_free_memory
from hecore.processing.layer_maps import RADARS, infrared_layer, radar_layer
from hecore.processing.rate_maps import RateRequest, rate_map
from hecore.processing.survey import earlier_images, usable_steps
from hecore.retrieval.calibration import Calibration
from hecore.retrieval.earlier_scans import is_just_before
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


EARLIER_ROLE = "earlier imagery"


class ScanJob(BaseModel, frozen=True):
    """`imagery` may hold any bands, several copies of one, and earlier scans. `forecasts` may be of no use.

    `calibration_ids` are by algorithm. `step_minutes` is the usual time between the domain's scans.
    `has_stand_in` says that another copy or band can be fetched, should this one's window band be of no use.
    """

    domain: str
    start: datetime
    algorithms: tuple[str, ...]
    imagery: tuple[InputFile, ...]
    forecasts: tuple[InputFile, ...] = ()
    box: Box | None = None
    dem: InputFile | None = None
    calibration_ids: dict[str, int] = {}
    step_minutes: float | None = None
    has_stand_in: bool = False

    def file_at(self, path: Path) -> InputFile:
        return next(file for file in (*self.imagery, *self.forecasts) if file.path == path)

    def scans(self, bad_paths: Collection[Path]) -> tuple[Scan, list[Scan]]:
        """Its own, and the others, newest first."""
        sound = (file.path for file in self.imagery if file.path not in bad_paths)
        scans = into_scans(image for path in sound for image in list_images(path))
        own = next((scan for scan in scans if scan.is_at(self.start)), Scan(()))
        return own, [scan for scan in reversed(scans) if scan is not own]

    def steps(self, bad_paths: Collection[Path]) -> list[GfsStep]:
        return [
            step for file in self.forecasts if file.path not in bad_paths for step in gfs_steps(file.path)
        ]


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
    own, _ = job.scans({file.path for file in job.imagery if file.uri in report.bad_files})
    for image in own.choices(WINDOW_BANDS)[:1]:
        publish_infrared(job.domain, image, [job.file_at(path) for path in image.paths], job.box)


@task(task_run_name="retrieve and publish {algorithm}", persist_result=False)
def retrieve_and_publish(job: ScanJob, algorithm: str) -> Report:
    """From the best inputs that can be read. A damaged file fails, and the next best stands in for it."""
    report, bad_paths, calibration = Report(), set[Path](), None
    if algorithm in job.calibration_ids:
        try:
            calibration = read_calibration(stored_calibration(catalogue(), job.calibration_ids[algorithm]))
        except DamagedCalibration as error:
            report.failed.append(str(error))
            if algorithm_named(algorithm).needs_calibration:
                return report
            job = job.model_copy(update={"calibration_ids": {}})
    while True:
        try:
            if request := _best_request(job, algorithm, calibration, bad_paths):
                _publish_rate(job, request, bad_paths, report)
            return report
        except FileError as error:
            if Path(error.path) not in {file.path for file in (*job.imagery, *job.forecasts)} - bad_paths:
                raise
            report.blame(job.file_at(Path(error.path)), error.cause)
            get_run_logger().error("%s", report.failed[-1])
            bad_paths.add(Path(error.path))


def _best_request(
    job: ScanJob, algorithm: str, calibration: Calibration | None, bad_paths: set[Path]
) -> RateRequest | None:
    chosen, (own, others) = algorithm_named(algorithm), job.scans(bad_paths)
    if not (choices := own.choices(chosen.window_bands)):
        if not bad_paths & {file.path for file in job.imagery}:
            needed = " or ".join(chosen.window_bands)
            raise FileError(job.imagery[0].path, f"holds no image of {needed} at {iso(job.start)}")
        return None
    image = choices[0]
    earlier = (
        before
        for scan in others
        if chosen.uses_previous and is_just_before(scan.start, image.start)
        for before in scan.choices([image.band])
        if before.grid.matches(image.grid)
    )
    parameters = calibration.parameters if calibration else chosen.defaults
    step_minutes = chosen.step_minutes(parameters) or job.step_minutes
    lagging = earlier_images(
        chosen.looking_back(parameters), image, others, chosen.lags(parameters), step_minutes
    )
    return RateRequest(
        chosen,
        image,
        previous=next(earlier, None),
        gfs=next(iter(usable_steps(job.steps(bad_paths), image, job.box)), None),
        dem=job.dem.path if job.dem else None,
        box=job.box,
        others=chosen.other_images(own, image),
        calibration=calibration,
        earlier=lagging.images,
        step_minutes=lagging.step_minutes,
    )


def _publish_rate(job: ScanJob, request: RateRequest, bad_paths: set[Path], report: Report) -> None:
    if job.box is not None and pixels_in(request.image.grid, job.box) is None:
        report.skipped.append(f"{job.file_at(request.image.path).name}: covers nothing of the box {job.box}")
        return
    recipe = _recipe(job, request)
    product_id = None
    if is_wanted(catalogue(), recipe):
        if request.gfs is None:
            get_run_logger().warning("No GFS step within a day covers this scan: using the climatology")
        return_free_memory()
        raster = rate_map(request, Settings().gfs_cache)
        return_free_memory()
        if (
            np.isnan(raster.values).all()
            and _has_stand_in(job, request, bad_paths)
            and _is_blank(request.image)
        ):
            raise FileError(request.image.path, "is blank: none of its pixels has a temperature")
        product_id = publish_raster(raster, recipe)
        if product_id is None and is_wanted(catalogue(), recipe):
            name = job.file_at(request.image.path).name
            report.skipped.append(
                f"{name}: gives a blank {recipe.slot.algorithm} rate, so the earlier one stays"
            )
            get_run_logger().warning("%s", report.skipped[-1])
            return
    report.record(recipe.slot, product_id)


def _has_stand_in(job: ScanJob, request: RateRequest, bad_paths: set[Path]) -> bool:
    return job.has_stand_in or len(job.scans(bad_paths)[0].choices(request.algorithm.window_bands)) > 1


def _is_blank(image: Image) -> bool:
    return bool(np.isnan(image.read()[0]).all())


def _recipe(job: ScanJob, request: RateRequest) -> Recipe:
    chosen, image, previous, step = request.algorithm, request.image, request.previous, request.gfs
    sources = imagery_sources(job, "imagery", (image, *request.others))
    parameters: dict[str, object] = {"algorithm_version": chosen.version}
    if request.calibration is None:
        parameters["constants"] = chosen.defaults.model_dump()
    else:
        parameters["calibration"] = request.calibration.id
    rank = [float(len(request.others))] if chosen.other_bands else []
    rank += [float(step is not None), float(previous is not None), *rank_of(image, chosen.window_bands)]
    if step is not None:
        details = {"cycle": iso(step.cycle), "step_hours": step.step_hours}
        # Details belong to the file, which may hold several steps.
        sources.append(job.file_at(step.path).as_source("gfs", "gfs", details if step.is_alone else {}))
        parameters["gfs_valid_time"] = iso(step.valid_time)
        rank += rank_of_step(step.cycle, step.valid_time, image.start)
    if previous is not None:
        sources += imagery_sources(job, "previous imagery", [previous])
        parameters["previous_time"] = iso(previous.start)
        rank.append(previous.start.timestamp())
    if request.earlier:
        sources += imagery_sources(job, EARLIER_ROLE, request.earlier)
        parameters |= {"step_minutes": request.step_minutes, EARLIER_COUNT: len(request.earlier)}
    terrain = None if job.dem is None else job.dem.as_source("terrain", "geotiff", {})
    sources += [terrain] if terrain else []
    parameters |= {"dem_sha256": terrain and terrain.sha256, "box": job.box and list(vars(job.box).values())}
    return Recipe(
        Slot(job.domain, chosen.name, 0, image.start),
        parameters,
        tuple(sources),
        input_rank=tuple(rank),
        calibration_id=job.calibration_ids.get(chosen.name),
    )


def imagery_sources(job: ScanJob, role: str, images: Collection[Image]) -> list[Source]:
    """One for each file: a file may hold several images, and an image may come in several files."""
    return [
        job.file_at(path).as_source(role, image.kind, {"platform": image.platform, "sector": image.sector})
        for path, image in {path: image for image in images for path in image.paths}.items()
    ]


def awaiting_line(domain: str, algorithm: str) -> str:
    return f"{domain} {algorithm}: scans before its first calibration have no rate"
