"""Rain of each kind, held in memory."""

from datetime import timedelta

import numpy as np
from affine import Affine

from hecore.formats.rain import Footprints, RainGauges, RainGrid, RainSwath, Readings, ReferenceClass
from hecore.geometry.box import Box
from hecore.validation.matching import tallies
from hecore.validation.scores import pooled, scores_of
from tests.rate_files import NOON, at


def _header(name, minute, minutes, units):
    return {
        "path": f"{name}.file",
        "kind": name,
        "name": name,
        "standing": ReferenceClass.MEASUREMENT,
        "units": units,
        "start": at(minute),
        "end": at(minute) + timedelta(minutes=minutes),
    }


def grid(values, west=-70.0, north=2.0, cell=0.02, *, minute=0, minutes=0, units="mm/h", name="grid"):
    """A number fills 4 × 6 cells."""
    values = np.array(values if np.ndim(values) else np.full((4, 6), values), np.float32)
    rows, cols = values.shape
    return RainGrid(
        **_header(name, minute, minutes, units),
        box=Box.between(west, north - rows * cell, west + cols * cell, north),
        crs="EPSG:4326",
        transform=Affine(cell, 0, west, 0, -cell, north),
        shape=values.shape,
        cell_km=111.2 * cell,
        read=values.copy,
    )


def total(values, *place, minute=0, minutes=60):
    return grid(values, *place, minute=minute, minutes=minutes, units="mm")


def swath(*footprints):
    """Each is a latitude, a longitude, a minute and mm/h."""
    lat, lon, minute, rate = np.array(footprints, float).T
    return RainSwath(
        **_header("swath", minute.min(), np.ptp(minute), "mm/h"),
        box=Box.between(lon.min(), lat.min(), lon.max(), lat.max()),
        footprint_km=5,
        shape=(len(lat), 1),
        read=lambda: Footprints(lat, lon, NOON.timestamp() + 60 * minute, rate),
    )


def gauges(*readings):
    """Each is a station, a latitude, a longitude, the first and last minute, and mm."""
    station, lat, lon, first, last, mm = map(np.array, zip(*readings, strict=True))
    noon_s = NOON.timestamp()
    return RainGauges(
        **_header("gauges", float(first.min()), float(last.max() - first.min()), "mm"),
        box=Box.between(lon.min(), lat.min(), lon.max(), lat.max()),
        readings=Readings(station, lat, lon, noon_s + 60 * first, noon_s + 60 * last, mm),
    )


def scored(estimate, reference):
    return scores_of(pooled(tallies([estimate], reference)[0]))


def showers(seed, shape, missing=0.1):
    random = np.random.default_rng(seed)
    values = random.choice([0, 0, 0, 0.1, 1, 3, 9.5, 10, 30], shape) * random.choice([1, 1.04], shape)
    return np.where(random.random(shape) < missing, np.nan, values).astype(np.float32)
