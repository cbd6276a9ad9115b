"""Adjust radar rates to gauges, by a regression of hourly amounts in log-log space."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from hecore.calibration.fitting import HOURLY_GAUGES
from hecore.calibration.method import RADAR_CELL_KM
from hecore.calibration.radar.corrections import Series, hour_of
from hecore.errors import InputError
from hecore.formats.cog import RATE_UNITS
from hecore.formats.rain import Footprints, RainGauges, RainSwath, Readings
from hecore.geometry.cells import Cells
from hecore.times import HOUR, HOUR_S
from hecore.validation.matching import gauge_totals
from hecore.validation.references import FACTOR_BOUNDS, LEAST_RADAR_TOTAL_MM

# All ours. The least amount is one tip of a usual bucket.
LEAST_PAIRS, LEAST_GAUGE_MM, LEAST_CORRELATION = 20, 0.2, 0.3
EXPONENT_BOUNDS = (0.5, 2.0)
_LEAST_LOG_SPREAD, _USUAL_LOG_ERROR, _OUTLIER_RATIO = 0.15, 0.3, 5.0


class Adjustment(NamedTuple):
    """The adjusted rate is factor · rate^exponent. `volume_ratio` is the radar's over the gauges', before."""

    factor: float
    exponent: float
    pairs: int
    correlation: float
    volume_ratio: float

    def __call__(self, rate_mm_h: NDArray) -> NDArray:
        return self.factor * rate_mm_h**self.exponent


class GaugeHours(NamedTuple):
    """A row for each gauge and hour: its amount, the radar's rates over it, and the hours that each stands for."""

    gauge_mm: NDArray
    rates_mm_h: NDArray
    hours: NDArray


def fit_adjustment(gauge_mm: NDArray, rates_mm_h: NDArray, hours: NDArray | float = 1.0) -> Adjustment:
    """From hourly radar totals, or from each hour's rates in a row. Raises `InputError` if they cannot tell.

    The power is taken of the rates before they are summed, since it is to rates that it is applied.
    """
    rates_mm_h = rates_mm_h[:, None] if rates_mm_h.ndim == 1 else rates_mm_h
    hours = np.broadcast_to(hours, rates_mm_h.shape)
    wet = ((rates_mm_h * hours).sum(axis=1) >= LEAST_RADAR_TOTAL_MM) & (gauge_mm >= LEAST_GAUGE_MM)
    if wet.sum() < LEAST_PAIRS:
        raise InputError(
            f"gauge and radar both have rain in {wet.sum()} of {wet.size} whole gauge-hours, "
            f"and the fit needs {LEAST_PAIRS}"
        )
    gauge_mm, rates_mm_h, hours = (each[wet].astype(float) for each in (gauge_mm, rates_mm_h, hours))

    def totals_mm(exponent: float) -> NDArray:
        return (rates_mm_h**exponent * hours).sum(axis=1)

    log_gauge, log_radar = np.log(gauge_mm), np.log(totals_mm(1))
    varies = min(np.ptp(log_gauge), np.ptp(log_radar)) > 1e-6
    correlation = float(np.corrcoef(log_gauge, log_radar)[0, 1]) if varies else 0.0
    if correlation < LEAST_CORRELATION:
        raise InputError(
            f"gauges and radar hardly agree (correlation {correlation:.2f}): check the gauges' time zone and places"
        )
    exponent = 1.0
    if log_radar.std() >= _LEAST_LOG_SPREAD:
        exponent = least_squares(
            lambda fit: fit[0] + np.log(totals_mm(fit[1])) - log_gauge,
            [np.median(log_gauge - log_radar), 1.0],
            bounds=([-np.inf, EXPONENT_BOUNDS[0]], [np.inf, EXPONENT_BOUNDS[1]]),
            loss="soft_l1",
            f_scale=_USUAL_LOG_ERROR,
        ).x[1]
    # A line through logarithms gives the median. The factor is set to keep the volume.
    errors = log_gauge - np.log(powered_mm := totals_mm(exponent))
    usual = np.abs(errors - np.quantile(errors, 0.5, method="lower")) < np.log(_OUTLIER_RATIO)
    factor, ratio = gauge_mm[usual].sum() / powered_mm[usual].sum(), totals_mm(1).sum() / gauge_mm.sum()
    if not FACTOR_BOUNDS[0] <= ratio <= FACTOR_BOUNDS[1]:
        raise InputError(f"the radar has {ratio:.3g} times the gauges' rain: check the units of both")
    return Adjustment(float(factor), float(exponent), int(wet.sum()), correlation, float(ratio))


def gauge_hours(series: Series, tables: Sequence[RainGauges]) -> GaugeHours:
    """Each place once an hour, where the gauge's readings and the radar's rates both make up the whole hour."""
    readings = Readings(*map(np.concatenate, zip(*(table.readings for table in tables), strict=True)))
    cells, rows = Cells.of(series[0]), dict[tuple, tuple[float, NDArray, NDArray]]()
    for end in _hour_ends(readings, series):
        if (hour := hour_of(series, end)) is None:
            continue
        lat, lon, amount_mm = gauge_totals(readings, end - HOUR, end)
        row, col = cells.locate(lat, lon)
        inside = np.flatnonzero(cells.holds(row, col))
        if not inside.size:
            continue
        under = row[inside].astype(int), col[inside].astype(int)
        rates = np.column_stack([series[at].read()[under] for at in hour[0]])
        for gauge, rates_mm_h in zip(inside, rates, strict=True):
            if not np.isnan(rates_mm_h).any():
                key = round(lat[gauge], 3), round(lon[gauge] % 360, 3), end.timestamp() // HOUR_S
                rows.setdefault(key, (amount_mm[gauge], rates_mm_h, hour[1]))
    shape = len(rows), max((hours.size for _, _, hours in rows.values()), default=1)
    found = GaugeHours(np.zeros(len(rows)), np.zeros(shape), np.zeros(shape))
    for at, (gauge_mm, rates_mm_h, hours) in enumerate(rows.values()):
        found.gauge_mm[at] = gauge_mm
        found.rates_mm_h[at, : hours.size], found.hours[at, : hours.size] = rates_mm_h, hours
    return found


def _hour_ends(readings: Readings, series: Series) -> Iterator[datetime]:
    """The clock's hours, and those of hourly readings that end at another minute."""
    is_hourly = readings.end_s - readings.start_s == HOUR_S
    ends_s = np.union1d(readings.end_s[is_hourly], np.ceil(readings.end_s[~is_hourly] / HOUR_S) * HOUR_S)
    first_s, last_s = series[0].start.timestamp(), series[-1].start.timestamp() + HOUR_S
    return (datetime.fromtimestamp(end_s, UTC) for end_s in ends_s[(ends_s > first_s) & (ends_s <= last_s)])


# Gauges as the reference, where there is no radar: each reading as a rate at a scan's time.

SHORT_GAUGES = "gauges"
# Both ours. One tip in a minute would read as 12 mm/h, so such readings are pooled about the scan.
LONGEST_SHORT_S, _POOLED_BELOW_S = 900, 300


def gauge_rates(table: RainGauges, scan_starts: Sequence[datetime]) -> Iterator[RainSwath]:
    """For each scan, the short readings and the hourly ones that hold its start. Longer ones are left out.

    A short reading serves one scan. An hourly one serves each scan in it, and within one hour of the clock.
    """
    readings, starts = table.readings, sorted(set(scan_starts))
    if not starts:
        return
    starts_s = np.array([start.timestamp() for start in starts])
    length_s, middle_s = readings.end_s - readings.start_s, (readings.start_s + readings.end_s) / 2
    is_sound = (length_s > 0) & (length_s <= HOUR_S) & (readings.amount_mm >= 0)
    nearest = np.searchsorted((starts_s[:-1] + starts_s[1:]) / 2, middle_s)
    for number, (start, start_s) in enumerate(zip(starts, starts_s, strict=True)):
        near = np.flatnonzero(is_sound & (np.abs(middle_s - start_s) <= HOUR_S / 2))
        holds = (readings.start_s[near] <= start_s) & (start_s < readings.end_s[near])
        is_pooled = (length_s[near] < _POOLED_BELOW_S) & (np.abs(middle_s[near] - start_s) <= _POOLED_BELOW_S)
        is_short = length_s[near] <= LONGEST_SHORT_S
        owner = _owners(readings, near, starts_s, nearest[near])
        short = near[is_short & (holds | is_pooled) & (owner == number)]
        hourly = near[~is_short & holds & (middle_s[near] // HOUR_S == start_s // HOUR_S)]
        hourly = hourly[~np.isin(_places(readings, hourly), _places(readings, short))]
        for sensor, chosen in ((SHORT_GAUGES, short), (HOURLY_GAUGES, hourly)):
            if chosen.size:
                yield RainSwath(
                    path=table.path,
                    kind=table.kind,
                    name=table.name,
                    sensor=sensor,
                    standing=table.standing,
                    units=RATE_UNITS,
                    start=start,
                    end=start,
                    box=table.box,
                    simulated=table.simulated,
                    footprint_km=RADAR_CELL_KM,
                    shape=(1, chosen.size),
                    read=partial(_footprints, readings, chosen, start_s),
                )


def _owners(readings: Readings, chosen: NDArray, starts_s: NDArray, nearest: NDArray) -> NDArray:
    """Of the scans that start in a reading, the nearest to its middle. If none does, the nearest of all."""
    first, after = (np.searchsorted(starts_s, edge[chosen]) for edge in (readings.start_s, readings.end_s))
    return np.where(after > first, np.clip(nearest, first, after - 1), nearest)


def _places(readings: Readings, chosen: NDArray) -> NDArray:
    return readings.lat_deg[chosen] + 1j * readings.lon_deg[chosen]


def _footprints(readings: Readings, chosen: NDArray, time_s: float) -> Footprints:
    places, gauge = np.unique(_places(readings, chosen), return_inverse=True)
    hours = np.bincount(gauge, readings.end_s[chosen] - readings.start_s[chosen]) / HOUR_S
    rate_mm_h = np.bincount(gauge, readings.amount_mm[chosen]) / hours
    return Footprints(places.real, places.imag, np.full(places.size, time_s), rate_mm_h.astype(np.float32))
