"""From a scene to the raster that is written and published."""

import math
from collections.abc import Iterable
from importlib.metadata import version

import xarray as xr

from hecore.errors import FileError, InputError
from hecore.formats.cog import Raster
from hecore.geometry.box import Box
from hecore.geometry.coordinates import grid_of, pixels_in
from hecore.geometry.grids import Grid
from hecore.geometry.lattice import lattice_over, onto_lattice
from hecore.retrieval.algorithms import algorithm_named
from hecore.retrieval.retrieve import retrieve
from hecore.retrieval.screening import window_band

CODE_VERSION = version("hydro-estimator")


def cut_to(scene: xr.Dataset, algorithm: str, box: Box | None) -> xr.Dataset:
    """The part of the scene that decides the rates in the box, which are then those of the whole scene."""
    if box is None:
        return scene
    chosen = algorithm_named(algorithm)
    image = scene[window_band(scene, chosen.window_bands)]
    margin = math.ceil(chosen.reach_km(chosen.defaults) / _grid(image).pixel_km) + 4
    return scene.isel(_window(image, box, margin))


def rate_map(
    algorithm: str,
    scene: xr.Dataset,
    *,
    box: Box | None = None,
    native: bool = False,
    without: str | Iterable[str] = (),
) -> Raster:
    """The rate on the global lattice, or on the scene's own pixels."""
    rate = retrieve(algorithm, scene, without=without)
    tags = {("start_time" if name == "time" else name): str(value) for name, value in rate.attrs.items()}
    tags["version"] = CODE_VERSION
    if native:
        rate = rate if box is None else rate.isel(_window(rate, box, 0))
        return Raster(rate.values, rate["quality"].values, _grid(rate).crs, _grid(rate).transform, tags)
    lattice = lattice_over(box or _grid(rate).box)
    values, quality = onto_lattice(rate.values, rate["quality"].values, _grid(rate), lattice)
    return Raster(values, quality, lattice.crs, lattice.transform, tags)


def _grid(image: xr.DataArray) -> Grid:
    grid = grid_of(image)
    if grid is None:
        raise InputError("the scene has no coordinates that place it on a map")
    return grid


def _window(image: xr.DataArray, box: Box, margin_pixels: int) -> dict:
    found = pixels_in(_grid(image), box, margin_pixels)
    if found is None:
        cause = f"covers {_grid(image).box}, and nothing of the box {box}"
        raise FileError(image.attrs.get("source", "the scene"), cause)
    return dict(zip(image.dims, found, strict=True))
