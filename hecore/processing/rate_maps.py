"""From a scan's files to the rasters that are written and published."""

from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import xarray as xr

from hecore.formats.cog import Raster
from hecore.geometry.coordinates import scene_grid
from hecore.geometry.lattice import lattice_over, onto_lattice
from hecore.processing.scan_inputs import ScanInputs, pixel_slices_of, read_inputs
from hecore.retrieval.calibration_file import parameters_of
from hecore.retrieval.retrieve import retrieve_all

CODE_VERSION = version("hydro-estimator")


def rate_map(inputs: ScanInputs, gfs_cache: Path | None = None) -> Raster:
    """The rate on the global lattice, or on the scan's own pixels."""
    return next(product_maps(inputs, gfs_cache))


def product_maps(inputs: ScanInputs, gfs_cache: Path | None = None) -> Iterator[Raster]:
    """The rate, and then each of the algorithm's outputs. One at a time: a full disk's is large."""
    images = _retrieved(inputs, gfs_cache)
    while images:
        yield _as_raster(images.pop(0), inputs)


def _as_raster(image: xr.DataArray, inputs: ScanInputs) -> Raster:
    box = inputs.box
    tags = {("start_time" if name == "time" else name): str(value) for name, value in image.attrs.items()}
    tags["version"] = CODE_VERSION
    if inputs.native:
        image = image.isel(pixel_slices_of(inputs.image.path, scene_grid(image), box, 0))
        grid = scene_grid(image)
        return Raster(image.values, image["quality"].values, grid.crs, grid.transform, tags)
    lattice = lattice_over(box or inputs.image.grid.box)
    values, quality = onto_lattice(image.values, image["quality"].values, scene_grid(image), lattice)
    return Raster(values, quality, lattice.crs, lattice.transform, tags)


def _retrieved(inputs: ScanInputs, gfs_cache: Path | None) -> list[xr.DataArray]:
    chosen, calibration = inputs.algorithm, inputs.calibration or inputs.parameters
    parameters_of(chosen, calibration)  # refuses before a pixel is read
    read = read_inputs(inputs, gfs_cache)
    return retrieve_all(
        chosen.name,
        read.scene,
        calibration,
        previous=read.earlier,
        without=inputs.without,
        terrain=read.terrain,
    )
