"""The times of a table's rows, on the clock that it was written by."""

import re
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from dateutil.parser import parserinfo
from numpy.typing import NDArray

from hecore.errors import FileError
from hecore.formats.gauges.options import GaugeOptions, length_s, zone_named, zone_within
from hecore.formats.gauges.table import Role, Table, columns, role_of, words
from hecore.times import DAY_S, HOUR_S

# One cell's date, clock time and zone, in any usual spelling.

_NAMES = parserinfo()
_ZONE = r"\(?(?P<zone>z|(?:utc|gmt)?\s*[+-]\d\d?(?::?\d\d)?|[a-z]{2,4}|[a-z]+/[a-z_/]+)?\)?"
_CLOCK = re.compile(
    r"(?P<date>.*?)(?:^|[\s,_t@-]+|(?<=\d{4}):)(?<![+:])(?P<h>\d\d?)"
    r"(?:[:h](?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m\b))\s*(?:(?P<half>[ap])\.?m\.?)?\s*"
    + _ZONE
)
_PACKED_CLOCK = re.compile(
    r"(?P<date>(?:19|20)\d{6}|\S+[-/.]\S+[-/.]\d+(?=[ t]))[ t_]?"
    r"(?P<h>\d\d)(?:\.?(?P<m>\d\d)(?:\.?(?P<s>\d\d))?)?(?P<half>)\s*" + _ZONE
)
_EPOCH_DAY = date(1970, 1, 1).toordinal()


class Stamp(NamedTuple):
    """`days` holds the start of the day, in seconds since 1970, in each order that makes it a date."""

    days: dict[str, float] | None
    clock_s: float | None
    zone: str | None


def parse_stamp(cell: str) -> Stamp | None:
    text = cell.lower()
    if len(text) > 60:
        return None
    if re.fullmatch(r"1[0-8]\d{8}(\d{3}|\.\d+)?", text):
        since_s = float(text[:10])
        return Stamp(dict.fromkeys(("ymd", "dmy", "mdy"), since_s - since_s % DAY_S), since_s % DAY_S, "UTC")
    for pattern in (_PACKED_CLOCK, _CLOCK):
        if (match := pattern.fullmatch(text)) and (clock_s := _clock_s(match)) is not None:
            days = _days(match["date"]) if match["date"] else None
            if days or not match["date"]:
                return Stamp(days, clock_s, match["zone"] and match["zone"].upper())
    days = _days(text)
    return Stamp(days, None, None) if days else None


@lru_cache(maxsize=4096)
def is_date(cell: str) -> bool:
    return any(map(str.isdigit, cell)) and (stamp := parse_stamp(cell)) is not None and bool(stamp.days)


def _clock_s(match: re.Match[str]) -> float | None:
    hour, minute, second = int(match["h"]), int(match["m"] or 0), float((match["s"] or "0").replace(",", "."))
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match["half"] == "p")
    clock_s = round(3600 * hour + 60 * minute + second)
    return clock_s if minute < 60 and second <= 60 and clock_s <= DAY_S else None


def _days(text: str) -> dict[str, float]:
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if re.search(r"[^\w\s,./-]", text):
        return {}
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|[年月日]", " ", text))
    parts = [part for part in parts if _NAMES.weekday(part) is None]
    if len(parts) != 3:
        return {}
    days = {order: day for order in ("ymd", "dmy", "mdy") if (day := _day_s(parts, order)) is not None}
    # With the year in full first, or the month by name and the year in full, the order is no question.
    plain = len(parts[0]) == 4 or (len(days) == 1 and any(part.isalpha() for part in parts))
    if "dmy" in days and parts[1].isalpha():
        days, plain = {"dmy": days["dmy"]}, True
    return dict.fromkeys(("ymd", "dmy", "mdy"), *days.values()) if plain and len(days) == 1 else days


def _day_s(parts: list[str], order: str) -> float | None:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if not (year.isdigit() and day.isdigit() and len(year) in (2, 4) and len(day) <= 2):
        return None
    # POSIX's century: 69 to 99 are of the 1900s.
    full_year = int(year) + (0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000)
    try:
        moment = date(full_year, int(month) if month.isdigit() else _NAMES.month(month) or 0, int(day))
    except (ValueError, OverflowError):
        return None
    return float((moment.toordinal() - _EPOCH_DAY) * DAY_S) if 1800 <= full_year < 2100 else None


TIME_ROLES = (Role.TIME, Role.START, Role.END, Role.YEAR, Role.MONTH, Role.DAY, Role.HOUR, Role.MINUTE)
_ORDER_IN_HEADING = {"dmy": r"\bdd ?mm ?yy", "mdy": r"\bmm ?dd ?yy", "ymd": r"yy ?mm ?dd"}


@dataclass(frozen=True)
class Clock:
    """A time for each row, in seconds since 1970 on the local clock, and the zone written beside it, or ''."""

    local_s: NDArray
    zone: NDArray
    heading: str
    has_date: bool = True
    has_time: bool = True

    def on(self, day: "Clock") -> "Clock":
        return Clock(day.local_s + self.local_s, self.zone, f"{day.heading} {self.heading}")


def time_columns(table: Table) -> list[int]:
    """By name, or else by what they hold."""
    named = columns(table.header, *TIME_ROLES)
    if not len(table.cells):
        return named
    named = [n for n in named if not _is_place(table, n)]
    unnamed = [n for n in columns(table.header, Role.UNKNOWN, Role.PERIOD) if is_date(table.cells[-1, n])]
    dated = columns(table.header, Role.YEAR) or any(is_date(table.cells[-1, n]) for n in named)
    clocks = [n for n in columns(table.header, Role.UNKNOWN) if re.match(r"\d\d?:\d\d", table.cells[-1, n])]
    return named + ([] if dated else unnamed) + clocks


def _is_place(table: Table, column: int) -> bool:
    """A station's own column, under a name such as `Lands End`."""
    heading, cell = table.header[column], table.cells[-1, column]
    if role_of(heading) not in (Role.START, Role.END) or ":" in cell or is_date(cell):
        return False
    return any(role_of(word) is Role.UNKNOWN and word not in ("of", "at") for word in words(heading).split())


def start_and_end(table: Table, options: GaugeOptions) -> tuple[Clock | None, Clock | None]:
    """At least one of them. A lone time is the end, unless its heading or `--stamp` says otherwise."""
    found: dict[Role, list[Clock]] = {Role.START: [], Role.END: [], Role.TIME: []}
    for column in time_columns(table):
        role = role_of(table.header[column])
        is_part = role in (Role.YEAR, Role.MONTH, Role.DAY, Role.MINUTE)
        if is_part and not any(map(is_date, table.cells[:1, column])):
            continue
        if clock := _column(table, column, options):
            found[role if role in found else Role.TIME].append(clock)
    if not any(clock.has_date for clocks in found.values() for clock in clocks):
        found[Role.TIME].append(_from_parts(table))
    start, end, plain = (_joined(table, clocks) for clocks in found.values())
    day = next((clock for clock in found[Role.TIME] if not clock.has_time), plain)
    if start and end and not start.has_date and not end.has_date:
        start, end = _dated_span(table, start, end, day, plain, options)
    elif start and end and not end.has_date:
        length = (end.local_s - start.local_s - 1) % DAY_S + 1
        end = replace(end, local_s=start.local_s + length, has_date=True)
    elif start and end and not start.has_date:
        length = (end.local_s - start.local_s - 1) % DAY_S + 1
        start = replace(start, local_s=end.local_s - length, has_date=True)
    elif day and not day.has_time:
        start, end = (clock.on(day) if clock and not clock.has_date else clock for clock in (start, end))
    if start and not end and plain and plain.has_time and (plain.local_s > start.local_s).all():
        end = plain
    if not (start or end):
        start, end = (plain, None) if stated_stamp(table, options) == "start" else (None, plain)
    if any(clock and not clock.has_date for clock in (start, end)):
        raise FileError(table.path, "has times of day, but no one column of dates for them")
    return start, end


def stated_stamp(table: Table, options: GaugeOptions) -> str | None:
    """Which end of its period a lone time is, if anything says."""
    title = " ".join(table.title).lower()
    period = r"(the |each )?(hour|period|interval)"
    if options.stamp:
        return options.stamp
    if re.search(rf"{period}[ -](beginning|starting)|(start|beginning) of {period}", title):
        return "start"
    return "end" if re.search(rf"{period}[ -]ending|end of {period}", title) else None


def stated_zone(table: Table, *clocks: Clock | None) -> str | None:
    """What the time's heading says, or else a line above the header that is about the time zone."""
    about_zone = r"(?i)time ?zone|\btz\b|\btime(s|stamps?)\b|\btime (is|in)\b"
    phrases = [clock.heading for clock in clocks if clock]
    phrases += [
        line for line in table.title if re.search(about_zone, line) and not re.search(r"\d:\d\d:", line)
    ]
    # As in `local time, not UTC`.
    hedged = r"(?i)\b(not|daylight|dst)\b|^(?=.*local).*(utc|gmt)(?!\s*[+-])"
    return next((phrase for phrase in phrases if zone_within(phrase) and not re.search(hedged, phrase)), None)


def stated_periods_s(table: Table) -> NDArray | None:
    for column in columns(table.header, Role.PERIOD):
        if column not in time_columns(table):
            unit = words(table.header[column]).split()[-1]
            lengths = {cell: length_s(cell) or length_s(cell + unit) for cell in set(table.cells[:, column])}
            if all(lengths.values()):
                return np.array([lengths[cell] for cell in table.cells[:, column]])
            if any(lengths.values()):
                bad = next(cell for cell, length in lengths.items() if not length)
                raise table.bad(column, bad, "is no length of time")
            return np.full(len(table.lines), np.nan)
    return None


def _column(table: Table, column: int, options: GaugeOptions) -> Clock | None:
    heading = table.header[column]
    codes, cells = pd.factorize(table.cells[:, column])
    counted = all(re.fullmatch(r"\d{1,4}", cell) for cell in cells)
    parsed = _counted_clocks(table, column, cells) if counted else [parse_stamp(cell) for cell in cells]
    if not any(parsed) and not re.search(r"\d", cells[0]):
        return None
    shape = next(((bool(s.days), s.clock_s is not None) for s in parsed if s), None)
    stamps = []
    for cell, stamp in zip(cells, parsed, strict=True):
        if stamp is None or shape is None or bool(stamp.days) != shape[0]:
            serial = re.fullmatch(r"\d{5}([.,]\d+)?", cell)
            hint = "format the spreadsheet's column as dates" if serial else "write it as 2021-02-21 16:00"
            raise table.bad(column, cell, f"is no date or time: {hint}")
        stamps.append(stamp)
    has_date, has_time = bool(stamps[0].days), any(stamp.clock_s is not None for stamp in stamps)
    # Spreadsheets write midnight as a bare date.
    local_s = np.array([stamp.clock_s or 0.0 for stamp in stamps], float)
    if has_date:
        order = _date_order(table, column, dict(zip(cells, stamps, strict=True)), options)
        local_s += [(stamp.days or {})[order] for stamp in stamps]
    zone = np.array([stamp.zone or "" for stamp in stamps], object)[codes]
    for zone_column in columns(table.header, Role.ZONE):
        if zone_within(heading) is None:
            zone = np.where(zone == "", table.cells[:, zone_column], zone)
    return Clock(local_s[codes], zone, heading, has_date, has_time)


def _counted_clocks(table: Table, column: int, cells: NDArray) -> list[Stamp | None]:
    """Hours as 0 to 24, or times as 0 to 2400."""
    if any(len(cell) > 2 for cell in cells):
        return [parse_stamp(f"{int(cell) // 100}:{int(cell) % 100:02}") for cell in cells]
    if role_of(table.header[column]) is Role.HOUR or re.search("hora|heure", words(table.header[column])):
        return [parse_stamp(f"{cell}:00") for cell in cells]
    raise table.bad(column, cells[0], "may be hours or minutes: name the column hour, or write 16:00")


def _date_order(table: Table, column: int, stamps: dict[str, Stamp], options: GaugeOptions) -> str:
    heading = words(table.header[column])
    in_heading = [order for order, pattern in _ORDER_IN_HEADING.items() if re.search(pattern, heading)]
    stated: list[str] = [options.date_order] if options.date_order else in_heading
    orders = stated or ["dmy", "mdy", "ymd"]
    for cell, stamp in stamps.items():
        if not (fitting := [order for order in orders if order in (stamp.days or {})]):
            whose = "--date-order or the heading gives" if stated else "the rows above have"
            raise table.bad(column, cell, f"is no date in the order that {whose} ({' or '.join(orders)})")
        orders = fitting
    for cell, stamp in stamps.items():
        if len({(stamp.days or {})[order] for order in orders}) > 1:
            raise table.bad(
                column, cell, f"may be more than one date: give --date-order {' or '.join(orders)}"
            )
    return orders[0]


def _from_parts(table: Table) -> Clock:
    parts = [columns(table.header, role) for role in (Role.YEAR, Role.MONTH, Role.DAY)]
    if not all(parts):
        raise FileError(table.path, f"has no column of dates among {', '.join(table.header[:12])}")
    codes, dates = pd.factorize(
        np.array(["-".join(row) for row in table.cells[:, [p[0] for p in parts]]], object)
    )
    days_s = []
    for n, text in enumerate(dates):
        stamp = parse_stamp(text)
        if not (stamp and stamp.days and "ymd" in stamp.days):
            raise FileError(table.path, f"line {table.lines[np.argmax(codes == n)]}: {text!r} is no date")
        days_s.append(stamp.days["ymd"])
    return Clock(np.array(days_s)[codes], np.full(len(codes), "", object), "", has_time=False)


def _joined(table: Table, clocks: list[Clock]) -> Clock | None:
    """One time from columns that each hold all of it, or its date, or its time of day."""
    full = [clock for clock in clocks if clock.has_date and clock.has_time]
    days = [clock for clock in clocks if not clock.has_time]
    times = [clock for clock in clocks if not clock.has_date]
    # A date beside a time of day is often saved with a midnight of its own.
    if times and not days and full and not (full[0].local_s % DAY_S).any():
        full, days = [], full
    day, time = _one(table, days), _one(table, times) if not full else None
    if time and (minutes := columns(table.header, Role.MINUTE)) and not (time.local_s % HOUR_S).any():
        for cell in pd.unique(table.cells[:, minutes[0]]):
            if not re.fullmatch(r"[0-5]?\d", cell):
                raise table.bad(minutes[0], cell, "is no minute")
        time = replace(time, local_s=time.local_s + 60 * table.cells[:, minutes[0]].astype(int))
    return _one(table, full) or (time.on(day) if time and day else time or day)


def _one(table: Table, clocks: list[Clock]) -> Clock | None:
    zoned = [clock for clock in clocks if zone_within(clock.heading) or zone_named(clock.zone[0])]
    if zoned and len(clocks) > 1 and clocks[0].has_date != clocks[0].has_time:
        zoned = []  # a UTC time of day may belong to another date than the local one
    chosen = zoned[:1] or clocks
    if any((clock.local_s != chosen[0].local_s).any() for clock in chosen[1:]):
        names = " and ".join(repr(clock.heading) for clock in chosen)
        raise FileError(table.path, f"has different times in {names}: keep one, or name them start and end")
    return chosen[0] if chosen else None


def _dated_span(
    table: Table, start: Clock, end: Clock, day: Clock | None, plain: Clock | None, options: GaugeOptions
) -> tuple[Clock, Clock]:
    """From two times of day."""
    assert day and plain
    length = (end.local_s - start.local_s - 1) % DAY_S + 1
    overnight = end.local_s <= start.local_s
    if plain.has_time and not ((plain.local_s - end.local_s) % DAY_S).any():
        end_s = plain.local_s
    elif plain.has_time and not ((plain.local_s - start.local_s) % DAY_S).any():
        end_s = plain.local_s + length
    elif overnight.any() and options.stamp is None:
        cause = "the period runs over midnight: say which day the date is with --stamp start or --stamp end"
        raise FileError(table.path, f"line {table.lines[overnight.argmax()]}: {cause}")
    else:
        end_s = day.local_s // DAY_S * DAY_S + end.local_s + DAY_S * (overnight & (options.stamp == "start"))
    heading = f"{plain.heading} {start.heading} {end.heading}"
    zone = np.where(end.zone == "", plain.zone, end.zone)
    return Clock(end_s - length, np.where(start.zone == "", zone, start.zone), heading), Clock(
        end_s, zone, heading
    )
