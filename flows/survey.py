"""Sort a folder's files into scans and forecasts, by their contents."""

from collections.abc import Iterable
from pathlib import Path

from prefect import get_run_logger, task

from flows.inputs import InputFile
from flows.report import Report
from flows.scans import ScanJob, usable_steps
from hecore.errors import FileError, OtherKindOfFile
from hecore.folders import files_under
from hecore.formats import gfs
from hecore.formats.gfs import GfsStep
from hecore.formats.image import Image
from hecore.formats.imagery import Scan, into_scans, list_images
from hecore.formats.signature import Container, container_of
from hecore.retrieval.algorithms import algorithm_named
from hecore.retrieval.previous import is_just_before

# The best, and what stands in if it proves damaged.
_FORECASTS_OFFERED = 3


@task(persist_result=False)
def survey(folder: Path, algorithms: list[str]) -> tuple[list[ScanJob], Report]:
    """A job for each scan, newest first, and the files that are bad or of no use."""
    report = Report()
    chosen = [algorithm_named(name) for name in algorithms]
    bands = list(dict.fromkeys(band for algorithm in chosen for band in algorithm.window_bands))
    images: list[Image] = []
    steps: list[GfsStep] = []
    for path in files_under(folder):
        try:
            if container_of(path) is Container.GRIB:
                steps += _whole_steps(path)
            else:
                images += _images_of(path, bands)
        except OtherKindOfFile as error:
            report.skipped.append(str(error))
        except FileError as error:
            get_run_logger().error("%s", error)
            report.failed.append(str(error))
    jobs, latest = [], dict[str, Scan]()
    for scan in into_scans(images):
        first = scan.images[0]
        before = latest.get(first.domain) if any(algorithm.uses_previous for algorithm in chosen) else None
        earlier = before.images if before and is_just_before(before.start, scan.start) else ()
        job = ScanJob(
            domain=first.domain,
            start=scan.start,
            algorithms=tuple(algorithms),
            imagery=_files_of((*scan.images, *earlier)),
            forecasts=_files_of(usable_steps(steps, first)[:_FORECASTS_OFFERED]),
        )
        jobs.append(job)
        latest[first.domain] = scan
    offered = {file.path for job in jobs for file in job.forecasts}
    report.skipped += [
        f"{file.path}: is GFS, but for no scan here: too far off in time or place, or others are nearer"
        for file in _files_of(steps)
        if file.path not in offered
    ]
    return jobs[::-1], report


def _whole_steps(path: Path) -> list[GfsStep]:
    steps = gfs.gfs_steps(path)
    for step in steps:
        step.require(*gfs.REQUIRED)
    return steps


def _images_of(path: Path, bands: list[str]) -> list[Image]:
    held = list_images(path)
    if not (wanted := [image for image in held if image.band in bands]):
        raise OtherKindOfFile(path, f"holds band {held[0].band}, not {' or '.join(bands)}")
    return wanted


def _files_of(parts: Iterable[Image | GfsStep]) -> tuple[InputFile, ...]:
    return tuple(InputFile.local(path) for path in dict.fromkeys(part.path for part in parts))
