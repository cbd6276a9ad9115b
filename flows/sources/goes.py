"""ABI scans in NOAA's buckets: which there are, and their files."""

import logging
from bisect import bisect_left, insort
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

from db.source_settings import SourceSettings
from flows.inputs import InputFile
from flows.sources.bucket import Bucket, SourceError
from flows.sources.cache import DownloadCache
from flows.sources.goes_names import ScanFile, scan_file
from hecore.times import as_utc

__all__ = ["GoesArchive", "ListedScan", "Satellite", "ScanFile", "Sector"]

Satellite = Literal["east", "west"] | int
Sector = Literal["full-disk", "conus", "meso1", "meso2"]

# The code in a file's name, and the time between scans in mode 6.
_SECTORS = {
    "full-disk": ("F", timedelta(minutes=10)),
    "conus": ("C", timedelta(minutes=5)),
    "meso1": ("M1", timedelta(minutes=1)),
    "meso2": ("M2", timedelta(minutes=1)),
}
_HOUR = timedelta(hours=1)
# Ours: one satellite's files that start this close together are one scan.
_ONE_SCAN = timedelta(seconds=5)
_LISTINGS_AT_ONCE = 8

logger = logging.getLogger(__name__)


class ListedScan(NamedTuple):
    """`files` are one satellite's, best first, and `start` is the first one's."""

    start: datetime
    files: tuple[ScanFile, ...]


class GoesArchive:
    def __init__(self, settings: SourceSettings, cache: DownloadCache) -> None:
        self._settings, self._cache = settings, cache
        self._buckets: dict[str, Bucket] = {}

    def list_scans(
        self, satellite: Satellite, sector: Sector, start: datetime, end: datetime, bands: Sequence[str]
    ) -> list[ListedScan]:
        """The scans that start from `start` to `end` and have any of the bands, newest first."""
        start, end = as_utc(start), as_utc(end)
        code, cadence = _SECTORS[sector]
        # A scan just outside the period can own the slot of another satellite's just inside it.
        is_shared = any(len(self._candidates(satellite, hour)) > 1 for hour in _hours(start, end))
        margin = cadence / 2 if is_shared else timedelta(0)
        folders = [
            (number, hour)
            for hour in _hours(start - margin, end + margin)
            for number in self._candidates(satellite, hour)
        ]

        def files_in(folder: tuple[int, datetime]) -> list[ScanFile]:
            number, hour = folder
            try:
                return [file for file in self._list_hour(number, code, hour) if file.band in bands]
            except SourceError as error:
                if self._operational(satellite, hour) in (number, None):
                    raise
                logger.warning("The standby satellite cannot fill gaps: %s", error)
                return []

        with ThreadPoolExecutor(_LISTINGS_AT_ONCE) as pool:
            files = [file for listed in pool.map(files_in, folders) for file in listed]
        scans = sorted(
            _scans_of(files, bands),
            key=lambda scan: scan.files[0].satellite != self._operational(satellite, scan.start),
        )
        kept = [scan for scan in _one_a_slot(scans, cadence / 2) if start <= scan.start <= end]
        return sorted(kept, key=lambda scan: scan.start, reverse=True)

    def fetch(self, file: ScanFile) -> InputFile:
        bucket, _, key = file.uri.removeprefix("s3://").partition("/")
        # The size is in the name, so that a file that was replaced in the bucket is fetched again.
        name = f"{file.size_bytes}.{key.rpartition('/')[2]}"
        if self._cache.get(name) is None:
            body = self._bucket(bucket).read_listed(key, file.size_bytes)
            with self._cache.adding(name) as draft:
                draft.write_bytes(body)
        return InputFile(path=self._cache.folder / name, uri=file.uri)

    def _list_hour(self, number: int, code: str, hour: datetime) -> list[ScanFile]:
        bucket = self._bucket(self._settings.goes_bucket.format(satellite=number))
        folder = self._settings.goes_folder.format(satellite=number, sector=code[0], hour=hour)
        files = (scan_file(bucket.uri(key), size, code) for key, size in bucket.sizes(folder).items())
        return [file for file in files if file and file.satellite == number and not file.is_aborted]

    def _operational(self, satellite: Satellite, time: datetime) -> int | None:
        if isinstance(satellite, int):
            return satellite
        since = {"east": self._settings.goes_east, "west": self._settings.goes_west}[satellite]
        begun = [(day, number) for number, day in since.items() if day <= time.astimezone(UTC).date()]
        return max(begun)[1] if begun else None

    def _candidates(self, satellite: Satellite, hour: datetime) -> list[int]:
        near = timedelta(days=self._settings.handover_days)
        numbers = {self._operational(satellite, time) for time in (hour - near, hour, hour + near)}
        return sorted(number for number in numbers if number is not None)

    def _bucket(self, name: str) -> Bucket:
        if name not in self._buckets:
            self._buckets[name] = Bucket(name, self._settings)
        return self._buckets[name]


def _hours(start: datetime, end: datetime) -> list[datetime]:
    first = start.replace(minute=0, second=0, microsecond=0)
    return [first + count * _HOUR for count in range((end - first) // _HOUR + 1)]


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
