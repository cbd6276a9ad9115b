"""MiRS microwave granules in the buckets of NOAA's polar satellites: which there are, and their files."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from db.settings.sources import SourceSettings
from flows.runtime.inputs import InputFile
from flows.sources.bucket import SourceError
from flows.sources.cache import DownloadCache
from flows.sources.folders import DAY, Folders, ListedFile, list_all, periods
from hecore.times import HOUR, as_utc

_NAME = re.compile(
    r"NPR-MIRS-IMG(?:_33min)?_v\d+(?:r\d+)?_(?P<satellite>[a-z0-9]+)"
    r"_s(?P<start>\d{15})_e(?P<end>\d{15})_c(?P<created>\d{15})\.nc",
    re.ASCII,
)
# These are ours. An aggregate lasts 34 minutes, and holds about 25 MB.
_LONGEST = HOUR
_MOST_BYTES = 500_000_000


class Granule(NamedTuple):
    satellite: str
    start: datetime
    end: datetime
    created: datetime


def parse_name(name: str) -> Granule | None:
    """None for anything else, such as the checksum beside a granule."""
    if parts := _NAME.fullmatch(name):
        with suppress(ValueError):
            granule = Granule(parts["satellite"], *(_time(parts[key]) for key in ("start", "end", "created")))
            return granule if timedelta(0) <= granule.end - granule.start <= _LONGEST else None
    return None


class MirsArchive:
    """Lists each day once, even if that fails: make a new one to see files that have landed since.

    `problems` holds the listings that failed. While it is not empty, a list of files may lack some.
    """

    def __init__(self, settings: SourceSettings, cache: DownloadCache) -> None:
        self._settings, self._folders = settings, Folders(settings, cache)
        self._days: dict[tuple[str, datetime], list[tuple[Granule, ListedFile]] | SourceError] = {}

    @property
    def problems(self) -> list[SourceError]:
        return [listed for _, listed in sorted(self._days.items()) if isinstance(listed, SourceError)]

    def has_expired(self, time: datetime) -> bool:
        """Whether the buckets no longer keep this time's granules. It is listed all the same."""
        return datetime.now(UTC) - as_utc(time) > self._settings.mirs_kept_days * DAY

    def list_files(self, start: datetime, end: datetime) -> list[ListedFile]:
        """Those of every satellite that hold any time from `start` to `end`, oldest first.

        Raises `SourceError` only if no listing succeeds.
        """
        start, end = as_utc(start), as_utc(end)
        # A granule is filed under the day on which it starts.
        days = periods(start - _LONGEST, end, DAY)
        folders = [(bucket, day) for bucket in self._settings.mirs_buckets for day in days]
        found = list_all(lambda folder: self._list_day(*folder), folders)
        failures = [listed for folder in folders if isinstance(listed := self._days[folder], SourceError)]
        if failures and len(failures) == len(folders):
            raise failures[0]
        newest = {
            (granule.start, granule.satellite): file
            for granule, file in sorted(found, key=lambda pair: (pair[0].created, pair[1].uri))
        }
        return [file for _, file in sorted(newest.items()) if file.start <= end and start <= file.end]

    def fetch(self, file: ListedFile) -> InputFile:
        if file.size_bytes > _MOST_BYTES:
            raise SourceError(
                file.uri, f"its {file.size_bytes:,} bytes are over the limit of {_MOST_BYTES:,}"
            )
        return self._folders.fetch(file)

    def _list_day(self, bucket: str, day: datetime) -> list[tuple[Granule, ListedFile]]:
        if (bucket, day) not in self._days:
            try:
                listing = self._folders.listing(bucket, self._settings.mirs_folder.format(day=day))
            except SourceError as error:
                self._days[bucket, day] = error
            else:
                self._days[bucket, day] = [
                    (granule, ListedFile(uri=uri, start=granule.start, end=granule.end, **stored._asdict()))
                    for uri, stored in listing.items()
                    if (granule := parse_name(uri.rpartition("/")[2]))
                ]
        listed = self._days[bucket, day]
        return [] if isinstance(listed, SourceError) else listed


def _time(stamp: str) -> datetime:
    """The calendar date, the time, and tenths of a second."""
    parts = (int(stamp[at : at + 2]) for at in range(4, 14, 2))
    month, day, hour, minute, second = parts
    return datetime(int(stamp[:4]), month, day, hour, minute, second, int(stamp[14]) * 100_000, UTC)
