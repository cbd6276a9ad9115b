"""Integrate rain rates over time, one scan after another, so that memory does not grow with their number."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hecore.accumulation.sums import (
    Sums,
    Window,
    inherited_tags,
    lacks_fresh_gfs,
    period_tags,
    require_one_algorithm,
    shared_cells,
    union_of,
)
from hecore.accumulation.timeline import LONGEST_GAP, Timeline, whole_seconds
from hecore.atmosphere.motion import rain_motion
from hecore.errors import FileError, InputError
from hecore.formats.cog import RATE_UNITS, Header, read_header, read_values
from hecore.parallel import in_strips, kernel
from hecore.times import HOUR_S, iso

Reader = Callable[[Path | str], NDArray]


class _Scan(NamedTuple):
    time_s: int
    window: Window
    rate_mm_h: NDArray


def integrate(
    paths: Iterable[Path | str], start: datetime, end: datetime, *, follow_motion: bool = True
) -> Sums:
    """Add up rates over a period, by the rules of `docs/totals.md`.

    Args:
        paths: Rate COGs of one algorithm, in any order. Those that do not bear on the period are passed over.
        start: Of the period.
        end: Of the period.
        follow_motion: Whether rain moves between two scans, or changes in place.

    Returns:
        Each cell's depth and observed time. `sums.total_of` makes a total of them.
    """
    headers = [read_header(path, RATE_UNITS) for path in dict.fromkeys(paths)]
    return integrate_scans(headers, read_values, start, end, follow_motion=follow_motion)


def integrate_scans(
    headers: Sequence[Header], read: Reader, start: datetime, end: datetime, *, follow_motion: bool
) -> Sums:
    """As `integrate`, for files of any format. `read` gives a path's rates on the cells of its header."""
    if not headers:
        raise InputError("no file was given")
    require_one_algorithm(headers)
    timeline = Timeline((header.start for header in headers), start, end)
    versions = defaultdict(list)
    for header in headers:
        versions[whole_seconds(header.start)].append(header)
    used = [best_of(versions[time_s], read) for time_s in timeline.used]
    described = used or headers[:1]
    grid, windows = union_of(described)
    scans = sum(timeline.start_s <= time_s < timeline.end_s for time_s in timeline.used)
    sums = Sums.empty(
        grid, inherited_tags(described) | period_tags(start, end, scans, str(follow_motion).lower())
    )
    integral = _Integral(sums, timeline, follow_motion)
    for time_s, window, header in zip(timeline.used, windows, used, strict=False):
        integral.add(_Scan(time_s, window, read(header.path)))
    integral.close()
    return sums


def best_of(versions: list[Header], read: Reader) -> Header:
    """Of the files of one scan, that with fresh GFS, then that of the latest cycle. The rest must be copies."""

    def rank(header: Header) -> tuple[bool, str]:
        return not lacks_fresh_gfs(header.tags), header.tags.get("gfs_cycle", "")

    best = max(versions, key=rank)
    for other in versions:
        if other is not best and rank(other) == rank(best) and not _are_copies(best, other, read):
            cause = f"and {best.path} are both of {iso(best.start)}, but their rates differ: give only one"
            raise FileError(other.path, cause)
    return best


def _are_copies(one: Header, other: Header, read: Reader) -> bool:
    return (one.crs, one.transform) == (other.crs, other.transform) and np.array_equal(
        read(one.path), read(other.path), equal_nan=True
    )


class _Integral:
    """Each cell keeps its last known rate, and which scan gave it, so that gaps are judged cell by cell."""

    def __init__(self, sums: Sums, timeline: Timeline, follow_motion: bool) -> None:
        self._sums, self._timeline, self._follow_motion = sums, timeline, follow_motion
        self._previous: _Scan | None = None
        self._times_s: list[int | None] = [None]
        self._last_mm_h = np.zeros(sums.grid.shape, np.float32)
        self._last_scan = np.zeros(sums.grid.shape, np.uint16 if len(timeline.used) < 2**16 else np.uint32)
        # By a cell's last scan: the weights, should the cell not be seen again in time.
        self._held = np.array([timeline.weights(time_s, None) for time_s in (None, *timeline.used)], float)

    def add(self, scan: _Scan) -> None:
        mean_rate = self._mean_rate_along_motion(scan)
        weights, number = self._weights_to(scan.time_s), len(self._times_s)
        state = [each[scan.window] for each in self._state()]

        def add_strip(rows: slice) -> None:
            moved_mm_h = mean_rate(rows) if mean_rate else np.empty((0, 0), np.float32)
            _add(scan.rate_mm_h[rows], moved_mm_h, weights, number, *(each[rows] for each in state))

        in_strips(add_strip, len(scan.rate_mm_h))
        self._times_s.append(scan.time_s)
        self._previous = scan if self._follow_motion else None

    def close(self) -> None:
        """Hold each cell's last rate."""
        self._previous = None
        in_strips(
            lambda rows: _hold(self._held, *(each[rows] for each in self._state())), len(self._last_scan)
        )

    def _state(self) -> tuple[NDArray, ...]:
        return self._last_mm_h, self._last_scan, self._sums.depth_mm, self._sums.observed_s

    def _weights_to(self, time_s: int) -> NDArray:
        weights = self._held[: len(self._times_s)] + self._timeline.weights(None, time_s)
        for number, earlier_s in zip(range(len(weights) - 1, 0, -1), reversed(self._times_s), strict=False):
            if earlier_s is None or time_s - earlier_s > LONGEST_GAP.total_seconds():
                break
            weights[number] = self._timeline.weights(earlier_s, time_s)
        return weights

    def _mean_rate_along_motion(self, scan: _Scan) -> Callable[[slice], NDArray] | None:
        """Since the previous scan, for a strip of rows. None if the gap is not bridged, or no rain moves."""
        previous = self._previous
        if previous is None or not (part := self._timeline.bridged_part(previous.time_s, scan.time_s)):
            return None
        earlier_mm_h = previous.rate_mm_h
        if previous.window != scan.window:
            there, here = shared_cells(previous.window, scan.window)
            earlier_mm_h = np.full_like(scan.rate_mm_h, np.nan)
            earlier_mm_h[here] = previous.rate_mm_h[there]
        rates_mm_h = earlier_mm_h, scan.rate_mm_h
        motion = rain_motion(*rates_mm_h, self._sums.grid.nominal_km, scan.time_s - previous.time_s)
        return (lambda rows: motion.mean_rate(rates_mm_h, rows, *part)) if motion else None


@kernel
def _add(
    rate_mm_h: NDArray,
    moved_mm_h: NDArray,
    weights: NDArray,
    number: int,
    last_mm_h: NDArray,
    last_scan: NDArray,
    depth_mm: NDArray,
    observed_s: NDArray,
) -> None:
    for row in range(rate_mm_h.shape[0]):
        for col in range(rate_mm_h.shape[1]):
            rate, last = rate_mm_h[row, col], last_scan[row, col]
            if np.isnan(rate):
                continue
            if moved_mm_h.size and not np.isnan(moved_mm_h[row, col]):
                depth_mm[row, col] += moved_mm_h[row, col] * weights[last, 2] / HOUR_S
            elif rate + last_mm_h[row, col] > 0:
                depth_mm[row, col] += (
                    last_mm_h[row, col] * weights[last, 0] + rate * weights[last, 1]
                ) / HOUR_S
            observed_s[row, col] += np.uint32(weights[last, 2])
            last_mm_h[row, col], last_scan[row, col] = rate, number


@kernel
def _hold(
    held: NDArray, last_mm_h: NDArray, last_scan: NDArray, depth_mm: NDArray, observed_s: NDArray
) -> None:
    for row in range(last_scan.shape[0]):
        for col in range(last_scan.shape[1]):
            seconds = held[last_scan[row, col], 0]
            if seconds > 0:
                depth_mm[row, col] += last_mm_h[row, col] * seconds / HOUR_S
                observed_s[row, col] += np.uint32(seconds)
