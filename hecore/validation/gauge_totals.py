"""What each gauge caught in a period."""

from collections import defaultdict
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from hecore.formats.rain import Readings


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
