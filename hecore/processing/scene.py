"""Make a scene, the Dataset that every algorithm takes, from files."""

import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr
from numpy.typing import NDArray

from hecore.atmosphere.nwp import best_first, with_nwp
from hecore.errors import FileError, InputError, OtherKindOfFile
from hecore.formats.abi import nests_in, read_reflectance
from hecore.formats.gfs import gfs_steps
from hecore.formats.image import VISIBLE_BAND, Image
from hecore.formats.imagery import NO_BAND, Scan, into_scans, list_images
from hecore.formats.satpy_scene import images_in_scene, is_satpy_scene
from hecore.geometry.coordinates import coordinates_of, dims_of
from hecore.geometry.grids import Axis, Grid
from hecore.times import as_utc, iso

if TYPE_CHECKING:
    from satpy import Scene

PathName = str | os.PathLike[str]


def open_scene(
    paths: "PathName | Iterable[PathName] | Scene",
    *,
    time: datetime | str | None = None,
    gfs: PathName | None = None,
) -> xr.Dataset:
    """The infrared bands of one scan, in kelvin and north up, as `C08`, `C13` and so on.

    `paths` are files or folders, or a satpy `Scene`. Another imager's bands take the names of ABI's nearest.
    Gridded infrared becomes `C13`. `time` picks one of several scans.
    Band 2 becomes `C02`, a reflectance factor on the same pixels.
    A `gfs` file adds `pw`, `rh` and the other fields that the adjustments need.
    """
    scan = one_scan(paths, time)
    bands = sorted({image.band for image in scan.images if image.units == "K"})
    if not bands:
        raise FileError(scan.images[0].path, f"holds band {scan.images[0].band}, which is not infrared")
    images = [scan.choices([band])[0] for band in bands]
    visible = [image for image in scan.choices([VISIBLE_BAND]) if nests_in(image, images[0].grid)]
    scene = scene_of([*images, *visible[:1]])
    return scene if gfs is None else with_nwp(scene, best_first(gfs_steps(Path(gfs)), scan.start)[0])


def scans_in(paths: PathName | Iterable[PathName]) -> list[Scan]:
    """Oldest first."""
    if is_satpy_scene(paths):
        return into_scans(images_in_scene(paths))
    named = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
    if not named:
        raise InputError("no file was given")
    if not (scans := into_scans(image for path in named for image in _images_under(path))):
        raise FileError(named[0], NO_BAND)
    return scans


def one_scan(paths: PathName | Iterable[PathName], time: datetime | str | None = None) -> Scan:
    """The only scan in these files, or the one at `time`."""
    scans = scans_in(paths)
    times = ", ".join(iso(scan.start) for scan in scans[:6]) + (", …" if len(scans) > 6 else "")
    first = scans[0].images[0].path
    if time is not None:
        scans = _scans_at(scans, as_utc(time))
        if not scans:
            raise FileError(first, f"has no image at {iso(as_utc(time))}, only at {times}")
    if len(scans) > 1:
        other = scans[1].images[0].path
        cause = "holds several images" if other == first else f"is not of the same scan as {other}"
        raise FileError(scans[0].images[0].path, f"{cause}: pick one with --time, or give one scan ({times})")
    return scans[0]


def scene_of(images: Sequence[Image], window: Mapping[str, slice] | None = None) -> xr.Dataset:
    """Read one image of each band, or a window of each. ABI's quality codes go beside a band, as `C13_dqf`."""
    first = images[0]
    dims = dims_of(first.grid)
    for image in images:
        if image.band != VISIBLE_BAND and not image.grid.matches(first.grid):
            raise FileError(image.path, f"is not on the same grid as {first.path}")

    def read(image: Image) -> list[NDArray | None]:
        if image.band == VISIBLE_BAND:
            return [read_reflectance(image, _cut(first.grid, window or {})), None]
        if not window:
            return list(image.read())
        # Copies, so that the rest of one band is freed before the next is read.
        return [
            None if whole is None else whole[window[dims[0]], window[dims[1]]].copy()
            for whole in image.read()
        ]

    with ThreadPoolExecutor(1) as pool:
        # xarray spends a second on imports when it is first used, and the files are read meanwhile.
        pixels = pool.map(read, images)
        frame = xr.Dataset(coords=coordinates_of(first.grid)).isel(window)
    variables = {}
    for image, (values, codes) in zip(images, pixels, strict=True):
        units = "1" if image.band == VISIBLE_BAND else "K"
        variables[image.band] = xr.Variable(dims, values, {"units": units, "source": str(image.path)})
        if codes is not None:
            variables[f"{image.band}_dqf"] = xr.Variable(dims, codes)
    described = {
        "pixel_km": first.grid.pixel_km,
        "time": iso(min(image.start for image in images)),
        "end_time": iso(max(image.end for image in images)),
        "platform": first.platform,
        "sector": first.sector,
        "simulated": str(any(image.simulated for image in images)).lower(),
    }
    if first.imager:
        described["imager"] = first.imager
    return frame.assign(variables).assign_attrs(described)


def _cut(grid: Grid, window: Mapping[str, slice]) -> Grid:
    axes = []
    for dim, axis in zip(dims_of(grid), (grid.y, grid.x), strict=True):
        kept = range(axis.size)[window.get(dim, slice(None))]
        axes.append(Axis(axis.first + axis.step * kept.start, axis.step * kept.step, len(kept)))
    return replace(grid, y=axes[0], x=axes[1])


def _scans_at(scans: list[Scan], time: datetime) -> list[Scan]:
    """To the second, else in that minute, else within a minute: a scan at 20:19:57 is known as 20:19's."""
    minute = time.replace(second=0, microsecond=0)
    return (
        [scan for scan in scans if abs(scan.start - time) < timedelta(seconds=1)]
        or [scan for scan in scans if scan.start.replace(second=0, microsecond=0) == minute]
        or [scan for scan in scans if abs(scan.start - time) < timedelta(minutes=1)]
    )


def _images_under(path: Path) -> list[Image]:
    try:
        files = sorted(file for file in path.iterdir() if file.is_file()) if path.is_dir() else None
    except OSError as error:
        raise FileError(path, f"cannot be read: {error.strerror}") from error
    if files is None:
        return list_images(path)
    images = []
    for file in (file for file in files if not file.name.startswith(".")):
        try:
            images += list_images(file)
        except OtherKindOfFile:
            continue
    if not images:
        raise FileError(
            path, "the folder holds no satellite image" if any(path.iterdir()) else "the folder is empty"
        )
    return images
