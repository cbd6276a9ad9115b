"""MRMS radar mosaics in NOAA's bucket: which there are, and their files."""

import hashlib
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from db.settings.sources import SourceSettings
from flows.runtime.inputs import InputFile
from flows.sources.bucket import Stored
from flows.sources.cache import DownloadCache
from flows.sources.folders import DAY, Folders, ListedFile, list_all, periods
from hecore.times import HOUR, as_utc

# West, south, east and north edges of each grid.
REGIONS = {
    "CONUS": (-130, 20, -60, 55),
    "CARIB": (-90, 10, -60, 25),
    "HAWAII": (-164, 15, -151, 26),
}
# The period that ends at a file's stamp.
PRODUCTS = {
    "PrecipRate": timedelta(0),
    "RadarQualityIndex": timedelta(0),
    "MultiSensor_QPE_01H_Pass2": HOUR,
    "RadarOnly_QPE_01H": HOUR,
}
_NAME = re.compile(r"(?:MRMS_)?(?P<product>\w+)_00\.00_(?P<stamp>\d{8}-\d{6})\.grib2(?:\.gz)?", re.ASCII)


def regions_for(west: float, south: float, east: float, north: float) -> list[str]:
    """Those that a box overlaps. It runs eastward from `west`, and its longitudes may be in any turn."""
    width = east - west if east >= west else (east - west) % 360
    return [
        region
        for region, (left, bottom, right, top) in REGIONS.items()
        if south < top
        and north > bottom
        and ((west - left) % 360 < right - left or (left - west) % 360 < width)
    ]


class MrmsArchive:
    """Lists each day once: make a new one to see files that have landed since."""

    def __init__(self, settings: SourceSettings, cache: DownloadCache) -> None:
        self._settings, self._folders = settings, Folders(settings, cache)
        self._days: dict[tuple[str, str, datetime], list[ListedFile]] = {}

    regions_for = staticmethod(regions_for)

    def list_files(self, region: str, product: str, start: datetime, end: datetime) -> list[ListedFile]:
        """Those stamped from `start` to `end`, oldest first. The stamp is a file's `end`."""
        for name, known in ((region, REGIONS), (product, PRODUCTS)):
            if name not in known:
                raise ValueError(f"{name!r} is not one of {', '.join(known)}")
        start, end = as_utc(start), as_utc(end)
        files = list_all(lambda day: self._list_day(region, product, day), periods(start, end, DAY))
        # A mirror may hold a file both gzipped and not.
        by_stamp = {file.end: file for file in files if start <= file.end <= end}
        return [by_stamp[stamp] for stamp in sorted(by_stamp)]

    def nearest(self, region: str, product: str, time: datetime, within: timedelta) -> list[ListedFile]:
        """One file, or none."""
        files = self.list_files(region, product, time - within, time + within)
        return sorted(files, key=lambda file: abs(file.end - time))[:1]

    def fetch(self, file: ListedFile) -> InputFile:
        # Every region's file has the same name, and dry ones can have the same size.
        return self._folders.fetch(file, tag=hashlib.sha256(file.uri.encode()).hexdigest()[:12])

    def _list_day(self, region: str, product: str, day: datetime) -> list[ListedFile]:
        if (region, product, day) not in self._days:
            folder = self._settings.mrms_folder.format(region=region, product=product, day=day)
            listing = self._folders.listing(self._settings.mrms_bucket, folder)
            files = (_listed(uri, stored, product) for uri, stored in listing.items())
            self._days[region, product, day] = [file for file in files if file]
        return self._days[region, product, day]


def _listed(uri: str, stored: Stored, product: str) -> ListedFile | None:
    name = _NAME.fullmatch(uri.rpartition("/")[2])
    if name and name["product"] == product:
        with suppress(ValueError, OverflowError):
            stamp = datetime.strptime(name["stamp"], "%Y%m%d-%H%M%S").replace(tzinfo=UTC)
            return ListedFile(uri=uri, start=stamp - PRODUCTS[product], end=stamp, **stored._asdict())
    return None
