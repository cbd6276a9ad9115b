"""Motion between two images, by dense inverse search (Kroeger et al. 2016, in OpenCV). The constants are ours.

The images are reduced to grey pictures on blocks of cells. `_search` matches them, each match gets a weight, and
`_weighted_mean` makes one smooth `Motion` of the matches. `rain_motion` (for totals) and `cloud_motion` (for growth
and lags) draw the pictures and weigh the matches differently: rain is patches on dry ground, and cloud is a texture.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, cast

import cv2
import numba
import numpy as np
from numpy.typing import NDArray

from hecore.parallel import in_strips, kernel

FASTEST_M_S = 100.0
_MARGIN_BLOCKS = 32  # the search needs room for its coarsest scale


@dataclass(frozen=True)
class Motion:
    """The way from each place in a first image to its place in a second, which may be earlier or later.

    `shift` is in cells, rightwards and downwards, at the centre of each square of `stride` × `stride` cells.
    """

    shift: NDArray
    stride: int

    def then(self, further: "Motion") -> "Motion":
        """On from where this one ends, to a third image."""
        rows, cols = np.indices(self.shift.shape[:2], dtype=np.float32)
        ends = cols + self.shift[..., 0] / self.stride, rows + self.shift[..., 1] / self.stride
        return Motion(self.shift + _interpolated(further.shift, *ends), self.stride)

    def followed(self, second: NDArray) -> NDArray:
        """The second image on the cells of the first, and NaN for what came from beyond its edge.

        It takes the nearest pixel: interpolation would warm every cold peak, which would then seem to grow.
        """
        height, width = second.shape
        moved, cols = np.empty(second.shape, np.float32), np.arange(width, dtype=np.float32)

        def fill(strip: slice) -> None:
            rows = np.arange(strip.start, strip.stop, dtype=np.float32)
            shift = _interpolated(
                self.shift, *np.meshgrid(*((at + 0.5) / self.stride - 0.5 for at in (cols, rows)))
            )
            col, row = np.rint(cols + shift[..., 0]), np.rint(rows[:, None] + shift[..., 1])
            is_inside = (row >= 0) & (row < height) & (col >= 0) & (col < width)
            found = second[row.astype(np.intp).clip(0, height - 1), col.astype(np.intp).clip(0, width - 1)]
            moved[strip] = np.where(is_inside, found, np.nan)

        in_strips(fill, height)
        return moved

    def mean_rate(
        self, rates_mm_h: tuple[NDArray, NDArray], rows: slice, start: float, end: float
    ) -> NDArray:
        """The mean between two fractions of the way. NaN where nothing moves, or either image has no rate.

        The rate at the fraction u is (1 − u) · first(x − u·d) + u · second(x + (1 − u)·d), where d is the shift.
        """
        mean_mm_h = np.full_like(rates_mm_h[1][rows], np.nan)
        _follow(*rates_mm_h, self.shift, self.stride, rows.start, start, end, mean_mm_h)
        return mean_mm_h


class _Settings(NamedTuple):
    """Of the search, and of the two blurs that smooth its matches. Scales are levels of OpenCV's pyramid."""

    finest_scale: int
    coarsest_scale: int
    refinements: int
    margin: int
    near_sigma: float
    far_share: float
    least_weight: float
    far_sigma: float = 6.0


_RAIN = _Settings(
    1, 3, refinements=5, margin=_MARGIN_BLOCKS, near_sigma=3.0, far_share=0.1, least_weight=1e-20
)
_CLOUD = _Settings(
    0, 2, refinements=0, margin=_MARGIN_BLOCKS // 2, near_sigma=2.0, far_share=0.02, least_weight=1e-12
)


def _search(first: NDArray, second: NDArray, settings: _Settings, guess: NDArray | None = None) -> NDArray:
    """The shift of each point of one picture to the other: from the coarsest scale, or else from a guess."""
    search, margin = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST), settings.margin
    search.setFinestScale(settings.finest_scale)
    search.setCoarsestScale(settings.coarsest_scale if guess is None else settings.finest_scale)
    search.setVariationalRefinementIterations(settings.refinements)
    if guess is not None:
        guess = cv2.copyMakeBorder(guess, margin, margin, margin, margin, cv2.BORDER_REPLICATE)
    first, second = (np.pad(picture, margin, mode="edge") for picture in (first, second))
    return search.calc(first, second, cast(NDArray, guess))[margin:-margin, margin:-margin]


def _weighted_mean(votes: NDArray, settings: _Settings) -> NDArray:
    """The smooth shift, from each match's weighted shift and, last, its weight.

    The wide blur carries it over ground where nothing was matched. Optical flow also takes a cloud's spreading for
    motion, and over the whole cloud that cancels.
    """
    votes = _blurred(votes, settings.near_sigma) + settings.far_share * _blurred(votes, settings.far_sigma)
    return votes[..., :2] / np.maximum(votes[..., 2:], settings.least_weight)


def _blurred(field: NDArray, sigma: float) -> NDArray:
    return cv2.GaussianBlur(field, (0, 0), sigma)


def _interpolated(field: NDArray, cols: NDArray, rows: NDArray) -> NDArray:
    return cv2.remap(field, cols, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


# Rain, from its rates alone.

_RAIN_BLOCK_KM = 8.0
_SHARP_BLOCKS, _HALO_BLOCKS = 0.6, 4.0
_LEAST_SHIFT_BLOCKS = 0.02
_HEAVIEST_MM_H = 1e4  # no stray value may overflow when it is squared
_LEAST_GAIN = 1e-4
_BRIGHTEST = 6.6  # a wide field of 100 mm/h


def rain_motion(first_mm_h: NDArray, second_mm_h: NDArray, cell_km: float, seconds: float) -> Motion | None:
    """0 where no rain can reach, and None if no rain moves. The rates are float32 on one grid, NaN where unknown."""
    block = max(round(_RAIN_BLOCK_KM / cell_km), 1)
    first, second = _coarse_pair(first_mm_h, second_mm_h, block)
    if not (first.any() and second.any()) or np.array_equal(first, second):
        return None
    farthest = FASTEST_M_S * seconds / 1000 / (cell_km * block)
    there, back = _rain_votes(first, second, farthest), _rain_votes(second, first, farthest)
    shift = _weighted_mean(there + back * np.array([-1, -1, 1], np.float32), _RAIN)
    length = np.hypot(shift[..., 0], shift[..., 1])
    to_rain = cv2.distanceTransform((first + second == 0).view(np.uint8), cv2.DIST_C, 3)
    shift[(length < _LEAST_SHIFT_BLOCKS) | (to_rain > length + 3)] = 0
    return Motion(shift * np.float32(block), block) if shift.any() else None


def _coarse_pair(first_mm_h: NDArray, second_mm_h: NDArray, block: int) -> NDArray:
    height, width = (math.ceil(size / block) for size in second_mm_h.shape)
    pair = np.zeros((2, height, width), np.float32)

    def fill(rows: slice) -> None:
        fine = slice(rows.start * block, rows.stop * block)
        _block_means(first_mm_h[fine], second_mm_h[fine], block, pair[0, rows], pair[1, rows])

    in_strips(fill, height)
    return np.minimum(pair, _HEAVIEST_MM_H)


def _rain_votes(one: NDArray, other: NDArray, farthest: float) -> NDArray:
    """A match weighs more where it rains hard, and where the two fields are alike."""
    shift = _search(_rain_picture(one), _rain_picture(other), _RAIN)
    rows, cols = np.indices(one.shape, dtype=np.float32)
    found = _interpolated(other, cols + shift[..., 0], rows + shift[..., 1])
    moved, still = _likeness(one, found), _likeness(one, other)
    # Optical flow takes growth for motion. A pattern that fits as well where it is, stays.
    shift[moved <= still + _LEAST_GAIN] = 0
    is_plausible = np.hypot(shift[..., 0], shift[..., 1]) <= farthest
    weight = np.log1p(one) * np.maximum(moved, still) ** 2 * is_plausible
    return np.dstack([shift * weight[..., None], weight])


def _rain_picture(rate_mm_h: NDArray) -> NDArray:
    sharp = np.log1p(_blurred(rate_mm_h, _SHARP_BLOCKS))
    # The halo lets the search find a small cell that has moved many times its width.
    halo = np.sqrt(_blurred(np.log1p(rate_mm_h), _HALO_BLOCKS))
    return cv2.convertScaleAbs(sharp + halo, alpha=255 / _BRIGHTEST)


def _likeness(one: NDArray, other: NDArray) -> NDArray:
    """The local cosine between two fields: 1 where one is a multiple of the other."""
    both, first, second = (
        _blurred(each, _RAIN.near_sigma) for each in (one * other, one * one, other * other)
    )
    return both / np.maximum(np.sqrt(first) * np.sqrt(second), 1e-12)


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


# Cloud, from the window band. It is matched on blocks, and its motion is kept on nodes of several blocks a side.

_CLOUD_BLOCK_KM, _NODE_BLOCKS, _TILE_BLOCKS = 4.0, 4, 48
_BLACK_K, _GREY_PER_K = 305.0, 2.0
_PLAUSIBLE_K = 150.0, 350.0
# A jet stream's cirrus, and the distance over which motion is smoothed.
_USUAL_FASTEST_M_S, _SMOOTHING_KM = 50.0, 100.0


def cloud_motion(later_k: NDArray, earlier_k: NDArray, pixel_km: float, minutes: float) -> Motion:
    """Back to each cloud's earlier place. Where nothing can be matched, nothing moves."""
    block = max(round(_CLOUD_BLOCK_KM / pixel_km), 1)
    (later, earlier), is_known = _cloud_pictures((later_k, earlier_k), block)
    farthest = FASTEST_M_S * 0.06 * minutes / (pixel_km * block)
    halves = _shrunk(later, 2), _shrunk(earlier, 2)

    def votes_of(guess: NDArray | None) -> NDArray:
        back = cv2.resize(2 * _search(*halves, _CLOUD, guess), later.shape[::-1])
        weight = _cloud_weights(later, earlier, is_known, back, farthest)
        back *= weight[..., None]
        return np.dstack([_shrunk(back, _NODE_BLOCKS), _shrunk(weight, _NODE_BLOCKS)])

    # A search from coarse to fine loses small clouds that moved far. One from a guess loses sharp changes of wind.
    free, guided = votes_of(None), votes_of(_first_guess(*halves, farthest))
    is_better = _blurred(guided[..., 2] - free[..., 2], _CLOUD.near_sigma) > 0
    votes = np.where(is_better[..., None], guided, free)
    return Motion(_weighted_mean(votes, _CLOUD) * block, block * _NODE_BLOCKS)


def cloud_reach_km(minutes: float) -> float:
    """How far from a pixel its cloud may have been, with what tells its motion."""
    return _USUAL_FASTEST_M_S * 0.06 * minutes + _SMOOTHING_KM if minutes else 0.0


def _cloud_pictures(images_k: Sequence[NDArray], block: int) -> tuple[NDArray, NDArray]:
    """Cold is bright. A hole in one is filled from the other, so that it hides no cloud from the search."""
    side = block * _NODE_BLOCKS
    shape = [math.ceil(size / side) * _NODE_BLOCKS for size in images_k[0].shape]
    pair, is_known = np.empty((2, *shape), np.uint8), np.empty(shape, np.uint8)

    def fill(rows: slice) -> None:
        means = []
        for image in images_k:
            part = np.asarray(image[rows.start * block : rows.stop * block], np.float32)
            part = np.where((part >= _PLAUSIBLE_K[0]) & (part <= _PLAUSIBLE_K[1]), part, np.nan)
            means.append(_shrunk(np.pad(part, [(0, -size % side) for size in part.shape], "edge"), block))
        is_known[rows] = ~np.isnan(means[0] + means[1])
        for picture, own, other in zip(pair, means, means[::-1], strict=True):
            grey = (_BLACK_K - np.where(np.isnan(own), other, own)) * _GREY_PER_K
            picture[rows] = np.rint(np.nan_to_num(grey).clip(0, 255))

    in_strips(fill, shape[0], 16 * _NODE_BLOCKS)
    return pair, is_known


def _first_guess(later: NDArray, earlier: NDArray, farthest: float) -> NDArray:
    """For each tile, the shift that correlates best. Pictures and shift are at half the blocks' resolution."""
    reach, side = math.ceil(min(farthest, _MARGIN_BLOCKS) / 2), _TILE_BLOCKS // 2
    then = np.pad(earlier, reach, mode="edge")
    edges = [np.linspace(0, size, max(round(size / side), 1) + 1).astype(int) for size in later.shape]
    guess = np.zeros((edges[0].size - 1, edges[1].size - 1, 2), np.float32)
    for i, (top, bottom) in enumerate(pairwise(edges[0])):
        for j, (left, right) in enumerate(pairwise(edges[1])):
            if np.ptp(tile := later[top:bottom, left:right]):
                around = then[top : bottom + 2 * reach, left : right + 2 * reach]
                best = cv2.minMaxLoc(cv2.matchTemplate(around, tile, cv2.TM_CCOEFF_NORMED))[3]
                guess[i, j] = np.array(best) - reach
    return cv2.resize(guess, later.shape[::-1], interpolation=cv2.INTER_NEAREST)


def _cloud_weights(
    later: NDArray, earlier: NDArray, is_known: NDArray, back: NDArray, farthest: float
) -> NDArray:
    """Great where both scans have a slope, and the slopes agree once they are laid on each other."""
    weight, cols = np.empty(later.shape, np.float32), np.arange(later.shape[1], dtype=np.float32)
    is_clear_of_holes = cv2.erode(is_known, np.ones((5, 5), np.uint8))
    slopes = [[cv2.Sobel(picture, cv2.CV_16S, dx, 1 - dx) for dx in (0, 1)] for picture in (later, earlier)]

    def fill(strip: slice) -> None:
        rows = np.arange(strip.start, strip.stop, dtype=np.float32)[:, None]
        ends = cols + back[strip, :, 0], rows + back[strip, :, 1]
        now = [slope[strip].astype(np.float32) for slope in slopes[0]]
        *then, was_known = (
            cv2.remap(image, *ends, cv2.INTER_NEAREST).astype(np.float32)
            for image in (*slopes[1], is_clear_of_holes)
        )
        both = np.maximum(now[0] * then[0] + now[1] * then[1], 0)
        likeness = 2 * both / np.maximum(sum(slope**2 for slope in (*now, *then)), 1)
        is_plausible = np.hypot(back[strip, :, 0], back[strip, :, 1]) <= farthest
        weight[strip] = np.sqrt(both) * likeness**2 * was_known * is_clear_of_holes[strip] * is_plausible

    in_strips(fill, len(weight))
    return weight


def _shrunk(field: NDArray, block: int) -> NDArray:
    return cv2.resize(field, (field.shape[1] // block, field.shape[0] // block), interpolation=cv2.INTER_AREA)
