"""NOAA's own rain rate: RRQPE in the GOES buckets, and the enterprise blend that follows it."""

import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from db.settings.sources import SourceSettings
from flows.runtime.inputs import InputFile
from flows.sources.bucket import Stored
from flows.sources.cache import DownloadCache
from flows.sources.folders import Folders, ListedFile, list_all, period_of, periods
from flows.sources.goes import Post, Satellite, stamp_time
from hecore.times import HOUR, as_utc

SLOT = timedelta(minutes=10)

_STAMPS = r"_s(?P<start>\d{14,15})_e(?P<end>\d{14,15})_c(?P<created>\d{14,15})\.nc"
_RRQPE = re.compile(r"OR_ABI-L2-RRQPEF-M\d+_G(?P<number>\d\d)" + _STAMPS, re.ASCII)
_BLEND = re.compile(r"RRQPE-INST-GLB-(?P<number>\d+)_v\d+r\d+_blend" + _STAMPS, re.ASCII)


class _Edition(NamedTuple):
    file: ListedFile
    number: int  # RRQPE's satellite, or the blend's n
    created: datetime

    @property
    def slot(self) -> datetime:
        return period_of(self.file.start, SLOT)


class PeerArchive:
    def __init__(self, settings: SourceSettings, cache: DownloadCache) -> None:
        self._settings, self._folders = settings, Folders(settings, cache)

    def list_files(self, satellite: Satellite, start: datetime, end: datetime) -> list[ListedFile]:
        """One file for each slot that has any, from the slot of `start` to that of `end`, oldest first."""
        start, end, post = as_utc(start), as_utc(end), Post(satellite, self._settings)
        slots = periods(start, end, SLOT)
        scans = post.list_hours(self._list_rrqpe, periods(start, end, HOUR))
        # Both lists are sorted worst first, so that a slot keeps its best.
        scans.sort(key=lambda each: (each.number == post.operational(each.slot), each.created))
        chosen = {each.slot: each.file for each in scans}
        lacking = sorted({period_of(slot, HOUR) for slot in slots if slot not in chosen})
        blends = sorted(list_all(self._list_blend, lacking), key=lambda each: (each.number, each.created))
        chosen = {each.slot: each.file for each in blends} | chosen
        return [chosen[slot] for slot in slots if slot in chosen]

    def fetch(self, file: ListedFile) -> InputFile:
        return self._folders.fetch(file)

    def _list_rrqpe(self, number: int, hour: datetime) -> list[_Edition]:
        listing = self._folders.listing(
            self._settings.goes_bucket.format(satellite=number),
            self._settings.rrqpe_folder.format(satellite=number, hour=hour),
        )
        return [each for each in _editions(listing, _RRQPE, stamp_time) if each.number == number]

    def _list_blend(self, hour: datetime) -> list[_Edition]:
        folder = self._settings.blend_folder.format(hour=hour)
        return list(
            _editions(self._folders.listing(self._settings.blend_bucket, folder), _BLEND, _calendar_time)
        )


def _editions(
    listing: dict[str, Stored], pattern: re.Pattern[str], time_of: Callable[[str], datetime]
) -> Iterator[_Edition]:
    """Leaves out other names, and aborted scans."""
    for uri, stored in listing.items():
        if name := pattern.fullmatch(uri.rpartition("/")[2]):
            try:
                start, end, created = (time_of(name[part]) for part in ("start", "end", "created"))
            except (ValueError, OverflowError):
                continue
            if start < end:
                file = ListedFile(uri=uri, start=start, end=end, **stored._asdict())
                yield _Edition(file, int(name["number"]), created)


def _calendar_time(stamp: str) -> datetime:
    """Year, month, day, hour, minute, second, tenth."""
    return datetime.strptime(f"{stamp[:14]}.{stamp[14:]}", "%Y%m%d%H%M%S.%f").replace(tzinfo=UTC)
