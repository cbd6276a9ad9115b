"""A table of any layout as one row for each amount, still on the local clock."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from hecore.errors import FileError, OtherKindOfFile
from hecore.formats.gauges import amounts, clocks
from hecore.formats.gauges.options import GaugeOptions, length_in_heading_s
from hecore.formats.gauges.positions import has_positions, listed_places, positions_deg
from hecore.formats.gauges.table import RAIN, Role, Table, columns, read_table, words
from hecore.times import DAY_S

_WANTED = "table of gauge readings: it has no header above rows with dates"
_AROUND_AN_ID = (
    r"(?i)\s*[(\[].*?[)\]]|(^|[\s_-]+)(precip[a-z]*|rain(fall)?|prcp|mm|in|inch|inches)(?=$|[\s_-])"
)


@dataclass(frozen=True)
class Reports:
    """`rows` has line, station, lat_deg, lon_deg, amount_mm, start_s, start_zone, end_s, end_zone and period_s.

    What the file does not give is NaN or ''. `zone_phrase` is where the file names a zone for all its rows.
    """

    path: Path
    kind: str
    rows: pd.DataFrame
    heading: str
    dates_only: bool
    midnights_only: bool
    zone_phrase: str | None
    notes: list[str]
    simulated: bool


def header_score(cells: list[str], below: list[list[str]]) -> int:
    timed = bool(columns(cells, *clocks.TIME_ROLES))
    rainy = bool(columns(cells, Role.RAIN, Role.VALUE))
    if not (timed or rainy) or any(clocks.is_date(cell) and not cell.isdigit() for cell in cells[:30]):
        return 0
    in_parts = all(columns(cells, role) for role in (Role.YEAR, Role.MONTH, Role.DAY))
    dated = in_parts or any(clocks.is_date(cell) for row in below for cell in row[:200])
    # A spreadsheet's count of days is refused later, by name.
    dated = dated or any(
        re.fullmatch(r"[34]\d{4}([.,]\d+)?", row[n])
        for row in below
        for n in columns(cells[: len(row)], Role.TIME)
    )
    # Named in full, it is a gauge table even if its dates are bad or it has no rows, and is told so.
    named = timed and bool(columns(cells, Role.RAIN)) and all(len(cell.split()) < 5 for cell in cells)
    named = named and all(len(row) == len(cells) and any(map(amounts.is_number, row)) for row in below[:2])
    named = named and bool(below or columns(cells, Role.STATION, Role.LAT))
    widths = [len(row) for row in below]
    if not (dated or named) or (widths and max(widths) < 2):
        return 0
    filled = sum(map(bool, cells))
    spans = not below or any(filled >= sum(map(bool, row)) - 1 for row in below[-2:])
    return timed + rainy + 2 * dated + 2 * spans + (len(cells) in widths) if dated or spans else 0


def read_reports(path: Path, options: GaugeOptions) -> Reports:
    table = _with_units_row(read_table(path, header_score, _WANTED))
    agency = amounts.recognised(table, options)
    table = agency.table if agency else _rain_rows(table)
    rain, names = ([agency.rain], None) if agency else _rain_columns(table, options)
    if not len(table.lines):
        raise FileError(path, "has a header, but no rows of rain")
    heading = table.header[rain[0]]
    if amounts.is_rate(heading) and options.amounts != "increments":
        cause = "if each is the amount that fell in its period, give --amounts increments"
        raise FileError(path, f"has rates in {heading!r}, not amounts: {cause}")
    rain_mm = amounts.amounts_mm(table, rain, options, agency.units if agency else None)
    start, end = clocks.start_and_end(table, options)
    rows = pd.DataFrame({"line": table.lines, "lat_deg": np.nan, "lon_deg": np.nan})
    for name, clock in (("start", start), ("end", end)):
        rows[f"{name}_s"] = clock.local_s if clock else np.nan
        rows[f"{name}_zone"] = clock.zone if clock else ""
    periods_s = clocks.stated_periods_s(table)
    in_heading_s = None if names else length_in_heading_s(words(heading))
    rows["period_s"] = (in_heading_s or np.nan) if periods_s is None else periods_s
    if periods_s is not None and np.isnan(periods_s).all() and not (options.period or (start and end)):
        raise FileError(path, "has a column of periods without units: write them as 1h, or give --period")
    if names:
        each = (rows.assign(station=name, amount_mm=rain_mm[:, n]) for n, name in enumerate(names))
        rows = pd.concat(each, ignore_index=True)
    else:
        if has_positions(table.header):
            rows["lat_deg"], rows["lon_deg"] = positions_deg(table)
        rows = rows.assign(station=_stations(table, rows), amount_mm=rain_mm[:, 0])
    dates_only = not any(clock and clock.has_time for clock in (start, end))
    lone = not (columns(table.header, Role.START, Role.END) or clocks.stated_stamp(table, options))
    midnights = bool(lone and end and not (end.local_s % DAY_S).any() and not any(end.zone))
    kind = agency.kind if agency else "gauge-table"
    simulated = any(words(line).startswith("simulated") for line in table.title)
    zone_phrase = clocks.stated_zone(table, end, start)
    return Reports(path, kind, rows, heading, dates_only, midnights, zone_phrase, table.notes, simulated)


def _with_units_row(table: Table) -> Table:
    """Loggers write units, and sometimes more, in rows of their own under the header."""
    header, skipped = table.header, 0
    for row in table.cells[:3]:
        if any(amounts.is_number(cell) or re.search(r"\d[-/.:]\d+[-/.:]\d", cell) for cell in row):
            break
        header = [
            f"{name} ({cell})"
            if amounts.units_within(cell) or (n in columns(header, Role.TIME) and cell)
            else name
            for n, (name, cell) in enumerate(zip(header, row, strict=True))
        ]
        skipped += 1
    return replace(table.where(np.arange(len(table.lines)) >= skipped), header=header)


def _rain_rows(table: Table) -> Table:
    """Of a table with a row for each variable."""
    for column in columns(table.header, Role.VARIABLE):
        found = pd.unique(table.cells[:, column])
        rain = [name for name in found if re.search(RAIN, words(name))]
        if len(rain) > 1:
            raise FileError(table.path, f"mixes {' and '.join(rain[:4])}: keep the rows of one")
        if rain:
            header = [*table.header]
            for n in columns(header, Role.VALUE):
                header[n] = f"{rain[0]} {header[n]}"
            return replace(table.where(table.cells[:, column] == rain[0]), header=header)
        if not columns(table.header, Role.RAIN):
            raise OtherKindOfFile(table.path, f"is a table of {', '.join(found[:6])}, with no rain")
    return table


def _rain_columns(table: Table, options: GaugeOptions) -> tuple[list[int], list[str] | None]:
    """And the station of each, where there is a column for each station."""
    header = table.header
    if options.column is not None:
        chosen = [n for n, name in enumerate(header) if words(name) == words(options.column)]
        if len(chosen) != 1:
            raise FileError(
                table.path, f"has no one column {options.column!r} for --column: {_listed(header)}"
            )
        return chosen, None
    rain = columns(header, Role.RAIN) or columns(header, Role.VALUE)
    if wide := _station_columns(table, rain, options):
        return list(wide), list(wide.values())
    if not rain:
        hint = "name its rain with --column, or give --stations if each column is a station"
        raise OtherKindOfFile(table.path, f"is a table with no column of rain ({_listed(header)}): {hint}")
    rain = [n for n in rain if not amounts.is_rate(header[n])] or rain
    # The same amounts in both units.
    if len({re.sub(_AROUND_AN_ID, "", header[n]).lower() for n in rain}) == 1 and len(rain) == 2:
        by_units = {amounts.units_within(header[n]): n for n in rain}
        if set(by_units) == {"mm", "in"}:
            rain = [by_units[options.units or "mm"]]
    if len(rain) > 1:
        choice = _listed([header[n] for n in rain])
        raise FileError(table.path, f"has several columns of rain ({choice}): choose one with --column")
    return rain, None


def _station_columns(table: Table, rain: list[int], options: GaugeOptions) -> dict[int, str]:
    header = table.header
    # A column called `Site 2` or `Gauge` is a station's own if it holds amounts.
    labels = [n for n in columns(header, Role.STATION, Role.NAME) if not _holds_amounts(table, n, options)]
    if labels or has_positions(header) or not len(table.lines):
        return {}
    taken = clocks.time_columns(table) + columns(header, Role.ZONE, Role.UNITS, Role.PERIOD)
    free = [n for n in range(len(header)) if n not in taken and header[n]]
    names = {n: re.sub(_AROUND_AN_ID, "", header[n]).strip(" _-") or header[n] for n in free}
    unknown = columns(header, Role.UNKNOWN)
    if options.stations:
        places = listed_places(options.stations, {*names.values(), *(header[n] for n in free)})
        listed = {n: name for n in free for name in (names[n], header[n]) if name in places}
        if listed:
            return {
                n: listed.get(n, names[n])
                for n in free
                if n in listed or (n in unknown and _numeric(table, n))
            }
    plain = [n for n in free if n in unknown or (re.search(r"\d", names[n]) and n not in rain)]
    said = (
        options.units or amounts.units_in_title(table) or all(amounts.units_within(header[n]) for n in plain)
    )
    if said and not rain and len(plain) == len(free) and all(_numeric(table, n) for n in free):
        return names
    return {}


def _holds_amounts(table: Table, column: int, options: GaugeOptions) -> bool:
    if not options.stations or not _numeric(table, column):
        return False
    is_place = re.search(r"\w (city|town|place)$", words(table.header[column]))
    return bool(is_place or listed_places(options.stations, [table.header[column]]))


def _numeric(table: Table, column: int) -> bool:
    cells = table.cells[:50, column]
    return any(map(amounts.is_number, cells)) or all(map(amounts.MISSING.fullmatch, cells))


def _stations(table: Table, rows: pd.DataFrame) -> pd.Series:
    """By id, or by name, or by position; the rows of a file with none of these are one station's."""
    labels = columns(table.header, Role.STATION, Role.NAME)
    # A bare `id` beside another label may only count the rows.
    labels.sort(key=lambda n: (words(table.header[n]) in ("id", "no", "nr"), -np.sign(_repeats(table, n))))
    if len(labels) == 1 and not has_positions(table.header) and _counts_rows(table, labels[0]):
        labels = []
    if not labels and not has_positions(table.header):
        texts = [n for n in columns(table.header, Role.UNKNOWN) if n not in clocks.time_columns(table)]
        labels = [n for n in texts if table.header[n] and not _numeric(table, n)][:1]
    place = rows.lat_deg.astype(str) + "," + rows.lon_deg.astype(str)
    if not labels or (
        has_positions(table.header) and _counts_rows(table, labels[0]) and place.duplicated().any()
    ):
        return place.fillna("") if has_positions(table.header) else pd.Series(table.path.stem, rows.index)
    names = pd.Series(table.cells[:, labels[0]])
    if (nameless := (names == "") & rows.lat_deg.isna()).any():
        raise table.where(nameless.to_numpy()).bad(labels[0], "", "names no station")
    return names.where(names != "", place)


def _repeats(table: Table, column: int) -> int:
    return len(table.lines) - len(set(table.cells[:, column]))


def _counts_rows(table: Table, column: int) -> bool:
    bare = re.fullmatch(r"((row|record|obs|reading) )?(id|no|nr)", words(table.header[column]))
    return bool(bare) and not _repeats(table, column) and all(map(str.isdigit, table.cells[:, column]))


def _listed(names: list[str]) -> str:
    return ", ".join(name[:40] for name in names[:10]) + (", ..." if len(names) > 10 else "")
