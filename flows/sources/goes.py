"""ABI scans in NOAA's buckets: which there are, and their files."""

import logging
import re
from bisect import bisect_left, insort
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

from db.settings.configuration import Sector
from flows.sources.archive import Archive, File, ListedScan, ScanFile, list_all, periods
from flows.sources.bucket import SourceError
from flows.sources.settings import SourceSettings
from hecore.times import HOUR, as_utc

_NAME = re.compile(
    r"OR_ABI-L1b-Rad(?P<sector>F|C|M1|M2)-M\d+(?P<band>C\d\d)_G(?P<satellite>\d\d)"
    r"_s(?P<start>\d{14})_e(?P<end>\d{14})_c(?P<created>\d{14})\.nc",
    re.ASCII,
)


# The code in a file's name, and the time between scans in mode 6.
_SECTORS = {
    "full-disk": ("F", timedelta(minutes=10)),
    "conus": ("C", timedelta(minutes=5)),
    "meso1": ("M1", timedelta(minutes=1)),
    "meso2": ("M2", timedelta(minutes=1)),
}
# Ours: one satellite's files that start this close together are one scan.
_ONE_SCAN = timedelta(seconds=5)


Satellite = Literal["east", "west"] | int

logger = logging.getLogger(__name__)


class GoesArchive(Archive):
    def list_scans(
        self, satellite: Satellite, sector: Sector, start: datetime, end: datetime, bands: Sequence[str]
    ) -> list[ListedScan]:
        """The scans that start from `start` to `end` and have any of the bands, newest first."""
        start, end, post = as_utc(start), as_utc(end), Post(satellite, self._settings)
        code, cadence = _SECTORS[sector]
        # A scan just outside the period can displace another satellite's just inside it.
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
        kept = [scan for scan in _one_satellite_per_time(scans, cadence / 2) if start <= scan.start <= end]
        return sorted(kept, key=lambda scan: scan.start, reverse=True)

    def _list_hour(self, number: int, code: str, hour: datetime) -> list[ScanFile]:
        bucket = self._settings.goes_bucket.format(satellite=number)
        folder = self._settings.goes_folder.format(satellite=number, sector=code[0], hour=hour)
        return [
            file.model_copy(update=stored._asdict())
            for uri, stored in self._listing(bucket, folder).items()
            if (file := scan_file(uri, stored.size_bytes, code))
            and file.satellite == number
            and not file.is_aborted
        ]


def scan_file(uri: str, size_bytes: int, sector_code: str) -> ScanFile | None:
    """None for any name but that of a radiance file of this sector: F, C, M1 or M2."""
    name = _NAME.fullmatch(uri.rpartition("/")[2])
    if name is None or name["sector"] != sector_code:
        return None
    try:
        start, end, created = (stamp_time(name[part]) for part in ("start", "end", "created"))
    except (ValueError, OverflowError):
        return None
    return ScanFile(
        uri=uri,
        size_bytes=size_bytes,
        satellite=int(name["satellite"]),
        band=name["band"],
        start=start,
        end=end,
        created=created,
    )


def stamp_time(stamp: str) -> datetime:
    """Year, day of the year, hour, minute, second, tenth."""
    year, day, hour, minute, second = (
        int(stamp[a:b]) for a, b in ((0, 4), (4, 7), (7, 9), (9, 11), (11, 13))
    )
    time = datetime(year, 1, 1, hour, minute, second, 100_000 * int(stamp[13]), UTC) + timedelta(days=day - 1)
    if time.year != year:
        raise ValueError(f"{year} has no day {day}")
    return time


class Post(NamedTuple):
    """Which satellite holds the East or the West post at a time. One named by its number always holds its own."""

    satellite: Satellite
    settings: SourceSettings

    def operational(self, time: datetime) -> int | None:
        if isinstance(self.satellite, int):
            return self.satellite
        since = {"east": self.settings.goes_east, "west": self.settings.goes_west}[self.satellite]
        begun = [(day, number) for number, day in since.items() if day <= time.astimezone(UTC).date()]
        return max(begun)[1] if begun else None

    def candidates(self, hour: datetime) -> list[int]:
        near = timedelta(days=self.settings.handover_days)
        numbers = {self.operational(time) for time in (hour - near, hour, hour + near)}
        return sorted(number for number in numbers if number is not None)

    def list_hours(
        self, files_in: Callable[[int, datetime], list[File]], hours: list[datetime]
    ) -> list[File]:
        """The files of every candidate. A failure of the standby's bucket is only logged."""

        def tolerant(folder: tuple[int, datetime]) -> list[File]:
            number, hour = folder
            try:
                return files_in(number, hour)
            except SourceError as error:
                if self.operational(hour) in (number, None):
                    raise
                logger.warning("The standby satellite cannot fill gaps: %s", error)
                return []

        return list_all(tolerant, [(number, hour) for hour in hours for number in self.candidates(hour)])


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


def _one_satellite_per_time(best_first: Iterable[ListedScan], reach: timedelta) -> Iterator[ListedScan]:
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
