"""What retrievals need from one step of the NWP model, on its own grid. It is derived once, and kept."""

import hashlib
import io
import time
import zipfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hecore.atmosphere.soundings import Profiles, reduce_columns, stability_k_m, standard_altitude_m
from hecore.errors import FileError
from hecore.files import writing, written_whole
from hecore.formats import gfs
from hecore.formats.gfs import GfsStep, aloft
from hecore.parallel import THREADS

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
    ground_m, screen_k, screen_rh = (
        step.read(quantity) if quantity in step.fields else stand_in
        for quantity, stand_in in (
            (gfs.SURFACE_HEIGHT, standard_altitude_m(ground_hpa)),
            (gfs.SCREEN_T, unknown),
            (gfs.SCREEN_RH, unknown),
        )
    )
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
