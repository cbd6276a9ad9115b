"""MiRS microwave granules in the buckets of NOAA's polar satellites: which there are, and their files."""

import re
from datetime import UTC, datetime

from flows.runtime.inputs import InputFile
from flows.sources.archive import DAY, Archive, Granule, ListedFile, Names, calendar_time, list_all, periods
from flows.sources.bucket import SourceError
from flows.sources.cache import DownloadCache
from flows.sources.settings import SourceSettings
from hecore.times import HOUR, as_utc

NAMES = Names(
    re.compile(
        r"NPR-MIRS-IMG(?:_33min)?_v\d+(?:r\d+)?_(?P<source>[a-z0-9]+)"
        r"_s(?P<start>\d{15})_e(?P<end>\d{15})_c(?P<created>\d{15})\.nc",
        re.ASCII,
    ),
    calendar_time,
)
# These are ours. An aggregate lasts 34 minutes, and holds about 25 MB.
_LONGEST = HOUR
_MOST_BYTES = 500_000_000


class MirsArchive(Archive):
    """A day whose listing fails is not asked for again. While there are `problems`, a list of files may lack some."""

    def __init__(self, settings: SourceSettings, cache: DownloadCache) -> None:
        super().__init__(settings, cache)
        self._failures: dict[tuple[str, datetime], SourceError] = {}

    @property
    def problems(self) -> list[SourceError]:
        return [self._failures[folder] for folder in sorted(self._failures)]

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
        found = sorted(list_all(self._list_day, folders), key=lambda each: (each.created, each.file.uri))
        if folders and all(folder in self._failures for folder in folders):
            raise self._failures[folders[0]]
        newest = {
            (file.start, satellite): file
            for file, satellite, _ in found
            if file.start <= file.end <= file.start + _LONGEST
        }
        return [file for _, file in sorted(newest.items()) if file.start <= end and start <= file.end]

    def fetch(self, file: ListedFile) -> InputFile:
        if file.size_bytes > _MOST_BYTES:
            raise SourceError(
                file.uri, f"its {file.size_bytes:,} bytes are over the limit of {_MOST_BYTES:,}"
            )
        return super().fetch(file)

    def _list_day(self, folder: tuple[str, datetime]) -> list[Granule]:
        if folder not in self._failures:
            try:
                return self._granules(folder[0], self._settings.mirs_folder.format(day=folder[1]), NAMES)
            except SourceError as error:
                self._failures[folder] = error
        return []
