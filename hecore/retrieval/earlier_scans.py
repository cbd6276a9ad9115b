"""The rules of time for a scan's earlier scans.

The *lagged* ones are a whole number of steps old. The *previous* one is the latest of the hour before, and shows
whether a cloud is growing. `hecore.processing.scan_inputs` applies the rules to files, and this module to scenes.
"""

import warnings
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median_low

import numpy as np
import xarray as xr

from hecore.errors import FileError, InputWarning
from hecore.geometry.coordinates import grid_of
from hecore.times import as_utc, iso

# Ours. It allows three half-hourly steps; few clouds can be followed for longer.
OLDEST = timedelta(hours=2)
# Ours, for the previous scan. Over longer, cloud has moved more than it has grown.
LONGEST_GAP = timedelta(hours=1)
# Ours: a scan may be this share of a step early or late.
_SLACK_STEPS = 0.25
_SAME_PLACE_DEG = 0.005
# A scene's attribute: the usual time between its source's scans, which a missing one would hide.
STEP = "step_minutes"


def time_of(scene: xr.Dataset) -> datetime | None:
    if "time" in scene.attrs:
        return as_utc(scene.attrs["time"])
    return as_utc(str(scene["time"].values)) if "time" in scene.coords and not scene["time"].ndim else None


def minutes_between(earlier: datetime, later: datetime) -> float:
    return (later - earlier) / timedelta(minutes=1)


def is_recent(earlier: datetime, later: datetime) -> bool:
    return timedelta(0) < later - earlier <= OLDEST


def usual_step_minutes(times: Iterable[datetime]) -> float | None:
    """The median gap, to a tenth of a minute. Gaps that no lag could span do not count."""
    gaps = [minutes_between(*pair) for pair in pairwise(sorted(set(times))) if is_recent(*pair)]
    return max(round(median_low(gaps), 1), 0.1) if gaps else None


def index_at_lag(ages_minutes: Sequence[float], lag: int, step_minutes: float) -> int | None:
    """Of the scan that is `lag` steps old, if there is one."""
    misses = [abs(age / step_minutes - lag) for age in ages_minutes]
    return misses.index(min(misses)) if misses and min(misses) <= _SLACK_STEPS else None


def lag_times(
    now: datetime, times: Iterable[datetime], lags: int, step_minutes: float | None
) -> list[datetime]:
    """Those that are 1 to `lags` steps before now, newest first."""
    recent = [time for time in times if is_recent(time, now)]
    if not lags or not step_minutes:
        return []
    ages = [minutes_between(time, now) for time in recent]
    found = (index_at_lag(ages, lag, step_minutes) for lag in range(1, lags + 1))
    return [recent[index] for index in found if index is not None]


def on_same_pixels(scene: xr.Dataset, other: xr.Dataset, band: str) -> bool:
    """As far as their coordinates tell."""
    if scene[band].shape != other[band].shape or scene[band].dims == other[band].dims[::-1]:
        return False
    grid, other_grid = grid_of(scene[band]), grid_of(other[band])
    if grid and other_grid:
        return grid.matches(other_grid)
    return all(
        np.allclose(scene[name].values, other[name].values, rtol=0, atol=_SAME_PLACE_DEG, equal_nan=True)
        for name in ("lat", "lon")
        if name in scene.variables and name in other.variables and scene[name].shape == other[name].shape
    )


def newest_first(
    scene: xr.Dataset, band: str, earlier: Sequence[xr.Dataset]
) -> tuple[list[xr.Dataset], list[float] | None]:
    """The earlier scenes that are recent, and their ages in minutes. Without times they come oldest first."""
    now, times, by_age = time_of(scene), [time_of(each) for each in earlier], {}
    for each, then in zip(earlier, times, strict=True):
        if band not in each:
            held = next(iter(each.data_vars.values()), each)
            raise FileError(
                held.attrs.get("source", "an earlier scene"), f"lacks the scan's own band, {band}"
            )
        name = each[band].attrs.get("source", "an earlier scene")
        if not on_same_pixels(scene, each, band):
            raise FileError(name, "is not on the same pixels as the scan")
        if now and then and then >= now:
            raise FileError(name, f"is of {iso(then)}, which is not before the scan at {iso(now)}")
        if now and then and is_recent(then, now):
            by_age[minutes_between(then, now)] = each
    if now is None or None in times:
        return list(earlier[::-1]), None
    if earlier and not by_age:
        message = f"no earlier scan is of the two hours before {iso(now)}, so none was used"
        warnings.warn(message, InputWarning, stacklevel=2)
    return [by_age[age] for age in sorted(by_age)], sorted(by_age)


def is_just_before(earlier: datetime, later: datetime) -> bool:
    return timedelta(0) < later - earlier <= LONGEST_GAP


def latest_before(scene: xr.Dataset, band: str, earlier: Sequence[xr.Dataset]) -> xr.Dataset:
    """The previous scene: the latest, or the last if they state no time. It must lie on the same pixels."""
    is_timed = all("time" in each.attrs for each in (scene, *earlier))
    latest = earlier[-1]
    if is_timed:
        now = as_utc(scene.attrs["time"])
        latest = max(earlier, key=lambda each: ((time := as_utc(each.attrs["time"])) < now, time))
    if band not in latest:
        held = next(iter(latest.data_vars.values()), latest)
        raise FileError(held.attrs.get("source", "the previous scene"), f"lacks the scan's own band, {band}")
    name = latest[band].attrs.get("source", "the previous scene")
    if is_timed and not is_just_before(then := as_utc(latest.attrs["time"]), now):
        raise FileError(name, f"is of {iso(then)}, not of the hour before the scan at {iso(now)}")
    grid, earlier_grid = grid_of(scene[band]), grid_of(latest[band])
    if latest[band].shape != scene[band].shape or (grid and earlier_grid and not grid.matches(earlier_grid)):
        raise FileError(name, "is not on the same pixels as the scan")
    return latest
