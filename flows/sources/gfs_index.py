"""NCEP's `.idx` files: where each message lies in a GRIB2 file.

A line is `number:first byte:d=cycle:name:level:step:`. Fields that share a message share its first byte.
"""

import re
from collections.abc import Collection, Iterable
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

from hecore.errors import InputError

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
