"""GFS steps in NOAA's bucket, cut down to the messages that retrievals use."""

import hashlib
import logging
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel

from flows.runtime.inputs import InputFile
from flows.sources.bucket import BrokenFile, Bucket, SourceError, Unreachable
from flows.sources.cache import DownloadCache
from flows.sources.settings import SourceSettings
from hecore.errors import FileError, InputError
from hecore.times import HOUR, as_utc

# NCEP's `.idx` files say where each message lies in a GRIB2 file.
# A line is `number:first byte:d=cycle:name:level:step:`. Fields that share a message share its first byte.
_LINE = re.compile(r"\d+(?:\.\d+)?:(\d{1,15}):d=(\d{10})(?:0000|00)?:([^:]+):([^:]*):([^:]*):(.*)", re.ASCII)


class ByteRange(NamedTuple):
    """`stop` is the first byte after it, or None at the file's end."""

    start: int
    stop: int | None


class Entry(NamedTuple):
    cycle: str
    name: str
    level: str
    step: str  # with any qualifier, such as an ensemble member
    message: ByteRange


def parse_index(text: str) -> list[Entry]:
    rows: list[tuple[int, str, str, str, str]] = []
    for number, line in enumerate(text.splitlines(), 1):
        if not line.strip():
            continue
        parts = _LINE.fullmatch(line.strip())
        if parts is None or (rows and int(parts[1]) < rows[-1][0]):
            raise InputError(f"the index is damaged at line {number}")
        rows.append((int(parts[1]), parts[2], parts[3], parts[4], f"{parts[5]}:{parts[6]}".rstrip(":")))
    starts = sorted({row[0] for row in rows})
    stops = dict(pairwise(starts))
    return [Entry(*row[1:], ByteRange(row[0], stops.get(row[0]))) for row in rows]


def select(
    entries: Iterable[Entry], wanted: Collection[tuple[str, str]], cycle: datetime, step_hours: int
) -> dict[tuple[str, str], ByteRange]:
    """The message of each wanted name and level that is there, at that instant: never a mean over time."""
    # A whole day is taken in either spelling; the message's own header has the last word.
    steps = {f"{step_hours} hour fcst", "anl" if step_hours == 0 else f"{step_hours / 24:g} day fcst"}
    found: dict[tuple[str, str], ByteRange] = {}
    for entry in entries:
        quantity = entry.name, entry.level
        if quantity in wanted and entry.step in steps:
            if entry.cycle != f"{cycle:%Y%m%d%H}":
                raise InputError(f"the index is of another cycle, {entry.cycle}")
            if quantity in found:
                raise InputError(f"the index lists {entry.name} at {entry.level} twice")
            found[quantity] = entry.message
    return found


def merged(ranges: Iterable[ByteRange]) -> list[ByteRange]:
    """In the file's order, with neighbours joined."""
    joined: list[ByteRange] = []
    for start, stop in sorted(set(ranges), key=lambda each: each.start):
        if joined and joined[-1].stop == start:
            start = joined.pop().start
        joined.append(ByteRange(start, stop))
    return joined


MAX_AGE = timedelta(hours=24)
_CYCLE_HOURS = 6
# These are ours. An index is about 40 kB, and a message about 1 MB.
_MAX_INDEX_BYTES = 4_000_000
_MAX_RANGE_BYTES = 200_000_000
_RANGES_AT_ONCE = 4
_KEPT_BY_A_LOOK = 3

_CACHED_NAME = re.compile(r"gfs\.(\d{10})\.f(\d{3})\.\w+\.grib2")

logger = logging.getLogger(__name__)


class CachedStep(BaseModel, frozen=True):
    """One step of one cycle, as a file in the cache."""

    file: InputFile
    cycle: datetime
    valid_time: datetime


class GfsArchive:
    def __init__(
        self,
        settings: SourceSettings,
        cache: DownloadCache,
        clock: Callable[[], datetime] = lambda: datetime.now(UTC),
    ) -> None:
        self._settings, self._cache, self._clock = settings, cache, clock

    def fetch(self, time: datetime) -> CachedStep | None:
        """The hourly step nearest `time`, from the newest cycle that has it whole. None if none has it yet."""
        valid_time = (as_utc(time) + HOUR / 2).replace(minute=0, second=0, microsecond=0)
        failures: list[SourceError] = []
        for cycle in self._cycles(valid_time):
            places = self._places(cycle, valid_time)
            for cached in places.values():
                if self._cache.get(cached.file.path.name):
                    return cached
            for key, cached in places.items():
                try:
                    if self._download(key, cached):
                        return cached
                except Unreachable:
                    raise
                except SourceError as error:
                    logger.warning("Passing over %s", error)
                    failures.append(error)
                    if not isinstance(error, BrokenFile):
                        break
        if failures:
            raise failures[0]
        return None

    def cached(self, time: datetime) -> list[CachedStep]:
        """Those at hand that are valid within 24 hours of `time`: nearest first, then the newest cycle.

        Only the first three count as used, or a day of steps would never leave the cache.
        """
        time, found = as_utc(time), []
        for name in self._cache.names():
            if parts := _CACHED_NAME.fullmatch(name):
                cycle = datetime.strptime(parts[1], "%Y%m%d%H").replace(tzinfo=UTC)
                valid_time = cycle + int(parts[2]) * HOUR
                if abs(valid_time - time) <= MAX_AGE:
                    places = self._places(cycle, valid_time).values()
                    found += [cached for cached in places if cached.file.path.name == name]
        found.sort(key=lambda each: (abs(each.valid_time - time), time - each.cycle, time - each.valid_time))
        best, rest = found[:_KEPT_BY_A_LOOK], found[_KEPT_BY_A_LOOK:]
        return [cached for cached in best if self._cache.get(cached.file.path.name)] + rest

    @cached_property
    def _bucket(self) -> Bucket:
        return Bucket(self._settings.gfs_bucket, self._settings)

    def _cycles(self, valid_time: datetime) -> Iterator[datetime]:
        cycle = valid_time.replace(hour=valid_time.hour // _CYCLE_HOURS * _CYCLE_HOURS)
        while valid_time - cycle <= MAX_AGE:
            if cycle <= self._clock():
                yield cycle
            cycle -= _CYCLE_HOURS * HOUR

    def _places(self, cycle: datetime, valid_time: datetime) -> dict[str, CachedStep]:
        """Each key that the step may have, and what it would become here."""
        step, places = (valid_time - cycle) // HOUR, {}
        for template in self._settings.gfs_keys:
            key = template.format(cycle=cycle, step=step)
            uri = f"s3://{self._settings.gfs_bucket}/{key}"
            name = f"gfs.{cycle:%Y%m%d%H}.f{step:03}.{hashlib.sha256(uri.encode()).hexdigest()[:8]}.grib2"
            file = InputFile(path=self._cache.folder / name, uri=uri)
            places[key] = CachedStep(file=file, cycle=cycle, valid_time=valid_time)
        return places

    def _download(self, key: str, cached: CachedStep) -> bool:
        """False if the file or its index is not there yet."""
        index = self._bucket.read(f"{key}.idx", at_most_bytes=_MAX_INDEX_BYTES)
        if index is None:
            return False
        messages = _used_messages(index, cached)

        def read(part: ByteRange) -> bytes | None:
            return self._bucket.read_range(key, *part, at_most_bytes=_MAX_RANGE_BYTES)

        with ThreadPoolExecutor(_RANGES_AT_ONCE) as pool:
            parts = list(pool.map(read, merged(messages.values())))
        if None in parts:
            return False
        with self._cache.adding(cached.file.path.name) as draft:
            with draft.open("wb") as file:
                file.writelines(filter(None, parts))
            _check(draft, messages, cached)
        return True


def _used_messages(index: bytes, cached: CachedStep) -> dict[tuple[str, str], ByteRange]:
    # Imported here, because it loads GDAL, which an idle poll does not need.
    from hecore.formats.gfs import REQUIRED, USED

    uri, step = f"{cached.file.uri}.idx", (cached.valid_time - cached.cycle) // HOUR
    try:
        messages = select(parse_index(index.decode("ascii", "replace")), USED, cached.cycle, step)
    except InputError as error:
        raise BrokenFile(uri, str(error)) from error
    if missing := [quantity for quantity in REQUIRED if quantity not in messages]:
        others = f" and {len(missing) - 1} more" if missing[1:] else ""
        raise BrokenFile(uri, f"the index lacks {missing[0]}{others}")
    return messages


def _check(path: Path, messages: Mapping[tuple[str, str], ByteRange], cached: CachedStep) -> None:
    """An index can be out of step with its file: believe only the messages' own headers."""
    from hecore.formats.gfs import quantity_of
    from hecore.formats.grib import list_fields

    try:
        fields = list_fields(path)
    except FileError as error:
        raise BrokenFile(cached.file.uri, "its index does not point at whole GRIB2 messages") from error
    offsets = sorted({field.offset for field in fields})
    starts = sorted({message.start for message in messages.values()})
    if len(offsets) != len(starts):
        raise BrokenFile(
            cached.file.uri, f"{len(offsets)} messages came, where its index lists {len(starts)}"
        )
    start_at, lead = dict(zip(offsets, starts, strict=True)), cached.valid_time - cached.cycle
    held = {
        (start_at[field.offset], quantity_of(field))
        for field in fields
        if (field.reference_time, field.lead) == (cached.cycle, lead)
    }
    for (name, level), message in messages.items():
        if (message.start, (name, level)) not in held:
            cause = f"the message at byte {message.start:,} is not this step's {name} at {level}"
            raise BrokenFile(cached.file.uri, cause)
