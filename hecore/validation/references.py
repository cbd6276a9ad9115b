"""Of the files at hand, those that an estimate is scored against, each pixel of each reference once."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hecore.errors import OtherKindOfFile
from hecore.formats.cog import RATE_UNITS
from hecore.formats.gauges import GaugeOptions, read_gauges
from hecore.formats.mrms import read_quality_index
from hecore.formats.rain import Rain, RainGauges, RainGrid, RainSwath, Readings, Standing
from hecore.formats.rain_files import open_rain
from hecore.geometry.box import Box
from hecore.geometry.cells import Cells
from hecore.times import HOUR, iso
from hecore.validation.radar import MULTI_SENSOR, gauge_adjusted, masked_by_coverage, masked_by_quality
from hecore.validation.swaths import cut_to, distinct_swaths
from hecore.validation.timing import TOLERANCE, coincides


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
    estimate: Rain, offered: Sequence[Rain], window_s: tuple[float, float] | None = None
) -> list[Reference]:
    """Of each reference and region, the file nearest in time. Simulated and real data never meet.

    A swath is cut to the footprints within the window, and all gauges become one network.
    """
    fitting = _nearest_first(estimate, offered)
    tables = [rain for rain in fitting if isinstance(rain, RainGauges)]
    chosen = [_one_network(estimate, tables)] if tables else []
    others = [rain for rain in fitting if rain.standing not in (Standing.PEER, Standing.OURS)]
    for swath in distinct_swaths([rain for rain in others if isinstance(rain, RainSwath)]):
        part = f"{iso(swath.start)} {swath.sensor}".strip()
        chosen.append(Reference(cut_to(swath, *window_s) if window_s else swath, part, {"reference": swath}))
    for rain in (rain for rain in others if isinstance(rain, RainGrid)):
        if all((other.rain.name, other.part) != (rain.name, str(rain.box)) for other in chosen):
            chosen.append(Reference(rain, str(rain.box), {"reference": rain}))
    return [
        variant
        for reference in chosen
        for variant in _radar_variants(_without_overlap(reference, chosen), offered)
    ]


def peer_for(estimate: Rain, offered: Sequence[Rain]) -> RainGrid | None:
    peers = (rain for rain in _nearest_first(estimate, offered) if rain.standing is Standing.PEER)
    return next((rain for rain in peers if isinstance(rain, RainGrid)), None)


def is_rate_reference(rain: Rain) -> bool:
    """Neither a total, nor a peer's rate or our own."""
    return (
        isinstance(rain, RainGrid | RainSwath)
        and rain.units == RATE_UNITS
        and rain.standing in (Standing.MEASUREMENT, Standing.SATELLITE)
    )


def place_keys(lat_deg: NDArray, lon_deg: NDArray) -> NDArray:
    """Equal for two files' positions of one gauge or footprint."""
    return np.round(lat_deg, 3) + 1j * np.round(lon_deg % 360, 3)


def _nearest_first(estimate: Rain, offered: Sequence[Rain]) -> list[Rain]:
    fitting = (
        rain
        for rain in offered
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


def _radar_variants(reference: Reference, offered: Sequence[Rain]) -> Iterator[Reference]:
    """An MRMS rate is masked by radar quality where that is given, and is also scored adjusted to gauges.

    A multi-sensor total is masked by the radar-only one, and without that is no reference.
    """
    rate, files = reference.rain, reference.files
    if rate.name not in ("mrms", *MULTI_SENSOR) or not isinstance(rate, RainGrid):
        yield reference
        return
    beside = [
        grid
        for grid in offered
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
