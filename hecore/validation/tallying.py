"""From pairs of values to their tally."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hecore.errors import InputError
from hecore.validation.events import joint_classes, near_10_mm_h, reaches
from hecore.validation.fractions import fraction_sums
from hecore.validation.search import errors_on_grid
from hecore.validation.tally import ERROR_BIN_MM_H, JOINT_EDGES, NEIGHBOURHOODS_KM, THRESHOLDS, Tally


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
