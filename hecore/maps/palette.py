"""The colours and legends of maps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hecore.errors import InputError

Rgba = tuple[int, int, int, int]

DRY: Rgba = (255, 255, 255, 0)
# A veil, so that the coast shows through it and a gap is never taken for a dry place.
MISSING: Rgba = (132, 138, 148, 100)
# A dark line beside a light one: one of them shows on any colour.
HATCH: tuple[Rgba, Rgba] = ((20, 24, 32, 120), (255, 255, 255, 120))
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
    (110, 0, 20, 255),  # any nearer to black, and a red-green blind reader takes it for a dark map's land
)


@dataclass(frozen=True)
class Legend:
    """Class i holds `lower_bounds[i] <= value < lower_bounds[i + 1]`. Less than the first is drawn dry.

    With no `colours`, up to nine classes take the rain's, from the lightest to the darkest.
    """

    title: str
    units: str
    lower_bounds: tuple[float, ...]
    colours: tuple[Rgba, ...] = ()

    def __post_init__(self) -> None:
        count = len(self.lower_bounds)
        if not self.colours and count <= len(RAIN):
            spread = np.linspace(0, len(RAIN) - 1, count).round().astype(int)
            object.__setattr__(self, "colours", tuple(RAIN[index] for index in spread))
        if not count or len(self.colours) != count or (np.diff(self.lower_bounds) <= 0).any():
            raise InputError(f"the legend {self.title!r} needs rising bounds, and a colour for each")

    @property
    def table(self) -> NDArray[np.uint8]:
        """Dry first, and missing last."""
        return np.array([DRY, *self.colours, MISSING], np.uint8)

    def rgba(self, values: ArrayLike) -> NDArray[np.uint8]:
        """Colours in a new last axis."""
        return self.table[self.classes(values)]

    def classes(self, values: ArrayLike) -> NDArray[np.uint8]:
        """Rows of `table`. NaN, infinite, negative and masked values are missing."""
        # Both sides in float32: a stored 0.1 must fall in the class that starts at 0.1.
        amounts = np.ma.filled(np.ma.asarray(values, dtype=np.float32), np.nan)
        classes = np.zeros(amounts.shape, np.uint8)
        for bound in self.lower_bounds:
            classes += amounts >= np.float32(bound)
        return np.where(np.isfinite(amounts) & (amounts >= 0), classes, np.uint8(len(self.colours) + 1))


@dataclass(frozen=True)
class CloudShades:
    """Infrared: colours at some temperatures, coldest first, and blends between them. No data is clear."""

    stops: tuple[tuple[int, Rgba], ...]
    title: str = "Brightness temperature"
    units: str = "K"

    @property
    def table(self) -> NDArray[np.uint8]:
        """A row for each kelvin."""
        kelvins, colours = zip(*self.stops, strict=True)
        each = np.arange(kelvins[0], kelvins[-1] + 1)
        return np.column_stack([np.interp(each, kelvins, band) for band in np.transpose(colours)]).astype(
            np.uint8
        )

    def classes(self, kelvin: NDArray) -> NDArray[np.uint8]:
        coldest, warmest = self.stops[0][0], self.stops[-1][0]
        return np.rint(np.fmax(np.fmin(kelvin, warmest), coldest) - coldest).astype(np.uint8)


RATE = Legend("Rain rate", "mm/h", (0.1, 0.5, 1, 2, 5, 10, 20, 50, 100))
TOTAL = Legend("Rain total", "mm", (0.1, 1, 2, 5, 10, 20, 50, 100, 200))
# Pink at the edges: that outlines white cloud on a light map, and is neither rain nor the grey of no data.
CLOUDS = CloudShades(
    (
        (200, (255, 255, 255, 235)),
        (225, (246, 220, 228, 205)),
        (250, (228, 164, 182, 150)),
        (270, (220, 130, 152, 80)),
        (286, (220, 120, 144, 0)),
    )
)
LEGENDS = {legend.units: legend for legend in (RATE, TOTAL)}


def legend_for(units: str) -> Legend:
    if units not in LEGENDS:
        raise InputError(f"no legend for {units!r}: the units must be {' or '.join(LEGENDS)}")
    return LEGENDS[units]


def css_colour(colour: Rgba) -> str:
    """`#rrggbbaa`, which matplotlib reads too."""
    return "#" + bytes(colour).hex()
