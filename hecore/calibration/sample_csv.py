"""A user's sample as text. The gauge reader finds the header; Arrow reads the rows, which may be millions."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import compute, csv

from hecore.calibration.method import COMMON_COLUMNS, ENVIRONMENT_COLUMNS
from hecore.calibration.sample_checks import INFRARED_BAND, LABELS, check_rate_units
from hecore.errors import FileError, InputError, OtherKindOfFile
from hecore.formats.gauges.table import decoded, find_header
from hecore.formats.signature import require_few

LARGEST_BYTES = 500_000_000
_MOST_COLUMNS, _LONGEST_HEADING = 1000, 200
_TAIL_CHARACTERS = 10_000
_NAMED = (*COMMON_COLUMNS, *ENVIRONMENT_COLUMNS, "dbz")
_SYNONYMS = {"latitude": "lat", "longitude": "lon", "datetime": "time", "timestamp": "time"}
_MISSING = pa.array(
    ["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "missing", "-", "--", ".", "?", "\\n"]
)
_HEADING = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]])?", re.DOTALL)
_NUMBER = r"^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)$"
_COMMENTS = re.compile(r"^[ \t]*(#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?)|```).*", re.MULTILINE)
_SUMMARY = re.compile(r'(?i)[ "]*(grand )?(totals?|sum|mean|average|max(imum)?|min(imum)?|count):?[ "]*')
_OTHER_UNITS = {"pw": re.compile(r"(?i)cm|m|in|inch(es)?"), "time": re.compile(r"(?i)(?!utc$|gmt$|z$|iso).+")}


def is_sample_csv(path: Path) -> bool:
    """A table with an infrared band, which gauges' tables lack."""
    found = find_header(path, _score)
    return found is not None and any(INFRARED_BAND.fullmatch(_name_of(cell)) for cell in found[2])


def read_csv(path: Path) -> pd.DataFrame:
    if (found := find_header(path, _score)) is None:
        cause = "is no sample: it is not Parquet, and no line names columns such as reference and C14"
        raise OtherKindOfFile(path, cause)
    if (size := path.stat().st_size) > LARGEST_BYTES:
        limit = f"{LARGEST_BYTES / 1e6:.0f} MB"
        raise FileError(
            path, f"is {size / 1e6:.0f} MB, and a CSV may be {limit}: split it, or save it as Parquet"
        )
    at, separator, header = found
    names = [_name_of(cell) for cell in header]
    try:
        require_few(len(names), _MOST_COLUMNS, "columns")
        for name, cell in zip(names, header, strict=True):
            _check_heading(name, cell, names)
        cells = _cells(_body(path, at, separator), separator, len(names))
        numeric = (cells.column(n) for n, name in enumerate(names) if name not in LABELS)
        mark = decimal_mark(numeric, separator)
        columns = {name: _values(name, cells.column(n), mark) for n, name in enumerate(names) if name}
    except InputError as error:
        raise FileError(path, str(error)) from error
    return pd.DataFrame({name: values.to_pandas() for name, values in columns.items() if values is not None})


def _parts(heading: str) -> tuple[str, str]:
    """The name, and the units in brackets."""
    parts = _HEADING.fullmatch(heading.strip()[:_LONGEST_HEADING])
    return (parts[1], parts[2] or "") if parts else (heading, "")


def _name_of(heading: str) -> str:
    name = re.sub(r"[\s-]+", "_", _parts(heading)[0].lower())
    return re.sub(r"(?<![a-z])c(?=\d\d)", "C", _SYNONYMS.get(name, name))


def _score(cells: list[str], below: list[list[str]]) -> int:
    names = [_name_of(cell) for cell in cells]
    return sum(name in _NAMED or INFRARED_BAND.fullmatch(name) is not None for name in names)


def _check_heading(name: str, heading: str, names: list[str]) -> None:
    units = _parts(heading)[1]
    if name and names.count(name) > 1:
        raise InputError(f"has two columns named {name}")
    if units and name == "reference":
        check_rate_units(units)
    if name in _OTHER_UNITS and _OTHER_UNITS[name].fullmatch(units):
        raise InputError(f"{name} is in {units}, and must be in {'mm' if name == 'pw' else 'UTC'}")


def _body(path: Path, at: int, separator: str) -> bytes:
    """The rows below the header, in UTF-8, without comments or the header's repeats."""
    text = decoded(path.read_bytes()).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    *above, text = (text + "\n").split("\n", at + 1)
    text = text.replace("\ufeff", "").replace(above[-1] + "\n", "").replace("−", "-").replace("\xa0", " ")
    text = text.replace("\u202f", " ")
    if "#" in text or "`" in text:
        text = _COMMENTS.sub("", text)
    text = _without_summary(text, separator)
    if separator == " ":
        text = re.sub(r"(?<=-\d\d) (?=\d\d:\d)", "T", text)
        text = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text))
    elif '"' in text:
        text = re.sub(rf'{re.escape(separator)} +"', f'{separator}"', text)
    return text.encode(errors="replace")


def _without_summary(text: str, separator: str) -> str:
    """A spreadsheet's closing row of totals would be fitted as one more match."""
    tail = text[-_TAIL_CHARACTERS:].split("\n")
    while len(tail) > 1:
        first = tail[-1].strip(f"{separator} ").split(separator)[0]
        if first and not _SUMMARY.fullmatch(first):
            break
        tail.pop()
    return text[:-_TAIL_CHARACTERS] + "\n".join(tail) + "\n"


def _cells(body: bytes, separator: str, width: int) -> pa.Table:
    if not body.strip():
        raise InputError("has a header and no rows")
    names, ragged = [str(n) for n in range(width)], []

    def on_ragged(row: csv.InvalidRow) -> str:
        if row.text.strip(f"{separator} \t"):
            ragged.append(row)
        return "error" if ragged else "skip"

    try:
        return csv.read_csv(
            pa.BufferReader(body),
            csv.ReadOptions(column_names=names, use_threads=False),
            csv.ParseOptions(delimiter=separator, invalid_row_handler=on_ragged),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid as error:
        if not ragged:
            raise InputError(f"cannot be read as a table: {str(error)[:120]}") from error
        row = ragged[0]
        cause = f"has {row.actual_columns} fields, but the header names {width}"
        raise InputError(f"row {row.number} ({row.text[:40]!r}) {cause}") from error


def _values(name: str, cells: pa.ChunkedArray, mark: str | None) -> pa.ChunkedArray | None:
    """None for a column of remarks."""
    text = compute.ascii_trim_whitespace(cells)
    lower = compute.ascii_lower(text)
    is_missing = compute.is_in(lower, _MISSING)
    if name in LABELS:
        return compute.if_else(is_missing, None, text).dictionary_encode()
    numerals = compute.if_else(is_missing, None, lower)
    if mark != ",":
        with suppress(pa.ArrowInvalid):
            return numerals.cast(pa.float64())
    numerals = plain_numerals(numerals, mark)
    try:
        return numerals.cast(pa.float64())
    except pa.ArrowInvalid:
        is_number = compute.match_substring_regex(numerals, _NUMBER)
    is_named = name in _NAMED or INFRARED_BAND.match(name)
    if not is_named and compute.mean(is_number.cast(pa.int8())).as_py() < 0.5:
        return None
    row = compute.index(is_number, False).as_py()
    raise InputError(f"row {row + 1}: {text[row].as_py()[:40]!r} in column {name} is not a number")


# The numbers of a sample's CSV, with either decimal mark and any marks between thousands.

_ROWS_LOOKED_AT = 10_000
_OTHER_MARK = {".": ",", ",": "."}


def decimal_mark(columns: Iterable[pa.ChunkedArray], separator: str) -> str | None:
    """The mark that the numbers show to be the decimal one: `1,016` shows nothing, but `1,5` does."""
    heads = [compute.ascii_trim_whitespace(column[:_ROWS_LOOKED_AT]) for column in columns]
    shown = [mark for mark in _OTHER_MARK if any(_shows(mark, head) for head in heads)]
    if not shown and separator == ",":
        return "."
    return shown[0] if len(shown) == 1 else None


def plain_numerals(text: pa.ChunkedArray, mark: str | None) -> pa.ChunkedArray:
    """With a decimal point, and nothing between the thousands. With no `mark`, either is the decimal one."""
    between = f"[ '{_OTHER_MARK[mark] if mark else ''}]"
    is_grouped = compute.match_substring_regex(text, rf"^[-+]?[1-9]\d{{0,2}}({between}\d{{3}})+([.,]\d*)?$")
    if compute.any(is_grouped).as_py():
        text = compute.if_else(is_grouped, compute.replace_substring_regex(text, between, ""), text)
    return compute.replace_substring(text, ",", ".")


def _shows(mark: str, cells: pa.ChunkedArray) -> bool:
    grouped = rf"\d+([ '{_OTHER_MARK[mark]}]\d{{3}})+"
    pattern = rf"^[-+]?(\d*[{mark}](\d\d?|\d{{4,}})|(0|\d{{4,}}|{grouped})[{mark}]\d+)$"
    return bool(compute.any(compute.match_substring_regex(cells, pattern)).as_py())
