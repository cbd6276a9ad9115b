"""From a scan's files to the raster that is written and published."""

from importlib.metadata import version
from pathlib import Path

import xarray as xr

from hecore.formats.cog import Raster
from hecore.geometry.coordinates import scene_grid
from hecore.geometry.lattice import lattice_over, onto_lattice
from hecore.processing.scan_inputs import ScanInputs, earlier_scenes, scene_for, terrain_for, window_on
from hecore.retrieval.retrieve import retrieve
from hecore.retrieval.suitability import parameters_of

CODE_VERSION = version("hydro-estimator")


def rate_map(inputs: ScanInputs, gfs_cache: Path | None = None) -> Raster:
    """The rate on the global lattice, or on the scan's own pixels."""
    rate, box = _rate(inputs, gfs_cache), inputs.box
    tags = {("start_time" if name == "time" else name): str(value) for name, value in rate.attrs.items()}
    tags["version"] = CODE_VERSION
    if inputs.native:
        rate = rate.isel(window_on(inputs.image.path, scene_grid(rate), box, 0))
        grid = scene_grid(rate)
        return Raster(rate.values, rate["quality"].values, grid.crs, grid.transform, tags)
    lattice = lattice_over(box or inputs.image.grid.box)
    values, quality = onto_lattice(rate.values, rate["quality"].values, scene_grid(rate), lattice)
    return Raster(values, quality, lattice.crs, lattice.transform, tags)


def _rate(inputs: ScanInputs, gfs_cache: Path | None) -> xr.DataArray:
    chosen, calibration = inputs.algorithm, inputs.calibration or inputs.parameters
    parameters_of(chosen, calibration)  # refuses before a pixel is read
    terrain, previous = terrain_for(inputs), earlier_scenes(inputs)
    scene = scene_for(inputs, gfs_cache)
    return retrieve(
        chosen.name, scene, calibration, previous=previous, without=inputs.without, terrain=terrain
    )
