"""Cells of rain as millimetres, and NaN where there is no reading. NOAA and the USGS have codes of their own."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hecore.errors import FileError, OtherKindOfFile
from hecore.formats.gauges.clocks import parse_stamp
from hecore.formats.gauges.options import US_ONLY, GaugeOptions, utc_s, zone_named
from hecore.formats.gauges.table import RAIN, Role, Table, columns, words
from hecore.times import DAY_S, HOUR_S

MM_IN = {"mm": 1.0, "in": 25.4, "cm": 10.0, "0.1 mm": 0.1, "0.01 in": 0.254}
MISSING = re.compile(
    r"(?i)|n\.?/?[ad]\.?|#n/a|nan|null|none|mm?|miss(ing)?|msg|no ?data|s/d|\\n|<na>|[-—*?./x]+"
    r"|eqp|ice|ssn|dis|mnt|tst"  # why the USGS has no value
)
_TRACE = re.compile(r"(?i)tr?\.?|traces?|<\s*0?[.,]\d+")
_NUMBER = re.compile(r"(?i)([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*(mm|cm|in|inch|inches|\")?")
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_CODE = re.compile(r"9{3,}([.,][09]+)?|32767|65535")
_FLAG_WORDS = {"flag", "qc", "quality", "status"}
_NO_READING = {"m", "missing", "bad", "invalid", "error", "fail", "failed", "offline"}
_RATE = r"\b(rate|intensity|(mm|in|inch|inches) (per )?(h|hr|hour)|mmh|mmhr)\b"


def units_within(text: str) -> str | None:
    name = words(text)
    # As in `rain in mm`, `rain in the last hour` and `in Hilo`; and the mm of a date.
    name = re.sub(
        r"\bin (?=mm|cm|milli|centi|inch|the\b|last\b|past\b)|\b(dd|yyyy|hh) mm\b|\bmm dd\b", "", name
    )
    mm = re.search(r"\b(rain(fall)?|precip)?mm\b|\bmil+imet", name)
    inches = re.search(r"\binch|\b(rain|precip)in\b|\bin$|\bin (\d+ [a-z]+|per \w+|h|hr|day)$", name)
    inches = inches or re.search(r"(?i)[(\[]in\.?[)\]]|_in_(?!mm|cm|milli)|\(\"\)", text)
    if re.fullmatch(r".* in \d+ (h|hrs?|hours?|min|minutes)", text.lower()):
        inches = re.search(r"\binch", name)
    if mm and inches:
        return None
    if scale := re.search(r"\b(tenths?|hundredths?|0 0?1|1 100?|x 100?|10 ths)\b(?! (h|hr|min)\b)", name):
        tenths = scale[1] in ("tenth", "tenths", "0 1", "1 10", "10 ths")
        hundredths = scale[1] in ("hundredth", "hundredths", "0 01", "1 100")
        return "0.1 mm" if mm and tenths else "0.01 in" if inches and hundredths else None
    return "mm" if mm else "in" if inches else "cm" if re.search(r"\bcm\b|\bcentimet", name) else None


def units_in_title(table: Table) -> str | None:
    lines = [line for line in table.title if re.search(rf"{RAIN}|\b(units?|amounts?|values)\b", words(line))]
    # An 8 inch funnel, or a bucket that tips at 0.1 mm, says nothing sure of the table's units.
    found = {None if re.search(r"(?i)\d[ -]*(mm|cm|in)", line) else units_within(line) for line in lines}
    found -= {None}
    return found.pop() if len(found) == 1 else None


def is_rate(heading: str) -> bool:
    return re.search(_RATE, words(heading)) is not None


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def amounts_mm(
    table: Table, rain: list[int], options: GaugeOptions, known_units: str | None = None
) -> NDArray:
    """Rows by columns. A trace is 0; a negative number or a run of nines is a code for no reading."""
    decimal = options.decimal or _decimal_mark(table, rain)
    return np.column_stack([_column_mm(table, n, options, known_units, decimal) for n in rain])


def _decimal_mark(table: Table, rain: list[int]) -> str | None:
    """From the numbers that can only be read one way."""
    cells = pd.unique(table.cells[:, rain + columns(table.header, Role.LAT, Role.LON)].ravel())
    numbers = [match[1] for cell in cells if (match := _NUMBER.fullmatch(cell))]
    marks = {mark for n in numbers if not _MAYBE_THOUSANDS.fullmatch(n) for mark in ".," if mark in n}
    return None if len(marks) == 2 else "comma" if marks == {","} else "point" if marks else "unseen"


def _column_mm(
    table: Table, column: int, options: GaugeOptions, known_units: str | None, decimal: str | None
) -> NDArray:
    codes, cells = pd.factorize(table.cells[:, column])
    values = np.full(len(cells), np.nan)
    suffixes = np.full(len(cells), "", object)
    for n, cell in enumerate(cells):
        if match := _NUMBER.fullmatch(cell):
            suffixes[n] = "in" if match[2] == '"' else match[2] or ""
            if not _CODE.fullmatch(match[1]):
                values[n] = _number(table, column, cell, match[1], decimal, options)
        elif _TRACE.fullmatch(cell):
            values[n] = 0
        elif not MISSING.fullmatch(cell):
            raise table.bad(
                column, cell, "is no amount of rain, nor a mark such as T (trace) or NA (missing)"
            )
    values = np.where(values < 0, np.nan, np.abs(values))[codes]
    values[_flagged_missing(table, column)] = np.nan
    written = suffixes[codes]
    for units_column in columns(table.header, Role.UNITS):
        written = np.where(written == "", table.cells[:, units_column], written)
    stated = known_units or units_within(table.header[column]) or units_in_title(table)
    for text in pd.unique(written[np.isfinite(values)]):
        rows = (written == text) & np.isfinite(values)
        units = units_within(text) if text else stated
        where = f"line {table.lines[rows.argmax()]}: " if text else ""
        name = repr(table.header[column])
        if text and not units:
            raise FileError(table.path, f"{where}{text!r} is no unit of rain that is read: use mm or in")
        if units and options.units and units != options.units:
            raise FileError(table.path, f"{where}gives {name} in {units}, but --units says {options.units}")
        if not (units := units or options.units):
            raise FileError(table.path, f"does not give the units of {name}: give --units mm or --units in")
        values[rows] *= MM_IN[units]
        # NOAA's code for a missing amount in inches.
        values[rows & (units == "in") & np.isclose(values, 99.99 * 25.4)] = np.nan
    return values


def _flagged_missing(table: Table, column: int) -> NDArray:
    """A logger may write 0, and say in a column of flags that there was no reading."""
    flagged = np.zeros(len(table.lines), bool)
    own = set(words(table.header[column]).split())
    for n in columns(table.header, Role.OTHER):
        name = set(words(table.header[n]).split())
        if name & _FLAG_WORDS and name <= _FLAG_WORDS | own:
            flagged |= np.array([cell.lower() in _NO_READING for cell in table.cells[:, n]], bool)
    return flagged


def _number(
    table: Table, column: int, cell: str, digits: str, decimal: str | None, options: GaugeOptions
) -> float:
    if _MAYBE_THOUSANDS.fullmatch(digits):
        mark = "comma" if "," in digits else "point"
        if options.decimal not in (None, mark):
            return float(re.sub("[.,]", "", digits))
        if mark != decimal and (mark, decimal) != ("point", "unseen"):
            raise table.bad(
                column, cell, "may be thousands or a decimal: give --decimal point or --decimal comma"
            )
    return float(digits.replace(",", "."))


# NOAA's Local Climatological Data and the USGS's RDB, cut down to plain tables of rain.


class Agency(NamedTuple):
    kind: str
    table: Table
    rain: int
    units: str | None


def recognised(table: Table, options: GaugeOptions) -> Agency | None:
    # Of a name that comes twice, the first.
    at = {words(name).replace(" ", ""): n for n, name in reversed(list(enumerate(table.header)))}
    if {"date", "reporttype", "hourlyprecipitation"} <= at.keys():
        return _lcd(table, at, options)
    if {"siteno", "datetime"} <= at.keys() and ("agencycd" in at or "tzcd" in at):
        return _rdb(table, at, options)
    return None


def _lcd(table: Table, at: dict[str, int], options: GaugeOptions) -> Agency:
    """Only routine reports (FM-15) count: the special ones between them hold the hour's total so far."""
    table = table.where(
        np.array([cell.upper() == "FM-15" for cell in table.cells[:, at["reporttype"]]], bool)
    )
    if not len(table.lines):
        raise FileError(table.path, "is Local Climatological Data with no hourly reports (FM-15)")
    names = [name for name in ("station", "date", "latitude", "longitude") if name in at]
    station = table.cells[:, at["station"]] if "station" in at else np.full(len(table.lines), "")
    stamps = [parse_stamp(cell) for cell in table.cells[:, at["date"]]]
    clock_s = np.array([(stamp and stamp.clock_s) or 0 for stamp in stamps])
    amounts = list(table.cells[:, at["hourlyprecipitation"]])
    if suspect := sum(bool(re.fullmatch(r"(?i)([\d.,]+|T)s", cell)) for cell in amounts):
        table.notes.append(f"{suspect} amount(s) that NOAA marks as suspect are kept")
    amounts = [re.sub(r"(?i)^([\d.,]+|T)s$", r"\1", cell) for cell in amounts]
    zones = np.full(len(station), "", object)
    for name in set(station):
        rows = station == name
        remarks = table.cells[rows, at["rem"]] if "rem" in at else []
        zones[rows] = _standard_time(table, clock_s[rows], list(remarks), options)
    cells = np.column_stack([table.cells[:, [at[name] for name in names]], zones, np.array(amounts, object)])
    plain = Table(table.path, [], [*names, "tz", "HourlyPrecipitation"], cells, table.lines, table.notes)
    # Version 1 has ids of eleven digits, and inches. Version 2 has other ids, and may be metric.
    units = "in" if all(re.fullmatch(r"[\dA]\d{10}", name) for name in set(station)) else None
    return Agency("noaa-lcd", plain, len(names) + 1, units)


def _standard_time(table: Table, clock_s: NDArray, remarks: list[str], options: GaugeOptions) -> str:
    """LCD keeps local standard time all year. The METAR in its remarks has the same moment in UTC."""
    times = [re.search(r"\b\d\d(\d\d)(\d\d)Z\b", remark) for remark in remarks]
    ahead_s = [
        local_s - int(utc[1]) * HOUR_S - int(utc[2]) * 60
        for local_s, utc in zip(clock_s, times, strict=False)
        if utc
    ]
    given_s = None
    if options.time_zone and (zone := zone_named(options.time_zone)):
        # Standard time is the lesser offset of January's and July's.
        noons_s = np.array([pd.Timestamp(day).timestamp() for day in ("2020-01-15", "2020-07-15")])
        given_s = (noons_s - utc_s(noons_s, zone)[0]).min()
    found_s = given_s
    if ahead_s:
        usual_s = pd.Series(np.round(np.array(ahead_s) / 900) * 900).mode()[0]
        found_s = (usual_s + 11.5 * HOUR_S) % DAY_S - 11.5 * HOUR_S
    if found_s is None:
        return ""
    offset = (
        f"{'-' if found_s < 0 else '+'}{int(abs(found_s) // HOUR_S):02}:{int(abs(found_s) % HOUR_S // 60):02}"
    )
    if given_s not in (None, found_s):
        table.notes.append(f"its METARs show that it keeps UTC{offset}, so --time-zone is not used")
    return offset


def _rdb(table: Table, at: dict[str, int], options: GaugeOptions) -> Agency | None:
    """Parameter 00045 is precipitation, in inches."""
    rain = [n for n, name in enumerate(table.header) if re.search(r"(^|[_ ])00045([_ ]00006)?$", name)]
    if options.column:
        rain = [n for n in rain if table.header[n] == options.column]
        if not rain:
            return None
    if not rain:
        raise OtherKindOfFile(table.path, "is a USGS file with no precipitation (parameter 00045)")
    if len(rain) > 1:
        names = ", ".join(table.header[n] for n in rain)
        raise FileError(table.path, f"has several columns of rain ({names}): choose one with --column")
    zones = table.cells[:, at["tzcd"]] if "tzcd" in at else [""] * len(table.lines)
    offsets = np.array([US_ONLY.get(zone.upper(), zone) for zone in zones], object)
    cells = np.column_stack([table.cells[:, [at["siteno"], at["datetime"], rain[0]]], offsets])
    header = ["site_no", "datetime", table.header[rain[0]], "tz_cd"]
    return Agency("usgs-rdb", Table(table.path, [], header, cells, table.lines, table.notes), 2, "in")
