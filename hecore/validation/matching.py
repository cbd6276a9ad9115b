"""Bring estimates and a reference to the same times and places, and tally them by box: see `tallies`."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from hecore.errors import InputError
from hecore.formats.rain import Rain, RainGauges, RainGrid, RainSwath, Readings
from hecore.geometry.box import KM_PER_DEGREE, Box
from hecore.geometry.cells import Cells
from hecore.validation.averaging import cells_to_compare_on, over_cells, over_footprints
from hecore.validation.scores import BOX_DEG, NEIGHBOURHOODS_KM, Tally, near_10_mm_h, pooled
from hecore.validation.tallying import (
    SEARCH_KM,
    errors_at_points,
    known,
    tally_of_cells,
    tally_of_pairs,
    with_fractions,
)
from hecore.validation.timing import coincides, footprint_times, is_total, rule_for, when


def gauge_totals(readings: Readings, start: datetime, end: datetime) -> tuple[NDArray, NDArray, NDArray]:
    """Latitudes, longitudes and mm of the stations whose readings, end to end, make up exactly this period.

    No reading is split or counted twice, and a gap leaves the station out.
    """
    start_s, end_s = start.timestamp(), end.timestamp()
    within = (readings.start_s >= start_s) & (readings.end_s <= end_s) & (readings.amount_mm >= 0)
    order = np.flatnonzero(within)[np.argsort(readings.start_s[within], kind="stable")]
    # For each station, the mm from the period's start to each time that its readings reach.
    reached: dict[tuple, dict[float, float]] = defaultdict(lambda: {start_s: 0.0})
    for station, lat, lon, first, last, mm in zip(*(part[order].tolist() for part in readings), strict=True):
        so_far = reached[station, lat, lon]
        if first in so_far:
            so_far.setdefault(last, so_far[first] + mm)
    whole = [(lat, lon, so_far[end_s]) for (_, lat, lon), so_far in reached.items() if end_s in so_far]
    lat_deg, lon_deg, amount_mm = np.array(whole, np.float64).reshape(-1, 3).T
    # In float32, as the grids are: ten readings of 0.1 mm then reach the threshold of 1.
    return lat_deg, lon_deg, amount_mm.astype(np.float32)


#
# Every estimate is NaN wherever any of them or the reference is. The reference keeps its own values for the search.

_BOXES_AROUND = 360 // BOX_DEG
Window = tuple[slice, slice]


@dataclass(frozen=True)
class PointPairs:
    estimates: list[NDArray]
    reference: NDArray
    rates: bool
    lat_deg: NDArray
    lon_deg: NDArray

    def tallies(self) -> list[list[Tally]]:
        return [list(self._tallies(estimate)) for estimate in self.estimates]

    def _tallies(self, estimate: NDArray) -> Iterator[Tally]:
        valid, boxes = ~np.isnan(estimate), _box_numbers(self.lat_deg, self.lon_deg)
        chosen = near_10_mm_h(estimate) & self.rates
        searched = errors_at_points(estimate, self.reference, chosen, self.lat_deg, self.lon_deg)
        for number in np.unique(boxes[valid]):
            here = valid & (boxes == number)
            errors = searched[here & chosen]
            yield _in_box(
                tally_of_pairs(estimate[here], self.reference[here], errors, rates=self.rates), number
            )


@dataclass(frozen=True)
class GridPairs:
    estimates: list[NDArray]
    reference: NDArray
    rates: bool
    cells: Cells

    def tallies(self) -> list[list[Tally]]:
        height_km, widths_km = self._square_sizes_km()
        parts: dict[int, list[list[Tally]]] = defaultdict(list)
        for number, window, scored in self._boxes(height_km, widths_km):
            reference = self.reference[window]
            heights, widths = (km[window] for km in self.cells.sizes_km)
            found = []
            for estimate in (estimate[window] for estimate in self.estimates):
                tally = tally_of_cells(estimate, reference, scored, heights, widths, rates=self.rates)
                found.append(
                    with_fractions(tally, estimate, reference, scored, height_km, widths_km[window[0]])
                )
            parts[number].append(found)
        return [
            [_in_box(pooled(part[index] for part in parts[number]), number) for number in sorted(parts)]
            for index in range(len(self.estimates))
        ]

    def _square_sizes_km(self) -> tuple[float, NDArray]:
        """The cells' height, and each row's width. A projected grid has one size: the median where it is scored."""
        heights, widths = self.cells.sizes_km
        if self.cells.in_degrees:
            return float(heights[0, 0]), widths[:, 0]
        valid = ~np.isnan(self.estimates[0])
        return float(np.median(heights[valid])), np.full(len(widths), np.median(widths[valid]))

    def _boxes(self, height_km: float, widths_km: NDArray) -> Iterator[tuple[int, Window, NDArray]]:
        """Each box with a margin for the squares and the search, and the cells in that window that it scores."""
        for number, (rows, cols), inside in self._box_extents():
            core = inside & ~np.isnan(self.estimates[0][rows, cols])
            if not core.any():
                continue
            high, wide = (
                math.ceil(max(NEIGHBOURHOODS_KM) / 2 / km) + 1 for km in (height_km, widths_km[rows].min())
            )
            top, left = max(rows.start - high, 0), max(cols.start - wide, 0)
            window = slice(top, rows.stop + high), slice(left, cols.stop + wide)
            scored = np.zeros(self.reference[window].shape, bool)
            scored[rows.start - top : rows.stop - top, cols.start - left : cols.stop - left] = core
            yield number, window, scored

    def _box_extents(self) -> Iterator[tuple[int, Window, NDArray | bool]]:
        lat, lon = self.cells.centres
        if self.cells.in_degrees:
            for rows in _runs(_box_numbers(lat[:, 0], lon[0, 0])):
                numbers = _box_numbers(lat[rows.start, 0], lon[0])
                for cols in _runs(numbers):
                    yield int(numbers[cols.start]), (rows, cols), True
            return
        numbers = _box_numbers(np.nan_to_num(lat), np.nan_to_num(lon))
        numbers[np.isnan(self.estimates[0])] = -1
        for number in np.unique(numbers[numbers >= 0]):
            inside = numbers == number
            down, across = np.flatnonzero(inside.any(axis=1)), np.flatnonzero(inside.any(axis=0))
            extent = slice(down[0], down[-1] + 1), slice(across[0], across[-1] + 1)
            yield int(number), extent, inside[extent]


def _runs(numbers: NDArray) -> list[slice]:
    starts = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist()]
    return list(map(slice, starts, [*starts[1:], len(numbers)]))


def _box_numbers(lat_deg: NDArray, lon_deg: NDArray) -> NDArray:
    row = np.clip(np.floor(lat_deg / BOX_DEG) + 90 // BOX_DEG, 0, 180 // BOX_DEG - 1)
    column = (np.floor(lon_deg / BOX_DEG) + 180 // BOX_DEG) % _BOXES_AROUND
    return (row * _BOXES_AROUND + column).astype(int)


def _in_box(tally: Tally, number: int) -> Tally:
    row, column = divmod(int(number), _BOXES_AROUND)
    return replace(tally, west=column * BOX_DEG - 180, south=row * BOX_DEG - 90)


class NoOverlap(InputError):
    """Sound files that have no time, place or covered pixel in common."""


def tallies(estimates: Sequence[RainGrid], reference: Rain) -> list[list[Tally]]:
    """For each estimate, its tallies by box: all on the pixels that the reference and every estimate have."""
    return matched(estimates, reference).tallies() if estimates else []


def matched(estimates: Sequence[Rain], reference: Rain) -> GridPairs | PointPairs:
    """One side is of grids. The other may be a swath or gauges, which as an estimate must stand alone."""
    everything = [reference, *estimates]
    grids = [rain for rain in everything if isinstance(rain, RainGrid)]
    if len(grids) < len(everything) - 1:
        raise InputError(f"{_names(everything)}: one of the two must be a grid, not a swath or gauges")
    for estimate in estimates:
        _require_same_time(estimate, reference)
    box, rates = _shared_box(everything), not is_total(reference)
    if len(grids) == len(everything):
        cells = cells_to_compare_on(grids, box)
        theirs, *ours = (over_cells(grid, cells) for grid in grids)
        return GridPairs(_on_shared(ours, theirs, everything), theirs, rates, cells)
    (points,) = (rain for rain in everything if not isinstance(rain, RainGrid))
    lat, lon, values = _points_in(box, points, grids)
    diameter_km = points.footprint_km if isinstance(points, RainSwath) else 0.0
    theirs, *ours = (
        over_footprints(rain, lat, lon, diameter_km) if isinstance(rain, RainGrid) else values
        for rain in everything
    )
    return PointPairs(_on_shared(ours, theirs, everything), theirs, rates, lat, lon)


def _require_same_time(estimate: Rain, reference: Rain) -> None:
    if strange := [rain for rain in (estimate, reference) if rain.units not in ("mm", "mm/h")]:
        raise InputError(f"{strange[0].path}: is neither a rain rate nor a total")
    if estimate.units != reference.units:
        rate, total = (reference, estimate) if is_total(estimate) else (estimate, reference)
        raise InputError(
            f"{rate.path} is a rate, in mm/h, and {total.path} is a total, in mm:"
            " compare two rates, or make a total with hydroest accumulate"
        )
    if not coincides(estimate, reference):
        raise NoOverlap(
            f"no overlap in time: {estimate.path} is of {when(estimate)} and {reference.path} is of"
            f" {when(reference)}; {rule_for(estimate, reference)}"
        )


def _shared_box(everything: Sequence[Rain]) -> Box:
    """With a margin, from which the search may take the reference's values."""
    # A lone gauge's box has no area. The narrowest goes first, so that a global grid's seam cuts nothing.
    boxes = [rain.box if isinstance(rain, RainGrid) else rain.box.padded(0.01) for rain in everything]
    shared, *others = sorted(boxes, key=lambda box: box.east - box.west)
    for other in others:
        if (overlap := shared.overlap(other)) is None:
            extents = " and ".join(
                f"{rain.path} covers {rain.box}" for rain in [*everything[1:], everything[0]]
            )
            raise NoOverlap(f"no overlap in space: {extents}")
        shared = overlap
    latitude = min(max(abs(shared.south), abs(shared.north)), 85)
    return shared.padded(SEARCH_KM / KM_PER_DEGREE / math.cos(math.radians(latitude)))


def _points_in(box: Box, points: Rain, grids: Sequence[RainGrid]) -> tuple[NDArray, NDArray, NDArray]:
    names = _names([points, *grids])
    if isinstance(points, RainGauges):
        if len({(grid.start, grid.end) for grid in grids}) > 1:
            raise NoOverlap(f"no overlap in time: {_names(grids)} are totals of different periods")
        if not box.holds(points.readings.lat_deg, points.readings.lon_deg).any():
            raise NoOverlap(f"no overlap in space: {names}: no gauge lies in {grids[0].box}")
        lat, lon, values = gauge_totals(points.readings, grids[0].start, grids[0].end)
        if not (kept := box.holds(lat, lon)).any():
            cause = f"no gauge there has readings that make up exactly {when(grids[0])}"
            raise NoOverlap(f"no overlap in time: {names}: {cause}")
        return lat[kept], lon[kept], values[kept]
    assert isinstance(points, RainSwath)
    lat, lon, time_s, values = points.read()
    if not values.size:
        raise NoOverlap(f"no coverage: {points.path} has no footprint with a value")
    if not (kept := box.holds(lat, lon)).any():
        raise NoOverlap(f"no overlap in space: {names}: no footprint lies in {grids[0].box}")
    for grid in grids:
        first, last = footprint_times(grid)
        kept &= (first.timestamp() <= time_s) & (time_s <= last.timestamp())
        if not kept.any():
            cause = f"the swath was elsewhere at {when(grid)}; {rule_for(grid, points)}"
            raise NoOverlap(f"no overlap in time: {names}: {cause}")
    return lat[kept], lon[kept], known(values[kept])


def _on_shared(estimates: list[NDArray], reference: NDArray, everything: Sequence[Rain]) -> list[NDArray]:
    missing = np.isnan(reference)
    for estimate in estimates:
        missing |= np.isnan(estimate)
    if missing.all():
        raise NoOverlap(f"no coverage in common: {_names(everything)} have no value at the same place")
    for estimate in estimates:
        estimate[missing] = np.nan
    return estimates


def _names(rains: Sequence[Rain]) -> str:
    return " and ".join(str(rain.path) for rain in rains)
