"""A grid's values averaged over other cells or over footprints. What is missing takes no part in a mean."""

import math
from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from hecore.formats.rain import RainGrid
from hecore.geometry.box import KM_PER_DEGREE, Box
from hecore.geometry.cells import Cells
from hecore.geometry.grids import Axis, FixedGrid, LatLonGrid, projection_from_cf
from hecore.geometry.lattice import CELL_DEG, lattice_over, onto_lattice
from hecore.parallel import in_strips
from hecore.validation.tallying import known

# Ours: a mean stands for a cell or a footprint if this much of it has a value.
LEAST_COVERED = 0.5
_FOOTPRINT_SAMPLES = 300
_GOLDEN_ANGLE_RAD = math.pi * (3 - math.sqrt(5))


def over_cells(grid: RainGrid, target: Cells) -> NDArray:
    source, values = Cells.of(grid), grid.read()
    if source.in_degrees and target.in_degrees:
        return _by_area(values, source, target)
    if target.in_degrees and math.isclose(target.transform.a, CELL_DEG):
        mapping = source.system.to_cf()
        if mapping.get("grid_mapping_name") == "geostationary":
            # The way that our own rates take, so that neither they nor NOAA's gain by the regridding.
            view = projection_from_cf(mapping)
            fixed, lattice = FixedGrid(*_axes(source, view.height_m), view), LatLonGrid(*_axes(target))
            return onto_lattice(known(values), np.zeros(values.shape, np.uint8), fixed, lattice)[0]
    return _by_samples(values, source, target, grid.cell_km)


def over_footprints(grid: RainGrid, lat_deg: NDArray, lon_deg: NDArray, diameter_km: float) -> NDArray:
    """The mean over each disc. A diameter of 0 gives the cell under each point."""
    source, values = Cells.of(grid), grid.read()
    lat_deg, lon_deg = lat_deg.astype(np.float64), lon_deg.astype(np.float64)
    if not diameter_km:
        return _mean_of([source.under(values, *source.locate(lat_deg, lon_deg))])
    north_deg = diameter_km / 2 / KM_PER_DEGREE
    east_deg = north_deg / np.maximum(np.cos(np.radians(lat_deg)), 0.01)
    places = (lat_deg, lon_deg), (lat_deg + north_deg, lon_deg), (lat_deg, lon_deg + east_deg)
    frames = zip(*(source.locate(*place) for place in places), strict=True)
    disc = disc_points(_FOOTPRINT_SAMPLES)
    return _sampled(values, source, frames, zip(disc.real, disc.imag, strict=True))


def disc_points(count: int) -> NDArray:
    """Complex. A sunflower's seeds each stand for the same area, and never line up with cells as a mesh does."""
    seeds = np.arange(count) + 0.5
    return np.sqrt(seeds / count) * np.exp(1j * _GOLDEN_ANGLE_RAD * seeds)


def _axes(cells: Cells, unit: float = 1.0) -> tuple[Axis, Axis]:
    step, _, west, _, down, north = (number / unit for number in cells.transform[:6])
    return Axis(north + down / 2, down, cells.shape[0]), Axis(west + step / 2, step, cells.shape[1])


def _by_area(values: NDArray, source: Cells, target: Cells) -> NDArray:
    (from_y, from_x), (to_y, to_x) = _axes(source), _axes(target)
    down = _shares(from_y, to_y.edges)
    across = sum((_shares(from_x, to_x.edges + turn) for turn in (-360, 360)), _shares(from_x, to_x.edges))
    means = np.full(target.shape, np.nan, np.float32)
    if not across.nnz:
        return means
    cols = slice(across.indices.min(), across.indices.max() + 1)
    across = across[:, cols]

    def fill(strip: slice) -> None:
        shares = down[strip]
        if shares.nnz:
            rows = slice(shares.indices.min(), shares.indices.max() + 1)
            part, shares = values[rows, cols], shares[:, rows]
            valid = (part >= 0) & (part < np.inf)
            total, covered = ((across @ (shares @ field).T).T for field in (np.where(valid, part, 0), valid))
            means[strip] = _mean(total, covered)

    in_strips(fill, target.shape[0], 32)
    return means


def _shares(source: Axis, target_edges: NDArray) -> csr_array:
    """For each target cell, the share of its length that lies in each source cell."""
    # Rounded, so that edges that are meant to agree leave no sliver of the next cell.
    edges = source.index_of(target_edges) + 0.5
    edges = np.where(np.abs(edges - np.round(edges)) < 0.01, np.round(edges), edges)
    low, high = edges[:-1, None], edges[1:, None]
    cells = np.floor(low).astype(int) + np.arange(math.ceil((high - low).max()) + 1)
    shares = (np.minimum(high, cells + 1) - np.maximum(low, cells)) / (high - low)
    real = (shares > 0) & (cells >= 0) & (cells < source.size)
    return csr_array((shares[real], (np.nonzero(real)[0], cells[real])), (len(low), source.size))


def _by_samples(values: NDArray, source: Cells, target: Cells, source_km: float) -> NDArray:
    """From points spread over each cell, about two to a source cell each way. Only the corners are projected."""
    if source.system == target.system and source.transform.a == target.transform.a:
        across = 1
    else:
        unit_km = KM_PER_DEGREE if target.in_degrees else 0.001
        across = min(max(math.ceil(2 * target.transform.a * unit_km / source_km), 4), 32)
    steps = (np.arange(across) + 0.5) / across
    means = np.empty(target.shape, np.float32)

    def fill(strip: slice) -> None:
        corners = target.places(np.arange(strip.start, strip.stop + 1), np.arange(target.shape[1] + 1))
        frames = ((at[:-1, :-1], at[1:, :-1], at[:-1, 1:]) for at in source.locate(*corners))
        means[strip] = _sampled(values, source, frames, product(steps, steps))

    in_strips(fill, target.shape[0], 32)
    return means


def _sampled(
    values: NDArray,
    source: Cells,
    frames: Iterable[tuple[NDArray, ...]],
    offsets: Iterable[tuple[float, float]],
) -> NDArray:
    """`frames` are the rows, then the columns, of an origin and two points. Offsets are shares of the way to each."""
    (row, *row_steps), (col, *col_steps) = ((at, one - at, other - at) for at, one, other in frames)
    turn = 360 / source.transform.a if source.in_degrees else 0.0
    if turn:  # the short way round
        col_steps = [step - turn * np.round(step / turn) for step in col_steps]

    def sample(one: float, other: float) -> NDArray:
        cols = col + one * col_steps[0] + other * col_steps[1]
        if turn:
            cols -= turn * np.floor(cols / turn)
        return source.under(values, row + one * row_steps[0] + other * row_steps[1], cols)

    return _mean_of(sample(*offset) for offset in offsets)


def _mean_of(samples: Iterable[NDArray]) -> NDArray:
    total, present, taken = np.zeros(()), np.zeros(()), 0
    for sample in samples:
        valid = (sample >= 0) & (sample < np.inf)
        total, present, taken = total + np.where(valid, sample, 0), present + valid, taken + 1
    return _mean(total / taken, present / taken)


def _mean(total: NDArray, covered: NDArray) -> NDArray:
    return (total / np.where(covered >= LEAST_COVERED - 1e-6, covered, np.nan)).astype(np.float32)


# The cells that two grids are compared on.

# Above this a grid is coarser than the lattice, whichever way its nominal size was rounded.
_LATTICE_KM = 1.02 * CELL_DEG * KM_PER_DEGREE


def cells_to_compare_on(grids: Sequence[RainGrid], box: Box) -> Cells:
    """Over the box: the lattice, or the coarsest grid if that is coarser still. Of equals, the first."""
    coarsest = max(grids, key=lambda grid: grid.cell_km)
    if coarsest.cell_km <= _LATTICE_KM:
        return Cells.of(lattice_over(box))
    cells = Cells.of(coarsest)
    return _degrees_over(cells, box) if cells.in_degrees else _projected_over(cells, box)


def _degrees_over(cells: Cells, box: Box) -> Cells:
    """A global grid's columns run on past its seam."""
    step, _, west, _, down, north = cells.transform[:6]
    turns = round(((box.west + box.east) / 2 - (west + step * cells.shape[1] / 2)) / 360)
    left = math.floor(round((box.west - 360 * turns - west) / step, 4))
    right = min((box.east - 360 * turns - west) / step, left + round(360 / step))
    return cells.window((box.north - north) / down, (box.south - north) / down, left, right)


def _projected_over(cells: Cells, box: Box) -> Cells:
    height, width = cells.shape
    lat, lon = np.linspace(box.south, box.north, 200)[:, None], np.linspace(box.west, box.east, 200)
    rows, cols = cells.locate(lat, lon)
    if np.isnan(rows).any():  # the box runs over the horizon
        return cells
    top, bottom = np.clip([rows.min() - 1, rows.max() + 1], 0, height)
    left, right = np.clip([cols.min() - 1, cols.max() + 1], 0, width)
    return cells.window(top, bottom, left, right)
