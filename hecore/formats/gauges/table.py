"""A text file as a header and rows of cells, however it was saved, and what each column holds."""

import codecs
import csv
import re
import unicodedata
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from operator import itemgetter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hecore.errors import FileError, OtherKindOfFile
from hecore.formats.signature import container_of

LARGEST_BYTES = 50_000_000
# Short rows are filled out to the header's width, so bytes alone do not bound the memory.
_MOST_LINES, _MOST_CELLS = 5_000_000, 50_000_000
_HEAD_BYTES = 256_000
_HEAD_LINES = 400
_SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|", _SPACES)
_COMMENT = re.compile(r'\s*"?(#|//|%|!|```)')
_LINE_END = re.compile(r"\r\r\n|\r\n|\r|\n")
_STRAY_BYTES = re.compile(r"[\udc80-\udcff]+")
_RDB_WIDTH = re.compile(r"\d+[sdn]")
_VALUE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d")
_FOOTER = re.compile(r"(?i)(grand |sub)?(totals?|sum|summe|mean|average|max(imum)?|min(imum)?|count)\W*")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# How like a header some cells are, given the rows below them; 0 for not at all.
HeaderScore = Callable[[list[str], list[list[str]]], int]


@dataclass(frozen=True)
class Table:
    """`cells` is rows by columns of trimmed text, `lines` each row's line, and `title` the lines above."""

    path: Path
    title: list[str]
    header: list[str]
    cells: NDArray
    lines: NDArray
    notes: list[str]

    def where(self, kept: NDArray) -> "Table":
        return Table(self.path, self.title, self.header, self.cells[kept], self.lines[kept], self.notes)

    def bad(self, column: int, text: str, cause: str) -> FileError:
        """Names the first line with this text in this column."""
        line = self.lines[np.argmax(self.cells[:, column] == text)]
        return FileError(self.path, f"line {line}: {text[:40]!r} in column {self.header[column]!r} {cause}")


def find_header(path: Path, score: HeaderScore) -> tuple[int, str, list[str]] | None:
    """The index of the header's line, its separator and its cells, from the start of the file alone."""
    if container_of(path) is not None:
        return None
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    text = decoded(head)
    if not text.strip() or re.search(r"[\x01-\x08\x0e-\x19]", text[:4000]):
        return None
    lines = _LINE_END.split(text)[:_HEAD_LINES]
    best, found = 0, None
    for separator in _SEPARATORS:
        if separator == _SPACES and found:
            break
        rows = [(n, _split(line, separator)) for n, line in enumerate(lines) if line.strip()]
        # A line that starts with a bar is a table in prose.
        rows = [(n, cells) for n, cells in rows if any(cells) and not lines[n].startswith("|")]
        plain = [(n, cells) for n, cells in rows if not _COMMENT.match(lines[n]) or _is_numbered(cells)]
        for n, cells in rows:
            commented = _COMMENT.match(lines[n]) is not None
            cells = [cells[0].lstrip("#/%! "), *cells[1:]]
            cells = cells[1:] if separator == _SPACES and not cells[0] else cells
            # Nearly every line is a row of values, and a header's first cells hold no date.
            if sum(map(bool, cells)) < 2 or any(map(_VALUE.match, cells[:2])):
                continue
            first = bisect_right(plain, n, key=itemgetter(0))
            below = [row for _, row in plain[first : first + 5]]
            if (separator == _SPACES or commented) and any(len(row) != len(cells) for row in below[:2]):
                continue
            # A commented header is the last resort.
            if (points := 2 * score(cells, below) - commented) > best:
                best, found = points, (n, separator, cells)
    return found


def read_table(path: Path, score: HeaderScore, wanted: str) -> Table:
    found = find_header(path, score)
    if found is None:
        raise OtherKindOfFile(path, f"is no {wanted}")
    if (size := path.stat().st_size) > LARGEST_BYTES:
        limit = f"{LARGEST_BYTES / 1e6:.0f} MB"
        raise FileError(path, f"is {size / 1e6:.0f} MB, and a table may be {limit}: split it by month")
    at, separator, header = found
    most_lines = min(_MOST_LINES, _MOST_CELLS // len(header))
    lines = _LINE_END.split(decoded(path.read_bytes()), most_lines + 1)
    if len(lines) > most_lines + 1:
        raise FileError(
            path, f"its lines of {len(header):,} cells are over the limit of {most_lines:,}: split it"
        )
    notes: list[str] = []
    rows = list(_rows(path, lines, at + 1, separator, len(header), notes))
    while rows and _is_footer(rows[-1][1]):
        rows.pop()
    width = len(header)
    kept, numbers = [], []
    for line, cells in rows:
        if cells[:width] == header or all(map(_RDB_WIDTH.fullmatch, cells[:3])):
            continue
        if cells[0] == header[0] == "agency_cd":
            raise FileError(path, f"line {line}: a site with other columns starts: save each site by itself")
        cut = (
            len(cells) < width and (line == len(lines) or separator == _SPACES) and any(header[len(cells) :])
        )
        if cut or any(cells[len(header) :]) or (not header[-1] and _spills(header, cells)):
            raise FileError(
                path, f"line {line} has {len(cells)} fields, but the header names {_named(header)}"
            )
        kept.append(cells[:width] + [""] * (width - len(cells)))
        numbers.append(line)
    title = [" ".join(_split(line, separator)).strip() for line in lines[:at]]
    return Table(
        path, title, header, np.array(kept, object).reshape(-1, width), np.array(numbers, int), notes
    )


def _named(header: list[str]) -> int:
    return max(n for n, name in enumerate(header, 1) if name)


def _spills(header: list[str], cells: list[str]) -> bool:
    return len(cells) != len(header) and any(cells[_named(header) :])


def _is_numbered(cells: list[str]) -> bool:
    """A row whose station is `#12`, or whose first cell is a spreadsheet's `#N/A`."""
    return len(cells) > 2 and re.fullmatch(r"#(\d{1,6}|N/A)", cells[0]) is not None


def _is_footer(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    if len(filled) == 1 and not _FOOTER.fullmatch(filled[0]):
        return not filled[0][0].isdigit() and " " in filled[0] and not re.search(r"[,;\t]\S", filled[0])
    return _FOOTER.fullmatch(filled[0]) is not None and len(filled) < len(cells)


def _rows(
    path: Path, lines: list[str], first: int, separator: str, width: int, notes: list[str]
) -> Iterator[tuple[int, list[str]]]:
    body = lines[first:]
    for n, line in enumerate(body):
        if _COMMENT.match(line) and not _is_numbered(cells := _split(line, separator)):
            body[n] = ""
            if len(cells) == width and sum(map(bool, cells)) > 2 and not notes:
                notes.append(f"rows that are commented out, from line {first + n + 1}, are left out")
    if separator == _SPACES:
        yield from ((n, _split(line, _SPACES)) for n, line in enumerate(body, first + 1) if line.strip())
        return
    reader = csv.reader((line + "\n" for line in body), delimiter=separator, skipinitialspace=True)
    line_number = first + 1
    try:
        for cells in reader:
            spans = first + reader.line_num > line_number
            # A stray quote would swallow the rows down to the next one.
            if spans and any(cell.count(separator) >= width - 1 and "\n" in cell for cell in cells):
                raise FileError(path, f"line {line_number}: a quote is opened and not closed")
            if any(cells := [_trimmed(cell) for cell in cells]):
                yield line_number, cells
            line_number = first + reader.line_num + 1
    except csv.Error as error:
        raise FileError(path, f"line {line_number}: a quote is opened and not closed") from error


def _split(line: str, separator: str) -> list[str]:
    line = line[:50_000]
    if separator == _SPACES:
        cells = re.findall(r'"[^"]*"|\S{0,40}\d[-/.]\d\S{0,40} \d\d?:\d\S*(?: [AP]M\b)?|\S+', line)
        return [_trimmed(cell.strip('"')) for cell in cells]
    return [_trimmed(cell) for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


@lru_cache(maxsize=1 << 16)  # cells repeat, and so share their memory
def _trimmed(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_LOOKALIKES)
    cell = cell.strip()
    # How a spreadsheet is made to keep leading zeros.
    if cell[:1] in ("'", "="):
        return cell[2:-1] if cell.startswith('="') else cell.strip("'")
    return cell


_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None}
)


def _mixed(data: bytes) -> str:
    """Windows-1252 for only those bytes that are no UTF-8: one of them must not rename every station."""
    text = data.decode("utf-8-sig", "surrogateescape")
    return _STRAY_BYTES.sub(
        lambda run: run[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text
    )


def decoded(data: bytes) -> str:
    """A wrong code page can spoil a name, but no number."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 3:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = codecs.getincrementaldecoder(encoding or "utf-8-sig")().decode(data)
    except UnicodeError:
        text = data.decode(encoding, "replace") if encoding else _mixed(data)
    return text.rstrip("\x1a").replace("\0", "")


# What a column holds, by its name.


class Role(Enum):
    RAIN = auto()
    VALUE = auto()  # may be rain, where nothing else is
    STATION = auto()
    NAME = auto()
    LAT = auto()
    LON = auto()
    TIME = auto()
    START = auto()
    END = auto()
    YEAR = auto()
    MONTH = auto()
    DAY = auto()
    HOUR = auto()
    MINUTE = auto()
    ZONE = auto()
    UNITS = auto()
    PERIOD = auto()
    VARIABLE = auto()
    OTHER = auto()  # known not to be rain
    UNKNOWN = auto()


RAIN = (
    r"\b(\w*precip\w*|rain(fall)?(mm|in)?|prcp|prec|pcpn?|ppt|qpe|rr|lluvia|chuva|pluie|pioggia"
    r"|niederschlag\w*|regen(menge)?|neerslag|nedbor)\b"
)
_TIME = r"\b(date\w*|time(stamp)?|valid|obstime|epoch|datum|zeit\w*|uhrzeit|fecha|data|hora|heure|ora|ts)\b"
_SITE = r"(stations?|stn|sta|site|gauge|gage|sensor|location|estacion|estacao|stazione|posto?e?|pluviometro)"
_ID = r"(id|ids|code|codigo|no|nr|num|number|identifier)"
_CLOCK_ZONE = r"( (utc|gmt|z|local|lst|[a-z]{1,2}[sd]t))?"
# The first that matches.
_ROLES = (
    (Role.OTHER, r"\b(flags?|qc|quality|qual|attributes|status|remarks?|comments?|notes?|backup)\b"),
    (Role.ZONE, r"^(tz|tz cd|time ?zone|(utc|gmt|tz) offset( h| hours)?)$"),
    (Role.OTHER, r"\b(cd|type|prob\w*|chance|snow\w*|normal|created|updated|received|elev\w*|alt(itude)?)\b"),
    (Role.UNITS, rf"^({RAIN} )?(units?|uom|einheit|unidad)$"),
    (Role.PERIOD, r"^(accum\w* )?(period|duration|interval)( length)?( (s|seconds|mins?|minutes|h|hrs?|hours|days))?$"),
    (Role.STATION, rf"^rain {_SITE}( {_ID})?$"),
    (Role.RAIN, RAIN),
    (Role.LAT, r"\b(lat|latitud\w*|breite\w*)\b|^y$"),
    (Role.LON, r"\b(lon|long|lng|longitud\w*|lange\w*)\b|^x$"),
    (Role.START, r"\b(start\w*|begin\w*|from|von|inicio|debut)\b"),
    (Role.END, r"\b(end|ends|ending|endtime|enddate|until|bis|fin|stop)\b|^(date |time )?to$"),
    (Role.YEAR, r"^(year|yr|yyyy|jahr|ano|annee)$"),
    (Role.MONTH, r"^(month|mon?|monat|mes|mois)$"),
    (Role.DAY, r"^(day|dy|dd|tag|dia|jour)$"),
    (Role.HOUR, rf"^(hour|hr|hh|stunde){_CLOCK_ZONE}$"),
    (Role.MINUTE, r"^(minute|min|mi)$"),
    (Role.TIME, rf"{_TIME}|^(utc|gmt|hhmm|when|observed( at)?)$"),
    (Role.STATION, rf"^{_SITE} ?{_ID}?$|\b{_ID}$|^{_ID} {_SITE}$|^(nwsli|stid|lid|wban|icao|wmo|skn)$"),
    (Role.NAME, r"\b(name|nombre|nome?|place|city|town)\b|^stationname$"),
    (Role.VARIABLE, r"^(variable|parameter|param|element|datatype)$"),
    (Role.OTHER, r"\b(te?mp\w*|tmax|tmin|humid\w*|rh|wind\w*|pres\w*|dew\w*|batt\w*|level|stage|flow|evap\w*)\b"),
    (Role.VALUE, r"^(\w+ )?(amount|value|total|depth|accum\w*|cumul\w*|valor|wert)\b|^(p )?(mm|in|inch|inches)$"),
)  # fmt: skip


def words(heading: str) -> str:
    """`HourlyPrecip_24h (mm)` is `hourly precip 24 h mm`."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", heading) if not unicodedata.combining(c))
    plain = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain)
    return " ".join(re.findall(r"[^\W\d_]+|\d+", plain.lower()))


@lru_cache(maxsize=4096)
def role_of(heading: str) -> Role:
    name = words(heading[:200])
    return next((role for role, pattern in _ROLES if re.search(pattern, name)), Role.UNKNOWN)


def columns(header: list[str], *roles: Role) -> list[int]:
    return [n for role in roles for n, heading in enumerate(header) if role_of(heading) is role]
