"""Sort a folder's files into scans, forecasts and references, by their contents."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from hecore.algorithms.table import bands_of
from hecore.atmosphere.nwp import best_first, covers, is_stale
from hecore.errors import FileError, OtherKindOfFile
from hecore.files import files_under
from hecore.formats import gfs
from hecore.formats.gfs import GfsStep
from hecore.formats.image import Image
from hecore.formats.imagery import NO_BAND, Scan, into_scans, list_images
from hecore.formats.rain import Rain
from hecore.formats.rain_files import NoRain, open_rain
from hecore.formats.signature import Container, container_of
from hecore.geometry.box import Box
from hecore.retrieval.algorithm import Algorithm
from hecore.retrieval.earlier_scans import is_just_before, is_recent, lag_times, usual_step_minutes
from hecore.times import iso


@dataclass
class Survey:
    """`scans` are oldest first. A skipped file is of no use; a failed one should have been read."""

    scans: list[Scan] = field(default_factory=list)
    steps: list[GfsStep] = field(default_factory=list)
    references: list[Rain] = field(default_factory=list)
    skipped: list[FileError] = field(default_factory=list)
    failed: list[FileError] = field(default_factory=list)

    def scans_with_earlier(self) -> Iterator[tuple[Scan, Scan]]:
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


def usable_steps(steps: list[GfsStep], image: Image, box: Box | None = None) -> list[GfsStep]:
    """Best first: those within a day of the image that cover it. A real scan never takes a simulated one."""
    fresh = [step for step in steps if not is_stale(step, image.start) and step.simulated <= image.simulated]
    covering = {grid for grid in {step.grid for step in fresh} if covers(grid, image.grid, box)}
    return best_first((step for step in fresh if step.grid in covering), image.start)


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


# Of the scans at hand, the images that serve as one scan's lags.


class Earlier(NamedTuple):
    """`images` are newest first, each scan's window band before its others."""

    images: tuple[Image, ...] = ()
    step_minutes: float | None = None


def earlier_images(
    algorithm: Algorithm, image: Image, scans: Iterable[Scan], lags: int, step_minutes: float | None = None
) -> Earlier:
    """`scans` may be of any sector and time. The step defaults to their usual one."""
    if not lags:
        return Earlier()
    series = [
        (scan, choices[0])
        for scan in scans
        if (choices := scan.choices([image.band]))
        and (choices[0].domain, choices[0].platform) == (image.domain, image.platform)
        and not scan.is_at(image.start)
    ]
    step_minutes = step_minutes or usual_step_minutes([image.start, *(window.start for _, window in series)])
    by_start = {
        window.start: (window, *algorithm.other_images(scan, window))
        for scan, window in series
        if is_recent(window.start, image.start) and window.grid.matches(image.grid)
    }
    times = lag_times(image.start, by_start, lags, step_minutes)
    return Earlier(tuple(each for time in times for each in by_start[time]), step_minutes)


def require_earlier(image: Image, scans: Sequence[Scan]) -> None:
    """Raises, with the reason, unless one of the scans is recent and on the image's pixels."""
    windows = [choices[0] for scan in scans if (choices := scan.choices([image.band]))]
    if not windows:
        raise FileError(scans[0].images[0].path, f"lacks the scan's own band, {image.band}")
    if not (alike := [each for each in windows if each.grid.matches(image.grid)]):
        raise FileError(windows[0].path, f"is not on the same pixels as {image.path}")
    if not any(is_recent(each.start, image.start) for each in alike):
        best = min(alike, key=lambda each: abs(each.start - image.start))
        raise FileError(
            best.path, f"is of {iso(best.start)}, not of the two hours before the scan at {iso(image.start)}"
        )
