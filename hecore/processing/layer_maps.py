"""What the map shows beside the rain: the scan's clouds, and the radar that the rain was scored against."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hecore.formats.cog import Raster
from hecore.formats.image import Image
from hecore.formats.rain import RainGrid
from hecore.geometry.box import Box
from hecore.geometry.cells import Cells
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.geometry.lattice import CELL_DEG, lattice_over, onto_lattice
from hecore.kinds import INFRARED, RADAR_RATE, RADAR_TOTAL, Kind
from hecore.validation.averaging import over_cells

# Ours, and best last. MRMS's analyses of gauges alone are no radar.
RADARS = ("mrms-radar-only", "mrms-pass1", "mrms-gauge-corrected", "stage4", "mrms-pass2", "mrms")
# Ours: it gives a full disk cells of 0.06°, and a smaller sector 0.04°.
_MOST_INFRARED_CELLS = 8e6


def infrared_layer(image: Image, box: Box | None) -> Raster:
    """As the satellite saw it: no parallax is taken out."""
    fine = lattice_over(box or image.grid.box)
    step = max(2, math.ceil(math.sqrt(math.prod(fine.shape) / _MOST_INFRARED_CELLS)))
    lattice = LatLonGrid(_coarser(fine.y, step), _coarser(fine.x, step))
    kelvin, codes = image.read()
    flags = np.zeros(kelvin.shape, np.uint8) if codes is None else codes
    cells = onto_lattice(kelvin, flags, image.grid, lattice)[0]
    del kelvin, codes, flags
    return _layer(INFRARED, cells, lattice)


def radar_layer(grids: Sequence[RainGrid], box: Box) -> Raster | None:
    """One radar product's regions, averaged onto the lattice. None if they see nothing of the box."""
    seen = [(grid, shared) for grid in grids if (shared := box.overlap(grid.box))]
    if not seen:
        return None
    wests, souths, easts, norths = zip(*(vars(shared).values() for _, shared in seen), strict=True)
    lattice = lattice_over(Box(min(wests), min(souths), max(easts), max(norths)))
    values = np.full(lattice.shape, np.nan, np.float32)
    for grid, shared in seen:
        part = lattice_over(shared)
        top = round((lattice.y.first - part.y.first) / CELL_DEG)
        left = round((part.x.first - lattice.x.first) / CELL_DEG)
        window = values[top : top + part.y.size, left : left + part.x.size]
        means = over_cells(grid, Cells(part.crs, part.transform, window.shape))
        np.copyto(window, means, where=np.isnan(window))
    kind = RADAR_TOTAL if grids[0].units == RADAR_TOTAL.units else RADAR_RATE
    return None if np.isnan(values).all() else _layer(kind, values, lattice)


def _layer(kind: Kind, values: NDArray, lattice: LatLonGrid) -> Raster:
    no_flags = np.broadcast_to(np.uint8(0), values.shape)
    return Raster(values, no_flags, lattice.crs, lattice.transform, kind.tags)


def _coarser(axis: Axis, step: int) -> Axis:
    return Axis(axis.first + axis.step * (step - 1) / 2, axis.step * step, math.ceil(axis.size / step))
