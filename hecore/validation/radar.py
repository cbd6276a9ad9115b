"""MRMS made fitter to be a reference: adjusted to gauges, and masked where the radars see poorly."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hecore.errors import FileError
from hecore.formats.rain import RainGrid
from hecore.times import iso
from hecore.validation.timing import TOLERANCE, is_total, when

# All three are ours. The totals come in steps of 0.1 mm, so a ratio to less than five steps is mostly rounding.
FACTOR_BOUNDS = (0.1, 10.0)
LEAST_RADAR_TOTAL_MM = 0.5
LEAST_QUALITY_INDEX = 0.5
# The totals that have values where no radar sees, and do not mark them.
MULTI_SENSOR = ("mrms-pass1", "mrms-pass2")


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
