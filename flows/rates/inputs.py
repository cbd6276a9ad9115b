"""A scan's files on this machine: the best of them for an algorithm, and the recipe that names those."""

from collections.abc import Callable, Collection, Iterable, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
from prefect import get_run_logger
from pydantic import BaseModel

from db.connection import catalogue
from db.products.publishing import Recipe, Slot, Source, new_sources
from flows.runtime.inputs import InputFile
from flows.runtime.report import Report
from hecore.algorithms.table import algorithm_named
from hecore.errors import FileError
from hecore.files import without_damaged
from hecore.formats.gfs import gfs_steps
from hecore.formats.image import Image
from hecore.formats.imagery import Scan, into_scans, list_images
from hecore.geometry.box import Box
from hecore.processing.scan_inputs import AtHand, Dem, Lags, LineageFile, ScanInputs, choose_inputs
from hecore.retrieval.calibration import Calibration
from hecore.retrieval.earlier_scans import lag_times, usual_step_minutes
from hecore.times import iso


class ScanJob(BaseModel, frozen=True):
    """`imagery` may hold any bands, several copies of one, and earlier scans. The `gfs` files may be of no use.

    `calibration_ids` are by algorithm. `step_minutes` is the usual time between the domain's scans.
    `has_stand_in` says that another copy or band can be fetched, should this one's window band be of no use.
    """

    domain: str
    start: datetime
    algorithms: tuple[str, ...]
    imagery: tuple[InputFile, ...]
    gfs: tuple[InputFile, ...] = ()
    box: Box | None = None
    dem: InputFile | None = None
    calibration_ids: dict[str, int] = {}
    step_minutes: float | None = None
    has_stand_in: bool = False

    @property
    def files(self) -> tuple[InputFile, ...]:
        """Those that it can do without, should one be damaged. The DEM is a setting, and is not among them."""
        return (*self.imagery, *self.gfs)

    def file_at(self, path: Path) -> InputFile:
        return next(file for file in (*self.files, self.dem) if file and file.path == path)

    def sources(self, files: Iterable[LineageFile]) -> list[Source]:
        return [self.file_at(path).as_source(role, kind, details) for role, path, kind, details in files]

    def without(self, uris: Collection[str]) -> "ScanJob":
        imagery, gfs = (
            tuple(file for file in files if file.uri not in uris) for files in (self.imagery, self.gfs)
        )
        return self.model_copy(update={"imagery": imagery, "gfs": gfs})

    def with_lagged(self, jobs: Iterable["ScanJob"], lags: Sequence[Lags]) -> "ScanJob":
        """With the imagery of those of a folder's jobs that are at its lags."""
        if not lags:
            return self
        by_start = {each.start: each for each in jobs if each.domain == self.domain}
        step = usual_step_minutes(by_start)
        times = [
            time
            for each in lags
            for time in lag_times(self.start, by_start, each.scans, each.step_minutes or step)
        ]
        imagery = dict.fromkeys([*self.imagery, *(file for time in times for file in by_start[time].imagery)])
        return self.model_copy(update={"imagery": tuple(imagery), "step_minutes": step})

    def scans(self) -> tuple[Scan, list[Scan]]:
        """Its own, and the earlier ones, newest first."""
        scans = into_scans(image for file in self.imagery for image in list_images(file.path))
        own = next((scan for scan in scans if scan.is_at(self.start)), Scan(()))
        return own, [scan for scan in reversed(scans) if scan is not own]

    def at_hand(self, earlier: Sequence[Scan]) -> AtHand:
        steps = [step for file in self.gfs for step in gfs_steps(file.path)]
        return AtHand(earlier, self.step_minutes, steps, dem=self.dem.path if self.dem else None)


def with_best_inputs(
    job: ScanJob,
    algorithm: str,
    calibration: Calibration | None,
    report: Report,
    use: Callable[[ScanJob, ScanInputs], None],
) -> None:
    """A file that proves damaged fails, and `use` is called again with the job's other files."""
    chosen = algorithm_named(algorithm)

    def attempt(files: list[InputFile]) -> None:
        sound = job.without({file.uri for file in job.files if file not in files})
        scan, earlier = sound.scans()
        if scan.choices(chosen.window_bands):
            use(sound, choose_inputs(chosen, scan, sound.at_hand(earlier), calibration, box=job.box))
        elif sound.imagery == job.imagery:
            needed = " or ".join(chosen.window_bands)
            raise FileError(job.imagery[0].path, f"holds no image of {needed} at {iso(job.start)}")

    def blame(file: InputFile, error: FileError) -> None:
        report.blame(file, error)
        get_run_logger().error("%s", report.failed[-1])

    without_damaged(job.files, attempt, blame)


def give_way_if_blank(job: ScanJob, inputs: ScanInputs) -> None:
    """A window band without a single temperature counts as damaged, if another can stand in for it."""
    has_stand_in = job.has_stand_in or len(job.scans()[0].choices(inputs.algorithm.window_bands)) > 1
    if has_stand_in:
        _require_data(inputs.image)


def refuse_blank_reissues(job: ScanJob, inputs: ScanInputs, rate: Recipe) -> None:
    """Another band or an earlier scan that comes again blank would give a poorer rate of the same rank."""
    new = {source.uri for source in new_sources(catalogue(), rate)}
    used = {file.path for file in inputs.files if job.file_at(file.path).uri in new} - set(inputs.image.paths)
    own, earlier = job.scans()
    for image in (image for scan in (own, *earlier) for image in scan.images):
        if image.units == "K" and image.path in used:
            _require_data(image)


def _require_data(image: Image) -> None:
    if np.isnan(image.read()[0]).all():
        raise FileError(image.path, "is blank: none of its pixels has a temperature")


def recipe_of(job: ScanJob, inputs: ScanInputs) -> Recipe:
    """What the rate is made from. It is made again only when this changes."""
    algorithm, sources = inputs.algorithm, job.sources(inputs.files)
    parameters: dict[str, object] = {"algorithm_version": algorithm.version}
    if inputs.calibration is None:
        parameters["constants"] = algorithm.defaults.model_dump()
    else:
        parameters["calibration"] = inputs.calibration.id
    for each in inputs.chosen:
        parameters |= each.parameters()
    dem_sha256 = next((source.sha256 for source in sources if source.role == Dem.role), None)
    return Recipe(
        Slot(job.domain, algorithm.name, 0, inputs.image.start),
        parameters | domain_parameters(job.box, dem_sha256),
        tuple(sources),
        input_rank=inputs.rank,
        calibration_id=job.calibration_ids.get(algorithm.name),
    )


def domain_parameters(box: Box | None, dem_sha256: str | None) -> dict[str, object]:
    """The domain's settings, as a recipe holds them."""
    return {"dem_sha256": dem_sha256, "box": box and list(vars(box).values())}
