"""The three sets of real infrared beside real rain. None has humidity, so each assumes one."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.io import loadmat

from hecore.algorithms.table import algorithm_named
from hecore.errors import FileError
from hecore.formats.rain import RainGrid
from hecore.processing.scene import scene_of
from hecore.processing.survey import survey_folder

_BRAZIL_BANDS = ("C08", "C09", "C10", "C11", "C13", "C14", "C15", "C16")
_DIMS = ("y", "x")
_MOST_LAGS = 3


@dataclass(frozen=True)
class Case:
    """A `reference` that is an array lies on the scene's pixels, as `peers` do. NaN is unknown.

    What is calibrated is fitted on the cases of the other `fold`s.
    """

    scene: xr.Dataset
    reference: NDArray | RainGrid
    fold: object = None
    previous: tuple[xr.Dataset, ...] = ()
    peers: Mapping[str, NDArray] = field(default_factory=dict)


@dataclass(frozen=True)
class Sample:
    title: str
    folder: str
    pw_mm: float
    rh_percent: float
    cases: Callable[[Path], Iterator[Case]]

    def cases_in(self, matched: Path) -> list[Case]:
        """With the humidity that is assumed."""
        moisture = {"pw": self.pw_mm, "rh": self.rh_percent}
        return [
            replace(case, scene=case.scene.assign(moisture)) for case in self.cases(matched / self.folder)
        ]


def _brazil(folder: Path) -> Iterator[Case]:
    for path in sorted(folder.iterdir()):
        orbit = path.name.partition("-c[")[0]
        if path.suffix == ".npy":
            *bands, rain_mm_h = np.load(path)
            yield Case(_scene(dict(zip(_BRAZIL_BANDS, bands, strict=True))), rain_mm_h, orbit)
        elif path.suffix == ".nc":
            held = xr.load_dataset(path, engine="netcdf4")
            scene = _scene({band: held[band].values for band in _BRAZIL_BANDS if band in held})
            yield Case(scene, held["gpm_precipitation"].values, orbit)


def _conus(folder: Path) -> Iterator[Case]:
    for path in sorted(folder.glob("*.mat")):
        held = loadmat(path, variable_names=("ir", "obs", "rr1"))
        kelvin, radar, peer = (np.where(held[name] < 0, np.nan, held[name]) for name in ("ir", "obs", "rr1"))
        yield Case(_scene({"C13": kelvin}), radar, peers={"PERSIANN-CCS": peer})


def _sequence(folder: Path) -> Iterator[Case]:
    found = survey_folder(folder, [algorithm_named("he")])
    if found.failed:
        raise found.failed[0]
    previous: tuple[xr.Dataset, ...] = ()
    for scan in found.scans:
        scene = scene_of(scan.images)
        matches = [rain for rain in found.references if rain.start == scan.start]
        if len(matches) != 1 or not isinstance(matches[0], RainGrid):
            raise FileError(scan.images[0].path, "needs one IMERG file for each of its half hours")
        yield Case(scene, matches[0], scan.start.hour // 3, previous)
        previous = (*previous, scene)[-_MOST_LAGS:]


def _scene(bands: Mapping[str, NDArray]) -> xr.Dataset:
    return xr.Dataset({band: (_DIMS, kelvin) for band, kelvin in bands.items()}, attrs={"pixel_km": 4.0})


SAMPLES = (
    Sample("Brazil, GPM 2B-CMB", "goes16-gpm-brazil", 55, 75, _brazil),
    Sample("CONUS, Q2 radar", "goes-q2-conus-201209", 45, 70, _conus),
    Sample("NW South America, IMERG (satellite estimate)", "mergir-imerg-nwsa-201912", 55, 75, _sequence),
)
