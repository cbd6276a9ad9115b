"""How rain moved between two scans, found from the rates alone, and the rate on the way.

The rate at the fraction u of the way is (1 − u) · earlier(x − u·d) + u · later(x + (1 − u)·d),
where d is the displacement. All the constants here are ours.
"""

import math
from dataclasses import dataclass
from typing import cast

import cv2
import numba
import numpy as np
from numpy.typing import NDArray

from hecore.parallel import in_strips, kernel

COARSE_KM = 8.0
FASTEST_M_S = 100.0
_NEAR_BLOCKS, _FAR_BLOCKS, _FAR_SHARE = 3.0, 6.0, 0.1
_SHARP_BLOCKS, _HALO_BLOCKS = 0.6, 4.0
_MARGIN_BLOCKS = 32  # the search needs room for its coarsest scale
_LEAST_SHIFT_BLOCKS = 0.02
_HEAVIEST_MM_H = 1e4  # no stray value may overflow when it is squared
_LEAST_GAIN = 1e-4
_BRIGHTEST = 6.6  # a wide field of 100 mm/h


@dataclass(frozen=True)
class Motion:
    """`shift` is the displacement in cells, rightwards and downwards, of each block of `block` × `block` cells."""

    earlier_mm_h: NDArray
    later_mm_h: NDArray
    shift: NDArray
    block: int

    def mean_rate(self, rows: slice, first: float, last: float) -> NDArray:
        """The mean between two fractions of the way. NaN where nothing moves, or either scan has no rate."""
        mean_mm_h = np.full_like(self.later_mm_h[rows], np.nan)
        _follow(
            self.earlier_mm_h, self.later_mm_h, self.shift, self.block, rows.start, first, last, mean_mm_h
        )
        return mean_mm_h


def motion_between(
    earlier_mm_h: NDArray, later_mm_h: NDArray, cell_km: float, seconds: float
) -> Motion | None:
    """None if no rain moves. The rates are float32 on one grid, with NaN where they are unknown."""
    block = max(round(COARSE_KM / cell_km), 1)
    earlier, later = _coarse_pair(earlier_mm_h, later_mm_h, block)
    if not (earlier.any() and later.any()) or np.array_equal(earlier, later):
        return None
    shift = _flow(earlier, later, FASTEST_M_S * seconds / 1000 / (cell_km * block))
    return Motion(earlier_mm_h, later_mm_h, shift * np.float32(block), block) if shift.any() else None


def _coarse_pair(earlier_mm_h: NDArray, later_mm_h: NDArray, block: int) -> NDArray:
    height, width = (math.ceil(size / block) for size in later_mm_h.shape)
    pair = np.zeros((2, height, width), np.float32)

    def fill(rows: slice) -> None:
        fine = slice(rows.start * block, rows.stop * block)
        _block_means(earlier_mm_h[fine], later_mm_h[fine], block, pair[0, rows], pair[1, rows])

    in_strips(fill, height)
    return np.minimum(pair, _HEAVIEST_MM_H)


def _flow(earlier: NDArray, later: NDArray, farthest: float) -> NDArray:
    """The displacement in blocks, smooth, over the rain and along its way; 0 where no rain can reach."""
    forward, forward_trust = _matches(earlier, later, farthest)
    backward, backward_trust = _matches(later, earlier, farthest)
    votes = np.dstack(
        [
            forward * forward_trust[..., None] - backward * backward_trust[..., None],
            forward_trust + backward_trust,
        ]
    )
    # The wide blur carries the motion over the dry ground between a cell's two places.
    votes = _blurred(votes, _NEAR_BLOCKS) + _FAR_SHARE * _blurred(votes, _FAR_BLOCKS)
    shift = votes[..., :2] / np.maximum(votes[..., 2:], 1e-20)
    length = np.hypot(shift[..., 0], shift[..., 1])
    to_rain = cv2.distanceTransform((earlier + later == 0).view(np.uint8), cv2.DIST_C, 3)
    shift[(length < _LEAST_SHIFT_BLOCKS) | (to_rain > length + 3)] = 0
    return shift


def _matches(one: NDArray, other: NDArray, farthest: float) -> tuple[NDArray, NDArray]:
    """Where each block of one field is in the other, and how far to trust that. By dense inverse search."""
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    search.setFinestScale(1)
    search.setCoarsestScale(3)
    search.setVariationalRefinementIterations(5)
    height, width = one.shape
    inner = np.s_[_MARGIN_BLOCKS : _MARGIN_BLOCKS + height, _MARGIN_BLOCKS : _MARGIN_BLOCKS + width]
    shift = search.calc(_picture(one), _picture(other), cast(NDArray, None))[inner]
    rows, cols = np.arange(height, dtype=np.float32)[:, None], np.arange(width, dtype=np.float32)
    found = cv2.remap(
        other, cols + shift[..., 0], rows + shift[..., 1], cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
    )
    moved, still = _likeness(one, found), _likeness(one, other)
    # Optical flow takes growth for motion. A pattern that fits as well where it is, stays.
    shift[moved <= still + _LEAST_GAIN] = 0
    is_plausible = np.hypot(shift[..., 0], shift[..., 1]) <= farthest
    return shift, np.log1p(one) * np.maximum(moved, still) ** 2 * is_plausible


def _picture(rate_mm_h: NDArray) -> NDArray:
    # The halo lets the search find a small cell that has moved many times its width.
    sharp, halo = (
        np.log1p(_blurred(rate_mm_h, _SHARP_BLOCKS)),
        np.sqrt(_blurred(np.log1p(rate_mm_h), _HALO_BLOCKS)),
    )
    grey = cv2.convertScaleAbs(sharp + halo, alpha=255 / _BRIGHTEST)
    return np.pad(grey, _MARGIN_BLOCKS, mode="edge")


def _likeness(one: NDArray, other: NDArray) -> NDArray:
    """The local cosine between two fields: 1 where one is a multiple of the other."""
    both, first, second = (_blurred(each, _NEAR_BLOCKS) for each in (one * other, one * one, other * other))
    return both / np.maximum(np.sqrt(first) * np.sqrt(second), 1e-12)


def _blurred(field: NDArray, sigma_blocks: float) -> NDArray:
    return cv2.GaussianBlur(field, (0, 0), sigma_blocks)


@kernel
def _block_means(
    earlier: NDArray, later: NDArray, block: int, earlier_means: NDArray, later_means: NDArray
) -> None:
    """Of the cells that both scans see, so that the edge of a hole is not taken for rain that moved."""
    for i in range(earlier_means.shape[0]):
        for j in range(earlier_means.shape[1]):
            before, after, count = 0.0, 0.0, 0
            for row in range(i * block, min((i + 1) * block, earlier.shape[0])):
                for col in range(j * block, min((j + 1) * block, earlier.shape[1])):
                    if not np.isnan(earlier[row, col] + later[row, col]):
                        before, after, count = before + earlier[row, col], after + later[row, col], count + 1
            if count:
                earlier_means[i, j], later_means[i, j] = before / count, after / count


@numba.njit(inline="always")
def _sample(field: NDArray, row: float, col: float) -> float:
    """Bilinear. NaN beyond the field's edge, and beside a cell that is NaN."""
    height, width = field.shape
    is_inside = (row >= -0.5) & (row <= height - 0.5) & (col >= -0.5) & (col <= width - 0.5)
    row, col = min(max(row, 0.0), height - 1.0), min(max(col, 0.0), width - 1.0)
    top, left = int(row), int(col)
    bottom, right = min(top + 1, height - 1), min(left + 1, width - 1)
    upper = field[top, left] + (col - left) * (field[top, right] - field[top, left])
    lower = field[bottom, left] + (col - left) * (field[bottom, right] - field[bottom, left])
    return upper + (row - top) * (lower - upper) if is_inside else np.nan


@kernel
def _follow(
    earlier: NDArray,
    later: NDArray,
    shift: NDArray,
    block: int,
    top: int,
    first: float,
    last: float,
    means: NDArray,
) -> None:
    rightward, downward = shift[:, :, 0], shift[:, :, 1]
    for row in range(top, top + means.shape[0]):
        i = row // block
        for j in range(shift.shape[1]):
            if rightward[i, j] == 0 and downward[i, j] == 0:
                continue
            for col in range(j * block, min((j + 1) * block, means.shape[1])):
                if np.isnan(earlier[row, col] + later[row, col]):
                    continue
                y, x = (row + 0.5) / block - 0.5, (col + 0.5) / block - 0.5
                down, right = _sample(downward, y, x), _sample(rightward, y, x)
                # The steps do not depend on the part asked for, so parts add up to the whole.
                steps, total = math.ceil(math.hypot(down, right)) | 1, 0.0
                for step in range(int(first * steps), min(math.ceil(last * steps), steps)):
                    way = (step + 0.5) / steps
                    before = _sample(earlier, row - way * down, col - way * right)
                    after = _sample(later, row + (1 - way) * down, col + (1 - way) * right)
                    if np.isnan(before) and np.isnan(after):
                        before, after = earlier[row, col], later[row, col]
                    elif np.isnan(before):  # rain from out of sight is known from one scan alone
                        before = after
                    elif np.isnan(after):
                        after = before
                    low, high = max(step / steps, first), min((step + 1) / steps, last)
                    total += (high - low) * (before + (low + high) / 2 * (after - before))
                means[row - top, col] = max(total, 0.0) / (last - first)
