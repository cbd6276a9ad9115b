"""How much colder each cloud pixel is than the cloud in a disc around it.

A disc is a stack of rows, and a row's sum is the difference of two running sums: 4r look-ups
where a scan takes πr². Temperatures are fixed-point, so the sums are exact and wrap harmlessly.
Neighbours of one radius share their offsets, so each look-up vectorises along a run of them.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hecore.parallel import in_strips, kernel

# Small enough for the running sums under one row of discs to stay in the processor's cache.
TILE_ROWS, _TILE_COLS = 256, 128
# A shorter gap costs less to compute than to skip.
_LONGEST_GAP = 8
_ORIGIN_K = 100.0
_FLAT_SIGMA_K = 0.01


@kernel
def z_scores(
    tb_k: NDArray, is_cloud: NDArray, top: int, wide_radii: NDArray, near_radius: int
) -> tuple[NDArray, NDArray]:
    """Z = (μ − T) / σ in the wide and the near disc, for the rows from `top` that `wide_radii` covers.

    Z is −1 off the cloud, and so is the near one where the wide one is negative.
    """
    rows, cols = wide_radii.shape
    wide_z = np.full((rows, cols), -1.0, np.float32)
    near_z = np.full((rows, cols), -1.0, np.float32)
    reach = max(wide_radii.max(), near_radius)
    count_bits = int(math.log2(math.pi * (reach + 1) ** 2)) + 1
    # 16 bits hold a float32 temperature exactly. Only pixels under 2 km need fewer.
    steps_per_k = 2.0 ** min(16, (64 - count_bits) // 2 - 8, 64 - 2 * count_bits - 8)
    half_widths = _half_widths(reach)
    sums = np.empty((rows + 2 * reach, 2 * (_TILE_COLS + 2 * reach + 1)), np.uint64)
    totals = np.empty(2 * _TILE_COLS, np.uint64)
    radii = np.empty(_TILE_COLS, np.int64)
    for left in range(0, cols, _TILE_COLS):
        right = min(left + _TILE_COLS, cols)
        if not is_cloud[top : top + rows, left:right].any():
            continue
        _fill_running_sums(tb_k, is_cloud, top - reach, left - reach, steps_per_k, count_bits, sums)
        for row in range(rows):
            for is_near in (False, True):
                z = near_z[row, left:right] if is_near else wide_z[row, left:right]
                for col in range(left, right):
                    wanted = wide_z[row, col] >= 0 if is_near else is_cloud[top + row, col]
                    radii[col - left] = (near_radius if is_near else wide_radii[row, col]) if wanted else -1
                start = 0
                while start < right - left:
                    if radii[start] < 0:
                        start += 1
                        continue
                    stop = _end_of_run(radii, start, right - left)
                    run = totals[: 2 * (stop - start)]
                    _sum_discs(sums, row + reach, start + reach, radii[start], half_widths[radii[start]], run)
                    for col in range(start, stop):
                        if radii[col] >= 0:
                            own = _fixed(tb_k[top + row, left + col], steps_per_k)
                            pair = 2 * (col - start)
                            z[col] = _z(own, run[pair], run[pair + 1], steps_per_k, count_bits)
                    start = stop
    return wide_z, near_z


@kernel
def _half_widths(reach: int) -> NDArray:
    widths = np.zeros((reach + 1, reach + 1), np.int64)
    for radius in range(reach + 1):
        for dy in range(radius + 1):
            widths[radius, dy] = int(math.sqrt(radius**2 - dy**2))
    return widths


@kernel
def _fixed(tb_k: float, steps_per_k: float) -> np.uint64:
    return np.uint64(np.int64((tb_k - _ORIGIN_K) * steps_per_k + 0.5))


@kernel
def _fill_running_sums(
    tb_k: NDArray, is_cloud: NDArray, top: int, left: int, steps_per_k: float, count_bits: int, sums: NDArray
) -> None:
    """Along each row, in pairs: ΣT with the count in its low bits, and ΣT². Beyond the image is no cloud."""
    height, width = tb_k.shape
    for i in range(sums.shape[0]):
        row, line = top + i, sums[i]
        first, second = np.uint64(0), np.uint64(0)
        for j in range(line.size // 2):
            line[2 * j], line[2 * j + 1] = first, second
            col = left + j
            if 0 <= row < height and 0 <= col < width and is_cloud[row, col]:
                value = _fixed(tb_k[row, col], steps_per_k)
                first += (value << np.uint64(count_bits)) + np.uint64(1)
                second += value * value


@kernel
def _end_of_run(radii: NDArray, start: int, size: int) -> int:
    last = start
    for col in range(start + 1, size):
        if radii[col] == radii[start]:
            last = col
        elif radii[col] >= 0 or col - last > _LONGEST_GAP:
            break
    return last + 1


@kernel
def _sum_discs(sums: NDArray, row: int, col: int, radius: int, half_widths: NDArray, totals: NDArray) -> None:
    # Unsigned indices spare the check for negative ones, which would stop the loops from vectorising.
    size, flat, stride = np.uint64(totals.size), sums.ravel(), sums.shape[1]
    centre = row * stride + 2 * col
    west, east = np.uint64(centre - 2 * radius), np.uint64(centre + 2 * radius + 2)
    for k in range(size):
        totals[k] = flat[east + k] - flat[west + k]
    for dy in range(1, radius + 1):
        up, down, half = centre - dy * stride, centre + dy * stride, 2 * half_widths[dy]
        up_west, up_east = np.uint64(up - half), np.uint64(up + half + 2)
        down_west, down_east = np.uint64(down - half), np.uint64(down + half + 2)
        for k in range(size):
            totals[k] += flat[up_east + k] - flat[up_west + k] + flat[down_east + k] - flat[down_west + k]


@kernel
def _z(own: np.uint64, packed: np.uint64, squares: np.uint64, steps_per_k: float, count_bits: int) -> float:
    total = packed >> np.uint64(count_bits)
    count = packed - (total << np.uint64(count_bits))
    # Moments about the pixel's own value, still in integers: the sign of Z is exact.
    excess = float(np.int64(total - count * own)) / float(count)
    spread = float(squares - np.uint64(2) * own * total + count * own * own) / float(count)
    sigma = math.sqrt(max(spread - excess**2, 0.0))
    return 0.0 if sigma < _FLAT_SIGMA_K * steps_per_k else excess / sigma


# Lengths in the paper's pixels, and the coldest top near each pixel.

PAPER_PIXEL_KM = 4.0


def pixels(paper_pixels: float | NDArray, pixel_km: float) -> NDArray:
    """A length that the paper counts in 4 km pixels, in ours."""
    return np.floor(np.asarray(paper_pixels, np.float64) * PAPER_PIXEL_KM / pixel_km + 0.5)


def coldest_nearby_k(tb_k: NDArray, half_width: int) -> NDArray:
    """The minimum in a square, clipped at the image's edge, of the pixels that are not missing."""
    coldest_k = np.empty_like(tb_k)

    def along_rows(strip: slice) -> None:
        coldest_k[strip] = _running_minimum(tb_k[strip].T, half_width).T

    def along_columns(strip: slice) -> None:
        coldest_k[:, strip] = _running_minimum(coldest_k[:, strip], half_width)

    in_strips(along_rows, tb_k.shape[0], 32)
    in_strips(along_columns, tb_k.shape[1], 32)
    return coldest_k


def _running_minimum(values: NDArray, half_width: int) -> NDArray:
    """Down the first axis. The window doubles at each pass, which beats SciPy's and OpenCV's filters."""
    least = np.pad(values, ((half_width, half_width), (0, 0)), "edge")
    covered, width = 1, 2 * half_width + 1
    while covered < width:
        step = min(covered, width - covered)
        least, covered = np.fmin(least[:-step], least[step:]), covered + step
    return least
