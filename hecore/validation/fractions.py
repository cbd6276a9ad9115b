"""The sums behind the fractions skill score (Roberts and Lean 2008), with missing cells left out."""

import cv2
import numpy as np
from numpy.typing import NDArray

from hecore.validation.events import reaches
from hecore.validation.tally import HEADLINE_THRESHOLD, NEIGHBOURHOODS_KM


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
