"""What the sources share: a listed file, the listing of folders that file by time, and the way into the cache."""

import hashlib
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple, Protocol, TypeVar

from pydantic import BaseModel

from flows.runtime.inputs import InputFile
from flows.sources.bucket import Bucket, Stored
from flows.sources.cache import DownloadCache
from flows.sources.settings import SourceSettings

Folder = TypeVar("Folder")
File = TypeVar("File")

DAY = timedelta(days=1)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LISTINGS_AT_ONCE = 8  # ours


class ListedFile(BaseModel, frozen=True):
    """A file in a source, before it is fetched. `start` and `end` are the period that it covers."""

    uri: str
    size_bytes: int
    start: datetime
    end: datetime
    etag: str = ""
    modified: datetime | None = None

    @property
    def version(self) -> str:
        """It differs for a file that was replaced under the same key."""
        return f"{self.uri} {self.etag}" if self.etag else self.uri

    @property
    def name(self) -> str:
        return self.uri.rpartition("/")[2]


class ScanFile(ListedFile, frozen=True):
    """One band of one scan, in a bucket, or one of the `segments` that the band comes in."""

    satellite: int
    band: str
    created: datetime
    segments: int = 1

    @property
    def is_aborted(self) -> bool:
        return self.end <= self.start

    @property
    def satellite_mark(self) -> str:
        """What the names of its satellite's files hold, and no other's."""
        return f"_G{self.satellite}_" if "ABI" in self.name else f"_H{self.satellite:02}_"


class ListedScan(NamedTuple):
    """`files` are one satellite's, best first, and `start` is the first one's."""

    start: datetime
    files: tuple[ScanFile, ...]


class Granule(NamedTuple):
    """A listed file, with what else its name says. `source` is its satellite, or its product."""

    file: ListedFile
    source: str
    created: datetime


class Names(NamedTuple):
    """How a product's files are named. The groups `end` and `created` default to `start`."""

    pattern: re.Pattern[str]
    time_of: Callable[[str], datetime]

    def granule(self, uri: str, stored: Stored) -> Granule | None:
        """None for any other name, such as that of the checksum beside a file."""
        if not (name := self.pattern.fullmatch(uri.rpartition("/")[2])):
            return None
        parts = name.groupdict()
        try:
            start, end, created = (
                self.time_of(parts.get(key, name["start"])) for key in ("start", "end", "created")
            )
        except (ValueError, OverflowError):
            return None
        return Granule(ListedFile(uri=uri, start=start, end=end, **stored._asdict()), name["source"], created)


class Archive:
    """A source's buckets. Each source adds a method that lists its files for a period."""

    def __init__(self, settings: SourceSettings, cache: DownloadCache) -> None:
        self._settings, self._cache = settings, cache
        self._buckets: dict[str, Bucket] = {}
        self._folders: dict[tuple[str, str, Names], list[Granule]] = {}

    def fetch(self, file: ListedFile) -> InputFile:
        bucket, _, key = file.uri.removeprefix("s3://").partition("/")
        # The size and the ETag are in the name, so that a file that was replaced in the bucket is fetched again.
        version = file.etag and hashlib.sha256(file.etag.encode()).hexdigest()[:8]
        name = ".".join(part for part in (str(file.size_bytes), version, self._name_in_cache(file)) if part)
        if self._cache.get(name) is None:
            body = self._bucket(bucket).read_listed(key, file.size_bytes)
            with self._cache.adding(name) as draft:
                draft.write_bytes(body)
        return InputFile(path=self._cache.folder / name, uri=file.uri)

    def _name_in_cache(self, file: ListedFile) -> str:
        return file.name

    def _listing(self, bucket_name: str, folder: str) -> dict[str, Stored]:
        """By URI, as it is now."""
        bucket = self._bucket(bucket_name)
        return {bucket.uri(key): stored for key, stored in bucket.listing(folder).items()}

    def _granules(self, bucket_name: str, folder: str, names: Names) -> list[Granule]:
        """Each folder is listed once: make a new archive to see what has landed since."""
        if (key := (bucket_name, folder, names)) not in self._folders:
            listing = self._listing(bucket_name, folder)
            self._folders[key] = [each for entry in listing.items() if (each := names.granule(*entry))]
        return self._folders[key]

    def _bucket(self, name: str) -> Bucket:
        if name not in self._buckets:
            self._buckets[name] = Bucket(name, self._settings)
        return self._buckets[name]


class ScanArchive(Protocol):
    def list_scans(
        self, satellite: Any, sector: Any, start: datetime, end: datetime, bands: Sequence[str]
    ) -> list[ListedScan]: ...

    def fetch(self, file: ScanFile) -> InputFile: ...


def list_all(files_in: Callable[[Folder], list[File]], folders: Iterable[Folder]) -> list[File]:
    with ThreadPoolExecutor(_LISTINGS_AT_ONCE) as pool:
        return [file for listed in pool.map(files_in, folders) for file in listed]


def period_of(time: datetime, length: timedelta) -> datetime:
    """The start of the UTC day, hour or slot that holds `time`."""
    return _EPOCH + (time - _EPOCH) // length * length


def periods(start: datetime, end: datetime, length: timedelta) -> list[datetime]:
    """The starts of those that hold any time from `start` to `end`."""
    first = period_of(start, length)
    return [first + count * length for count in range((end - first) // length + 1)]


def calendar_time(stamp: str) -> datetime:
    """Year, month, day, hour, minute, second, tenth."""
    month, day, hour, minute, second = (int(stamp[at : at + 2]) for at in range(4, 14, 2))
    return datetime(int(stamp[:4]), month, day, hour, minute, second, int(stamp[14:]) * 100_000, UTC)


def best_of_each_band(files: Iterable[ScanFile]) -> dict[str, ScanFile]:
    """Of files that are best first."""
    best: dict[str, ScanFile] = {}
    for file in files:
        best.setdefault(file.band, file)
    return best


def other_segments(
    chosen: Iterable[ScanFile], listing: Iterable[ListedScan], aside: Collection[str]
) -> tuple[ScanFile, ...]:
    """The rest of each chosen file's band. One of GOES has none."""
    uris = {file.uri: file for file in chosen if file.segments > 1}
    if not (bands := {(file.start, file.band) for file in uris.values()}):
        return ()
    return tuple(
        file
        for scan in listing
        for file in scan.files
        if (file.start, file.band) in bands and file.uri not in uris and file.uri not in aside
    )
