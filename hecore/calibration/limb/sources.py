"""Pairs from whatever a user brings: scans' files, scenes, tables or CSV files."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hecore.calibration.limb.fitting import (
    ANGLES,
    TEMPERATURES,
    as_pairs,
    calibrate_pairs,
    is_pairs_csv,
    read_pairs,
)
from hecore.calibration.sample_checks import SIMULATED
from hecore.errors import FileError, InputError, OtherKindOfFile
from hecore.files import files_under
from hecore.formats.image import WINDOW_BANDS, Image
from hecore.formats.imagery import into_scans, list_images
from hecore.formats.signature import container_of
from hecore.geometry.box import Box
from hecore.geometry.coordinates import grid_of
from hecore.geometry.grids import FixedGrid
from hecore.processing.scene import scene_of
from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.calibration import Calibration
from hecore.retrieval.screening import screened, window_band
from hecore.times import as_utc

# Two simultaneous scans as pairs. Parallax moves cloud between the views, so distributions are compared.

# All ours. An area is several times wider than the parallax of a tall cloud.
SIMULTANEOUS = timedelta(minutes=5)
AREA_DEG, _POINTS_A_SIDE, _LEAST_SHARED = 2, 40, 0.5
_QUANTILES = (np.arange(20) + 0.5) / 20
_LEAST_APART_DEG = 20


class View(NamedTuple):
    """When a scan began, and the longitude of its satellite."""

    start: datetime
    longitude_deg: float


def simultaneous(views: Sequence[View]) -> list[tuple[int, int]]:
    """The positions of each eastern scan and of the nearest western one in time. No scan serves twice."""
    order = sorted(range(len(views)), key=lambda at: views[at].start)
    candidates = []
    for rank, one in enumerate(order):
        for other in order[rank + 1 :]:
            if (apart := views[other].start - views[one].start) > SIMULTANEOUS:
                break
            east_deg = (views[one].longitude_deg - views[other].longitude_deg + 180) % 360 - 180
            if abs(east_deg) >= _LEAST_APART_DEG:
                candidates.append((apart, (one, other) if east_deg > 0 else (other, one)))
    pairs, taken = [], set[int]()
    for _, pair in sorted(candidates):
        if taken.isdisjoint(pair):
            pairs.append(pair)
            taken.update(pair)
    return pairs


def view_of(scene: xr.Dataset) -> View:
    if "time" not in scene.attrs:
        raise InputError("a scene for the limb needs the attribute time")
    start = as_utc(scene.attrs["time"])
    return View(start, _grid(scene, window_band(scene, WINDOW_BANDS)).view.longitude_deg)


def pairs_of_scenes(east: xr.Dataset, west: xr.Dataset) -> pd.DataFrame:
    """For each area that both see, twenty quantiles of each one's temperatures, and the mean view angles."""
    if (band := next((band for band in WINDOW_BANDS if band in east and band in west), None)) is None:
        raise InputError(
            f"the two scans share no window band: give both as {' or both as '.join(WINDOW_BANDS)}"
        )
    simulated = {str(scene.attrs.get(SIMULATED)).lower() == "true" for scene in (east, west)}
    if len(simulated) > 1:
        raise InputError("simulated and real data are never matched")
    sides = [_Side.of(scene, band) for scene in (east, west)]
    shared = sides[0].grid.box.overlap(sides[1].grid.box)
    rows = [np.empty((0, 6)), *(_rows(sides, shared) if shared else ())]
    table = pd.DataFrame(np.concatenate(rows), columns=["lat", "lon", *TEMPERATURES, *ANGLES])
    return as_pairs(table.assign(time=view_of(east).start, **{SIMULATED: simulated.pop()}))


class _Side(NamedTuple):
    grid: FixedGrid
    window_k: NDArray
    cosines: NDArray

    @classmethod
    def of(cls, scene: xr.Dataset, band: str) -> "_Side":
        grid = _grid(scene, band)
        return cls(grid, screened(scene, band)[0], grid.view_cosines(*map(np.arange, grid.shape)))

    def by_area(self, lat_deg: NDArray, lon_deg: NDArray) -> NDArray:
        """Temperatures, then secants: each with a row of points for each area."""
        rows, cols = (np.round(each) for each in self.grid.locate(lat_deg, lon_deg))
        inside = (rows >= 0) & (rows < self.grid.shape[0]) & (cols >= 0) & (cols < self.grid.shape[1])
        at = rows[inside].astype(np.intp), cols[inside].astype(np.intp)
        found = np.full((2, *inside.shape), np.nan, np.float32)
        found[:, inside] = self.window_k[at], 1 / self.cosines[at]
        squares = found.reshape(2, _POINTS_A_SIDE, -1, _POINTS_A_SIDE).swapaxes(1, 2)
        return squares.reshape(2, -1, _POINTS_A_SIDE**2)


def _grid(scene: xr.Dataset, band: str) -> FixedGrid:
    if not isinstance(grid := grid_of(scene[band]), FixedGrid):
        raise InputError(
            "a scene for the limb must be on a satellite's own pixels, which give its view angles"
        )
    return grid


def _rows(sides: Sequence[_Side], shared: Box) -> Iterator[NDArray]:
    steps = (np.arange(_POINTS_A_SIDE) + 0.5) * AREA_DEG / _POINTS_A_SIDE
    wests = np.arange(shared.west // AREA_DEG * AREA_DEG, shared.east, AREA_DEG, dtype=float)
    for south in np.arange(shared.south // AREA_DEG * AREA_DEG, shared.north, AREA_DEG, dtype=float):
        points = np.array([side.by_area(south + steps, (wests[:, None] + steps).ravel()) for side in sides])
        both = ~np.isnan(points).any(axis=(0, 1))
        for area in np.flatnonzero(both.mean(axis=1) >= _LEAST_SHARED):
            kelvin, secants = points[:, :, area][..., both[area]].swapaxes(0, 1)
            columns = (
                south + AREA_DEG / 2,
                (wests[area] + AREA_DEG / 2 + 180) % 360 - 180,
                *np.quantile(kelvin, _QUANTILES, axis=1).T,
                *np.degrees(np.arccos(1 / secants.mean(axis=1))),
            )
            yield np.column_stack(np.broadcast_arrays(*columns))


class Gathered(NamedTuple):
    pairs: pd.DataFrame
    files: list[Path]


def calibrate_limb(
    sources: Any,
    parameters: AlgorithmParameters | Calibration | None = None,
    in_use: Calibration | None = None,
) -> Calibration:
    """`hecore.calibrate("limb", …)`. Of `parameters`, only the adjustments are taken."""
    start = parameters.parameters if isinstance(parameters, Calibration) else parameters
    pairs, files = gathered(sources)
    return calibrate_pairs(pairs, start.adjustments if start else None, in_use, [path.name for path in files])


def gathered(sources: Any) -> Gathered:
    """Scans and scenes are paired by their times, however they are grouped."""
    tables, scenes, images, files = [], list[xr.Dataset](), list[Image](), list[Path]()
    for source in _flat(sources):
        if isinstance(source, xr.Dataset):
            scenes.append(source)
        elif isinstance(source, pd.DataFrame):
            tables.append(as_pairs(source))
        elif not source.exists():
            raise FileError(source, "no such file or folder")
        else:
            for path in files_under(source):
                if is_pairs_csv(path) or (path == source and container_of(path) is None):
                    tables.append(read_pairs(path))
                    files.append(path)
                else:
                    images += _window_images(path, is_named=path == source)
    views = [view_of(scene) for scene in scenes]
    tables += [pairs_of_scenes(scenes[east], scenes[west]) for east, west in simultaneous(views)]
    for east, west in _image_pairs(images):
        tables.append(pairs_of_scenes(scene_of([east]), scene_of([west])))
        files += [east.path, west.path]
    if not tables:
        raise InputError(
            "the limb needs scans of one window band by two satellites, such as GOES-East and GOES-West, "
            "that start within 5 minutes of each other; or a table of pairs"
        )
    if not (filled := [table for table in tables if len(table)]):
        raise InputError("no place has a temperature and a view angle from both satellites")
    return Gathered(pd.concat(filled, ignore_index=True), files)


def _flat(sources: Any) -> Iterator[xr.Dataset | pd.DataFrame | Path]:
    if isinstance(sources, xr.Dataset | pd.DataFrame):
        yield sources
    elif isinstance(sources, str | PathLike):
        yield Path(sources)
    elif isinstance(sources, Iterable) and not hasattr(sources, "shape"):
        for source in sources:
            yield from _flat(source)
    else:
        raise InputError(f"a scene is an xarray Dataset, not {type(sources).__name__}")


def _window_images(path: Path, *, is_named: bool) -> list[Image]:
    try:
        return [image for image in list_images(path) if image.band in WINDOW_BANDS]
    except OtherKindOfFile:
        if is_named:
            raise
        return []


def _image_pairs(images: Sequence[Image]) -> Iterator[tuple[Image, Image]]:
    """Of the first window band that makes any pair."""
    for band in WINDOW_BANDS:
        best = [scan.choices([band])[0] for scan in into_scans(each for each in images if each.band == band)]
        viewed = [(image, image.grid.view) for image in best if isinstance(image.grid, FixedGrid)]
        if found := simultaneous([View(image.start, view.longitude_deg) for image, view in viewed]):
            yield from ((viewed[east][0], viewed[west][0]) for east, west in found)
            return
