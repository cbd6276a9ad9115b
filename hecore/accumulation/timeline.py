"""Which part of a period each scan stands for. Time is counted in whole seconds, so that hours add exactly."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from hecore.errors import FileError, InputError
from hecore.formats.cog import Header
from hecore.times import as_utc, iso

# Scan starts jitter by seconds, and three 10-minute intervals must still be bridged.
LONGEST_GAP = timedelta(minutes=30, seconds=30)
LEAST_OBSERVED = 0.75
_GAP_S = int(LONGEST_GAP.total_seconds())
_LONGEST_HOLD_S = _GAP_S // 2
# Ours. A scan's usual interval is judged near it, so that it is the same whatever period is asked for.
_CADENCE_WINDOW_S = 3 * _LONGEST_HOLD_S


class Weights(NamedTuple):
    """The seconds of the period for which each of two successive rates counts, and their whole sum."""

    earlier_s: float
    later_s: float
    observed_s: int


def whole_seconds(time: datetime) -> int:
    return math.floor(as_utc(time).timestamp())


def period_seconds(start: datetime, end: datetime) -> int:
    if (length_s := whole_seconds(end) - whole_seconds(start)) <= 0:
        raise InputError(f"the end, {iso(end)}, is not after the start, {iso(start)}")
    return length_s


def scans_needed(times: Iterable[datetime], start: datetime, end: datetime) -> list[datetime]:
    """The scans that decide the period's total, oldest first.

    Some lie outside it: they may bridge a pixel that nearer scans lack, or they tell the usual interval.
    """
    times = sorted(set(times))
    needed = Timeline(times, start, end).needed()
    return [time for time in times if whole_seconds(time) in needed]


def observed_seconds(times: Iterable[datetime], start: datetime, end: datetime) -> float:
    """How much of the period a pixel is observed for, if every scan sees it."""
    timeline = Timeline(times, start, end)
    return float(sum(timeline.weights(*pair).observed_s for pair in pairwise([None, *timeline.used, None])))


def require_a_scan(rates: Sequence[Header], start: datetime, end: datetime) -> None:
    times = [rate.start for rate in rates]
    if not any(start <= time <= end for time in times) and not observed_seconds(times, start, end):
        raise no_scan_in(rates, start, end)


def no_scan_in(rates: Sequence[Header], start: datetime, end: datetime) -> FileError:
    nearest = min(rates, key=lambda rate: min(abs(rate.start - start), abs(rate.start - end)))
    cause = f"is the nearest scan, at {iso(nearest.start)}: no scan is in {iso(start)} to {iso(end)}"
    return FileError(nearest.path, cause)


class Timeline:
    """Scans around a period, each known by its start in whole seconds. `used` are those whose rates can count."""

    def __init__(self, times: Iterable[datetime], start: datetime, end: datetime) -> None:
        self.start_s = whole_seconds(start)
        self.end_s = self.start_s + period_seconds(start, end)
        self._scans = sorted(set(map(whole_seconds, times)))
        near = self._between(self.start_s - _GAP_S, self.end_s + _GAP_S)
        self._hold_s = {scan: self._usual_interval_s(scan) // 2 for scan in near}
        self.used = [scan for scan in near if self._can_count(scan)]

    def needed(self) -> set[int]:
        holding = self._between(self.start_s - _LONGEST_HOLD_S, self.end_s + _LONGEST_HOLD_S)
        return set(self.used).union(*map(self._cadence_scans, holding)) if self.used else set()

    def weights(self, earlier: int | None, later: int | None) -> Weights:
        """For a pixel that these two scans see, and none between them. None is no scan on that side."""
        if earlier is not None and later is not None and (part := self.bridged_part(earlier, later)):
            seconds, middle = self._overlap_s(earlier, later), sum(part) / 2
            return Weights(seconds * (1 - middle), seconds * middle, seconds)
        if earlier is not None and later is not None and later - earlier <= _GAP_S:
            return Weights(0, 0, 0)
        after_s = 0 if earlier is None else self._overlap_s(earlier, earlier + self._hold_s[earlier])
        before_s = 0 if later is None else self._overlap_s(later - self._hold_s[later], later)
        return Weights(after_s, before_s, after_s + before_s)

    def bridged_part(self, earlier: int, later: int) -> tuple[float, float] | None:
        """Where the period begins and ends in the way from one scan (0) to the other (1), if it is bridged."""
        gap_s = later - earlier
        if gap_s > _GAP_S or not self._overlap_s(earlier, later):
            return None
        return max(self.start_s - earlier, 0) / gap_s, min(self.end_s - earlier, gap_s) / gap_s

    def _can_count(self, scan: int) -> bool:
        if self._overlap_s(scan - self._hold_s[scan], scan + self._hold_s[scan]):
            return True
        if scan < self.start_s:
            return bool(self._between(self.start_s + 1, scan + _GAP_S))
        return scan < self.end_s or bool(self._between(scan - _GAP_S, self.end_s - 1))

    def _usual_interval_s(self, scan: int) -> int:
        """A lone scan has none, and so stands for no time."""
        return median_low(_intervals_s(self._cadence_scans(scan)) or [0])

    def _cadence_scans(self, scan: int) -> list[int]:
        """Earlier scans where they tell a cadence, so that a total need not wait for later ones."""
        before = self._between(scan - _CADENCE_WINDOW_S, scan)
        return before if _intervals_s(before) else self._between(scan, scan + _CADENCE_WINDOW_S)

    def _between(self, first_s: int, last_s: int) -> list[int]:
        return self._scans[bisect_left(self._scans, first_s) : bisect_right(self._scans, last_s)]

    def _overlap_s(self, first_s: int, last_s: int) -> int:
        return max(min(last_s, self.end_s) - max(first_s, self.start_s), 0)


def _intervals_s(scans: list[int]) -> list[int]:
    return [later - earlier for earlier, later in pairwise(scans) if later - earlier <= _GAP_S]
