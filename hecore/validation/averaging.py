"""A grid's values averaged over other cells or over footprints. What is missing takes no part in a mean."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from hecore.formats.rain import RainGrid
from hecore.geometry.axis import Axis
from hecore.geometry.grids import KM_PER_DEGREE, FixedGrid, LatLonGrid, projection_from_cf
from hecore.geometry.lattice import CELL_DEG, onto_lattice
from hecore.parallel import in_strips
from hecore.validation.cells import Cells
from hecore.validation.tallying import known

# Ours: a mean stands for a cell or a footprint if this much of it has a value.
LEAST_COVERED = 0.5


def over_cells(grid: RainGrid, target: Cells) -> NDArray:
    source, values = Cells.of(grid), grid.read()
    if source.in_degrees and target.in_degrees:
        return _by_area(values, source, target)
    if target.in_degrees and math.isclose(target.transform.a, CELL_DEG):
        mapping = source.crs.to_cf()
        if mapping.get("grid_mapping_name") == "geostationary":
            # The way that our own rates take, so that neither they nor NOAA's gain by the regridding.
            view = projection_from_cf(mapping)
            fixed, lattice = FixedGrid(*_axes(source, view.height_m), view), LatLonGrid(*_axes(target))
            return onto_lattice(known(values), np.zeros(values.shape, np.uint8), fixed, lattice)[0]
    return _by_samples(values, source, target, grid.cell_km)


def over_footprints(grid: RainGrid, lat_deg: NDArray, lon_deg: NDArray, diameter_km: float) -> NDArray:
    """The mean over each disc, sampled evenly. A diameter of 0 gives the cell under each point."""
    source, values = Cells.of(grid), grid.read()
    lat_deg, lon_deg = lat_deg.astype(np.float64), lon_deg.astype(np.float64)
    across = min(max(math.ceil(2 * diameter_km / grid.cell_km), 10), 24) if diameter_km else 1
    steps = (np.arange(across) + 0.5) / across - 0.5
    north_deg = diameter_km / KM_PER_DEGREE
    east_deg = north_deg / np.maximum(np.cos(np.radians(lat_deg)), 0.01)
    offsets = [(up, right) for up in steps for right in steps if math.hypot(up, right) <= 0.5]
    places = ((lat_deg + up * north_deg, lon_deg + right * east_deg) for up, right in offsets)
    return _mean_of(_under(values, *source.locate(*place)) for place in places)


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
    if source.crs == target.crs and source.transform.a == target.transform.a:
        across = 1
    else:
        unit_km = KM_PER_DEGREE if target.in_degrees else 0.001
        across = min(max(math.ceil(2 * target.transform.a * unit_km / source_km), 4), 32)
    steps = (np.arange(across) + 0.5) / across
    turn_cols = 360 / source.transform.a if source.in_degrees else 0.0
    means = np.empty(target.shape, np.float32)

    def fill(strip: slice) -> None:
        corners = target.places(np.arange(strip.start, strip.stop + 1), np.arange(target.shape[1] + 1))
        rows, cols = source.locate(*corners)
        (row, row_down, row_right), (col, col_down, col_right) = _frames(rows, 0), _frames(cols, turn_cols)

        def sample(down: float, right: float) -> NDArray:
            at_col = col + down * col_down + right * col_right
            if turn_cols:
                at_col -= turn_cols * np.floor(at_col / turn_cols)
            return _under(values, row + down * row_down + right * row_right, at_col)

        means[strip] = _mean_of(sample(down, right) for down in steps for right in steps)

    in_strips(fill, target.shape[0], 32)
    return means


def _frames(corners: NDArray, turn: float) -> tuple[NDArray, NDArray, NDArray]:
    """Each cell's first corner, and the steps to the corners below and beside it: the short way round."""
    first = corners[:-1, :-1]
    down, right = corners[1:, :-1] - first, corners[:-1, 1:] - first
    if turn:
        down, right = (step - turn * np.round(step / turn) for step in (down, right))
    return first, down, right


def _under(values: NDArray, rows: NDArray, cols: NDArray) -> NDArray:
    inside = (rows >= 0) & (rows < values.shape[0]) & (cols >= 0) & (cols < values.shape[1])
    found = values[np.where(inside, rows, 0).astype(np.intp), np.where(inside, cols, 0).astype(np.intp)]
    return np.where(inside, found, np.nan)


def _mean_of(samples: Iterable[NDArray]) -> NDArray:
    total, present, taken = np.zeros(()), np.zeros(()), 0
    for sample in samples:
        valid = (sample >= 0) & (sample < np.inf)
        total, present, taken = total + np.where(valid, sample, 0), present + valid, taken + 1
    return _mean(total / taken, present / taken)


def _mean(total: NDArray, covered: NDArray) -> NDArray:
    return (total / np.where(covered >= LEAST_COVERED - 1e-6, covered, np.nan)).astype(np.float32)
