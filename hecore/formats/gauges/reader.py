"""Read or describe a file of gauge readings."""

import warnings
from dataclasses import asdict, astuple, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hecore.errors import FileError, InputWarning, OtherKindOfFile
from hecore.formats.cog import Statistics
from hecore.formats.gauges import positions
from hecore.formats.gauges.clocks import TIME_ROLES
from hecore.formats.gauges.intervals import Intervals
from hecore.formats.gauges.options import GaugeOptions
from hecore.formats.gauges.reports import Reports, read_reports
from hecore.formats.gauges.table import Role, columns, find_header
from hecore.formats.rain import RainGauges, Readings, ReferenceClass
from hecore.geometry.box import Box
from hecore.times import iso

_NO_OPTIONS = GaugeOptions()


class _Contents(NamedTuple):
    reports: Reports
    rows: pd.DataFrame
    unlisted: list[str]
    ambiguous: list[str]
    unsettled: dict[str, str]


def read_gauges(path: Path, options: GaugeOptions = _NO_OPTIONS) -> RainGauges:
    """Whatever is left out, such as a station with no position, is told in an `InputWarning`."""
    found = _contents(path, options)
    if found.unsettled:
        raise FileError(path, "; it ".join(found.unsettled.values()))
    rows = found.rows[found.rows.lat_deg.notna()]
    if rows.empty:
        raise FileError(path, "has no reading with both an amount and a position")
    for note in found.reports.notes:
        warnings.warn(f"{path}: {note}", InputWarning, stacklevel=2)
    return RainGauges(
        path=path,
        kind=found.reports.kind,
        name="gauges",
        standing=ReferenceClass.MEASUREMENT,
        units="mm",
        start=datetime.fromtimestamp(rows.start_s.min(), UTC),
        end=datetime.fromtimestamp(rows.end_s.max(), UTC),
        box=_box(rows),
        simulated=found.reports.simulated,
        readings=Readings(
            rows.station.to_numpy(str), *(rows[name].to_numpy(float) for name in Readings._fields[1:])
        ),
    )


def describe_gauges(path: Path, options: GaugeOptions = _NO_OPTIONS) -> dict[str, Any]:
    """The figures are of every station, placed or not. `unsettled` lists the flags that reading still needs."""
    found = _contents(path, options)
    rows = found.rows
    timed = len(rows) and not found.unsettled.keys() - {"--stations"}
    located = rows[rows.lat_deg.notna()]
    return {
        "kind": found.reports.kind,
        "time": iso(datetime.fromtimestamp(rows.end_s.max(), UTC)) if timed else None,
        "units": "mm",
        "shape": [len(found.reports.rows)],
        **asdict(Statistics.of_blocks([rows.amount_mm.to_numpy()])),
        "sum": round(float(rows.amount_mm.sum()), 6),
        "start": iso(datetime.fromtimestamp(rows.start_s.min(), UTC)) if timed else None,
        "period_minutes": float((rows.end_s - rows.start_s).mode()[0] / 60) if timed else None,
        "stations": found.reports.rows.station.nunique(),
        "bounds": [round(edge, 3) for edge in astuple(_box(located))] if len(located) else None,
        "without_position": [] if "--stations" in found.unsettled else found.unlisted,
        "several_positions": found.ambiguous,
        "simulated": found.reports.simulated,
        "unsettled": list(found.unsettled.values()),
        "notes": found.reports.notes,
    }


def is_station_list(path: Path) -> bool:
    """Whether it has positions, and no amounts with times."""
    found = find_header(path, positions.list_header_score)
    if found is None:
        return False
    header = found[2]
    if columns(header, Role.RAIN, Role.VALUE):
        return False
    # A list may say when each station opened and closed.
    return not columns(header, *(role for role in TIME_ROLES if role not in (Role.START, Role.END)))


def _contents(path: Path, options: GaugeOptions) -> _Contents:
    if options.column is None and is_station_list(path):
        raise OtherKindOfFile(
            path, "is a list of stations, with no rain: give it as --stations beside the readings"
        )
    reports = read_reports(path, options)
    rows, unlisted, ambiguous = _placed(reports, options)
    reports = replace(reports, rows=rows)
    intervals = Intervals(reports, options)
    unsettled, notes = intervals.unsettled, reports.notes
    if rows.lat_deg.isna().all():
        lost = _some(unlisted + ambiguous)
        alone = " or --position LAT,LON" if len(unlisted) == 1 else ""
        unsettled["--stations"] = (
            f"has no station with one position in --stations {options.stations} (it has {lost})"
            if options.stations
            else f"gives no position for {lost}: give --stations FILE{alone}"
        )
    else:
        for names, why in ((unlisted, "no position"), (ambiguous, "several positions")):
            if names:
                notes.append(
                    f"{len(names)} station(s) with {why} are left out ({_some(names)}): see --stations"
                )
    return _Contents(reports, intervals.rows, unlisted, ambiguous, unsettled)


def _placed(reports: Reports, options: GaugeOptions) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The rows, the stations with no position, and those with several. The file's own positions come first."""
    rows = reports.rows
    stations = list(rows.station.unique())
    own: positions.Places = {}
    for name, lat, lon in rows[["station", "lat_deg", "lon_deg"]].dropna().drop_duplicates().to_numpy():
        own.setdefault(name, []).append((lat, lon))
    wanted = [name for name in stations if name not in own]
    places = own | (positions.listed_places(options.stations, wanted) if options.stations and wanted else {})
    if options.position and not places:
        if len(stations) > 1:
            raise FileError(
                reports.path, f"has {len(stations)} stations, so needs --stations, not --position"
            )
        places = {stations[0]: [options.position]}
    single = {name: place for name, found in places.items() if (place := positions.one_place(found))}
    # A name that the file itself uses at several places is several gauges.
    shared = rows.station.isin(own.keys() - single.keys()) & rows.lat_deg.notna()
    lat, lon = (
        rows.station.map({name: place[n] for name, place in single.items()}).astype(float) for n in (0, 1)
    )
    rows = rows.assign(
        lat_deg=np.where(shared, rows.lat_deg, lat), lon_deg=np.where(shared, rows.lon_deg, lon)
    )
    if shared.any():
        at = " at " + rows.lat_deg[shared].astype(str) + "," + rows.lon_deg[shared].astype(str)
        rows.loc[shared, "station"] += at
    lost = sorted(rows.station[rows.lat_deg.isna()].unique())
    return rows, [name for name in lost if name not in places], [name for name in lost if name in places]


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def _box(rows: pd.DataFrame) -> Box:
    """The narrowest way round, and a little wider, so that one gauge has an area."""
    lon = np.unique(rows.lon_deg)
    widest = int(np.diff(lon, append=lon[0] + 360).argmax())
    west, east = float(lon[(widest + 1) % lon.size]), float(lon[widest])
    return Box.between(west, float(rows.lat_deg.min()), east, float(rows.lat_deg.max())).padded(
        positions.SAME_PLACE_DEG
    )
