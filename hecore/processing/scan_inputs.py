"""All that one algorithm takes for one scan: `choose_inputs` picks it, and `read_inputs` reads it.

The flows, `hydroest retrieve`, matching and ablation all come here. Beside the scan's own bands, each input
is one entry of `INPUTS`. Any scan before this one is *earlier*. Of those, the *previous* one shows whether a
cloud is growing, and the *lagged* ones are a whole number of steps old.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path
from typing import ClassVar, NamedTuple, Self, TypeVar

import xarray as xr

from hecore.atmosphere.nwp import best_first, covers, is_stale, rank_of_step, with_nwp
from hecore.atmosphere.terrain import Terrain, terrain_from
from hecore.errors import FileError
from hecore.formats.abi import DQF_GOOD
from hecore.formats.gfs import GfsStep
from hecore.formats.image import Image
from hecore.formats.imagery import Scan, rank_of
from hecore.geometry.box import Box
from hecore.geometry.coordinates import dims_of, pixels_in, scene_grid
from hecore.geometry.grids import Grid
from hecore.parallel import return_free_memory
from hecore.processing.scene import scene_of
from hecore.retrieval.adjustments import parallax
from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.algorithm import Algorithm
from hecore.retrieval.calibration import Calibration
from hecore.retrieval.earlier_scans import (
    OLDEST,
    STEP,
    is_just_before,
    is_recent,
    lag_times,
    minutes_between,
    usual_step_minutes,
)
from hecore.retrieval.screening import with_climatology
from hecore.times import iso

# More than the terrain's smoothing and its slope reach together.
_TERRAIN_MARGIN_DEG = 0.5
IMAGERY_ROLE = "imagery"
# The parameter that says how many images of lagged scans a rate was made from.
EARLIER_COUNT = "earlier_images"

SomeInput = TypeVar("SomeInput", bound="Input")


class Lags(NamedTuple):
    """How many lagged scans an algorithm takes. With no `step_minutes`, a step is the usual time between scans."""

    algorithm: Algorithm  # with only the bands that it takes from them
    scans: int
    step_minutes: float | None = None

    @classmethod
    def under(cls, algorithm: Algorithm, parameters: AlgorithmParameters) -> "Lags":
        return cls(
            algorithm.looking_back(parameters), algorithm.lags(parameters), algorithm.step_minutes(parameters)
        )

    @classmethod
    def to_fit(cls, algorithm: Algorithm) -> "Lags":
        """All that a calibration may come to use."""
        return cls(algorithm, algorithm.method.lags if algorithm.method else 0)

    @property
    def reach(self) -> timedelta:
        """How old the oldest can be."""
        if self.step_minutes is None:
            return OLDEST
        return min(timedelta(minutes=(self.scans + 0.5) * self.step_minutes), OLDEST)


@dataclass(frozen=True)
class AtHand:
    """What the inputs are chosen from. `scans` may be of any sector and time, and `gfs_steps` of no use.

    `given_gfs` are a user's own choice. They replace `gfs_steps`, and serve even if they are stale.
    `step_minutes` is the usual time between the source's scans, which a missing one would hide.
    """

    scans: Sequence[Scan] = ()
    step_minutes: float | None = None
    gfs_steps: Sequence[GfsStep] = ()
    given_gfs: Sequence[GfsStep] = ()
    dem: Path | None = None


class LineageFile(NamedTuple):
    role: str
    path: Path
    kind: str
    details: Mapping[str, object]


@dataclass(frozen=True)
class ScanInputs:
    """`image` is the window band, `others` are the scan's other bands, and `chosen` holds the rest of its inputs.

    Bare `parameters` serve where there is no `calibration`.
    `moisture` holds a `pw` or an `rh` that replaces GFS's. With no `pw` at all, the climatology serves.
    """

    algorithm: Algorithm
    image: Image
    others: tuple[Image, ...] = ()
    chosen: tuple["Input", ...] = ()
    calibration: Calibration | None = None
    parameters: AlgorithmParameters | None = None
    moisture: Mapping[str, float] = field(default_factory=dict)
    box: Box | None = None
    native: bool = False
    without: frozenset[str] = frozenset()

    def get(self, kind: type[SomeInput]) -> SomeInput | None:
        return next((each for each in self.chosen if isinstance(each, kind)), None)

    @property
    def gfs(self) -> GfsStep | None:
        return found.step if (found := self.get(Gfs)) else None

    @property
    def parameters_in_use(self) -> AlgorithmParameters:
        return self.calibration.parameters if self.calibration else self.parameters or self.algorithm.defaults

    @property
    def margin_pixels(self) -> int:
        """All that can reach a pixel, so that a cut of the scan gives the whole scan's values."""
        reach_km = self.algorithm.reach_km(self.parameters_in_use) + 3 * parallax.REACH_KM
        reach_km += sum(each.reach_km(self) for each in self.chosen)
        return math.ceil(reach_km / self.image.grid.pixel_km) + 4

    @property
    def pixel_slices(self) -> dict[str, slice]:
        """The pixels that are read: the box's, and the margin."""
        return pixel_slices_of(self.image.path, self.image.grid, self.box, self.margin_pixels)

    @property
    def files(self) -> list[LineageFile]:
        own = imagery_files(IMAGERY_ROLE, (self.image, *self.others))
        return own + [file for each in self.chosen for file in each.files()]

    @property
    def rank(self) -> tuple[float, ...]:
        """Higher is better: more bands, then more inputs, then the better window band, then the better inputs."""
        return (
            *([float(len(self.others))] if self.algorithm.other_bands else []),
            *(float(self.get(kind) is not None) for kind in INPUTS if kind.is_ranked_for(self.algorithm)),
            *rank_of(self.image, self.algorithm.window_bands),
            *(part for each in self.chosen for part in each.rank(self)),
        )


def choose_inputs(
    algorithm: Algorithm,
    scan: Scan,
    at_hand: AtHand,
    calibration: Calibration | AlgorithmParameters | None = None,
    *,
    box: Box | None = None,
    moisture: Mapping[str, float] | None = None,
    without: frozenset[str] = frozenset(),
    lags: Lags | None = None,
) -> ScanInputs:
    """The best of each input. Reads no pixels. `lags` replace those of the calibration."""
    image = algorithm.window_image(scan)
    inputs = ScanInputs(
        algorithm,
        image,
        algorithm.other_images(scan, image),
        calibration=calibration if isinstance(calibration, Calibration) else None,
        parameters=None if isinstance(calibration, Calibration) else calibration,
        moisture=moisture or {},
        box=box,
        without=without,
    )
    lags = lags or Lags.under(algorithm, inputs.parameters_in_use)
    return replace(
        inputs, chosen=tuple(filter(None, (kind.choose(inputs, at_hand, lags) for kind in INPUTS)))
    )


@dataclass
class Scenes:
    """What `retrieve` takes. The `earlier` scenes are on the same pixels. No `terrain` means the global model."""

    scene: xr.Dataset
    earlier: list[xr.Dataset] = field(default_factory=list)
    terrain: Terrain | None = None


def read_inputs(inputs: ScanInputs, gfs_cache: Path | None = None) -> Scenes:
    """Cut to the box and a margin."""
    image = inputs.image
    for other in inputs.others:
        if other.platform != image.platform or not Scan((image,)).is_at(other.start):
            raise FileError(other.path, f"is not of the same scan as {image.path}")
    beside = [other.band for other in inputs.others if other.units == "K"]
    scenes = Scenes(_without_codes(scene_of([image, *inputs.others], inputs.pixel_slices), beside))
    return_free_memory()
    for each in inputs.chosen:
        each.add_to(scenes, inputs, gfs_cache)
    if "rh" in inputs.moisture:
        scenes.scene = scenes.scene.drop_vars("rh_deep", errors="ignore")
    scenes.scene = scenes.scene.assign(inputs.moisture)
    if "pw" not in scenes.scene:
        scenes.scene = with_climatology(scenes.scene)
    return scenes


class Input(ABC):
    """An entry of `INPUTS`: how it is chosen, how it enters the scene, and what the lineage says of it."""

    role: ClassVar[str]

    @classmethod
    @abstractmethod
    def choose(cls, inputs: ScanInputs, at_hand: AtHand, lags: Lags) -> Self | None:
        """None if nothing at hand serves, or the algorithm does not take it."""

    @abstractmethod
    def add_to(self, scenes: Scenes, inputs: ScanInputs, cache: Path | None) -> None: ...

    @abstractmethod
    def files(self) -> list[LineageFile]: ...

    def parameters(self) -> dict[str, object]:
        """What it adds to the recipe."""
        return {}

    @classmethod
    def is_ranked_for(cls, algorithm: Algorithm) -> bool:
        """Whether a rate with it outranks any without. Ranks are stored: change no released algorithm's answer."""
        return False

    def rank(self, inputs: ScanInputs) -> tuple[float, ...]:
        """Among rates that have it. Higher is better."""
        return ()

    def reach_km(self, inputs: ScanInputs) -> float:
        """How much further from a pixel the retrieval looks because of it."""
        return 0


@dataclass(frozen=True)
class Gfs(Input):
    """The NWP step that gives the moisture, the equilibrium level and the winds."""

    role = "gfs"
    step: GfsStep

    @classmethod
    def choose(cls, inputs: ScanInputs, at_hand: AtHand, lags: Lags) -> Self | None:
        step = best_step(at_hand, inputs.image, inputs.box)
        return cls(step) if step else None

    def add_to(self, scenes: Scenes, inputs: ScanInputs, cache: Path | None) -> None:
        box = inputs.box
        if box and inputs.native:  # the input's own pixels reach past the box's corners
            box = scene_grid(
                scenes.scene.isel(pixel_slices_of(inputs.image.path, scene_grid(scenes.scene), box, 0))
            ).box
        scenes.scene = with_nwp(scenes.scene, self.step, box=box, cache_folder=cache)

    def files(self) -> list[LineageFile]:
        details = {"cycle": iso(self.step.cycle), "step_hours": self.step.step_hours}
        # Details belong to the file, which may hold several steps.
        return [LineageFile(self.role, self.step.path, "gfs", details if self.step.is_alone else {})]

    def parameters(self) -> dict[str, object]:
        return {"gfs_valid_time": iso(self.step.valid_time)}

    @classmethod
    def is_ranked_for(cls, algorithm: Algorithm) -> bool:
        return True

    def rank(self, inputs: ScanInputs) -> tuple[float, ...]:
        return rank_of_step(self.step.cycle, self.step.valid_time, inputs.image.start)


@dataclass(frozen=True)
class PreviousScan(Input):
    """The window band of the latest scan of the hour before, on the same pixels."""

    role = "previous imagery"
    image: Image

    @classmethod
    def choose(cls, inputs: ScanInputs, at_hand: AtHand, lags: Lags) -> Self | None:
        now = inputs.image
        serving = (
            cls(image)
            for scan in sorted(at_hand.scans, key=lambda scan: scan.start, reverse=True)
            if is_just_before(scan.start, now.start)
            for image in scan.choices([now.band])
            if image.start < now.start and image.grid.matches(now.grid)
        )
        return next(serving, None) if inputs.algorithm.uses_previous else None

    def add_to(self, scenes: Scenes, inputs: ScanInputs, cache: Path | None) -> None:
        scenes.earlier.append(scene_of([self.image], inputs.pixel_slices))

    def files(self) -> list[LineageFile]:
        return imagery_files(self.role, [self.image])

    def parameters(self) -> dict[str, object]:
        return {"previous_time": iso(self.image.start)}

    @classmethod
    def is_ranked_for(cls, algorithm: Algorithm) -> bool:
        return True

    def rank(self, inputs: ScanInputs) -> tuple[float, ...]:
        return (self.image.start.timestamp(),)


@dataclass(frozen=True)
class LaggedScans(Input):
    """Those of the scans at the lags that are at hand, newest first: each one's window band, then its others."""

    role = "earlier imagery"
    scans: tuple[tuple[Image, ...], ...]
    step_minutes: float | None

    @classmethod
    def choose(cls, inputs: ScanInputs, at_hand: AtHand, lags: Lags) -> Self | None:
        if not lags.scans:
            return None
        now = inputs.image
        series = [
            (scan, choices[0])
            for scan in at_hand.scans
            if (choices := scan.choices([now.band]))
            and (choices[0].domain, choices[0].platform) == (now.domain, now.platform)
            and not scan.is_at(now.start)
        ]
        starts = [now.start, *(window.start for _, window in series)]
        step_minutes = lags.step_minutes or at_hand.step_minutes or usual_step_minutes(starts)
        by_start = {
            window.start: (window, *lags.algorithm.other_images(scan, window))
            for scan, window in series
            if is_recent(window.start, now.start) and window.grid.matches(now.grid)
        }
        times = lag_times(now.start, by_start, lags.scans, step_minutes)
        return cls(tuple(by_start[time] for time in times), step_minutes)

    @property
    def images(self) -> list[Image]:
        return [image for scan in self.scans for image in scan]

    def add_to(self, scenes: Scenes, inputs: ScanInputs, cache: Path | None) -> None:
        scenes.earlier += [scene_of(images, inputs.pixel_slices) for images in reversed(self.scans)]
        if self.step_minutes:
            scenes.scene.attrs[STEP] = self.step_minutes

    def files(self) -> list[LineageFile]:
        return imagery_files(self.role, self.images)

    def parameters(self) -> dict[str, object]:
        """The count is not part of the rank, since only those of one calibration compare."""
        return {"step_minutes": self.step_minutes, EARLIER_COUNT: len(self.images)} if self.scans else {}

    def reach_km(self, inputs: ScanInputs) -> float:
        if not self.scans:
            return 0
        from hecore.atmosphere.motion import cloud_reach_km  # OpenCV is slow to import

        return cloud_reach_km(max(minutes_between(each.start, inputs.image.start) for each in self.images))


@dataclass(frozen=True)
class Dem(Input):
    """An elevation model, in place of the global one."""

    role = "terrain"
    path: Path

    @classmethod
    def choose(cls, inputs: ScanInputs, at_hand: AtHand, lags: Lags) -> Self | None:
        return cls(at_hand.dem) if at_hand.dem else None

    def add_to(self, scenes: Scenes, inputs: ScanInputs, cache: Path | None) -> None:
        area = (inputs.box or inputs.image.grid.box).padded(_TERRAIN_MARGIN_DEG)
        scenes.terrain = terrain_from(self.path, area)

    def files(self) -> list[LineageFile]:
        return [LineageFile(self.role, self.path, "geotiff", {})]


# Stored ranks and lineages are in this order, so a new input goes last.
INPUTS: tuple[type[Input], ...] = (Gfs, PreviousScan, LaggedScans, Dem)


def best_step(at_hand: AtHand, image: Image, box: Box | None = None) -> GfsStep | None:
    steps = best_first(at_hand.given_gfs, image.start) or usable_steps(at_hand.gfs_steps, image, box)
    return next(iter(steps), None)


def usable_steps(steps: Iterable[GfsStep], image: Image, box: Box | None = None) -> list[GfsStep]:
    """Best first: those within a day of the image that cover it. A real scan never takes a simulated one."""
    fresh = [step for step in steps if not is_stale(step, image.start) and step.simulated <= image.simulated]
    covering = {grid for grid in {step.grid for step in fresh} if covers(grid, image.grid, box)}
    return best_first((step for step in fresh if step.grid in covering), image.start)


def imagery_files(role: str, images: Iterable[Image]) -> list[LineageFile]:
    """One for each file: a file may hold several images, and an image may come in several files."""
    return [
        LineageFile(role, path, image.kind, {"platform": image.platform, "sector": image.sector})
        for path, image in {path: image for image in images for path in image.paths}.items()
    ]


def pixel_slices_of(path: Path, grid: Grid, box: Box | None, margin_pixels: int) -> dict[str, slice]:
    if box is None:
        return {}
    found = pixels_in(grid, box, margin_pixels)
    if found is None:
        raise FileError(path, f"covers {grid.box}, and nothing of the box {box}")
    return dict(zip(dims_of(grid), found, strict=True))


def _without_codes(scene: xr.Dataset, bands: list[str]) -> xr.Dataset:
    """Beside the window, a doubtful pixel is as good as missing. The codes of a full disk take 30 MB a band."""
    coded = [band for band in bands if f"{band}_dqf" in scene]
    for band in coded:
        scene[band].values[scene[f"{band}_dqf"].values != DQF_GOOD] = math.nan
    return scene.drop_vars([f"{band}_dqf" for band in coded])
