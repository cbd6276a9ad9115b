"""AHI's full disks in NOAA's copy of Himawari's archive: which there are, and their files."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from db.settings.configuration import HIMAWARI
from flows.domains import LONGITUDES_DEG
from flows.sources.archive import Archive, ListedScan, ScanFile, list_all, periods
from flows.sources.bucket import SourceError
from flows.sources.cache import DownloadCache
from flows.sources.settings import SourceSettings
from hecore.formats.image import AHI
from hecore.geometry.box import Box
from hecore.geometry.coordinates import pixels_in
from hecore.geometry.grids import Axis, FixedGrid
from hecore.geometry.navigation import Projection
from hecore.times import as_utc

SLOT = timedelta(minutes=10)
_SIDE, _STEP_RAD = 5500, 5.5888e-5
_DISK = FixedGrid(
    Axis(_STEP_RAD * (_SIDE - 1) / 2, -_STEP_RAD, _SIDE),
    Axis(-_STEP_RAD * (_SIDE - 1) / 2, _STEP_RAD, _SIDE),
    Projection(LONGITUDES_DEG[HIMAWARI], sweeps_x=False),
)
# Ours: 400 km around a box, for the cloud that bears on its rates.
_MARGIN_LINES = 200

logger = logging.getLogger(__name__)


class HimawariArchive(Archive):
    """With a `box`, only the segments that it needs are listed."""

    def __init__(self, settings: SourceSettings, cache: DownloadCache, box: Box | None = None) -> None:
        super().__init__(settings, cache)
        found = pixels_in(_DISK, box, _MARGIN_LINES) if box else None
        self._lines = range(_SIDE)[found[0] if found else slice(None)]

    def list_scans(
        self, satellite: object, sector: object, start: datetime, end: datetime, bands: Sequence[str]
    ) -> list[ListedScan]:
        """Newest first, each known by its slot. A young scan is left out until all that is asked for has landed."""
        start, end, held = as_utc(start), as_utc(end), [band for band in bands if band in AHI.bands]
        slots = [slot for slot in reversed(periods(start, end, SLOT)) if slot >= start]
        return list_all(lambda slot: self._scan_at(slot, held), slots)

    def _scan_at(self, slot: datetime, bands: list[str]) -> list[ListedScan]:
        since = self._settings.himawari_since
        operational = since[max((day for day in since if day <= slot.date()), default=min(since))]
        files = self._files(operational, slot, bands)
        if datetime.now(UTC) - slot < timedelta(minutes=self._settings.himawari_wait_minutes):
            return [ListedScan(slot, files)] if files and self._are_whole(files, bands) else []
        # A handover is at some hour of its day, and one after a fault has no notice.
        for standby in sorted(set(since.values()) - {operational}):
            try:
                files = files or self._files(standby, slot, bands)
            except SourceError as error:
                logger.warning("The standby satellite cannot fill gaps: %s", error)
        return [ListedScan(slot, files)] if files else []

    def _files(self, number: int, slot: datetime, bands: list[str]) -> tuple[ScanFile, ...]:
        bucket = self._settings.himawari_bucket.format(satellite=number)
        listing = self._listing(bucket, self._settings.himawari_folder.format(slot=slot))
        pattern = rf"/HS_H{number:02}_{slot:%Y%m%d_%H%M}_(B\d\d)_FLDK_R20_S(\d\d)(\d\d)\.DAT(\.bz2)?$"
        files = [
            ScanFile(
                uri=uri,
                **stored._asdict(),
                start=slot,
                end=slot + SLOT,
                created=slot + SLOT,
                satellite=number,
                band=band,
                segments=int(name[3]),
            )
            for uri, stored in listing.items()
            if (name := re.search(pattern, uri, re.ASCII))
            and (band := AHI.our_name(name[1])) in bands
            and int(name[2]) in self._needed(int(name[3]))
        ]
        return tuple(sorted(files, key=lambda file: (bands.index(file.band), file.uri)))

    def _needed(self, segments: int) -> range:
        """They are numbered from 1, in the north. Older scans are in one."""
        return range(self._lines[0] * segments // _SIDE + 1, self._lines[-1] * segments // _SIDE + 2)

    def _are_whole(self, files: Sequence[ScanFile], bands: list[str]) -> bool:
        counts = Counter(file.band for file in files)
        return all(counts[band] >= len(self._needed(files[0].segments)) for band in bands)
