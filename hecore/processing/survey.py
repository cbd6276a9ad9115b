"""Sort a folder's files into scans, GFS steps and references, by their contents."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from hecore.algorithms.table import bands_of
from hecore.errors import FileError, OtherKindOfFile
from hecore.files import files_under
from hecore.formats import gfs
from hecore.formats.gfs import GfsStep
from hecore.formats.image import Image
from hecore.formats.imagery import NO_BAND, Scan, into_scans, list_images
from hecore.formats.rain import Rain
from hecore.formats.rain_files import NoRain, open_rain
from hecore.formats.signature import Container, container_of
from hecore.retrieval.algorithm import Algorithm
from hecore.retrieval.earlier_scans import is_just_before


@dataclass
class Survey:
    """`scans` are oldest first. A skipped file is of no use; a failed one should have been read."""

    scans: list[Scan] = field(default_factory=list)
    steps: list[GfsStep] = field(default_factory=list)
    references: list[Rain] = field(default_factory=list)
    skipped: list[FileError] = field(default_factory=list)
    failed: list[FileError] = field(default_factory=list)

    def scans_with_previous(self) -> Iterator[tuple[Scan, Scan]]:
        """Each scan, and its domain's one before. That is empty unless it is recent enough to tell growth."""
        latest: dict[str, Scan] = {}
        for scan in self.scans:
            before = latest.get(domain := scan.images[0].domain)
            yield scan, before if before and is_just_before(before.start, scan.start) else Scan(())
            latest[domain] = scan


def survey_folder(folder: Path, algorithms: Sequence[Algorithm]) -> Survey:
    """Reads no pixels. Bands that none of the algorithms takes are skipped."""
    bands = bands_of(algorithms)
    found, images, bandless = Survey(), list[Image](), list[Path]()
    for path in files_under(folder):
        try:
            held = _held_in(path, bands)
        except OtherKindOfFile as error:
            found.skipped.append(error)
        except FileError as error:
            found.failed.append(error)
        else:
            bandless += [] if held else [path]
            images += [part for part in held if isinstance(part, Image)]
            found.steps += [part for part in held if isinstance(part, GfsStep)]
            found.references += [part for part in held if isinstance(part, Rain)]
    needed = {path for image in images for path in image.paths}
    found.skipped += [OtherKindOfFile(path, NO_BAND) for path in bandless if path not in needed]
    windows = list(dict.fromkeys(band for algorithm in algorithms for band in algorithm.window_bands))
    for scan in into_scans(images):
        if scan.choices(windows):
            found.scans.append(scan)
        else:
            cause = f"its scan has no {' or '.join(windows)}"
            paths = dict.fromkeys(path for image in scan.images for path in image.paths)
            found.skipped += [OtherKindOfFile(path, cause) for path in paths]
    return found


def _held_in(path: Path, bands: list[str]) -> Sequence[Image | GfsStep | Rain]:
    try:
        return _whole_steps(path) if container_of(path) is Container.GRIB else _images_of(path, bands)
    except OtherKindOfFile:
        with suppress(NoRain):
            return [open_rain(path)]
        raise


def _whole_steps(path: Path) -> list[GfsStep]:
    steps = gfs.gfs_steps(path)
    for step in steps:
        step.require(*gfs.REQUIRED)
    return steps


def _images_of(path: Path, bands: list[str]) -> list[Image]:
    held = list_images(path)
    wanted = [image for image in held if image.band in bands]
    if held and not wanted:
        raise OtherKindOfFile(path, f"holds band {held[0].band}, not {' or '.join(bands)}")
    return wanted
