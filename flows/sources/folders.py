"""Buckets that file by time: their folders listed side by side, and a listed file brought into the cache."""

import hashlib
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from typing import TypeVar

from pydantic import BaseModel

from db.settings.sources import SourceSettings
from flows.runtime.inputs import InputFile
from flows.sources.bucket import Bucket, Stored
from flows.sources.cache import DownloadCache

# A file that a source has, before it is fetched.


class ListedFile(BaseModel, frozen=True):
    """`start` and `end` are the period that it covers. For an instant they are equal."""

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


Folder = TypeVar("Folder")
File = TypeVar("File")

DAY = timedelta(days=1)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LISTINGS_AT_ONCE = 8  # ours


class Folders:
    def __init__(self, settings: SourceSettings, cache: DownloadCache) -> None:
        self._settings, self._cache = settings, cache
        self._buckets: dict[str, Bucket] = {}

    def listing(self, bucket_name: str, folder: str) -> dict[str, Stored]:
        """By URI."""
        bucket = self._bucket(bucket_name)
        return {bucket.uri(key): stored for key, stored in bucket.listing(folder).items()}

    def sizes(self, bucket_name: str, folder: str) -> dict[str, int]:
        return {uri: stored.size_bytes for uri, stored in self.listing(bucket_name, folder).items()}

    def fetch(self, file: ListedFile, *, tag: str = "") -> InputFile:
        """`tag` keeps apart files that have one name in several folders."""
        bucket, _, key = file.uri.removeprefix("s3://").partition("/")
        # The size and the ETag are in the name, so that a file that was replaced in the bucket is fetched again.
        version = file.etag and hashlib.sha256(file.etag.encode()).hexdigest()[:8]
        name = ".".join(part for part in (str(file.size_bytes), version, tag, file.name) if part)
        if self._cache.get(name) is None:
            body = self._bucket(bucket).read_listed(key, file.size_bytes)
            with self._cache.adding(name) as draft:
                draft.write_bytes(body)
        return InputFile(path=self._cache.folder / name, uri=file.uri)

    def _bucket(self, name: str) -> Bucket:
        if name not in self._buckets:
            self._buckets[name] = Bucket(name, self._settings)
        return self._buckets[name]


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
