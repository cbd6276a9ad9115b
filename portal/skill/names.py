"""What algorithms, references and regions are called. A name with no title stands for itself."""

import math
from collections.abc import Collection
from datetime import datetime

from hecore.kinds import rain_over
from hecore.validation.scores import BOX_DEG
from portal.http.parameters import box_edges
from portal.http.refusals import WrongParameter
from portal.labels import latitude, longitude

MEASUREMENT = "measurement"
PEER = "noaa"
ALGORITHM_TITLES = {
    "he": "Hydro-Estimator",
    "scampr": "SCaMPR",
    "ae": "Auto-Estimator",
    "regional": "Regional fit",
    "timelag": "Time-lag fit",
    PEER: "NOAA\N{RIGHT SINGLE QUOTATION MARK}s product",
}
# In our order of preference.
REFERENCE_TITLES = {
    "mrms-pass2": "radar with gauges (MRMS Pass2)",
    "stage4": "radar with gauges (Stage IV)",
    "mrms-adjusted": "gauge-adjusted radar (MRMS)",
    "mrms-gauge-corrected": "gauge-corrected radar (MRMS)",
    "mrms-pass1": "radar with gauges (MRMS Pass1)",
    "gauges": "rain gauges",
    "mrms": "ground radar (MRMS)",
    "mrms-radar-only": "radar alone (MRMS)",
    "dpr": "radar in orbit (GPM DPR)",
    "gprof": "GPROF",
    "mirs": "MiRS",
    "imerg": "IMERG",
}


def algorithm_title(name: str) -> str:
    return ALGORITHM_TITLES.get(name, name)


def algorithm_rank(name: str) -> tuple[bool, int, str]:
    return name == PEER, [*ALGORITHM_TITLES, name].index(name), name


def reference_title(name: str, standing: str) -> str:
    title = REFERENCE_TITLES.get(name, name)
    return title if standing == MEASUREMENT else f"{title} (a satellite estimate)"


def reference_rank(name: str, standing: str) -> tuple[bool, int, str]:
    """The best sorts first."""
    return standing != MEASUREMENT, [*REFERENCE_TITLES, name].index(name), name


def quantity(period_hours: int) -> str:
    return rain_over(period_hours).named(period_hours)


def period(first: datetime, last: datetime) -> str:
    if first.date() != last.date():
        return f"{first.day} {first:%b %Y} to {last.day} {last:%b %Y}"
    hours = dict.fromkeys(f"{time:%H:%M}" for time in (first, last))
    return f"{first.day} {first:%b %Y}, {' to '.join(hours)} UTC"


def counted(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


# The 10° boxes in which statistics are kept.

Edges = tuple[int, int, int, int]  # west, south, east, north; east may lie past 180°
# A map that is dragged round the globe goes on counting.
_FARTHEST_DEG = 36_000


def touched_by(bbox: str) -> str:
    """The boxes that `W,S,E,N` touches, spelled the same way. West may exceed east, across the antimeridian."""
    west, south, east, north = box_edges(bbox)
    width = east - west if east >= west else east - west + 360
    if not (abs(west) <= _FARTHEST_DEG and abs(east) <= _FARTHEST_DEG and width > 0 and south < north):
        raise WrongParameter("bbox", "needs two different longitudes and latitudes, in degrees")
    left, bottom = (math.floor(edge / BOX_DEG) * BOX_DEG for edge in (west, south))
    right, top = (math.ceil(edge / BOX_DEG) * BOX_DEG for edge in (east + 360 * (east < west), north))
    span, left = max(right - left, BOX_DEG), (left + 180) % 360 - 180
    left, right = (-180, 180) if span >= 360 else (left, left + span - 360 * (left + span > 180))
    return f"{left},{bottom},{right},{max(top, bottom + BOX_DEG)}"


def around(boxes: Collection[tuple[int, int]]) -> Edges:
    """The narrowest rectangle that holds the boxes with these south-west corners."""
    wests, souths = sorted({west for west, _ in boxes}), [south for _, south in boxes]
    span, west = min((max((other - west) % 360 for other in wests), west) for west in wests)
    return west, min(souths), west + span + BOX_DEG, max(souths) + BOX_DEG


def region(boxes: Collection[tuple[int, int]]) -> str:
    west, south, east, north = around(boxes)
    across = "all longitudes" if east - west == 360 else f"{longitude(west)} to {longitude(east)}"
    return f"{latitude(south)} to {latitude(north)}, {across}"
