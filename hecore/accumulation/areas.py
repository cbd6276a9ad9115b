"""Rain on an area: the weights of the lattice's cells under a polygon, and running totals over those cells.

    cells = area_weights(basin)
    total = RateIntegral(cells.area_km2, scan_times, start, end)
    for time in total.times:
        total.add(time, rates_mm_h[time])  # a value for each of the cells
    total.finish()
    total.depth_mm(), total.observed_percent(end)

Time is counted as in the published totals, by `hecore.accumulation.timeline`. A point is an area of one cell.
"""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import product
from typing import NamedTuple

import numpy as np
import shapely
from exactextract import exact_extract
from exactextract.feature import JSONFeatureSource
from exactextract.raster import NumPyRasterSource
from numpy.typing import NDArray
from pyproj import Geod

from hecore.accumulation.timeline import LEAST_OBSERVED, Timeline, whole_seconds
from hecore.errors import InputError
from hecore.geometry.box import CELL_DEG

_WGS84 = Geod(ellps="WGS84")
_SHEET_DEG = 10
# An outline along a cell's edge grazes the next cell by rounding, which must not set the maximum.
_LEAST_SHARE = 1e-6
_NEVER = np.iinfo(np.int64).min


class AreaWeights(NamedTuple):
    """An entry for each cell: its centre, and how much of it the polygon covers."""

    lat_deg: NDArray
    lon_deg: NDArray
    area_km2: NDArray


def area_weights(shape: shapely.Geometry) -> AreaWeights:
    """The cells under a polygon, by exactextract's covered shares and the cells' areas on WGS 84.

    Args:
        shape: A valid polygon or several, in longitude and latitude. Across the antimeridian, the
            longitudes must run on past ±180°.

    Returns:
        The cells, with longitudes numbered as the shape's. A speck too small to cover any gives a point in it.

    Raises:
        InputError: If the shape is invalid, encloses nothing, or is not in degrees.
    """
    west, south, east, north = shape.bounds
    if not (shape.area and shape.is_valid and south >= -90 and north <= 90 and east - west <= 720):
        raise InputError("the area must be a valid polygon in longitude and latitude")
    shapely.prepare(shape)
    spans = [
        range(math.floor(low / _SHEET_DEG), math.floor(high / _SHEET_DEG) + 1)
        for low, high in ((west, east), (south, north))
    ]
    lat, lon, share = np.hstack([_covered(shape, x * _SHEET_DEG, y * _SHEET_DEG) for x, y in product(*spans)])
    if not share.any():
        speck = shape.representative_point()
        lat, lon, share = np.array([[speck.y], [speck.x], [shape.area / CELL_DEG**2]])
    lat, lon, share = (column[share > _LEAST_SHARE * share.max()] for column in (lat, lon, share))
    cell_km2 = CELL_DEG * (_zone_km2_per_deg(lat + CELL_DEG / 2) - _zone_km2_per_deg(lat - CELL_DEG / 2))
    return AreaWeights(lat, lon, share * cell_km2)


def area_km2(shape: shapely.Geometry) -> float:
    """The area on the WGS 84 ellipsoid of a shape whose edges are straight in longitude and latitude."""

    def equal_area(positions: NDArray) -> NDArray:
        return np.column_stack([positions[:, 0], _zone_km2_per_deg(positions[:, 1])])

    return shapely.transform(shapely.segmentize(shape, 0.05), equal_area).area


def polygons_of(shape: shapely.Geometry) -> shapely.MultiPolygon:
    """The shape without the points and lines that an intersection leaves."""
    return shapely.MultiPolygon([part for part in shapely.get_parts(shapely.get_parts(shape)) if part.area])


def _covered(shape: shapely.Geometry, west: int, south: int) -> NDArray:
    """Rows of latitude, longitude and covered share. Sheet by sheet, so that far-flung parts cost little."""
    edges = west, south, west + _SHEET_DEG, south + _SHEET_DEG
    sheet, side = shapely.box(*edges), round(_SHEET_DEG / CELL_DEG)
    if not shape.intersects(sheet) or (part := polygons_of(shape.intersection(sheet))).is_empty:
        return np.empty((3, 0))
    raster = NumPyRasterSource(np.zeros((side, side), np.int8), *edges)
    feature = {"type": "Feature", "properties": {}, "geometry": shapely.geometry.mapping(part)}
    found = exact_extract(raster, JSONFeatureSource([feature]), ["center_y", "center_x", "coverage"])
    cells = found[0]["properties"]
    return np.array([cells["center_y"], cells["center_x"], cells["coverage"]], np.float64)


def _zone_km2_per_deg(lat_deg: NDArray) -> NDArray:
    """The area from the equator to a latitude, for a degree of longitude."""
    sine, eccentricity = np.sin(np.radians(lat_deg)), np.sqrt(_WGS84.es)
    stretch = sine / (1 - _WGS84.es * sine**2) + np.arctanh(eccentricity * sine) / eccentricity
    return np.radians(1) * (_WGS84.b / 1000) ** 2 / 2 * stretch


def percent_of(share: float) -> float:
    """To a tenth, and rounded down, so that 100 means all of it."""
    return min(math.floor(share * 1000 + 1e-6) / 10, 100)


class RunningTotal:
    """What has fallen since `start`, cell by cell. Time that was not observed adds nothing, and is reported.

    `RateIntegral` and `TotalSum` fill it. Each lists in `times` the fields to `add`, oldest first.
    """

    def __init__(self, weights: NDArray, start: datetime) -> None:
        self.times: list[datetime] = []
        self._weights, self._start_s = weights / weights.sum(), whole_seconds(start)
        self._depth_mm, self._observed_s = np.zeros(weights.size), np.zeros(weights.size)
        # The time that the depth stands for: more than was observed, if a published total was scaled up.
        self._counted_s = np.zeros(weights.size)

    def finish(self) -> None:
        """Count what follows the last field. Call it once."""

    def depth_mm(self) -> float | None:
        """The weighted mean over the cells that have been observed at all. None if there are none."""
        observed = self._weights.sum(where=self._counted_s > 0)
        return float((self._weights * self._depth_mm).sum() / observed) if observed else None

    def observed_percent(self, until: datetime) -> float | None:
        """Of the time from the start to `until`, and of the whole area. None while no time has passed."""
        elapsed_s = whole_seconds(until) - self._start_s
        return percent_of((self._weights * self._observed_s).sum() / elapsed_s) if elapsed_s else None

    def scaled_mm(self, until: datetime) -> float | None:
        """As in a published total: the mean observed rate times the period. None if too little was observed."""
        elapsed_s = whole_seconds(until) - self._start_s
        enough = self._observed_s >= LEAST_OBSERVED * elapsed_s
        if not (elapsed_s and enough.any()):
            return None
        scaled_mm = self._depth_mm[enough] * elapsed_s / self._counted_s[enough]
        return float(np.average(scaled_mm, weights=self._weights[enough]))


class RateIntegral(RunningTotal):
    """Integrates rates in place, and bridges short gaps.

    Args:
        weights: One for each cell, in any unit.
        scan_times: Every scan's start, far enough past both ends of the period to tell the cadence there.
        start: Of the period.
        end: Of the period.
    """

    def __init__(
        self, weights: NDArray, scan_times: Sequence[datetime], start: datetime, end: datetime
    ) -> None:
        super().__init__(weights, start)
        self._last_s, self._last_mm_h = np.full(weights.size, _NEVER), np.zeros(weights.size, np.float32)
        if whole_seconds(end) > self._start_s:
            self._timeline = Timeline(scan_times, start, end)
            used = set(self._timeline.used)
            self.times = sorted(time for time in scan_times if whole_seconds(time) in used)

    def add(self, time: datetime, rate_mm_h: NDArray) -> None:
        """Count the next scan.

        Args:
            time: The next of `times`.
            rate_mm_h: One for each cell, NaN where missing.
        """
        valid, now_s = ~np.isnan(rate_mm_h), whole_seconds(time)
        self._advance(valid, now_s, rate_mm_h)
        np.copyto(self._last_s, now_s, where=valid)
        np.copyto(self._last_mm_h, rate_mm_h, where=valid)

    def finish(self) -> None:
        self._advance(self._last_s != _NEVER, None, self._last_mm_h)

    def _advance(self, waiting: NDArray, now_s: int | None, now_mm_h: NDArray) -> None:
        """Cells that were last observed by the same scan share their weights in time."""
        while waiting.any():
            last_s = int(self._last_s[waiting.argmax()])
            cells = waiting & (self._last_s == last_s)
            waiting = waiting & ~cells
            span = self._timeline.weights(None if last_s == _NEVER else last_s, now_s)
            added_mm = self._last_mm_h * (span.earlier_s / 3600) + now_mm_h * (span.later_s / 3600)
            np.add(self._depth_mm, added_mm, out=self._depth_mm, where=cells)
            np.add(self._observed_s, span.observed_s, out=self._observed_s, where=cells)
        self._counted_s = self._observed_s


class TotalSum(RunningTotal):
    """Adds only totals that begin in the period and do not overlap, chosen from the newest back.

    Args:
        weights: One for each cell, in any unit.
        end_times: The ends of the totals at hand, up to the end of the period.
        period_hours: The length of each.
        start: Of the period.
    """

    def __init__(
        self, weights: NDArray, end_times: Sequence[datetime], period_hours: int, start: datetime
    ) -> None:
        super().__init__(weights, start)
        self._period_s, period = period_hours * 3600, timedelta(hours=period_hours)
        for end in sorted(end_times, reverse=True):
            if end - period >= start and (not self.times or end <= self.times[-1] - period):
                self.times.append(end)
        self.times.reverse()

    def add(self, depth_mm: NDArray, observed_percent: NDArray) -> None:
        """Count the total that ends at the next of `times`.

        Args:
            depth_mm: One for each cell, NaN where missing.
            observed_percent: How much of the total's period each cell was observed for.
        """
        valid = ~np.isnan(depth_mm)
        self._depth_mm[valid] += depth_mm[valid]
        self._observed_s[valid] += observed_percent[valid] * (self._period_s / 100)
        self._counted_s[valid] += self._period_s
