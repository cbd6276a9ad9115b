"""The regions that are calibrated apart (boxes, latitude bands and the whole area), and how they are blended."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hecore.errors import InputError
from hecore.geometry.grids import FixedGrid
from hecore.parallel import kernel
from hecore.retrieval.observation import Observation


class Region(NamedTuple):
    """By its south-west corner, in degrees. A latitude band has no `west`, and the whole area has neither."""

    south: float | None = None
    west: float | None = None

    def __str__(self) -> str:
        if self.south is None:
            return "whole area"
        south = f"{abs(self.south):g}°{'S' if self.south < 0 else 'N'}"
        if self.west is None:
            return f"band from {south}"
        return f"box from {south} {abs(self.west):g}°{'W' if self.west < 0 else 'E'}"


WHOLE_AREA = Region()


class Tiling(NamedTuple):
    """Equal regions, numbered eastwards from 180°W and then northwards from the South Pole."""

    rows: int
    cols: int

    @classmethod
    def of_boxes(cls, degrees: float) -> "Tiling":
        return cls(round(180 / degrees), round(360 / degrees))

    @classmethod
    def of_bands(cls, degrees: float) -> "Tiling":
        return cls(round(180 / degrees), 1)

    def numbers(self, lat_deg: ArrayLike, lon_deg: ArrayLike) -> NDArray:
        """Each place's region, and -1 where the place is unknown."""
        lat, lon = np.asarray(lat_deg, float), np.asarray(lon_deg, float)
        is_known = np.isfinite(lat) & np.isfinite(lon)
        row = np.clip((np.where(is_known, lat, 0) + 90) * self.rows // 180, 0, self.rows - 1)
        col = (np.where(is_known, lon, 0) + 180) * self.cols // 360 % self.cols
        return np.where(is_known, row * self.cols + col, -1).astype(np.int32)

    def region(self, number: int) -> Region:
        row, col = divmod(int(number), self.cols)
        return Region(180 * row / self.rows - 90, 360 * col / self.cols - 180 if self.cols > 1 else None)

    def number(self, region: Region) -> int | None:
        """None for a region that is not one of these."""
        if region.south is None:
            return None
        row = round((region.south + 90) * self.rows / 180)
        col = 0 if region.west is None else round((region.west + 180) * self.cols / 360)
        number = row * self.cols + col
        return number if 0 <= row < self.rows and self.region(number) == region else None


@kernel
def blending_weight(north: float, east: float, cos_lat: float) -> float:
    """The inverse cube of the distance to a region's centre, which lies `north` and `east` in widths of a region.

    The taper is ours. It runs from 1 width to nothing at 1.5, where a box leaves the nearest nine: else a seam shows.
    """
    taper = min(max(3 - 2 * abs(north), 0.0), 1.0) * min(max(3 - 2 * abs(east), 0.0), 1.0)
    squared = north**2 + (east * cos_lat) ** 2 + 1e-12
    return taper / (squared * math.sqrt(squared))


def checked_places(observation: Observation, strip: slice, chosen: NDArray) -> tuple[NDArray, NDArray]:
    """Those of the chosen pixels of a strip. An impossible latitude would silently take a pole's region."""
    lat_deg, lon_deg = observation.places_at(strip, chosen)
    if not isinstance(observation.grid, FixedGrid) and (np.abs(lat_deg) > 90).any():
        raise InputError("lat runs past ±90°: are lat and lon swapped?")
    return lat_deg, lon_deg
