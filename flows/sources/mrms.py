"""MRMS radar mosaics in NOAA's bucket: which there are, and their files."""

import hashlib
import re
from datetime import datetime, timedelta

from flows.sources.archive import DAY, Archive, ListedFile, Names, calendar_time, list_all, periods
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
NAMES = Names(
    re.compile(r"(?:MRMS_)?(?P<source>\w+)_00\.00_(?P<start>\d{8}-\d{6})\.grib2(?:\.gz)?", re.ASCII),
    lambda stamp: calendar_time(stamp.replace("-", "") + "0"),
)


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


class MrmsArchive(Archive):
    def list_files(self, region: str, product: str, start: datetime, end: datetime) -> list[ListedFile]:
        """Those stamped from `start` to `end`, oldest first. The stamp is a file's `end`."""
        for name, known in ((region, REGIONS), (product, PRODUCTS)):
            if name not in known:
                raise ValueError(f"{name!r} is not one of {', '.join(known)}")
        start, end = as_utc(start), as_utc(end)
        folders = (
            self._settings.mrms_folder.format(region=region, product=product, day=day)
            for day in periods(start, end, DAY)
        )
        granules = list_all(lambda folder: self._granules(self._settings.mrms_bucket, folder, NAMES), folders)
        # A mirror may hold a file both gzipped and not.
        by_stamp = {
            file.end: file for file, source, _ in granules if source == product and start <= file.end <= end
        }
        return [
            by_stamp[stamp].model_copy(update={"start": stamp - PRODUCTS[product]})
            for stamp in sorted(by_stamp)
        ]

    def nearest(self, region: str, product: str, time: datetime, within: timedelta) -> list[ListedFile]:
        """One file, or none."""
        files = self.list_files(region, product, time - within, time + within)
        return sorted(files, key=lambda file: abs(file.end - time))[:1]

    def _name_in_cache(self, file: ListedFile) -> str:
        # Every region's file has the same name, and dry ones can have the same size.
        return f"{hashlib.sha256(file.uri.encode()).hexdigest()[:12]}.{file.name}"
