"""The legends of every map: one for rates, one for totals."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hecore.errors import InputError

Rgba = tuple[int, int, int, int]

DRY: Rgba = (255, 255, 255, 0)
# A veil, so that the coast shows through it and a gap is never taken for a dry place.
MISSING: Rgba = (96, 102, 112, 72)
# Each is darker than the last, so the order survives colour blindness and a grey print.
RAIN: tuple[Rgba, ...] = (
    (217, 240, 163, 255),
    (166, 223, 160, 255),
    (108, 201, 174, 255),
    (56, 174, 192, 255),
    (43, 138, 200, 255),
    (62, 100, 192, 255),
    (104, 56, 162, 255),
    (112, 20, 100, 255),
    (62, 6, 38, 255),
)


@dataclass(frozen=True)
class Legend:
    """Class i holds `lower_bounds[i] <= value < lower_bounds[i + 1]`. Less than the first is drawn dry."""

    title: str
    units: str
    lower_bounds: tuple[float, ...]
    colours: tuple[Rgba, ...] = RAIN

    def rgba(self, values: ArrayLike) -> NDArray[np.uint8]:
        """Colours in a new last axis. NaN, infinite, negative and masked values are missing."""
        # Both sides in float32: a stored 0.1 must fall in the class that starts at 0.1.
        amounts = np.ma.filled(np.ma.asarray(values, dtype=np.float32), np.nan)
        classes = np.searchsorted(np.array(self.lower_bounds, np.float32), amounts, side="right")
        table = np.array([DRY, *self.colours, MISSING], np.uint8)
        return table[np.where(np.isfinite(amounts) & (amounts >= 0), classes, -1)]


RATE = Legend("Rain rate", "mm/h", (0.1, 0.5, 1, 2, 5, 10, 20, 50, 100))
TOTAL = Legend("Rain total", "mm", (0.1, 1, 2, 5, 10, 20, 50, 100, 200))
LEGENDS = {legend.units: legend for legend in (RATE, TOTAL)}


def legend_for(units: str) -> Legend:
    if units not in LEGENDS:
        raise InputError(f"no legend for {units!r}: the units must be {' or '.join(LEGENDS)}")
    return LEGENDS[units]


def css_colour(colour: Rgba) -> str:
    """`#rrggbbaa`, which matplotlib reads too."""
    return "#" + bytes(colour).hex()
