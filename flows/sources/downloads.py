"""Fetch the listed files that one scan, match or score takes, and count the failures against each file."""

from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

from db import ledger
from db.connection import catalogue
from flows.runtime.inputs import InputFile
from flows.runtime.report import Report
from flows.sources.archive import ListedFile
from flows.sources.bucket import LoginRefused, SourceError, Unreachable
from flows.sources.cache import DownloadCache
from flows.sources.gfs import CachedStep

_AT_ONCE = 8


class Fetches(Protocol):
    def fetch(self, file: Any) -> InputFile: ...


class Downloads:
    """A file that fails is left out, and is tried again at later runs until it is set aside.

    `absent` says why each URI did not come. `gfs` are the steps that were fetched beside the listed files.
    """

    def __init__(self, domain: str, cache: DownloadCache) -> None:
        self._domain, self._cache = domain, cache
        self._own, self._fetched = list[str](), list[InputFile]()
        self.absent: dict[str, SourceError] = {}
        self.gfs: list[CachedStep] = []

    def fetch(self, archive: Fetches, files: Iterable[ListedFile], *, is_own: bool = True) -> list[InputFile]:
        """Those that came. An earlier scan's file is not this one's own: its absence is that scan's to report."""
        listed, fetched = list(dict.fromkeys(files)), []
        for file, result in zip(listed, fetch_all(archive.fetch, listed), strict=True):
            if isinstance(result, LoginRefused):
                raise result
            if isinstance(result, SourceError):
                self.absent[file.uri] = result
            else:
                fetched.append(result)
        self._own += [file.uri for file in listed if is_own]
        self._fetched += fetched
        return fetched

    def account(self, outcome: Report, counted_elsewhere: Collection[str] = ()) -> None:
        """After the work: add what did not come to its `outcome`, drop damaged files from the cache, and count both."""
        for uri in self._own:
            if error := self.absent.get(uri):
                outcome.failed.append(str(error))
                outcome.bad_files[uri] = error.cause
        for file in (*self._fetched, *(step.file for step in self.gfs)):
            if file.uri in outcome.bad_files:
                self._cache.discard(file.path)
        tried = {*self._own, *(file.uri for file in self._fetched)}.difference(counted_elsewhere)
        causes = {uri: cause for uri, cause in outcome.bad_files.items() if uri in tried}
        if causes or tried.intersection(self._own):
            ledger.note_outcomes(catalogue(), self._domain, tried.intersection(self._own), causes)


def fetch_all(fetch: Callable[[Any], InputFile], files: Sequence[Any]) -> list[InputFile | SourceError]:
    """Each listed file, or why it did not come, in the order given. A bucket that is silent is not asked again."""
    silent: dict[str, Unreachable] = {}

    def attempt(file: Any) -> InputFile | SourceError:
        bucket = file.uri.split("/")[2]
        if bucket in silent:
            return Unreachable(file.uri, silent[bucket].cause)
        try:
            return fetch(file)
        except SourceError as error:
            if isinstance(error, Unreachable):
                silent[bucket] = error
            return error

    with ThreadPoolExecutor(_AT_ONCE) as pool:
        return list(pool.map(attempt, files))
