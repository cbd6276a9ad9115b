"""Orbits of GPM's Dual-frequency Precipitation Radar at NASA Earthdata: which there are, and their files."""

import logging
import netrc
import os
import re
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from flows.runtime.inputs import InputFile
from flows.sources.archive import ListedFile
from flows.sources.bucket import SourceError
from flows.sources.cache import DownloadCache
from flows.sources.settings import SourceSettings
from hecore.times import as_utc

if TYPE_CHECKING:
    from flows.sources.earthdata import Box, Earthdata


_HOST = "urs.earthdata.nasa.gov"


# As in 2A.GPM.DPR.V9-20211125.20140308-S220950-E234217.000144.V07A.HDF5; version 8 ends in .nc.
_LINK = re.compile(r"https?://\S+/[\w.-]+\.(?P<orbit>\d{6})\.(?P<version>V\d\d[A-Z])\.(?:HDF5|nc)", re.ASCII)
_UNIT_BYTES = {"KB": 2**10, "MB": 2**20, "GB": 2**30}

logger = logging.getLogger(__name__)


class _Granule(NamedTuple):
    file: ListedFile
    orbit: int
    version: str


class DprArchive:
    """`has_downloaded` shows that the login works, which a listing or a cached file does not."""

    def __init__(self, settings: SourceSettings, cache: DownloadCache) -> None:
        self._settings, self._cache = settings, cache
        self._client: Earthdata | None = None
        self.has_downloaded = False

    def list_files(self, start: datetime, end: datetime, bbox: "Box | None" = None) -> list[ListedFile]:
        """The newest version of each orbit that meets the period and the box (W, S, E, N), oldest first."""
        earthdata, start, end = self._earthdata(), as_utc(start), as_utc(end)
        if end < start:
            return []
        box = None if bbox is None else _within_180(*bbox)
        granules = []
        for version in self._settings.dpr_versions:
            records = earthdata.search(self._settings.dpr_collection, version, start, end, box)
            understood = [granule for granule in map(_granule, records) if granule]
            if unread := len(records) - len(understood):
                cause = f"{unread} of version {version}'s granules lack a size, a time or a link that we know"
                if not understood:
                    raise SourceError(earthdata.search_url, cause)
                logger.warning("Passing over some orbits: %s", cause)
            granules += understood
        newest = {each.orbit: each.file for each in sorted(granules, key=lambda each: each.version)}
        return sorted(newest.values(), key=lambda file: file.start)

    def fetch(self, file: ListedFile) -> InputFile:
        name = f"{file.size_bytes}.{file.name}"
        if self._cache.get(name) is None:
            earthdata = self._earthdata()
            with self._cache.adding(name) as draft:
                earthdata.download(file, draft)
            self.has_downloaded = True
        return InputFile(path=self._cache.folder / name, uri=file.uri)

    def _earthdata(self) -> "Earthdata":
        if problem := login_problem(self._settings):
            raise SourceError(self._settings.dpr_collection, problem)
        if self._client is None:
            from flows.sources.earthdata import Earthdata  # earthaccess is slow to import

            self._client = Earthdata(self._settings)
        return self._client


def _granule(record: dict[str, Any]) -> _Granule | None:
    try:
        links = (_LINK.fullmatch(each["URL"]) for each in record["RelatedUrls"] if each["Type"] == "GET DATA")
        link = next(filter(None, links))
        size = record["DataGranule"]["ArchiveAndDistributionInformation"][0]
        period = record["TemporalExtent"]["RangeDateTime"]
        file = ListedFile(
            uri=link[0],
            size_bytes=size.get("SizeInBytes") or round(float(size["Size"]) * _UNIT_BYTES[size["SizeUnit"]]),
            start=as_utc(datetime.fromisoformat(period["BeginningDateTime"])),
            end=as_utc(datetime.fromisoformat(period["EndingDateTime"])),
        )
    except (LookupError, StopIteration, TypeError, ValueError):
        return None
    return _Granule(file, int(link["orbit"]), link["version"]) if file.size_bytes > 0 else None


def _within_180(west: float, south: float, east: float, north: float) -> "Box":
    """The catalogue takes a west edge beyond the east one as crossing the antimeridian."""
    if east - west >= 360:
        return -180, south, 180, north
    return (west + 180) % 360 - 180, south, 180 - (180 - east) % 360, north


def login_problem(settings: SourceSettings | None = None) -> str | None:
    """Why the DPR flow is off, or None. Opens no socket. Without `settings`, only the environment can show a mirror."""
    if settings is not None and settings.dpr_endpoint is not None:
        return None
    if os.environ.get("HYDROEST_SOURCE_ENDPOINT") if settings is None else settings.endpoint:
        return "the sources' endpoint names a mirror, so Earthdata is not contacted: set dpr_endpoint too"
    if login_strategy() == "environment":
        return None
    path = Path(os.environ.get("NETRC") or Path.home() / ".netrc")
    try:
        user, _, password = netrc.netrc(path).hosts.get(_HOST, ("", "", ""))
    except FileNotFoundError:
        user = password = ""
    except OSError as error:
        return f"no Earthdata login: {path} cannot be read: {error.strerror}"
    except (netrc.NetrcParseError, UnicodeError):
        # The parser's message can quote a password.
        return f"no Earthdata login: {path} is not a valid netrc file"
    if user and password:
        return None
    return (
        "no Earthdata login: set EARTHDATA_TOKEN, or EARTHDATA_USERNAME and EARTHDATA_PASSWORD, "
        f"or add {_HOST} to {path}"
    )


def login_strategy() -> Literal["environment", "netrc"]:
    """In earthaccess's words. Its default goes on to prompt, which would hang a worker."""
    token, user, password = (
        os.environ.get(f"EARTHDATA_{name}") for name in ("TOKEN", "USERNAME", "PASSWORD")
    )
    return "environment" if token or (user and password) else "netrc"
