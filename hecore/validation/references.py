"""Of the files at hand, those that an estimate is scored against, each pixel of each reference once.

`references_for` chooses them. It masks MRMS where the radars see poorly, adjusts it to gauges, and leaves out of
a swath the footprints that another file or another scan accounts for.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hecore.errors import FileError, OtherKindOfFile
from hecore.formats.cog import RATE_UNITS
from hecore.formats.gauges import GaugeOptions, read_gauges
from hecore.formats.mrms import read_quality_index
from hecore.formats.rain import Footprints, Rain, RainGauges, RainGrid, RainSwath, Readings, ReferenceClass
from hecore.formats.rain_files import open_rain
from hecore.geometry.box import Box
from hecore.geometry.cells import Cells
from hecore.times import HOUR, iso
from hecore.validation.timing import TOLERANCE, coincides, is_total, when

# All three are ours. The totals come in steps of 0.1 mm, so a ratio to less than five steps is mostly rounding.
FACTOR_BOUNDS = (0.1, 10.0)
LEAST_RADAR_TOTAL_MM = 0.5
LEAST_QUALITY_INDEX = 0.5
# The totals that have values where no radar sees, and do not mark them.
MULTI_SENSOR = ("mrms-pass1", "mrms-pass2")
# Ours: under the time between two scan lines of any sensor, and over what rounding does to a line's time.
_SLACK_S = 0.1


class Reference(NamedTuple):
    """`part` tells it from others of its name and time. `files` are by their role."""

    rain: Rain
    part: str
    files: dict[str, Rain]


def open_reference(path: Path, gauge_options: GaugeOptions) -> Rain:
    """Rain of any kind, or a radar quality index. Raises `OtherKindOfFile` for anything else."""
    try:
        return open_rain(path)
    except OtherKindOfFile:
        try:
            return read_quality_index(path)
        except OtherKindOfFile:
            return read_gauges(path, gauge_options)


def references_for(
    estimate: Rain, at_hand: Sequence[Rain], window_s: tuple[float, float] | None = None
) -> list[Reference]:
    """Of each reference and region, the file nearest in time. Simulated and real data never meet.

    A swath is cut to the footprints within the window, and all gauges become one network.
    """
    fitting = _nearest_first(estimate, at_hand)
    tables = [rain for rain in fitting if isinstance(rain, RainGauges)]
    chosen = [_one_network(estimate, tables)] if tables else []
    others = [rain for rain in fitting if rain.standing not in (ReferenceClass.PEER, ReferenceClass.OURS)]
    for swath in distinct_swaths([rain for rain in others if isinstance(rain, RainSwath)]):
        part = f"{iso(swath.start)} {swath.sensor}".strip()
        chosen.append(Reference(cut_to(swath, *window_s) if window_s else swath, part, {"reference": swath}))
    for rain in (rain for rain in others if isinstance(rain, RainGrid)):
        if all((other.rain.name, other.part) != (rain.name, str(rain.box)) for other in chosen):
            chosen.append(Reference(rain, str(rain.box), {"reference": rain}))
    return [
        variant
        for reference in chosen
        for variant in _radar_variants(_without_overlap(reference, chosen), at_hand)
    ]


def noaa_rate_for(estimate: Rain, at_hand: Sequence[Rain]) -> RainGrid | None:
    rates = (rain for rain in _nearest_first(estimate, at_hand) if rain.standing is ReferenceClass.PEER)
    return next((rain for rain in rates if isinstance(rain, RainGrid)), None)


def is_rate_reference(rain: Rain) -> bool:
    """Neither a total, nor NOAA's rate or our own."""
    return (
        isinstance(rain, RainGrid | RainSwath)
        and rain.units == RATE_UNITS
        and rain.standing in (ReferenceClass.MEASUREMENT, ReferenceClass.SATELLITE)
    )


def place_keys(lat_deg: NDArray, lon_deg: NDArray) -> NDArray:
    """Equal for two files' positions of one gauge or footprint."""
    return np.round(lat_deg, 3) + 1j * np.round(lon_deg % 360, 3)


def _nearest_first(estimate: Rain, at_hand: Sequence[Rain]) -> list[Rain]:
    fitting = (
        rain
        for rain in at_hand
        if rain.simulated == estimate.simulated
        and coincides(estimate, rain)
        and _near(estimate.box, rain.box)
    )
    # Of two for one time, the later name: a newer version, or a fuller blend.
    by_name = sorted(fitting, key=lambda rain: Path(rain.path).name, reverse=True)
    return sorted(
        by_name,
        key=lambda rain: (
            0 if isinstance(rain, RainSwath) else abs(rain.start - estimate.start).total_seconds()
        ),
    )


def _near(box: Box, other: Box) -> bool:
    # A lone gauge's box has no area.
    return box.overlap(other.padded(0.01)) is not None


def _one_network(estimate: Rain, tables: list[RainGauges]) -> Reference:
    """A station that several files hold for this period is taken from the first. It is known by its place."""
    parts, taken = [], np.empty(0, complex)
    for number, table in enumerate(tables):
        readings = table.readings
        places = place_keys(readings.lat_deg, readings.lon_deg)
        in_period = (readings.end_s > estimate.start.timestamp()) & (
            readings.start_s < estimate.end.timestamp()
        )
        kept = in_period & ~np.isin(places, taken)
        part = Readings(*(column[kept] for column in readings))
        # Two networks may use one id.
        parts.append(part._replace(station=np.array([f"{number} {name}" for name in part.station], str)))
        taken = np.union1d(taken, places[kept])
    merged = Readings(*map(np.concatenate, zip(*parts, strict=True)))
    files: dict[str, Rain] = {
        f"reference {number}" if number > 1 else "reference": table for number, table in enumerate(tables, 1)
    }
    return Reference(replace(tables[0], box=estimate.box, readings=merged), "", files)


def _without_overlap(reference: Reference, everything: Sequence[Reference]) -> Reference:
    """MRMS's Caribbean grid reaches into the CONUS one. The larger keeps what they share."""
    rain = reference.rain
    if not isinstance(rain, RainGrid) or rain.crs != "EPSG:4326":
        return reference
    larger = [
        other.rain.box
        for other in everything
        if other.rain.name == rain.name
        and isinstance(other.rain, RainGrid)
        and (np.prod(other.rain.shape), other.part) > (np.prod(rain.shape), reference.part)
    ]

    def read() -> NDArray:
        values, (lat, lon) = rain.read(), Cells.of(rain).centres
        for box in larger:
            values = np.where(box.holds(lat, lon), np.float32(np.nan), values)
        return values

    return reference._replace(rain=replace(rain, read=read))


def _radar_variants(reference: Reference, at_hand: Sequence[Rain]) -> Iterator[Reference]:
    """An MRMS rate is masked by radar quality where that is given, and is also scored adjusted to gauges.

    A multi-sensor total is masked by the radar-only one, and without that is no reference.
    """
    rate, files = reference.rain, reference.files
    if rate.name not in ("mrms", *MULTI_SENSOR) or not isinstance(rate, RainGrid):
        yield reference
        return
    beside = [
        grid
        for grid in at_hand
        if isinstance(grid, RainGrid)
        and (grid.box, grid.shape, grid.simulated) == (rate.box, rate.shape, rate.simulated)
    ]
    if rate.name in MULTI_SENSOR:
        masks = (grid for grid in beside if grid.name == "mrms-radar-only")
        if mask := next((grid for grid in masks if (grid.start, grid.end) == (rate.start, rate.end)), None):
            yield Reference(masked_by_coverage(rate, mask), reference.part, files | {"radar only": mask})
        return
    qualities = [
        grid for grid in beside if grid.name == "mrms-quality" and abs(grid.start - rate.start) <= TOLERANCE
    ]
    if quality := min(qualities, key=lambda grid: abs(grid.start - reference.rain.start), default=None):
        rate, files = masked_by_quality(rate, quality), files | {"quality": quality}
    yield Reference(rate, reference.part, files)
    hours = {
        grid.name: grid
        for grid in beside
        if grid.start < rate.start <= grid.end and grid.end - grid.start == HOUR
    }
    if (pass2 := hours.get("mrms-pass2")) and (radar_only := hours.get("mrms-radar-only")):
        totals = {"with gauges": pass2, "radar only": radar_only}
        yield Reference(gauge_adjusted(rate, pass2, radar_only), reference.part, files | totals)


def gauge_adjusted(rate: RainGrid, pass2: RainGrid, radar_only: RainGrid) -> RainGrid:
    """The rate times Pass2 over radar-only, of the hour that it falls in. It is missing where either total is."""
    if rate.units != "mm/h":
        raise FileError(rate.path, "is no rate, and only a rate is adjusted to gauges")
    for total in (pass2, radar_only):
        if not is_total(total):
            raise FileError(total.path, "is no total: the gauge adjustment needs Pass2 and radar-only totals")
        _require_same_grid(total, rate)
        if not total.start <= rate.start <= total.end:
            raise FileError(
                total.path, f"is of {when(total)}, which does not hold the rate's {iso(rate.start)}"
            )
    if (pass2.start, pass2.end) != (radar_only.start, radar_only.end):
        raise FileError(radar_only.path, f"is of {when(radar_only)}, but {pass2.path} is of {when(pass2)}")

    def read() -> NDArray:
        with_gauges_mm, radar_mm = pass2.read(), radar_only.read()
        factor = np.ones(rate.shape, np.float32)
        np.divide(with_gauges_mm, radar_mm, out=factor, where=radar_mm >= LEAST_RADAR_TOTAL_MM)
        np.clip(factor, *FACTOR_BOUNDS, out=factor)
        factor[~((with_gauges_mm >= 0) & (radar_mm >= 0))] = np.nan
        factor *= rate.read()
        return factor

    simulated = rate.simulated or pass2.simulated or radar_only.simulated
    return replace(rate, name="mrms-adjusted", simulated=simulated, read=read)


def masked_by_coverage(total: RainGrid, radar_only: RainGrid) -> RainGrid:
    """Missing wherever the radar-only total is. MRMS fills its multi-sensor totals there, from a weather model."""
    _require_same_grid(radar_only, total)
    if (total.start, total.end) != (radar_only.start, radar_only.end):
        raise FileError(radar_only.path, f"is of {when(radar_only)}, but {total.path} is of {when(total)}")

    def read() -> NDArray:
        return np.where(radar_only.read() >= 0, total.read(), np.float32(np.nan))

    return replace(total, simulated=total.simulated or radar_only.simulated, read=read)


def masked_by_quality(rate: RainGrid, quality_index: RainGrid) -> RainGrid:
    """Missing wherever the radar quality index, from 0 to 1, is low or unknown."""
    if quality_index.units in ("mm", "mm/h"):
        raise FileError(
            quality_index.path, f"holds rain, in {quality_index.units}, and no radar quality index"
        )
    _require_same_grid(quality_index, rate)
    if not rate.start - TOLERANCE <= quality_index.start <= rate.end + TOLERANCE:
        raise FileError(
            quality_index.path, f"is of {iso(quality_index.start)}, but {rate.path} is of {when(rate)}"
        )

    def read() -> NDArray:
        return np.where(quality_index.read() >= LEAST_QUALITY_INDEX, rate.read(), np.float32(np.nan))

    return replace(rate, simulated=rate.simulated or quality_index.simulated, read=read)


def _require_same_grid(grid: RainGrid, rate: RainGrid) -> None:
    if grid.shape != rate.shape or not grid.transform.almost_equals(rate.transform, 1e-4):
        raise FileError(grid.path, f"is not on the grid of {rate.path}: it covers {grid.box}")


def distinct_swaths(swaths: Sequence[RainSwath]) -> list[RainSwath]:
    """Each instant of each product and sensor once. A swath loses the footprints that a better one holds.

    The longer is better, as an aggregate is than its granules. Of two as long, it is the later name.
    """
    by_name = sorted(swaths, key=lambda swath: Path(swath.path).name, reverse=True)
    kept: list[RainSwath] = []
    spans_s: dict[tuple[str, str, bool], list[tuple[float, float]]] = {}
    for swath in _longest_first(by_name):
        first_s, last_s = swath.start.timestamp(), swath.end.timestamp()
        taken_s = spans_s.setdefault((swath.name, swath.sensor, swath.simulated), [])
        shared_s = [(start, end) for start, end in taken_s if start <= last_s and first_s <= end]
        if not any(start - _SLACK_S <= first_s and last_s <= end + _SLACK_S for start, end in shared_s):
            kept.append(_outside(swath, shared_s) if shared_s else swath)
            taken_s.append((first_s, last_s))
    return kept


def cut_to(swath: RainSwath, first_s: float, last_s: float) -> RainSwath:
    """From `first_s` up to, but not at, `last_s`."""
    return _at_times(swath, lambda time_s: (first_s <= time_s) & (time_s < last_s))


def _outside(swath: RainSwath, spans_s: list[tuple[float, float]]) -> RainSwath:
    def is_outside(time_s: NDArray) -> NDArray:
        return np.all([(time_s < start - _SLACK_S) | (end + _SLACK_S < time_s) for start, end in spans_s], 0)

    return _at_times(swath, is_outside)


def _at_times(swath: RainSwath, is_kept: Callable[[NDArray], NDArray]) -> RainSwath:
    def read() -> Footprints:
        footprints = swath.read()
        kept = is_kept(footprints.time_s)
        return Footprints(*(column[kept] for column in footprints))

    return replace(swath, read=read)


def _longest_first(swaths: list[RainSwath]) -> list[RainSwath]:
    """In whole minutes, so that a new version does not lose to an old one for a scan line."""
    return sorted(swaths, key=lambda swath: -round((swath.end - swath.start).total_seconds() / 60))
