"""From pairs of values to their tally."""

from dataclasses import replace

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from hecore.errors import InputError
from hecore.validation.scores import (
    ERROR_BIN_MM_H,
    HEADLINE_THRESHOLD,
    JOINT_EDGES,
    NEIGHBOURHOODS_KM,
    THRESHOLDS,
    Tally,
    joint_classes,
    near_10_mm_h,
    reaches,
)

# The sums behind the fractions skill score (Roberts and Lean 2008), with missing cells left out.


def fraction_sums(
    estimate: NDArray, reference: NDArray, scored: NDArray, height_km: float, widths_km: NDArray
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Σ(e − r)² and Σ(e² + r²) over the `scored` cells, for each neighbourhood. Each row has its own width.

    A fraction is of the cells in the square that both fields have. A square under half a cell wide gives zeros.
    """
    valid = ~(np.isnan(estimate) | np.isnan(reference))
    masks = [*(valid & reaches(field, HEADLINE_THRESHOLD) for field in (estimate, reference)), valid]
    errors, norms = np.zeros((2, len(NEIGHBOURHOODS_KM)))
    for index, side_km in enumerate(NEIGHBOURHOODS_KM):
        if side_km < height_km / 2 or not (masks[0].any() or masks[1].any()):
            continue
        high, wides = int(_odd_cells(side_km / height_km)), _odd_cells(side_km / widths_km)
        for wide in np.unique(wides[scored.any(axis=1)]):
            rows = np.flatnonzero(wides == wide)
            band = slice(max(rows[0] - high // 2, 0), rows[-1] + high // 2 + 1)
            wet_estimate, wet_reference, known = (_counts(mask[band], high, int(wide)) for mask in masks)
            counted = scored[band] & (wides[band] == wide)[:, None] & ((wet_estimate | wet_reference) > 0)
            cells = known[counted]
            ours, theirs = wet_estimate[counted] / cells, wet_reference[counted] / cells
            errors[index] += np.square(ours - theirs).sum()
            norms[index] += np.square(ours).sum() + np.square(theirs).sum()
    return tuple(errors.tolist()), tuple(norms.tolist())


def _odd_cells(cells: NDArray | float) -> NDArray:
    """The nearest odd number, so that the square has a middle."""
    return 2 * np.floor(np.asarray(cells) / 2).astype(int) + 1


def _counts(mask: NDArray, high: int, wide: int) -> NDArray:
    ones = mask.view(np.uint8)
    return cv2.boxFilter(ones, cv2.CV_32S, (wide, high), normalize=False, borderType=cv2.BORDER_CONSTANT)


# The requirement's search: the reference value within 15 km that is closest to the estimate.
#
# Each function gives errors, the estimate less that value. Of two values equally close, the lower is taken.

SEARCH_KM = 15.0
EARTH_RADIUS_KM = 6371.0


def errors_on_grid(
    estimate: NDArray, reference: NDArray, rows: NDArray, cols: NDArray, height_km: NDArray, width_km: NDArray
) -> NDArray:
    """For the cells at `rows` and `cols`, each of its own height and width."""
    wanted = estimate[rows, cols].astype(np.float64)
    best = wanted - reference[rows, cols]
    if not best.size:
        return best
    reach_rows, reach_cols = (
        min(int(SEARCH_KM / km.min() + 1e-6), size - 1)
        for km, size in zip((height_km, width_km), reference.shape, strict=True)
    )
    for down in range(-reach_rows, reach_rows + 1):
        for right in range(-reach_cols, reach_cols + 1):
            # Past the edge stands the edge's cell, which is nearer still.
            values = reference[
                np.clip(rows + down, 0, reference.shape[0] - 1),
                np.clip(cols + right, 0, reference.shape[1] - 1),
            ]
            errors = wanted - values
            closer = (np.abs(errors) < np.abs(best)) | ((errors == -best) & (errors > 0))
            closer &= np.hypot(down * height_km, right * width_km) <= SEARCH_KM + 1e-6
            best[closer] = errors[closer]
    return best


def errors_at_points(
    estimate: NDArray, reference: NDArray, chosen: NDArray, lat_deg: NDArray, lon_deg: NDArray
) -> NDArray:
    """For the points that the mask `chosen` marks. Every other point gets NaN."""
    from scipy.spatial import KDTree

    best = np.full(estimate.shape, np.nan)
    if not chosen.any():
        return best
    lat, lon = np.radians(lat_deg, dtype=np.float64), np.radians(lon_deg, dtype=np.float64)
    places = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    known = ~np.isnan(reference)
    values = reference[known].astype(np.float64)
    around = KDTree(places[known]).query_ball_point(places[chosen], SEARCH_KM / EARTH_RADIUS_KM)
    for point, neighbours in zip(np.flatnonzero(chosen), around, strict=True):
        errors = estimate[point] - np.sort(values[neighbours])
        best[point] = errors[np.argmin(np.abs(errors))]
    return best


def tally_of(estimate: ArrayLike, reference: ArrayLike, cell_km: float | None = None) -> Tally:
    """For rates with no position. NaN, infinite, masked and negative values are missing.

    Only images with a `cell_km` have the 15 km search and the fractions.
    """
    ours, theirs = (
        known(np.ma.filled(np.ma.asarray(side, np.float64), np.nan)) for side in (estimate, reference)
    )
    if ours.shape != theirs.shape:
        raise InputError(f"the estimate's shape is {ours.shape}, but the reference's is {theirs.shape}")
    valid = ~(np.isnan(ours) | np.isnan(theirs))
    if cell_km is None:
        return tally_of_pairs(ours[valid], theirs[valid], rates=True)
    if ours.ndim != 2 or not 0 < cell_km < np.inf:
        raise InputError(f"cell_km must be positive and needs 2-D arrays, not {cell_km} and {ours.ndim}-D")
    sizes_km = np.broadcast_to(float(cell_km), ours.shape)
    tally = tally_of_cells(ours, theirs, valid, sizes_km, sizes_km, rates=True)
    return with_fractions(tally, ours, theirs, valid, cell_km, np.full(len(ours), float(cell_km)))


def known(values: NDArray) -> NDArray:
    """NaN for whatever is no amount of rain, such as the radar's codes for no coverage."""
    return np.where((values >= 0) & (values < np.inf), values, np.nan)


def tally_of_cells(
    estimate: NDArray,
    reference: NDArray,
    scored: NDArray,
    height_km: NDArray,
    width_km: NDArray,
    *,
    rates: bool,
) -> Tally:
    """Of the `scored` cells. The search may reach the others."""
    searched = None
    if rates:
        at = rows, cols = np.nonzero(scored & near_10_mm_h(estimate))
        searched = errors_on_grid(estimate, reference, rows, cols, height_km[at], width_km[at])
    return tally_of_pairs(estimate[scored], reference[scored], searched, rates=rates)


def with_fractions(
    tally: Tally, estimate: NDArray, reference: NDArray, scored: NDArray, height_km: float, widths_km: NDArray
) -> Tally:
    errors, norms = fraction_sums(estimate, reference, scored, height_km, widths_km)
    return replace(tally, fraction_errors=errors, fraction_norms=norms)


def tally_of_pairs(
    estimate: NDArray, reference: NDArray, searched_errors: NDArray | None = None, *, rates: bool
) -> Tally:
    """Of two rows in which nothing is missing."""
    # Most pairs are dry on both sides, and add to nothing but two counts.
    wet = (estimate > 0) | (reference > 0)
    ours, theirs = estimate[wet].astype(np.float64), reference[wet].astype(np.float64)
    errors = ours - theirs
    direct = errors[near_10_mm_h(ours)] if rates else errors[:0]
    searched = errors[:0] if searched_errors is None else searched_errors
    events = [(reaches(ours, threshold), reaches(theirs, threshold)) for threshold in THRESHOLDS]
    our_class, their_class = joint_classes(ours), joint_classes(theirs)
    joint = np.bincount(our_class * len(JOINT_EDGES) + their_class, minlength=len(JOINT_EDGES) ** 2)
    joint[0] += estimate.size - ours.size
    bins, counts = _histogram(searched)
    direct_bins, direct_counts = _histogram(direct)
    return Tally(
        west=0,
        south=0,
        n=estimate.size,
        sum_estimate=float(ours.sum()),
        sum_reference=float(theirs.sum()),
        sum_estimate_squared=float((ours * ours).sum()),
        sum_reference_squared=float((theirs * theirs).sum()),
        sum_product=float((ours * theirs).sum()),
        sum_absolute_error=float(np.abs(errors).sum()),
        hits=tuple(int(np.count_nonzero(said & seen)) for said, seen in events),
        misses=tuple(int(np.count_nonzero(~said & seen)) for said, seen in events),
        false_alarms=tuple(int(np.count_nonzero(said & ~seen)) for said, seen in events),
        fraction_errors=(0.0,) * len(NEIGHBOURHOODS_KM),
        fraction_norms=(0.0,) * len(NEIGHBOURHOODS_KM),
        n_10=searched.size,
        sum_error_10=float(searched.sum()),
        bins_10=bins,
        counts_10=counts,
        n_10_direct=direct.size,
        sum_error_10_direct=float(direct.sum()),
        bins_10_direct=direct_bins,
        counts_10_direct=direct_counts,
        joint_counts=tuple(joint.tolist()),
    )


def _histogram(errors_mm_h: NDArray) -> tuple[tuple[int, ...], tuple[int, ...]]:
    # Rounded, since 10 − 9.8 is a little under 0.2 in floats.
    indices = np.floor(np.round(np.abs(errors_mm_h) / ERROR_BIN_MM_H, 4))
    bins, counts = np.unique(indices, return_counts=True)
    return tuple(map(int, bins)), tuple(counts.tolist())
