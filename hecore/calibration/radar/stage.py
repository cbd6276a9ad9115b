"""Turn the inputs' references into corrected ones, and say what was done."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from hecore.calibration.diagnostics import Row
from hecore.calibration.fitting import HOURLY_GAUGES
from hecore.calibration.radar import corrections
from hecore.calibration.radar.corrections import Series, as_rate, disaggregated, into_series, is_radar_rate
from hecore.calibration.radar.gauge_adjustment import SHORT_GAUGES, fit_adjustment, gauge_hours, gauge_rates
from hecore.errors import FileError, InputError, InputWarning, OtherKindOfFile
from hecore.formats.gauges import GaugeOptions, read_gauges
from hecore.formats.radar_grid import DBZ, KIND, read_radar
from hecore.formats.rain import Rain, RainGauges, RainGrid
from hecore.formats.signature import container_of
from hecore.geometry.cells import Cells
from hecore.retrieval.calibration import DiagnosticTable
from hecore.retrieval.reflectivity import ZR

# Both ours. A shorter total has gaps between showers that look like shadows.
_LONG_HOURS, _DRY_BELOW_MM_H = 24, 0.1
_GAUGE_USES = {
    SHORT_GAUGES: "a reading of 15 minutes or less is the rate at its scan",
    HOURLY_GAUGES: "approximate: the mean of up to an hour stands for each scan in it, which flattens peaks",
}


@dataclass(frozen=True)
class RadarOptions:
    """What the user says of radar and gauges. A site is a latitude and a longitude."""

    relation: ZR | None = None
    sites: Sequence[tuple[float, float]] = ()
    gauges: GaugeOptions = field(default_factory=GaugeOptions)


@dataclass
class Corrected:
    """`files` are those that corrected a rate: gauges and totals."""

    references: list[Rain] = field(default_factory=list)
    files: dict[Path, None] = field(default_factory=dict)
    tables: dict[str, list[Row]] = field(default_factory=dict)

    @property
    def findings(self) -> tuple[DiagnosticTable, ...]:
        return tuple(DiagnosticTable(title=title, rows=tuple(rows)) for title, rows in self.tables.items())

    def note(self, title: str, **row: str | int | float | None) -> None:
        self.tables.setdefault(title, []).append(row)

    def note_relation(self, relation: ZR, of: str) -> None:
        self.note("Reflectivity to rate", relation=str(relation), a=relation.a, b=relation.b, of=of)


def corrected_references(
    references: Sequence[Rain], scan_starts: Sequence[datetime], options: RadarOptions
) -> Corrected:
    """Z-R, beam blockage, gauge adjustment, then disaggregation. With no radar, the gauges are the reference."""
    done = Corrected()
    rains = [as_rate(rain, options.relation) if isinstance(rain, RainGrid) else rain for rain in references]
    if options.relation and (count := sum(rain.units == DBZ for rain in references)):
        done.note_relation(options.relation, f"{count} radar grid(s)")
    tables = [rain for rain in rains if isinstance(rain, RainGauges)]
    radars = into_series(rain for rain in rains if isinstance(rain, RainGrid) and is_radar_rate(rain))
    done.references = [rain for rain in rains if not is_radar_rate(rain) and not isinstance(rain, RainGauges)]
    for site in options.sites:
        if not any(_holds(series, site) for series in radars):
            raise InputError(f"--radar-site {site[0]:g},{site[1]:g} lies in no radar grid among the inputs")
    for series in radars:
        _warn_if_never_dry(series)
        series = _unblocked(series, [site for site in options.sites if _holds(series, site)], done)
        done.references += _disaggregated(_adjusted(series, tables, done), rains, done)
    if tables and not radars:
        _gauges_alone(tables, scan_starts, done)
    return done


def _name(series: Series) -> str:
    return f"{series[0].sensor or series[0].name.upper()} {series[0].box.name(decimals=1)}"


def _holds(series: Series, site: tuple[float, float]) -> bool:
    return bool(series[0].box.padded(1).holds(np.array(site[0]), np.array(site[1])))


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def _warn_if_never_dry(series: Series) -> None:
    if series[0].kind == KIND and not any((rate.read() < _DRY_BELOW_MM_H).any() for rate in series):
        _warn(
            f"{series[0].path}: the radar has no dry cell at any time. If it stores no echo as missing, "
            "the fit will rain too widely: store no echo as -32 dBZ or 0 mm/h"
        )


def _unblocked(series: Series, sites: Sequence[tuple[float, float]], done: Corrected) -> Series:
    if not sites:
        return series
    total_mm, hours = corrections.long_total_mm(series)
    for site in sites:
        found = corrections.find_blockage(total_mm, Cells.of(series[0]), site)
        series = corrections.masked(series, found.is_masked)
        where, sectors = f"{site[0]:g},{site[1]:g}", [f"{first}° to {last}°" for first, last in found.sectors]
        outcome = ", ".join(sectors) or ("none" if found.judged else "none: too little rain to judge by")
        done.note("Beam blockage", site=where, hours=hours, share_judged=found.judged, masked=outcome)
        if not found.judged:
            _warn(
                f"beam blockage at {where} was not judged: it needs totals of {corrections.LEAST_TOTAL_MM:g} mm"
            )
        elif sectors and hours < _LONG_HOURS:
            _warn(
                f"beam blockage at {where} rests on {hours:.3g} hours: a masked sector may only have been dry"
            )
    return series


def _adjusted(series: Series, tables: Sequence[RainGauges], done: Corrected) -> Series:
    if not tables:
        return series
    try:
        if not (alike := [table for table in tables if table.simulated == series[0].simulated]):
            raise InputError("simulated and real data are never matched")
        adjustment = fit_adjustment(*gauge_hours(series, alike))
    except InputError as error:
        done.note("Gauge adjustment", radar=_name(series), skipped=str(error))
        _warn(f"{_name(series)} is not adjusted to the gauges: {error}")
        return series
    done.note("Gauge adjustment", radar=_name(series), **adjustment._asdict())
    done.files |= dict.fromkeys(Path(table.path) for table in alike)
    return corrections.mapped(series, adjustment.__call__)


def _disaggregated(series: Series, offered: Sequence[Rain], done: Corrected) -> Series:
    rates, totals = disaggregated(series, offered)
    if totals:
        done.note(
            "Disaggregation of hourly totals",
            radar=_name(series),
            totals=", ".join(sorted({total.name for total in totals.values()})),
            hours=len({total.end for total in totals.values()}),
            rates_changed=len(totals),
            rates_unchanged=len(series) - len(totals),
        )
        done.files |= dict.fromkeys(Path(total.path) for total in totals.values())
    return rates


def _gauges_alone(tables: Sequence[RainGauges], scan_starts: Sequence[datetime], done: Corrected) -> None:
    swaths = [swath for table in tables for swath in gauge_rates(table, scan_starts)]
    if scan_starts and not swaths:
        cause = (
            "has no reading of an hour or less at any scan's time, and longer ones cannot stand for a rate"
        )
        if not done.references:
            raise FileError(tables[0].path, cause)
        _warn(f"{tables[0].path}: {cause}")
    served = {(swath.sensor, swath.start) for swath in swaths}
    for sensor, scans in sorted(Counter(sensor for sensor, _ in served).items()):
        done.note("Gauges as the reference", readings=sensor, scans=scans, use=_GAUGE_USES[sensor])
    done.references += swaths


# The references that only calibration reads: a user's own radar, and gauges.


def own_references(path: Path, options: GaugeOptions, *, is_named: bool) -> list[Rain]:
    """None for a file that is neither. A folder's table that cannot be read as gauges is only warned of."""
    is_text = container_of(path) is None
    try:
        return [read_gauges(path, options)] if is_text else list(read_radar(path))
    except OtherKindOfFile:
        return []
    except FileError as error:
        if is_named or not is_text:
            raise
        warnings.warn(f"skipped {error}", InputWarning, stacklevel=2)
        return []
