"""All that one algorithm takes for one scan."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import xarray as xr

from hecore.atmosphere.nwp import with_nwp
from hecore.atmosphere.terrain import Terrain, terrain_from
from hecore.errors import FileError
from hecore.formats.abi import DQF_GOOD
from hecore.formats.gfs import GfsStep
from hecore.formats.image import Image
from hecore.formats.imagery import Scan, into_scans
from hecore.geometry.box import Box
from hecore.geometry.coordinates import dims_of, pixels_in, scene_grid
from hecore.geometry.grids import Grid
from hecore.parallel import return_free_memory
from hecore.processing.scene import scene_of
from hecore.retrieval.adjustments import parallax
from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.algorithm import Algorithm
from hecore.retrieval.calibration import Calibration
from hecore.retrieval.earlier_scans import STEP, minutes_between
from hecore.retrieval.screening import with_climatology

# More than the terrain's smoothing and its slope reach together.
_TERRAIN_MARGIN_DEG = 0.5


@dataclass(frozen=True)
class ScanInputs:
    """`moisture` holds a `pw` or an `rh` that replaces the forecast's. With no `pw` at all, the climatology serves.

    `others` are the scan's other bands. Bare `parameters` serve where there is no `calibration`.
    `earlier` are the images of the scans at its lags, `step_minutes` apart. `previous` is the Auto-Estimator's.
    """

    algorithm: Algorithm
    image: Image
    previous: Image | None = None
    gfs: GfsStep | None = None
    moisture: Mapping[str, float] = field(default_factory=dict)
    dem: Path | None = None
    box: Box | None = None
    native: bool = False
    without: frozenset[str] = frozenset()
    others: tuple[Image, ...] = ()
    calibration: Calibration | None = None
    parameters: AlgorithmParameters | None = None
    earlier: tuple[Image, ...] = ()
    step_minutes: float | None = None


def scene_for(inputs: ScanInputs, gfs_cache: Path | None = None) -> xr.Dataset:
    """The inputs's bands, cut to its box and a margin, with their environment."""
    image, box = inputs.image, inputs.box
    for other in inputs.others:
        if other.platform != image.platform or not Scan((image,)).is_at(other.start):
            raise FileError(other.path, f"is not of the same scan as {image.path}")
    scene = scene_of([image, *inputs.others], _window_with_margin(inputs))
    scene = _without_codes(scene, [other.band for other in inputs.others if other.units == "K"])
    return_free_memory()
    if inputs.gfs is not None:
        # The input's own pixels reach past the box's corners, and need the forecast there too.
        kept = window_on(image.path, scene_grid(scene), box, 0)
        needed = scene_grid(scene.isel(kept)).box if inputs.native and box else box
        scene = with_nwp(scene, inputs.gfs, box=needed, cache_folder=gfs_cache)
    if "rh" in inputs.moisture:
        scene = scene.drop_vars("rh_deep", errors="ignore")
    scene = scene.assign(inputs.moisture)
    if inputs.step_minutes:
        scene.attrs[STEP] = inputs.step_minutes
    return scene if "pw" in scene else with_climatology(scene)


def _without_codes(scene: xr.Dataset, bands: list[str]) -> xr.Dataset:
    """Beside the window, a doubtful pixel is as good as missing. The codes of a full disk take 30 MB a band."""
    coded = [band for band in bands if f"{band}_dqf" in scene]
    for band in coded:
        scene[band].values[scene[f"{band}_dqf"].values != DQF_GOOD] = math.nan
    return scene.drop_vars([f"{band}_dqf" for band in coded])


def _lagged_scenes(inputs: ScanInputs) -> list[xr.Dataset]:
    """On the pixels of `scene_for`."""
    image, scenes = inputs.image, []
    for scan in into_scans(inputs.earlier):
        if not (windows := scan.choices([image.band])):
            raise FileError(scan.images[0].path, f"lacks the scan's own band, {image.band}")
        if not windows[0].grid.matches(image.grid):
            raise FileError(windows[0].path, f"is not on the same pixels as {image.path}")
        others = inputs.algorithm.other_images(scan, windows[0])
        scenes.append(scene_of([windows[0], *others], _window_with_margin(inputs)))
    return scenes


def margin_pixels(inputs: ScanInputs) -> int:
    """All that can reach a pixel, so that a cut of the scan gives the whole scan's values."""
    chosen, image = inputs.algorithm, inputs.image
    parameters = inputs.calibration.parameters if inputs.calibration else inputs.parameters
    reach_km = chosen.reach_km(parameters or chosen.defaults) + 3 * parallax.REACH_KM
    if inputs.earlier:
        from hecore.atmosphere.motion import cloud_reach_km  # OpenCV is slow to import

        reach_km += cloud_reach_km(max(minutes_between(each.start, image.start) for each in inputs.earlier))
    return math.ceil(reach_km / image.grid.pixel_km) + 4


def terrain_for(inputs: ScanInputs) -> Terrain | None:
    """None stands for the global model."""
    area = (inputs.box or inputs.image.grid.box).padded(_TERRAIN_MARGIN_DEG)
    return terrain_from(inputs.dem, area) if inputs.dem else None


def _window_with_margin(inputs: ScanInputs) -> dict[str, slice]:
    return window_on(inputs.image.path, inputs.image.grid, inputs.box, margin_pixels(inputs))


def window_on(path: Path, grid: Grid, box: Box | None, margin_pixels: int) -> dict[str, slice]:
    if box is None:
        return {}
    found = pixels_in(grid, box, margin_pixels)
    if found is None:
        raise FileError(path, f"covers {grid.box}, and nothing of the box {box}")
    return dict(zip(dims_of(grid), found, strict=True))


def earlier_scenes(inputs: ScanInputs) -> list[xr.Dataset]:
    """All that `retrieve` takes as `previous`."""
    image, previous = inputs.image, inputs.previous
    if previous and not previous.grid.matches(image.grid):
        raise FileError(previous.path, f"is not on the same pixels as {image.path}")
    return ([scene_of([previous], _window_with_margin(inputs))] if previous else []) + _lagged_scenes(inputs)
