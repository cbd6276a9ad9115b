"""NOAA's own rain rate: RRQPE in the GOES buckets, and the enterprise blend that follows it."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta

from flows.sources.archive import (
    Archive,
    Granule,
    ListedFile,
    Names,
    calendar_time,
    list_all,
    period_of,
    periods,
)
from flows.sources.goes import Post, Satellite, stamp_time
from hecore.times import HOUR, as_utc

SLOT = timedelta(minutes=10)

_STAMPS = r"_s(?P<start>\d{14,15})_e(?P<end>\d{14,15})_c(?P<created>\d{14,15})\.nc"
# The source is RRQPE's satellite, or the blend's n.
RRQPE = Names(re.compile(r"OR_ABI-L2-RRQPEF-M\d+_G(?P<source>\d\d)" + _STAMPS, re.ASCII), stamp_time)
BLEND = Names(re.compile(r"RRQPE-INST-GLB-(?P<source>\d+)_v\d+r\d+_blend" + _STAMPS, re.ASCII), calendar_time)


class NoaaRateArchive(Archive):
    def list_files(self, satellite: Satellite, start: datetime, end: datetime) -> list[ListedFile]:
        """One file for each slot that has any, from the slot of `start` to that of `end`, oldest first."""
        start, end, post = as_utc(start), as_utc(end), Post(satellite, self._settings)
        slots = periods(start, end, SLOT)
        chosen = _by_slot(
            post.list_hours(self._list_rrqpe, periods(start, end, HOUR)),
            lambda each: int(each.source) == post.operational(each.file.start),
        )
        lacking = sorted({period_of(slot, HOUR) for slot in slots if slot not in chosen})
        chosen = _by_slot(list_all(self._list_blend, lacking), lambda each: int(each.source)) | chosen
        return [chosen[slot] for slot in slots if slot in chosen]

    def _list_rrqpe(self, number: int, hour: datetime) -> list[Granule]:
        bucket = self._settings.goes_bucket.format(satellite=number)
        folder = self._settings.rrqpe_folder.format(satellite=number, hour=hour)
        return [each for each in self._granules(bucket, folder, RRQPE) if int(each.source) == number]

    def _list_blend(self, hour: datetime) -> list[Granule]:
        return self._granules(
            self._settings.blend_bucket, self._settings.blend_folder.format(hour=hour), BLEND
        )


def _by_slot(granules: list[Granule], merit: Callable[[Granule], int]) -> dict[datetime, ListedFile]:
    """Each slot's best, then newest. Aborted scans are left out."""
    worst_first = sorted(granules, key=lambda each: (merit(each), each.created))
    return {period_of(file.start, SLOT): file for file, _, _ in worst_first if file.start < file.end}
