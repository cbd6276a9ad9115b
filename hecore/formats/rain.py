"""What a reader says of any file of rain, ours or another's, before its values are read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from affine import Affine
from numpy.typing import NDArray

from hecore.geometry.box import Box


class ReferenceClass(StrEnum):
    MEASUREMENT = "measurement"  # radar or gauges
    SATELLITE = "satellite estimate"  # a reference where there is no other, but not truth
    PEER = "peer"  # NOAA's own rate, scored as one more algorithm
    OURS = "ours"


@dataclass(frozen=True, kw_only=True)
class Rain:
    """`kind` is the file's format, and `name` is what scores are filed under: `mrms`, `dpr`, `he`.

    A rate, in mm/h, lasts from `start` to `end`, which may be one instant. A total, in mm, fell between them.
    """

    path: Path | str
    kind: str
    name: str
    standing: ReferenceClass
    units: str
    start: datetime
    end: datetime
    box: Box
    simulated: bool = False
    sensor: str = ""  # such as `NOAA-21 ATMS`, where several share a name


@dataclass(frozen=True, kw_only=True)
class RainGrid(Rain):
    """North up. `read` gives float32, with NaN wherever the file has no value that can be trusted."""

    crs: str
    transform: Affine
    shape: tuple[int, int]
    cell_km: float
    read: Callable[[], NDArray] = field(repr=False, compare=False)


class Footprints(NamedTuple):
    """A row of those that have a value. `time_s` is each one's own, since 1970."""

    lat_deg: NDArray
    lon_deg: NDArray
    time_s: NDArray
    rate_mm_h: NDArray


@dataclass(frozen=True, kw_only=True)
class RainSwath(Rain):
    footprint_km: float
    shape: tuple[int, int]
    read: Callable[[], Footprints] = field(repr=False, compare=False)


class Readings(NamedTuple):
    """A row of those that have an amount. Each fell from `start_s` to `end_s`, since 1970."""

    station: NDArray
    lat_deg: NDArray
    lon_deg: NDArray
    start_s: NDArray
    end_s: NDArray
    amount_mm: NDArray


@dataclass(frozen=True, kw_only=True)
class RainGauges(Rain):
    readings: Readings = field(repr=False, compare=False)
