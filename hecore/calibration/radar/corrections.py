"""Corrections to one radar's series of rates: reflectivity to rain, blocked sectors, and hourly totals."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pyproj import Geod
from scipy import ndimage

from hecore.errors import FileError, InputError
from hecore.formats.cog import RATE_UNITS
from hecore.formats.radar_grid import DBZ, plausible_dbz
from hecore.formats.rain import Rain, RainGrid, ReferenceClass
from hecore.geometry.box import KM_PER_DEGREE
from hecore.geometry.cells import Cells
from hecore.retrieval.reflectivity import ZR, rate_mm_h
from hecore.times import HOUR, HOUR_S
from hecore.validation.averaging import over_cells

# One radar's rates in the order of time, and the share of an hour that each stands for.

# Ours. With a longer gap, the rates say too little of the hour's total.
LONGEST_GAP_S = 1200

Series = Sequence[RainGrid]


def is_radar_rate(rain: Rain) -> bool:
    is_measured = isinstance(rain, RainGrid) and rain.standing is ReferenceClass.MEASUREMENT
    return is_measured and rain.units == RATE_UNITS


def into_series(rates: Iterable[RainGrid]) -> list[Series]:
    """One for each product and grid, oldest first. Of two files for one time, the later name counts."""
    found: dict[tuple, dict[datetime, RainGrid]] = defaultdict(dict)
    for rate in sorted(rates, key=lambda rate: Path(rate.path).name):
        found[rate.name, rate.crs, rate.transform, rate.shape, rate.simulated][rate.start] = rate
    return [[by_time[time] for time in sorted(by_time)] for by_time in found.values()]


def mapped(series: Series, change: Callable[[NDArray], NDArray]) -> list[RainGrid]:
    """Each rate is changed when it is read."""

    def one(rate: RainGrid) -> RainGrid:
        return replace(rate, read=lambda: change(rate.read()))

    return [one(rate) for rate in series]


def hour_of(series: Series, end: datetime) -> tuple[range, NDArray] | None:
    """The positions of the hour's rates, and the hours that each stands for. None if they leave a long gap.

    A rate on the hour closes the hour before, unless the series opens on the hour. So no rate is in two.
    """
    find = bisect_left if (end - series[0].start) % HOUR == timedelta(0) else bisect_right
    members = range(*(find(series, time, key=lambda rate: rate.start) for time in (end - HOUR, end)))
    if not members:
        return None
    times_s = np.array([series[at].start.timestamp() for at in members])
    # Round the clock face, so that evenly spaced rates weigh the same whatever their first minute.
    gaps_s = np.diff(times_s, append=times_s[0] + HOUR_S)
    if gaps_s.max() > LONGEST_GAP_S:
        return None
    return members, (gaps_s + np.roll(gaps_s, 1)) / (2 * HOUR_S)


# Find the sectors that a radar cannot see: their long totals are far below their neighbours'.

# All ours. Half a beam, lost, leaves about 0.6 of the rain.
SECTOR_DEG, RING_KM, RANGE_KM = 2, 10, 250
WIDEST_DEG = 60
BLOCKED_BELOW = 0.6
LEAST_TOTAL_MM = 5.0
_LEAST_RINGS, _SHARE_OF_RINGS = 3, 0.8
_SECTORS, _RINGS = 360 // SECTOR_DEG, RANGE_KM // RING_KM


class Blockage(NamedTuple):
    """`sectors` run clockwise, in degrees from north. `judged` is the share of the circle with rain enough."""

    is_masked: NDArray
    sectors: list[tuple[int, int]]
    judged: float


def long_total_mm(series: Series) -> tuple[NDArray, float]:
    """Each cell's mean rate times the hours that the series covers, and those hours."""
    total, count = np.zeros(series[0].shape, np.float32), np.zeros(series[0].shape, np.float32)
    for rate in series:
        values = rate.read()
        total += np.nan_to_num(values)
        count += ~np.isnan(values)
    steps_s = np.diff([rate.start.timestamp() for rate in series])
    hours = len(series) * min(float(np.median(steps_s)) / HOUR_S, 1) if steps_s.size else 0.0
    return total / np.where(count > 0, count, np.nan) * hours, hours


def find_blockage(total_mm: NDArray, cells: Cells, site: tuple[float, float]) -> Blockage:
    """A shadow runs outwards to the end of the range, where a gap between showers does not."""
    near, sector, ring = _polar(cells, site)
    values = total_mm[near]
    bins = (ring * _SECTORS + sector)[~np.isnan(values)]
    sums, counts = (
        np.bincount(bins, weights, _RINGS * _SECTORS).reshape(_RINGS, _SECTORS)
        for weights in (values[~np.isnan(values)], None)
    )
    mean_mm = sums / np.maximum(counts, 1)
    # A closing fills each dip to the lower of its two sides, and leaves a slope as it is.
    smooth_mm = ndimage.median_filter(mean_mm, (1, 3), mode="wrap")
    beside_mm = ndimage.grey_closing(smooth_mm, (1, WIDEST_DEG // SECTOR_DEG + 1), mode="wrap")
    is_judged = (counts > 0) & (beside_mm >= LEAST_TOTAL_MM)
    is_low = is_judged & (mean_mm < BLOCKED_BELOW * beside_mm)
    low_beyond, judged_beyond = (np.cumsum(each[::-1], axis=0) for each in (is_low, is_judged))
    is_blocked = ((low_beyond >= _LEAST_RINGS) & (low_beyond >= _SHARE_OF_RINGS * judged_beyond)).any(axis=0)
    # A shadow's edge lies partly in the next sector.
    is_blocked = ndimage.maximum_filter1d(is_blocked, 3, mode="wrap")
    is_masked = np.zeros(cells.shape, bool)
    is_masked[near] = is_blocked[sector]
    return Blockage(is_masked, _runs(is_blocked), float((judged_beyond[-1] >= _LEAST_RINGS).mean()))


def masked(series: Series, is_masked: NDArray) -> list[RainGrid]:
    """Missing there, and never dry."""
    return mapped(series, lambda rate_mm_h: np.where(is_masked, np.float32(np.nan), rate_mm_h))


def _polar(cells: Cells, site: tuple[float, float]) -> tuple[NDArray, NDArray, NDArray]:
    """Which cells are in range, and the sector and ring of each of those."""
    lat, lon = np.broadcast_arrays(*cells.centres)
    near = np.abs(lat - site[0]) < 1.1 * RANGE_KM / KM_PER_DEGREE
    from_lat, from_lon = (np.full(near.sum(), degrees, float) for degrees in site)
    azimuth_deg, _, range_m = Geod(ellps="WGS84").inv(from_lon, from_lat, lon[near], lat[near])
    inside = range_m < RANGE_KM * 1000
    near[near.copy()] = inside
    sector = np.floor(azimuth_deg[inside] / SECTOR_DEG).astype(int) % _SECTORS
    return near, sector, (range_m[inside] / 1000 // RING_KM).astype(int)


def _runs(blocked: NDArray) -> list[tuple[int, int]]:
    firsts, lasts = (np.flatnonzero(blocked & ~np.roll(blocked, step)) for step in (1, -1))
    if firsts.size and lasts[0] < firsts[0]:  # one runs through north
        lasts = np.roll(lasts, -1)
    return [
        (int(first) * SECTOR_DEG, (int(last) + 1) * SECTOR_DEG)
        for first, last in zip(firsts, lasts, strict=True)
    ]


# Split an hour's gauge-corrected total among the radar's rates, in proportion to them.

# The best last.
CORRECTED_TOTALS = ("mrms-gauge-corrected", "mrms-pass1", "stage4", "mrms-pass2")
_COARSER_FROM = 1.5


def shares_of(total_mm: NDArray, radar_mm: NDArray) -> tuple[NDArray, NDArray]:
    """The factor and the mm/h to add that bring an hour's rates to its total.

    Rain that the radar missed altogether is spread evenly. Where there is no total, the rates stay.
    """
    has_total = total_mm >= 0
    factor = np.where(np.isnan(radar_mm) & has_total, np.nan, 1).astype(np.float32)
    np.divide(total_mm, radar_mm, out=factor, where=has_total & (radar_mm > 0))
    return factor, np.where(has_total & (radar_mm == 0), total_mm, 0).astype(np.float32)


def disaggregated(series: Series, offered: Iterable[Rain]) -> tuple[list[RainGrid], dict[int, RainGrid]]:
    """The series, and by position the total that each changed rate has a share of."""
    hours = {
        end: (total, *hour)
        for end, total in _totals_for(series[0], offered).items()
        if (hour := hour_of(series, end))
    }

    # Scans are matched in the order of time, and may look back into the hour before.
    @lru_cache(maxsize=2)
    def shares(end: datetime) -> tuple[NDArray, NDArray]:
        total, members, lengths = hours[end]
        radar_mm = np.zeros(series[0].shape, np.float32)
        for at, length in zip(members, lengths, strict=True):
            radar_mm += series[at].read() * np.float32(length)
        return _on_radar_cells(total, series[0], radar_mm)

    def reader(rate: RainGrid, end: datetime) -> Callable[[], NDArray]:
        return lambda: rate.read() * shares(end)[0] + shares(end)[1]

    rates, totals = list(series), dict[int, RainGrid]()
    for end, (total, members, _) in hours.items():
        for at in members:
            rates[at], totals[at] = replace(series[at], read=reader(series[at], end)), total
    return rates, totals


def _totals_for(rate: RainGrid, offered: Iterable[Rain]) -> dict[datetime, RainGrid]:
    """The best for each hour: one on the radar's own grid, then the best product, then the later name."""
    totals = [
        total
        for total in offered
        if isinstance(total, RainGrid)
        and total.name in CORRECTED_TOTALS
        and (total.end - total.start, total.simulated) == (HOUR, rate.simulated)
        and total.box.overlap(rate.box)
    ]
    totals.sort(
        key=lambda total: (_is_on(total, rate), CORRECTED_TOTALS.index(total.name), Path(total.path).name)
    )
    return {total.end: total for total in totals}


def _is_on(total: RainGrid, rate: RainGrid) -> bool:
    same_size = (total.crs, total.shape) == (rate.crs, rate.shape)
    return same_size and total.transform.almost_equals(rate.transform, 1e-4)


def _on_radar_cells(total: RainGrid, rate: RainGrid, radar_mm: NDArray) -> tuple[NDArray, NDArray]:
    """A coarser total is kept over each of its own cells, so that the radar's detail within them stays."""
    if _is_on(total, rate):
        return shares_of(total.read(), radar_mm)
    if total.cell_km < _COARSER_FROM * rate.cell_km:
        return shares_of(over_cells(total, Cells.of(rate)), radar_mm)
    has_radar = ~np.isnan(radar_mm)
    lat, lon = (each[has_radar] for each in np.broadcast_arrays(*Cells.of(rate).centres))
    coarse = Cells.of(total)
    row, col = coarse.locate(lat, lon)
    inside = coarse.holds(row, col)
    has_radar[has_radar.copy()] = inside
    cell = row[inside].astype(np.intp) * total.shape[1] + col[inside].astype(np.intp)
    total_mm, mean_mm = np.full(rate.shape, np.nan, np.float32), radar_mm.copy()
    total_mm[has_radar] = total.read().ravel()[cell]
    mean_mm[has_radar] = np.bincount(cell, radar_mm[has_radar])[cell] / np.bincount(cell)[cell]
    factor, even_mm_h = shares_of(total_mm, mean_mm)
    factor[np.isnan(radar_mm)] = np.nan
    return factor, even_mm_h


# Reflectivity, in a grid or in a sample's column, as a rain rate. The relation is never guessed.

COLUMN = "dbz"
_NO_RELATION = "holds reflectivity, and no Z-R relation is assumed: give --z-r tropical, standard or A,B"


def as_rate(grid: RainGrid, relation: ZR | None) -> RainGrid:
    """Cell by cell, before any averaging. A rate is left as it is."""
    if grid.units != DBZ:
        return grid
    if relation is None:
        raise FileError(grid.path, _NO_RELATION)
    return replace(grid, units=RATE_UNITS, read=lambda: rate_mm_h(grid.read(), relation))


def with_rates(table: pd.DataFrame, relation: ZR | None) -> pd.DataFrame:
    """With `reference` made from the column `dbz`. Without a relation, a table keeps a `reference` of its own."""
    if COLUMN not in table or (relation is None and "reference" in table):
        return table
    if relation is None:
        raise InputError(_NO_RELATION)
    try:
        given = pd.to_numeric(table[COLUMN]).to_numpy(float, na_value=np.nan)
    except (ValueError, TypeError) as error:
        raise InputError(f"{COLUMN} must hold numbers: {error}") from None
    return table.drop(columns=COLUMN).assign(reference=rate_mm_h(plausible_dbz(given), relation))
