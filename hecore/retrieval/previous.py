"""Which earlier scan tells whether a cloud is growing."""

from collections.abc import Iterable
from datetime import datetime, timedelta

import xarray as xr

from hecore.errors import FileError
from hecore.geometry.coordinates import grid_of
from hecore.times import as_utc, iso

# Ours. Over longer, cloud has moved more than it has grown.
LONGEST_GAP = timedelta(hours=1)


def is_just_before(earlier: datetime, later: datetime) -> bool:
    return timedelta(0) < later - earlier <= LONGEST_GAP


def latest_before(scene: xr.Dataset, band: str, previous: Iterable[xr.Dataset]) -> xr.Dataset:
    """The latest of the earlier scenes, or the last if they state no time. It must lie on the same pixels."""
    earlier = list(previous)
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
