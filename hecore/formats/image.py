"""One satellite image before its pixels are read: its band, its imager, and the segments that it comes in."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hecore.geometry.grids import Grid

WINDOW_BANDS = ("C13", "C14")
VISIBLE_BAND = "C02"


@dataclass(frozen=True)
class Segment:
    """Some rows of an image. The first of `paths` holds them, and the others are needed to read it."""

    paths: tuple[Path, ...]
    rows: range
    read: Callable[[], tuple[NDArray, NDArray | None]] = field(repr=False, compare=False)


@dataclass(frozen=True)
class Image:
    """One band at one time. `read` gives its values, and ABI's quality codes if it has them.

    If it comes in `segments`, `path` is the first one's. `imager` is empty unless satpy read it.
    """

    path: Path
    kind: str
    band: str
    units: str
    start: datetime
    end: datetime
    created: datetime | None
    platform: str
    sector: str
    domain: str
    simulated: bool
    grid: Grid
    read: Callable[[], tuple[NDArray, NDArray | None]] = field(repr=False, compare=False)
    imager: str = ""
    segments: tuple[Segment, ...] = ()

    @property
    def paths(self) -> tuple[Path, ...]:
        """Every file that it is read from."""
        return tuple(dict.fromkeys(path for each in self.segments for path in each.paths)) or (self.path,)

    @property
    def missing_rows(self) -> int:
        """Those of the segments that no file holds."""
        return self.grid.y.size - sum(len(each.rows) for each in self.segments) if self.segments else 0

    def north_up(self) -> "Image":
        """The same image with its first row in the north and its first column in the west."""
        y, x = self.grid.y, self.grid.x
        flips = tuple(axis for axis, backwards in enumerate((y.step > 0, x.step < 0)) if backwards)

        def read() -> tuple[NDArray, NDArray | None]:
            values, codes = self.read()
            return _flipped(values, flips), None if codes is None else _flipped(codes, flips)

        grid = replace(self.grid, y=y.reversed() if 0 in flips else y, x=x.reversed() if 1 in flips else x)
        return replace(self, grid=grid, read=read)


def place_name(grid: Grid) -> str:
    """It tells apart two cuts of one source."""
    return grid.box.name(decimals=1)


def _flipped(values: NDArray, axes: tuple[int, ...]) -> NDArray:
    return np.ascontiguousarray(np.flip(values, axes))


# The table of bands: which band of each imager stands for which of ABI's, whose names the retrievals use.

_OURS = ("C07", "C08", "C09", "C10", "C11", "C12", "C13", "C14", "C15", "C16")


class Band(NamedTuple):
    """As satpy names it, with its central wavelength."""

    name: str
    wavelength_um: float


@dataclass(frozen=True, eq=False)
class Imager:
    """`bands` are by our names."""

    name: str
    bands: Mapping[str, Band]

    def our_name(self, band_name: str) -> str | None:
        return next((ours for ours, band in self.bands.items() if band.name == band_name), None)


def _imager(name: str, *bands: tuple[str, float] | None) -> Imager:
    return Imager(name, {ours: Band(*band) for ours, band in zip(_OURS, bands, strict=True) if band})


# fmt: off
ABI = _imager(
    "ABI", ("C07", 3.9), ("C08", 6.185), ("C09", 6.95), ("C10", 7.34), ("C11", 8.5),
    ("C12", 9.61), ("C13", 10.35), ("C14", 11.2), ("C15", 12.3), ("C16", 13.3),
)
AHI = _imager(
    "AHI", ("B07", 3.9), ("B08", 6.2), ("B09", 6.9), ("B10", 7.3), ("B11", 8.6),
    ("B12", 9.6), ("B13", 10.4), ("B14", 11.2), ("B15", 12.4), ("B16", 13.3),
)
AMI = _imager(
    "AMI", ("SW038", 3.83), ("WV063", 6.21), ("WV069", 6.94), ("WV073", 7.33), ("IR087", 8.59),
    ("IR096", 9.62), ("IR105", 10.35), ("IR112", 11.23), ("IR123", 12.36), ("IR133", 13.29),
)
FCI = _imager(
    "FCI", ("ir_38", 3.8), ("wv_63", 6.3), None, ("wv_73", 7.35), ("ir_87", 8.7),
    ("ir_97", 9.66), ("ir_105", 10.5), None, ("ir_123", 12.3), ("ir_133", 13.3),
)
SEVIRI = _imager(
    "SEVIRI", ("IR_039", 3.92), ("WV_062", 6.25), None, ("WV_073", 7.35), ("IR_087", 8.7),
    ("IR_097", 9.66), ("IR_108", 10.8), None, ("IR_120", 12.0), ("IR_134", 13.4),
)
# fmt: on
IMAGERS = {imager.name: imager for imager in (ABI, AHI, AMI, FCI, SEVIRI)}


def imager_name(stated: object, platform: object) -> str:
    """Of an image or a scene. Our own reader of ABI states only the platform. Empty if neither tells."""
    return str(stated or (ABI.name if str(platform).startswith("GOES") else "")).upper()


# Join the files that each hold some lines of one image. The lines that no file holds are missing.


def joined(images: Iterable[Image]) -> list[Image]:
    """Of one scan. An image that is not in segments stays as it is."""
    groups: list[list[Image]] = []
    for image in images:
        if group := next((group for group in groups if _belong_together(group[0], image)), None):
            group.append(image)
        else:
            groups.append([image])
    return [
        made_of(group[0], [segment for image in group for segment in image.segments])
        if len(group) > 1
        else group[0]
        for group in groups
    ]


def made_of(image: Image, segments: Sequence[Segment]) -> Image:
    """Of two copies of a segment, as one packed and one not, the first is taken."""
    by_row = {segment.rows.start: segment for segment in reversed(segments)}
    kept = tuple(by_row[row] for row in sorted(by_row))
    return replace(image, path=kept[0].paths[0], segments=kept, read=partial(_read, image.grid.shape, kept))


def _belong_together(one: Image, other: Image) -> bool:
    is_alike = (one.band, one.kind) == (other.band, other.kind)
    return bool(one.segments and other.segments) and is_alike and one.grid.matches(other.grid)


def _read(shape: tuple[int, int], segments: Sequence[Segment]) -> tuple[NDArray, None]:
    values = np.full(shape, np.nan, np.float32)
    for segment in segments:
        values[segment.rows.start : segment.rows.stop] = segment.read()[0]
    return values, None
