"""ABI scans in NOAA's buckets: which there are, and their files."""

from bisect import bisect_left, insort
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from db.source_settings import SourceSettings
from flows.inputs import InputFile
from flows.sources.cache import DownloadCache
from flows.sources.folders import Folders, periods
from flows.sources.goes_names import ScanFile, scan_file
from flows.sources.goes_posts import Post, Satellite
from hecore.times import HOUR, as_utc

__all__ = ["GoesArchive", "ListedScan", "Satellite", "ScanFile", "Sector", "best_of_each_band"]

Sector = Literal["full-disk", "conus", "meso1", "meso2"]

# The code in a file's name, and the time between scans in mode 6.
_SECTORS = {
    "full-disk": ("F", timedelta(minutes=10)),
    "conus": ("C", timedelta(minutes=5)),
    "meso1": ("M1", timedelta(minutes=1)),
    "meso2": ("M2", timedelta(minutes=1)),
}
# Ours: one satellite's files that start this close together are one scan.
_ONE_SCAN = timedelta(seconds=5)


class ListedScan(NamedTuple):
    """`files` are one satellite's, best first, and `start` is the first one's."""

    start: datetime
    files: tuple[ScanFile, ...]


class GoesArchive:
    def __init__(self, settings: SourceSettings, cache: DownloadCache) -> None:
        self._settings, self._folders = settings, Folders(settings, cache)

    def list_scans(
        self, satellite: Satellite, sector: Sector, start: datetime, end: datetime, bands: Sequence[str]
    ) -> list[ListedScan]:
        """The scans that start from `start` to `end` and have any of the bands, newest first."""
        start, end, post = as_utc(start), as_utc(end), Post(satellite, self._settings)
        code, cadence = _SECTORS[sector]
        # A scan just outside the period can own the slot of another satellite's just inside it.
        is_shared = any(len(post.candidates(hour)) > 1 for hour in periods(start, end, HOUR))
        margin = cadence / 2 if is_shared else timedelta(0)
        files = post.list_hours(
            lambda number, hour: [file for file in self._list_hour(number, code, hour) if file.band in bands],
            periods(start - margin, end + margin, HOUR),
        )
        scans = sorted(
            _scans_of(files, bands),
            key=lambda scan: scan.files[0].satellite != post.operational(scan.start),
        )
        kept = [scan for scan in _one_a_slot(scans, cadence / 2) if start <= scan.start <= end]
        return sorted(kept, key=lambda scan: scan.start, reverse=True)

    def fetch(self, file: ScanFile) -> InputFile:
        return self._folders.fetch(file)

    def _list_hour(self, number: int, code: str, hour: datetime) -> list[ScanFile]:
        bucket = self._settings.goes_bucket.format(satellite=number)
        folder = self._settings.goes_folder.format(satellite=number, sector=code[0], hour=hour)
        return [
            file.model_copy(update=stored._asdict())
            for uri, stored in self._folders.listing(bucket, folder).items()
            if (file := scan_file(uri, stored.size_bytes, code))
            and file.satellite == number
            and not file.is_aborted
        ]


def best_of_each_band(files: Iterable[ScanFile]) -> dict[str, ScanFile]:
    """Of files that are best first."""
    best: dict[str, ScanFile] = {}
    for file in files:
        best.setdefault(file.band, file)
    return best


def _scans_of(files: Iterable[ScanFile], bands: Sequence[str]) -> Iterator[ListedScan]:
    groups: list[list[ScanFile]] = []
    for file in sorted(files, key=lambda file: (file.satellite, file.start)):
        first = groups[-1][0] if groups else None
        if first is None or first.satellite != file.satellite or file.start - first.start > _ONE_SCAN:
            groups.append([])
        groups[-1].append(file)
    for group in groups:
        group.sort(key=lambda file: (bands.index(file.band), -file.created.timestamp()))
        yield ListedScan(group[0].start, tuple(group))


def _one_a_slot(best_first: Iterable[ListedScan], reach: timedelta) -> Iterator[ListedScan]:
    """Leaves out a scan within `reach` of a better one by another satellite."""
    taken: dict[int, list[datetime]] = {}
    for scan in best_first:
        number = scan.files[0].satellite
        if not any(
            bisect_left(starts, scan.start - reach) < bisect_left(starts, scan.start + reach)
            for other, starts in taken.items()
            if other != number
        ):
            insort(taken.setdefault(number, []), scan.start)
            yield scan
