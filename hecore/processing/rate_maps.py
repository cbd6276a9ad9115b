"""From a scan's files to the raster that is written and published."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

import xarray as xr

from hecore.atmosphere.nwp import with_forecast
from hecore.atmosphere.terrain import Terrain, terrain_from
from hecore.errors import FileError
from hecore.formats.abi import DQF_GOOD
from hecore.formats.cog import Raster
from hecore.formats.gfs import GfsStep
from hecore.formats.image import Image
from hecore.formats.imagery import Scan, into_scans
from hecore.geometry.box import Box
from hecore.geometry.coordinates import dims_of, pixels_in, scene_grid
from hecore.geometry.grids import Grid
from hecore.geometry.lattice import lattice_over, onto_lattice
from hecore.parallel import return_free_memory
from hecore.processing.scene import scene_of
from hecore.retrieval.adjustments import parallax
from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.algorithm import Algorithm
from hecore.retrieval.calibration import Calibration
from hecore.retrieval.earlier_scans import STEP, minutes_between
from hecore.retrieval.retrieve import retrieve
from hecore.retrieval.screening import with_climatology
from hecore.retrieval.suitability import parameters_of

CODE_VERSION = version("hydro-estimator")
# More than the terrain's smoothing and its slope reach together.
_TERRAIN_MARGIN_DEG = 0.5


@dataclass(frozen=True)
class RateRequest:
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


def rate_map(request: RateRequest, gfs_cache: Path | None = None) -> Raster:
    """The rate on the global lattice, or on the scan's own pixels."""
    rate, box = _rate(request, gfs_cache), request.box
    tags = {("start_time" if name == "time" else name): str(value) for name, value in rate.attrs.items()}
    tags["version"] = CODE_VERSION
    if request.native:
        rate = rate.isel(_window(request.image.path, scene_grid(rate), box, 0))
        grid = scene_grid(rate)
        return Raster(rate.values, rate["quality"].values, grid.crs, grid.transform, tags)
    lattice = lattice_over(box or request.image.grid.box)
    values, quality = onto_lattice(rate.values, rate["quality"].values, scene_grid(rate), lattice)
    return Raster(values, quality, lattice.crs, lattice.transform, tags)


def scene_for(request: RateRequest, gfs_cache: Path | None = None) -> xr.Dataset:
    """The request's bands, cut to its box and a margin, with their environment."""
    image, box = request.image, request.box
    for other in request.others:
        if other.platform != image.platform or not Scan((image,)).is_at(other.start):
            raise FileError(other.path, f"is not of the same scan as {image.path}")
    scene = scene_of([image, *request.others], _window_with_margin(request))
    scene = _without_codes(scene, [other.band for other in request.others if other.units == "K"])
    return_free_memory()
    if request.gfs is not None:
        # The input's own pixels reach past the box's corners, and need the forecast there too.
        kept = _window(image.path, scene_grid(scene), box, 0)
        needed = scene_grid(scene.isel(kept)).box if request.native and box else box
        scene = with_forecast(scene, request.gfs, box=needed, cache_folder=gfs_cache)
    if "rh" in request.moisture:
        scene = scene.drop_vars("rh_deep", errors="ignore")
    scene = scene.assign(request.moisture)
    if request.step_minutes:
        scene.attrs[STEP] = request.step_minutes
    return scene if "pw" in scene else with_climatology(scene)


def _without_codes(scene: xr.Dataset, bands: list[str]) -> xr.Dataset:
    """Beside the window, a doubtful pixel is as good as missing. The codes of a full disk take 30 MB a band."""
    coded = [band for band in bands if f"{band}_dqf" in scene]
    for band in coded:
        scene[band].values[scene[f"{band}_dqf"].values != DQF_GOOD] = math.nan
    return scene.drop_vars([f"{band}_dqf" for band in coded])


def earlier_scenes(request: RateRequest) -> list[xr.Dataset]:
    """On the pixels of `scene_for`."""
    image, scenes = request.image, []
    for scan in into_scans(request.earlier):
        if not (windows := scan.choices([image.band])):
            raise FileError(scan.images[0].path, f"lacks the scan's own band, {image.band}")
        if not windows[0].grid.matches(image.grid):
            raise FileError(windows[0].path, f"is not on the same pixels as {image.path}")
        others = request.algorithm.other_images(scan, windows[0])
        scenes.append(scene_of([windows[0], *others], _window_with_margin(request)))
    return scenes


def margin_pixels(request: RateRequest) -> int:
    """All that can reach a pixel, so that a cut of the scan gives the whole scan's values."""
    chosen, image = request.algorithm, request.image
    parameters = request.calibration.parameters if request.calibration else request.parameters
    reach_km = chosen.reach_km(parameters or chosen.defaults) + 3 * parallax.REACH_KM
    if request.earlier:
        from hecore.atmosphere import cloud_motion  # OpenCV is slow to import

        reach_km += cloud_motion.reach_km(
            max(minutes_between(each.start, image.start) for each in request.earlier)
        )
    return math.ceil(reach_km / image.grid.pixel_km) + 4


def terrain_for(request: RateRequest) -> Terrain | None:
    """None stands for the global model."""
    area = (request.box or request.image.grid.box).padded(_TERRAIN_MARGIN_DEG)
    return terrain_from(request.dem, area) if request.dem else None


def _rate(request: RateRequest, gfs_cache: Path | None) -> xr.DataArray:
    chosen, image, calibration = request.algorithm, request.image, request.calibration or request.parameters
    parameters_of(chosen, calibration)  # refuses before a pixel is read
    window, terrain = _window_with_margin(request), terrain_for(request)
    if request.previous and not request.previous.grid.matches(image.grid):
        raise FileError(request.previous.path, f"is not on the same pixels as {image.path}")
    previous = [scene_of([request.previous], window)] if request.previous else []
    previous += earlier_scenes(request)
    scene = scene_for(request, gfs_cache)
    return retrieve(
        chosen.name, scene, calibration, previous=previous, without=request.without, terrain=terrain
    )


def _window_with_margin(request: RateRequest) -> dict[str, slice]:
    return _window(request.image.path, request.image.grid, request.box, margin_pixels(request))


def _window(path: Path, grid: Grid, box: Box | None, margin_pixels: int) -> dict[str, slice]:
    if box is None:
        return {}
    found = pixels_in(grid, box, margin_pixels)
    if found is None:
        raise FileError(path, f"covers {grid.box}, and nothing of the box {box}")
    return dict(zip(dims_of(grid), found, strict=True))
