"""Choose a step of the NWP model (GFS) for a scan, and give the scene its fields."""

import hashlib
import io
import threading
import time
import warnings
import zipfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cache, partial
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hecore.atmosphere.soundings import (
    ISOTHERMS_K,
    Profiles,
    reduce_columns,
    stability_k_m,
    standard_altitude_m,
)
from hecore.errors import FileError, InputWarning
from hecore.files import writing, written_whole
from hecore.formats import gfs
from hecore.formats.gfs import GfsStep, aloft
from hecore.geometry.box import Box
from hecore.geometry.coordinates import Nodes, bilinear, dims_of, lazy_field, scene_grid
from hecore.geometry.grids import Grid, LatLonGrid
from hecore.parallel import THREADS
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
    """The scene with the fields of `UNITS`, and those of `OPTIONAL_UNITS` that the step can supply.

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
        read = _on_demand(name, make, step.grid, nodes)
        fields[name] = lazy_field(dims, grid.shape, read, OPTIONAL_UNITS[name])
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
    inside = (rows >= -0.5) & (rows <= height - 0.5) & (cols >= -0.5) & (cols <= width - 0.5)
    down, across = np.nonzero(inside)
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


# What retrievals need from one step of the NWP model, on its own grid. It is derived once, and kept.

UNITS = {
    "pw": "mm",
    "rh": "percent",
    "rh_deep": "percent",
    "t_surface": "K",
    "t_el": "K",
    "u850": "m/s",
    "v850": "m/s",
    "isotherm_height": "m",
}
# Few retrievals read these, so they are made only on demand, and never kept.
OPTIONAL_UNITS = {"stability": "K/m", "u925": "m/s", "v925": "m/s"}
Environment = dict[str, NDArray]

# Raise it when the same file would give other fields.
_METHOD_VERSION = 1
_STEPS_KEPT = 6
_DRAFT_LIFE_S = 3600


def environment_of(step: GfsStep, cache_folder: Path | None = None) -> Environment:
    """The fields named in `UNITS`. A cache that cannot be read or written costs time and nothing else."""
    step.require(*gfs.REQUIRED)
    if cache_folder is None:
        return _derive(step)
    file = cache_folder / f"{_fingerprint(step)}.npz"
    with suppress(Exception):  # a damaged archive raises errors of a dozen kinds
        return _kept(file)
    environment = _derive(step)
    with suppress(OSError, FileError):
        _keep(environment, file)
    return environment


def optional_fields(step: GfsStep) -> dict[str, Callable[[], NDArray]]:
    """What makes each field of `OPTIONAL_UNITS` that this step can supply."""
    makers: dict[str, Callable[[], NDArray]] = {}
    if gfs.SCREEN_T in step.fields:
        makers["stability"] = partial(stability_k_m, step)
    if gfs.U_925 in step.fields and gfs.V_925 in step.fields:
        makers |= {"u925": partial(step.read, gfs.U_925), "v925": partial(step.read, gfs.V_925)}
    return makers


def read_profiles(step: GfsStep) -> Profiles:
    levels_hpa, humid_levels_hpa = step.levels_hpa("TMP"), step.levels_hpa("RH")
    with ThreadPoolExecutor(THREADS) as pool:
        t_k = np.stack(list(pool.map(step.read, (aloft("TMP", level) for level in levels_hpa))))
        known_rh = list(pool.map(step.read, (aloft("RH", level) for level in humid_levels_hpa)))
    # Humidity may be on fewer levels than temperature.
    rh_percent = np.empty_like(t_k)
    positions = np.interp(-np.log(levels_hpa), -np.log(humid_levels_hpa), range(len(humid_levels_hpa)))
    for layer, position in zip(rh_percent, positions, strict=True):
        below, share = int(position), position % 1
        layer[:] = (1 - share) * known_rh[below] + share * known_rh[below + 1] if share else known_rh[below]
    ground_hpa = step.read(gfs.SURFACE_PRESSURE) / 100
    unknown = np.full_like(ground_hpa, np.nan)
    ground_m = (
        step.read(gfs.SURFACE_HEIGHT)
        if gfs.SURFACE_HEIGHT in step.fields
        else standard_altitude_m(ground_hpa)
    )
    screen_k = step.read(gfs.SCREEN_T) if gfs.SCREEN_T in step.fields else unknown
    screen_rh = step.read(gfs.SCREEN_RH) if gfs.SCREEN_RH in step.fields else unknown
    return Profiles(np.array(levels_hpa, float), t_k, rh_percent, ground_hpa, ground_m, screen_k, screen_rh)


def _derive(step: GfsStep) -> Environment:
    direct = {"pw": gfs.PW, "t_surface": gfs.SURFACE_T, "u850": gfs.U_850, "v850": gfs.V_850}
    reduced = reduce_columns(read_profiles(step))._asdict()
    return reduced | {name: step.read(quantity) for name, quantity in direct.items()}


def _fingerprint(step: GfsStep) -> str:
    digest = hashlib.sha256(str(_METHOD_VERSION).encode())
    for quantity in sorted(step.fields.keys() - {gfs.U_925, gfs.V_925}):  # nothing kept depends on those
        digest.update(step.fields[quantity].message())
    return digest.hexdigest()


def _kept(file: Path) -> Environment:
    # Each member is read to its end, where its checksum is tested. np.load alone may stop short.
    with zipfile.ZipFile(file) as archive:
        environment = {name: np.load(io.BytesIO(archive.read(f"{name}.npy"))) for name in UNITS}
    with suppress(OSError):
        file.touch()  # so that the step in use is the last to go
    return environment


def _keep(environment: Environment, file: Path) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    with written_whole(file) as (draft,), writing(file), draft.open("wb") as stream:
        np.savez(stream, allow_pickle=False, **environment)
    for old in sorted(file.parent.glob("*.npz"), key=lambda path: path.stat().st_mtime)[:-_STEPS_KEPT]:
        old.unlink(missing_ok=True)
    for draft in file.parent.glob(".*.part"):  # left by a process that was killed
        if time.time() - draft.stat().st_mtime > _DRAFT_LIFE_S:
            draft.unlink(missing_ok=True)
