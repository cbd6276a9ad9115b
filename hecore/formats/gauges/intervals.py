"""From reports on a local clock to amounts between two instants of UTC, none of them counted twice."""

import re
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hecore.errors import FileError
from hecore.formats.gauges.options import GaugeOptions, length_s, utc_s, zone_named, zone_within
from hecore.formats.gauges.reports import Reports
from hecore.formats.gauges.table import words
from hecore.times import DAY_S, HOUR_S

# Running totals: telling them from amounts, and turning them into amounts.

_NAMED = r"\b(cum|cumul\w*|running|since|counter|ytd|to date|so far|today|storm total|season\w*)\b"


def may_be_running(heading: str, rows: pd.DataFrame) -> bool:
    """After a wet period, rain falls off about as often as not; a running total falls only when it is reset.

    `rows` have amounts, and are in order of station and time. The thresholds are ours.
    """
    if re.search(_NAMED, words(heading)):
        return True
    before = rows.groupby("station", sort=False).amount_mm.shift()
    after_wet = rows.assign(fell=rows.amount_mm < before, rose=rows.amount_mm > before)[before > 0]
    each = after_wet.groupby("station").agg(n=("fell", "size"), fell=("fell", "sum"), rose=("rose", "sum"))
    n, fell, rose = each.sum()
    least = 1 if re.search(r"\b(acc|acc?um\w*)\b", words(heading)) else 4
    if rose and ((n >= least and not fell) or (n >= 10 and fell <= 0.15 * n)):
        return True
    if ((each.n >= 24) & (each.fell <= 0.05 * each.n)).any():
        return True
    # Totals that start again every hour, or every day, fall only then.
    falls_s = after_wet.end_s[after_wet.fell]
    return any(
        (rows.end_s % cycle_s).nunique() >= 3
        and (falls_s % cycle_s).nunique() == 1
        and falls_s.nunique() >= 6
        for cycle_s in (HOUR_S, DAY_S)
    )


def increments(rows: pd.DataFrame) -> pd.DataFrame:
    """What fell since each station's last reading. Across a reset, that is unknown."""
    before = rows.groupby("station", sort=False)[["amount_mm", "end_s"]].shift()
    gained = rows.assign(amount_mm=(rows.amount_mm - before.amount_mm).round(6), start_s=before.end_s)
    return gained[gained.amount_mm >= 0]


# Ours: a logger's clock may be this late without its periods overlapping.
_SLACK_S = 30


class Intervals:
    """`rows` have amounts. They are in UTC, and have starts, only if nothing is `unsettled`.

    `unsettled` maps a flag to the reason why it is needed.
    """

    def __init__(self, reports: Reports, options: GaugeOptions) -> None:
        self._reports, self._options = reports, options
        self.unsettled: dict[str, str] = {}
        self._dates_only = reports.dates_only or (reports.midnights_only and options.day_ends is not None)
        rows = self._days_ended(reports.rows) if self._dates_only else reports.rows
        self._spanned = bool(rows.start_s.notna().all() and rows.end_s.notna().all())
        self._stamp = "end" if rows.end_s.notna().all() else "start"
        rows = self._in_utc(rows)
        if self._stamp == "start":
            rows = rows.assign(end_s=rows.start_s)
        rows = rows.sort_values(["station", "end_s"], kind="stable", ignore_index=True)
        known = self._once(rows[rows.amount_mm.notna()])
        if options.amounts == "running":
            if self._stamp == "start" and not self._spanned:
                raise self._error("has running totals, whose times must be ends, not starts")
            known = increments(known)
        elif options.amounts is None and may_be_running(reports.heading, known):
            raise self._error(
                f"may hold running totals in {reports.heading!r}: give --amounts running if so, "
                "or --amounts increments if each is what fell in its own period"
            )
        elif not self._spanned:
            known = self._with_periods(known, rows)
        self._check_amounts(known)
        self.rows = known if self.unsettled.keys() & {"--period", "--time-zone"} else self._apart(known)

    def _error(self, cause: str, line: int | None = None) -> FileError:
        return FileError(self._reports.path, cause if line is None else f"line {line}: {cause}")

    def _days_ended(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Many observers read the gauge at 07:00, so a bare date is not known to be a calendar day."""
        if self._options.day_ends is None:
            self.unsettled["--day-ends"] = (
                "has dates without times: give --day-ends 24:00 for calendar days, or the time of reading"
            )
        if self._options.day_ends == "24:00" and (spans := rows.start_s < rows.end_s).any():
            cause = "the last date may be in the period or after it: write the start and end with their times"
            raise self._error(cause, rows.line[spans].iloc[0])
        hour, minute = map(int, (self._options.day_ends or "24:00").split(":"))
        ends_s = hour * HOUR_S + minute * 60
        return rows.assign(start_s=rows.start_s + ends_s % DAY_S, end_s=rows.end_s + ends_s)

    def _default_zone(self) -> tzinfo | None:
        given = zone_named(self._options.time_zone or "")
        phrase = self._reports.zone_phrase
        stated = zone_within(phrase or "")
        if given and stated:
            clock_s = self._reports.rows.end_s.fillna(self._reports.rows.start_s).unique()
            if not np.array_equal(utc_s(clock_s, given)[0], utc_s(clock_s, stated)[0], equal_nan=True):
                self._reports.notes.append(f"--time-zone {self._options.time_zone} overrules {phrase!r}")
        return given or stated

    def _in_utc(self, rows: pd.DataFrame) -> pd.DataFrame:
        default = self._default_zone()
        edges = ("start", "end") if self._spanned else (self._stamp,)
        self._zones = {
            name: zone_named(name) or default for edge in edges for name in rows[f"{edge}_zone"].unique()
        }
        if unknown := [name for name, zone in self._zones.items() if zone is None]:
            said = (
                f"gives the time zone as {unknown[0]!r}, which is unclear"
                if unknown[0]
                else "names no time zone"
            )
            self.unsettled["--time-zone"] = f"{said}: give --time-zone, as UTC, America/Chicago or -06:00"
        rows = rows.assign(clock_s=rows[f"{self._stamp}_s"], zone=rows[f"{self._stamp}_zone"])
        both = {edge: self._instants(rows[f"{edge}_s"], rows[f"{edge}_zone"]) for edge in edges}
        for early, _ in both.values():
            if (skipped := np.isnan(early) & rows.amount_mm.notna().to_numpy()).any():
                cause = "clocks skip this time for summer time: if the gauge's did not, give --time-zone as an offset"
                raise self._error(cause, rows.line[skipped].iloc[0])
        early, late = both[self._stamp]
        rows[f"{self._stamp}_s"] = self._unfolded(rows, early, late)
        if self._spanned:
            early, late = both["start"]
            rows["start_s"] = np.where(late < rows.end_s, late, early)
            # From 01:00 to 02:00 on the night of the fold is one hour or two.
            rows.loc[(early < late) & (late < rows.end_s) & (rows.end_s - late > HOUR_S), "end_s"] = np.nan
            if (backwards := rows.end_s <= rows.start_s).any():
                raise self._error("the period does not end after it starts", rows.line[backwards].iloc[0])
        lost = rows[[f"{edge}_s" for edge in edges]].isna().any(axis=1)
        if (doubtful := rows.line[lost & rows.amount_mm.notna()]).size:
            self._reports.notes.append(
                f"{doubtful.size} reading(s) in the hour that clocks repeat, from line {doubtful.iloc[0]}, "
                "may be of either pass and are left out"
            )
        return rows[~lost]

    def _instants(self, clock_s: pd.Series, names: pd.Series) -> NDArray:
        instants = np.empty((2, len(clock_s)))
        for name in names.unique():
            rows = (names == name).to_numpy()
            instants[:, rows] = utc_s(clock_s.to_numpy()[rows], self._zones[name] or UTC)
        return instants

    def _unfolded(self, rows: pd.DataFrame, early: NDArray, late: NDArray) -> NDArray:
        """A time that clocks show twice is placed by the order of the rows, if a station has it just twice."""
        folded = early < late
        instants = np.where(folded, np.nan, early)
        if not folded.any():
            return instants
        for _, own in rows.assign(folded=folded, n=np.arange(len(rows))).groupby("station"):
            others = own.clock_s[~own.folded]
            rising = others.is_monotonic_increasing
            if others.is_unique and (rising or others.is_monotonic_decreasing):
                for _, twice in own[own.folded].groupby("clock_s"):
                    if len(twice) == 2:
                        first, second = twice.n if rising else twice.n[::-1]
                        instants[first], instants[second] = early[first], late[second]
        return instants

    def _once(self, rows: pd.DataFrame) -> pd.DataFrame:
        key = ["station", "start_s", "end_s", "period_s"]
        rows = rows.drop_duplicates([*key, "amount_mm"])
        clash = rows[rows.duplicated(key, keep=False)]
        # Without the zone, the clash may be the hour that clocks repeat.
        if len(clash) and not (
            "--time-zone" in self.unsettled and (clash.clock_s % DAY_S <= 3 * HOUR_S).all()
        ):
            first = clash.iloc[0]
            other = clash[clash.duplicated(key) & (clash.station == first.station)].iloc[0]
            cause = f"station {first.station} has another amount for the same time on line {first.line}"
            raise self._error(cause, other.line)
        return rows

    def _with_periods(self, known: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
        """Rows without an amount still show the cadence."""
        given_s = length_s(self._options.period or "")
        if given_s and (differs := known.period_s.notna() & (known.period_s != given_s)).any():
            stated = f"{known.period_s[differs].iloc[0] / 60:g} min"
            raise self._error(f"gives its period as {stated}, but --period says {self._options.period}")
        period_s = known.period_s.fillna(given_s or np.nan)
        if period_s.isna().any():
            steps = {str(name): steps_s(own.to_numpy()) for name, own in rows.groupby("station").end_s}
            found = station_periods_s(steps)
            if self._dates_only:
                found = {
                    name: length or (None if steps[name].size else DAY_S) for name, length in found.items()
                }
            period_s = known.station.map(found).astype(float)
        if period_s.isna().any():
            self.unsettled["--period"] = (
                f"does not show how long the amounts of station {known.station[period_s.isna()].iloc[0]} "
                "took to fall: give --period, as 15min, 1h or 1d"
            )
            return known
        # Spreadsheets and databases add a midnight to a bare date, which would move its rain to the day before.
        if self._reports.midnights_only and not self._dates_only and (period_s >= DAY_S).any():
            self.unsettled["--stamp"] = (
                "has days stamped at midnight: give --stamp end if that ends the day, or --stamp start"
            )
        sign = -1 if self._stamp == "end" else 1
        other_s = known.end_s + sign * period_s
        # A day is 23 or 25 hours long when clocks change.
        by_clock = self._instants(known.clock_s + sign * period_s, known.zone)[0]
        other_s = other_s.where((period_s % DAY_S != 0) | np.isnan(by_clock), by_clock)
        return known.assign(**{"start_s" if self._stamp == "end" else "end_s": other_s})

    def _check_amounts(self, rows: pd.DataFrame) -> None:
        """Ours: half as much again as the envelope of the world's record falls, taken as 422 h^0.475 mm."""
        hours = ((rows.end_s - rows.start_s) / HOUR_S).where(lambda h: h > 0, 24)
        if len(absurd := rows[rows.amount_mm > 1.5 * 422 * hours**0.475]):
            cause = "is more than has ever fallen in such a time: check --units, or write NA if it is a code"
            raise self._error(f"{absurd.amount_mm.iloc[0]:g} mm {cause}", absurd.line.iloc[0])

    def _apart(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Of reports that overlap, the one that ends first stays, and then the shorter."""
        rows = rows.sort_values(["station", "end_s", "start_s"], ascending=[True, True, False])
        starts_s, kept = rows.start_s.to_numpy(copy=True), np.ones(len(rows), bool)
        last, last_end_s = None, -np.inf
        for n, (station, end_s) in enumerate(zip(rows.station.tolist(), rows.end_s.tolist(), strict=True)):
            if station == last and abs(starts_s[n] - last_end_s) <= _SLACK_S < end_s - last_end_s:
                starts_s[n] = last_end_s
            if station == last and starts_s[n] < last_end_s:
                kept[n] = False
            else:
                last, last_end_s = station, end_s
        if not kept.all():
            first = rows.line[~kept].min()
            self._reports.notes.append(
                f"{(~kept).sum()} report(s) that overlap others, from line {first}, are left out"
            )
        return rows.assign(start_s=starts_s)[kept]


# A station's period, from the steps between its rows.

# Ours: so many equal steps in a row are a cadence, not rows that went missing.
_CADENCE_STEPS = 5


def steps_s(end_s: NDArray) -> NDArray:
    """Between one station's times, forgiving a logger's late seconds and the days when clocks change."""
    steps = np.diff(np.unique(end_s))
    steps = np.where(steps > 45, np.round(steps / 60) * 60, steps)
    days = np.round(steps / DAY_S) * DAY_S
    return np.where((days > 0) & (np.abs(steps - days) <= HOUR_S) & _daily(steps), days, steps)


def _daily(steps: NDArray) -> bool:
    return bool(steps.size and steps.min() >= DAY_S - HOUR_S)


def cadence_s(steps: NDArray) -> float | None:
    """The shortest step, if it is also the commonest and every other is some rows left out."""
    if not steps.size:
        return None
    lengths, counts = np.unique(steps, return_counts=True)
    if counts[0] < counts.max() or (counts[0] == 1 < lengths.size) or (lengths % lengths[0]).any():
        return None
    if steps.size >= _CADENCE_STEPS:
        runs = np.lib.stride_tricks.sliding_window_view(steps, _CADENCE_STEPS)
        if ((runs == runs[:, :1]).all(axis=1) & (runs[:, 0] > lengths[0])).any():
            return None
    return float(lengths[0])


def station_periods_s(steps: dict[str, NDArray]) -> dict[str, float | None]:
    """A station with too few rows to show its own cadence takes the one that the others share."""
    own = {station: cadence_s(each) for station, each in steps.items()}
    sure = {name: length for name, length in own.items() if length and steps[name].size >= _CADENCE_STEPS}
    shared = set(sure.values()) or set(sorted(filter(None, own.values()))[:1])
    usual = shared.pop() if len(shared) == 1 else None

    def period_s(station: str) -> float | None:
        few = steps[station].size < _CADENCE_STEPS
        fits = usual and not (steps[station] % usual).any()
        # Two or more equal steps that are longer than the others' may be the station's own period.
        differs = steps[station].size > 1 and own[station] not in (None, usual)
        return sure.get(station) or (usual if few and fits and not differs else None)

    return {station: period_s(station) for station in steps}
