"""A scan's files on this machine: which of them an algorithm takes, and what the lineage says of them."""

from collections.abc import Callable, Collection
from datetime import datetime
from pathlib import Path

import numpy as np
from prefect import get_run_logger
from pydantic import BaseModel

from db.products.publishing import Recipe, Slot, Source
from flows.runtime.inputs import InputFile
from flows.runtime.publication import EARLIER_COUNT
from flows.runtime.report import Report
from hecore.algorithms.table import algorithm_named
from hecore.atmosphere.nwp import rank_of_step
from hecore.errors import FileError
from hecore.formats.gfs import GfsStep, gfs_steps
from hecore.formats.image import Image
from hecore.formats.imagery import Scan, into_scans, list_images, rank_of
from hecore.geometry.box import Box
from hecore.processing.scan_inputs import ScanInputs
from hecore.processing.survey import earlier_images, usable_steps
from hecore.retrieval.calibration import Calibration
from hecore.retrieval.earlier_scans import is_just_before
from hecore.times import iso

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

    def without(self, uris: Collection[str]) -> "ScanJob":
        kept = {
            name: tuple(file for file in getattr(self, name) if file.uri not in uris)
            for name in ("imagery", "forecasts")
        }
        return self.model_copy(update=kept)

    def scans(self, bad_paths: Collection[Path] = ()) -> tuple[Scan, list[Scan]]:
        """Its own, and the others, newest first."""
        sound = (file.path for file in self.imagery if file.path not in bad_paths)
        scans = into_scans(image for path in sound for image in list_images(path))
        own = next((scan for scan in scans if scan.is_at(self.start)), Scan(()))
        return own, [scan for scan in reversed(scans) if scan is not own]

    def steps(self, bad_paths: Collection[Path] = ()) -> list[GfsStep]:
        return [
            step for file in self.forecasts if file.path not in bad_paths for step in gfs_steps(file.path)
        ]


def with_best_inputs(
    job: ScanJob,
    algorithm: str,
    calibration: Calibration | None,
    report: Report,
    use: Callable[[ScanJob, ScanInputs], None],
) -> None:
    """A damaged file fails, and `use` is called again with the job's other files."""
    bad_paths = set[Path]()
    while True:
        try:
            sound = job.without(report.bad_files)
            if inputs := _best_inputs(job, algorithm, calibration, bad_paths):
                use(sound, inputs)
            return
        except FileError as error:
            if Path(error.path) not in {file.path for file in (*job.imagery, *job.forecasts)} - bad_paths:
                raise
            report.blame(job.file_at(Path(error.path)), error.cause)
            get_run_logger().error("%s", report.failed[-1])
            bad_paths.add(Path(error.path))


def _best_inputs(
    job: ScanJob, algorithm: str, calibration: Calibration | None, bad_paths: set[Path]
) -> ScanInputs | None:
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
    return ScanInputs(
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


def give_way_if_blank(job: ScanJob, inputs: ScanInputs) -> None:
    """A window band without a single temperature counts as damaged, if another can stand in for it."""
    has_stand_in = job.has_stand_in or len(job.scans()[0].choices(inputs.algorithm.window_bands)) > 1
    if has_stand_in and np.isnan(inputs.image.read()[0]).all():
        raise FileError(inputs.image.path, "is blank: none of its pixels has a temperature")


def recipe_of(job: ScanJob, inputs: ScanInputs) -> Recipe:
    chosen, image, previous, step = inputs.algorithm, inputs.image, inputs.previous, inputs.gfs
    sources = imagery_sources(job, "imagery", (image, *inputs.others))
    parameters: dict[str, object] = {"algorithm_version": chosen.version}
    if inputs.calibration is None:
        parameters["constants"] = chosen.defaults.model_dump()
    else:
        parameters["calibration"] = inputs.calibration.id
    rank = [float(len(inputs.others))] if chosen.other_bands else []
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
    if inputs.earlier:
        sources += imagery_sources(job, EARLIER_ROLE, inputs.earlier)
        parameters |= {"step_minutes": inputs.step_minutes, EARLIER_COUNT: len(inputs.earlier)}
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
