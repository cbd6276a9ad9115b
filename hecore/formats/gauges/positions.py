"""Where the stations are: from the readings' own table, or from a list of stations."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hecore.errors import FileError, OtherKindOfFile
from hecore.formats.gauges.amounts import MISSING
from hecore.formats.gauges.table import Role, Table, columns, read_table, words

# Ours: entries this close, about 1 km, are one gauge.
SAME_PLACE_DEG = 0.01
_PART = r"(\d+(?:\.\d*)?|\.\d+)"
_ANGLE = re.compile(rf"([nsew+-]?)\s*{_PART}(?:[°º:d\s]+{_PART}(?:['′:m\s]+{_PART})?)?[°º'′\"″\s]*([nsew]?)")

Places = dict[str, list[tuple[float, float]]]


def has_positions(header: list[str]) -> bool:
    return bool(columns(header, Role.LAT) and columns(header, Role.LON))


def list_header_score(cells: list[str], below: list[list[str]]) -> int:
    if not (has_positions(cells) and len(cells) > 2):
        return 0
    lat = _best(cells, Role.LAT)
    return int(any(len(row) > lat and _angle(row[lat]) for row in below))


def positions_deg(table: Table) -> tuple[NDArray, NDArray]:
    """Each row's latitude and longitude, or NaN."""
    lat, lon = _degrees(table, Role.LAT, 90), _degrees(table, Role.LON, 360)
    # Databases fill an unknown position with zeros.
    unknown = np.isnan(lat + lon) | ((lat == 0) & (lon == 0))
    return np.where(unknown, np.nan, lat), np.where(unknown, np.nan, np.where(lon > 180, lon - 360, lon))


def one_place(places: list[tuple[float, float]]) -> tuple[float, float] | None:
    return places[0] if places and np.ptp(places, axis=0).max() <= SAME_PLACE_DEG else None


def listed_places(path: Path, stations: Iterable[str]) -> Places:
    """Every position that the list gives each of the stations, by the column of ids that knows the most."""
    wanted = "list of stations for --stations: it needs columns of ids, latitudes and longitudes"
    try:
        table = read_table(path, list_header_score, wanted)
    except OtherKindOfFile as error:
        # Whoever skips files of other kinds must not skip the readings for their list's sake.
        raise FileError(path, error.cause) from None
    lat, lon = positions_deg(table)
    known = np.isfinite(lat)
    points = list(zip(lat[known].tolist(), lon[known].tolist(), strict=True))
    stations = list(stations)
    for roles in ((Role.STATION, Role.NAME), (Role.UNKNOWN,)):
        ids = [n for n in columns(table.header, *roles) if table.header[n]]
        joins = {n: _join(table.cells[known, n], points, stations) for n in ids}
        if most := max(map(len, joins.values()), default=0):
            first, *others = (n for n in ids if len(joins[n]) == most)
            if rival := next((n for n in others if joins[n] != joins[first]), None):
                names = f"{table.header[first]!r} and {table.header[rival]!r}"
                raise FileError(path, f"has the stations' ids in both {names}, at different places: keep one")
            return joins[first]
        # A column of unknown meaning, a row count say, could match numbers by chance.
        if ids and any(station.isdigit() for station in stations):
            break
    return {}


def _join(ids: NDArray, points: list[tuple[float, float]], stations: list[str]) -> Places:
    exact: Places = {}
    loose: Places = {}
    spelled = set(stations)
    for name, point in zip(ids, points, strict=True):
        if name and name != "NA":
            exact.setdefault(name, []).append(point)
            if name not in spelled:
                loose.setdefault(id_key(name), []).append(point)
    return {name: found for name in stations if (found := exact.get(name) or loose.get(id_key(name)))}


def id_key(station: str) -> str:
    """What is left of an id after a spreadsheet has dropped its leading zeros, or someone has retyped it."""
    digits = re.fullmatch(r"0*(\d+)(\.0)?", station)
    return digits[1] if digits else " ".join(station.casefold().split())


def _angle(cell: str) -> re.Match[str] | None:
    text = cell.lower().replace(",", ".")
    return _ANGLE.fullmatch(f"{float(text):.8f}" if re.fullmatch(r"[+-]?\d(\.\d+)?e[+-]\d+", text) else text)


def _best(header: list[str], role: Role) -> int:
    """`latitude` rather than `y`, and the USGS's decimal degrees rather than its packed ones."""
    return min(columns(header, role), key=lambda n: (len(header[n]) == 1, "dec" not in words(header[n])))


def _degrees(table: Table, role: Role, limit: float) -> NDArray:
    column = _best(table.header, role)
    heading = words(table.header[column])
    if re.search(r"\b(min|minutes)\b", " ".join(words(table.header[n]) for n in columns(table.header, role))):
        raise FileError(table.path, "gives degrees and minutes in separate columns: give decimal degrees")
    codes, cells = pd.factorize(table.cells[:, column])
    sides = "ns" if role is Role.LAT else "ew"
    counted_back = re.search(
        r"\b(s|south)$" if role is Role.LAT else r"\b(w|west)$", heading
    ) and not re.search(r"\b(n|north|e|east)\b", heading)
    values = np.full(len(cells), np.nan)
    for n, cell in enumerate(cells):
        if MISSING.fullmatch(cell) or re.fullmatch(r"-?9{3,}([.,][09]*)?", cell):
            continue
        match = _angle(cell)
        side = (match[1] + match[5]) if match else ""
        if match and set(side) <= set(f"+-{sides}") and all(float(p or 0) < 60 for p in match.group(3, 4)):
            size = sum(float(part or 0) / 60**k for k, part in enumerate(match.group(2, 3, 4)))
            values[n] = -size if set(side) & set("-sw") or (counted_back and not side) else size
        if not abs(values[n]) <= limit:
            swapped = ": are the columns swapped?" if abs(values[n]) <= 180 else ""
            what = f"latitude in degrees{swapped}" if role is Role.LAT else "longitude in degrees"
            raise table.bad(column, cell, f"is no {what}")
    return values[codes]
