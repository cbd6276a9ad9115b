"""Make a scene, the Dataset that every algorithm takes, from files."""

import os
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import xarray as xr

from hecore.errors import FileError, InputError, OtherKindOfFile
from hecore.formats.image import Image
from hecore.formats.imagery import Scan, into_scans, list_images
from hecore.geometry.coordinates import coordinates_of, dims_of
from hecore.times import as_utc, iso

PathName = str | os.PathLike[str]
# An ABI scan starts some seconds after the minute by which people know it.
_SAME_MINUTE = timedelta(minutes=1)


def open_scene(paths: PathName | Iterable[PathName], *, time: datetime | str | None = None) -> xr.Dataset:
    """The infrared bands of one scan, in kelvin and north up, as `C08`, `C13` and so on.

    `paths` are files or folders. Gridded infrared becomes `C13`. `time` picks one of several scans.
    """
    scan = one_scan(paths, time)
    bands = sorted({image.band for image in scan.images if image.units == "K"})
    if not bands:
        raise FileError(scan.images[0].path, f"holds band {scan.images[0].band}, which is not infrared")
    return scene_of([scan.choices([band])[0] for band in bands])


def one_scan(paths: PathName | Iterable[PathName], time: datetime | str | None = None) -> Scan:
    """The only scan in these files, or the one at `time`."""
    named = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
    if not named:
        raise InputError("no file was given")
    scans = into_scans(image for path in named for image in _images_under(path))
    times = ", ".join(iso(scan.start) for scan in scans[:6]) + (", …" if len(scans) > 6 else "")
    first = scans[0].images[0].path
    if time is not None:
        gaps = [abs(scan.start - as_utc(time)) for scan in scans]
        scans = [
            scan for scan, gap in zip(scans, gaps, strict=True) if gap == min(gaps) and gap < _SAME_MINUTE
        ]
        if not scans:
            raise FileError(first, f"has no image at {iso(as_utc(time))}, only at {times}")
    if len(scans) > 1:
        other = scans[1].images[0].path
        cause = "holds several images" if other == first else f"is not of the same scan as {other}"
        raise FileError(scans[0].images[0].path, f"{cause}: pick one with --time, or give one scan ({times})")
    return scans[0]


def scene_of(images: Sequence[Image]) -> xr.Dataset:
    """Read one image of each band. ABI's quality codes go beside a band, as `C13_dqf`."""
    first = images[0]
    dims = dims_of(first.grid)
    variables = {}
    for image in images:
        if not image.grid.matches(first.grid):
            raise FileError(image.path, f"is not on the same grid as {first.path}")
        kelvin, codes = image.read()
        variables[image.band] = xr.Variable(dims, kelvin, {"units": "K", "source": str(image.path)})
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
    return xr.Dataset(variables, coordinates_of(first.grid), described)


def _images_under(path: Path) -> list[Image]:
    if not path.is_dir():
        return list_images(path)
    images = []
    for file in sorted(file for file in path.iterdir() if file.is_file() and not file.name.startswith(".")):
        try:
            images += list_images(file)
        except OtherKindOfFile:
            continue
    if not images:
        raise FileError(
            path, "the folder holds no satellite image" if any(path.iterdir()) else "the folder is empty"
        )
    return images
