"""Choose a step of the NWP model (GFS) for a scan, and give the scene its fields."""

import threading
import warnings
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from functools import cache, partial
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hecore.atmosphere.environment import OPTIONAL_UNITS, UNITS, environment_of, optional_fields
from hecore.atmosphere.soundings import ISOTHERMS_K
from hecore.errors import FileError, InputWarning
from hecore.formats.gfs import GfsStep
from hecore.geometry.box import Box
from hecore.geometry.coordinates import Nodes, bilinear, dims_of, lazy_field, scene_grid
from hecore.geometry.grids import Grid, LatLonGrid
from hecore.times import as_utc, iso

STALE_AFTER = timedelta(hours=24)
# The attribute by which a field that we supply says where it came from.
ORIGIN = "origin"
GFS = "gfs"
# An equilibrium level this cold changes nothing, so it stands for none, and can be interpolated.
NO_WARM_TOP_K = 213.0


def rank_of_step(cycle: datetime, valid_time: datetime, scan_time: datetime) -> tuple[float, float]:
    """Higher is better: the nearer in time, then the later cycle."""
    return -abs(valid_time - scan_time).total_seconds(), cycle.timestamp()


def best_first(steps: Iterable[GfsStep], scan_time: datetime) -> list[GfsStep]:
    return sorted(steps, key=lambda step: rank_of_step(step.cycle, step.valid_time, scan_time), reverse=True)


def is_stale(step: GfsStep, scan_time: datetime) -> bool:
    return abs(step.valid_time - scan_time) > STALE_AFTER


def covers(model: LatLonGrid, grid: Grid, box: Box | None = None) -> bool:
    """Whether the model reaches every pixel of the grid, or every one in the box."""
    lat, lon = grid.places(*(np.linspace(0, size - 1, min(size, 400)) for size in grid.shape))
    wanted = ~np.isnan(lat) if box is None else box.holds(lat, lon)
    lat, lon = lat[wanted], lon[wanted]
    if box is not None:  # a small one falls between those pixels
        box_lat, box_lon = _seen_places(grid, box)
        lat, lon = np.append(lat, box_lat), np.append(lon, box_lon)
    rows, cols = model.y.index_of(lat), model.column_of(lon)
    height, width = model.shape
    inside = (rows >= -0.5) & (rows <= height - 0.5)
    return bool((inside & (model.circles_the_earth | ((cols >= -0.5) & (cols <= width - 0.5)))).all())


def with_nwp(
    scene: xr.Dataset, step: GfsStep, *, box: Box | None = None, cache_folder: Path | None = None
) -> xr.Dataset:
    """The scene with the fields of `environment.UNITS`, and those of `OPTIONAL_UNITS` that the step can supply.

    With a box, only that need lie within the model's grid.
    """
    grid, scan_time = scene_grid(scene), as_utc(scene.attrs["time"])
    if not covers(step.grid, grid, box):
        raise FileError(step.path, f"covers {step.grid.box}, and not all of {box or grid.box}")
    environment = environment_of(step, cache_folder)
    environment["t_el"] = np.fmax(environment["t_el"], np.float32(NO_WARM_TOP_K))
    heights_m = environment.pop("isotherm_height")
    dims, nodes = dims_of(grid), Nodes(grid)
    fields = {
        name: lazy_field(dims, grid.shape, _on_pixels(values, step.grid, nodes), UNITS[name])
        for name, values in environment.items()
    }
    for name, make in optional_fields(step).items():
        fields[name] = lazy_field(
            dims, grid.shape, _on_demand(name, make, step.grid, nodes), OPTIONAL_UNITS[name]
        )
    # Heights need no detail: 100 m is a twentieth of a pixel.
    sparse = Nodes(grid, 16)
    layers = [_on_pixels(layer, step.grid, sparse) for layer in heights_m]
    fields["isotherm_height"] = lazy_field(
        ("isotherm", *dims), (len(layers), *grid.shape), partial(_stacked, layers), UNITS["isotherm_height"]
    )
    for field in fields.values():
        field.attrs[ORIGIN] = GFS
    described = {
        "gfs_cycle": iso(step.cycle),
        "gfs_step_hours": f"{step.step_hours:g}",
        "gfs_stale": str(is_stale(step, scan_time)).lower(),
    } | ({"simulated": "true"} if step.simulated else {})
    if is_stale(step, scan_time):
        message = (
            f"{step.path}: is valid at {iso(step.valid_time)}, over 24 hours from the scan at "
            f"{iso(scan_time)}: using it, and flagging the rates as stale"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    return scene.assign(fields).assign_coords(isotherm=ISOTHERMS_K).assign_attrs(described)


def _seen_places(grid: Grid, box: Box) -> tuple[NDArray, NDArray]:
    """Places all over the box, where the grid has pixels."""
    lat, lon = np.linspace(box.south, box.north, 100), np.linspace(box.west, box.east, 100)
    (rows, cols), (height, width) = grid.locate(lat, lon), grid.shape
    down, across = np.nonzero(
        (rows >= -0.5) & (rows <= height - 0.5) & (cols >= -0.5) & (cols <= width - 0.5)
    )
    return lat[down], lon[across]


def _on_pixels(values: NDArray, model: LatLonGrid, nodes: Nodes) -> Callable[[NDArray, NDArray], NDArray]:
    at_nodes = cache(lambda: bilinear(values, model, *nodes.places))
    return lambda rows, cols: nodes.spread(at_nodes(), rows, cols)


def _on_demand(
    name: str, make: Callable[[], NDArray], model: LatLonGrid, nodes: Nodes
) -> Callable[[NDArray, NDArray], NDArray]:
    """Made once, by the first strip to ask. One that cannot be read is unknown, as if the file lacked it."""
    lock = threading.Lock()

    @cache
    def made() -> Callable[[NDArray, NDArray], NDArray]:
        try:
            return _on_pixels(make(), model, nodes)
        except (FileError, OSError) as error:
            warnings.warn(f"{error}: going on without {name}", InputWarning, stacklevel=2)
            return _on_pixels(np.full(model.shape, np.nan, np.float32), model, nodes)

    def read(rows: NDArray, cols: NDArray) -> NDArray:
        with lock:
            on_pixels = made()
        return on_pixels(rows, cols)

    return read


def _stacked(layers: list[Callable], indices: NDArray, rows: NDArray, cols: NDArray) -> NDArray:
    return np.stack([layers[index](rows, cols) for index in indices])
