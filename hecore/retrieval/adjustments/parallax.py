"""A tall cloud is seen beyond its true place. Move it back, towards the point under the satellite."""

import math

import numpy as np
from numpy.typing import NDArray

from hecore.atmosphere.soundings import ISOTHERMS_K, standard_height_m
from hecore.errors import InputError
from hecore.geometry.coordinates import anchors
from hecore.geometry.grids import FixedGrid
from hecore.geometry.navigation import Projection, _point_seen, _scan_angles
from hecore.parallel import in_strips, kernel
from hecore.quality import Quality
from hecore.retrieval.adjustments.parameters import AdjustmentParameters
from hecore.retrieval.observation import Observation

# Where the ground under a cloud top lies in the image.


def parallax_shifts(
    grid: FixedGrid, rows: NDArray, cols: NDArray, height_m: NDArray
) -> tuple[NDArray, NDArray]:
    """The rows and the columns by which cloud of this height must move, for these rows by these columns."""
    y_rad, x_rad = grid.y.first + grid.y.step * rows, grid.x.first + grid.x.step * cols
    down, across = _angle_shifts(grid.view, y_rad, x_rad, height_m)
    return down / grid.y.step, across / grid.x.step


@kernel
def _angle_shifts(
    view: Projection, y_rad: NDArray, x_rad: NDArray, height_m: NDArray
) -> tuple[NDArray, NDArray]:
    y_shift, x_shift = np.empty(height_m.shape), np.empty(height_m.shape)
    sin_x, cos_x = np.sin(x_rad), np.cos(x_rad)
    for row in range(y_rad.size):
        sin_y, cos_y = math.sin(y_rad[row]), math.cos(y_rad[row])
        for col in range(x_rad.size):
            top_m = height_m[row, col]
            out, east, north, _ = _point_seen(view, sin_x[col], cos_x[col], sin_y, cos_y, top_m)
            # Shrinking the raised ellipsoid onto the true one follows the vertical, to 2 m for each km.
            inward = view.equator_radius_m / (view.equator_radius_m + top_m)
            downward = view.polar_radius_m / (view.polar_radius_m + top_m)
            x, y = _scan_angles(view, out * inward, east * inward, north * downward)
            y_shift[row, col], x_shift[row, col] = y - y_rad[row], x - x_rad[col]
    return y_shift, x_shift


# No top is higher, so none moves further than this at right angles to the line of sight.
REACH_KM = 22.0
# Heights, and the shift for each metre of height, are taken once in a block of this many pixels a side.
_BLOCK = 4
_PROBE_M = 10_000.0
_FURTHEST = np.iinfo(np.int8).max
_VACATED = np.float32(np.inf)
_FILLED, _BAD_INPUT, _GROUND = int(Quality.HIDDEN_BY_CLOUD), int(Quality.BAD_INPUT), int(Quality.COLD_GROUND)


def correct_parallax(observation: Observation, grid: FixedGrid, parameters: AdjustmentParameters) -> None:
    """The coldest wins a collision. A missing pixel stays missing. Any `origins` are filled in."""
    tb_k, quality = observation.window_k, observation.quality
    profiles = observation.scene.variables.get("isotherm_height")
    if profiles is not None and profiles.shape != (wanted := (ISOTHERMS_K.size, *tb_k.shape)):
        raise InputError(
            f"isotherm_height must be of shape {wanted}, for {ISOTHERMS_K[0]:g} to {ISOTHERMS_K[-1]:g} K "
            f"at each pixel, not {profiles.shape}"
        )
    row_anchors, col_anchors = anchors(grid.y, _BLOCK), anchors(grid.x, _BLOCK)
    block_rows = (np.arange(grid.y.size) - row_anchors[0]) // _BLOCK
    block_cols = (np.arange(grid.x.size) - col_anchors[0]) // _BLOCK
    # The shift is in proportion to the height, to within a hundredth of a pixel at 70°.
    down_per_m, across_per_m = (np.empty((row_anchors.size, col_anchors.size), np.float32) for _ in range(2))

    def navigate(strip: slice) -> None:
        probe_m = np.full(down_per_m[strip].shape, _PROBE_M)
        middle = (_BLOCK - 1) / 2
        down, across = parallax_shifts(grid, row_anchors[strip] + middle, col_anchors + middle, probe_m)
        down_per_m[strip], across_per_m[strip] = down / _PROBE_M, across / _PROBE_M

    in_strips(navigate, row_anchors.size)
    down, across = np.empty(tb_k.shape, np.int8), np.empty(tb_k.shape, np.int8)

    def cloud_heights_m(strip: slice) -> NDArray:
        if profiles is None:
            return standard_height_m(tb_k[strip])
        first, last = block_rows[strip][[0, -1]]
        rows = row_anchors[first : last + 1].clip(0, len(tb_k) - 1)
        given_m = profiles[:, rows, col_anchors.clip(0, tb_k.shape[1] - 1)].values
        isotherms_m = np.where(np.isnan(given_m), standard_height_m(ISOTHERMS_K)[:, None, None], given_m)
        return _heights_in_profiles(tb_k[strip], isotherms_m, block_rows[strip] - first, block_cols)

    def find_shifts(strip: slice) -> None:
        heights_m = cloud_heights_m(strip)
        heights_m[~(tb_k[strip] < parameters.parallax_below_k)] = 0
        _whole_pixels(heights_m, down_per_m, block_rows[strip], block_cols, down[strip])
        _whole_pixels(heights_m, across_per_m, block_rows[strip], block_cols, across[strip])

    in_strips(find_shifts, len(tb_k), 128)
    origins = np.empty((2, 0, 0), np.int8) if observation.origins is None else observation.origins
    moved_k = _scatter(tb_k, down, across, quality, origins)

    def fill(strip: slice) -> None:
        _fill(moved_k, down, across, strip.start, strip.stop, tb_k, quality, origins)

    in_strips(fill, len(tb_k))
    observation.notes["cloud_heights"] = "standard atmosphere" if profiles is None else "profile"


@kernel
def _heights_in_profiles(
    tb_k: NDArray, isotherms_m: NDArray, block_rows: NDArray, block_cols: NDArray
) -> NDArray:
    heights_m = np.zeros(tb_k.shape, np.float32)
    spacing_k = ISOTHERMS_K[1] - ISOTHERMS_K[0]
    for row in range(tb_k.shape[0]):
        for col in range(tb_k.shape[1]):
            if tb_k[row, col] < ISOTHERMS_K[-1]:
                position = max((tb_k[row, col] - ISOTHERMS_K[0]) / spacing_k, 0.0)
                colder, i, j = int(position), block_rows[row], block_cols[col]
                upper_m, lower_m = isotherms_m[colder, i, j], isotherms_m[colder + 1, i, j]
                heights_m[row, col] = upper_m + (position - colder) * (lower_m - upper_m)
    return heights_m


@kernel
def _whole_pixels(
    heights_m: NDArray, pixels_per_m: NDArray, block_rows: NDArray, block_cols: NDArray, shifts: NDArray
) -> None:
    for row in range(heights_m.shape[0]):
        line = pixels_per_m[block_rows[row]]
        for col in range(heights_m.shape[1]):
            shifts[row, col] = math.floor(heights_m[row, col] * line[block_cols[col]] + 0.5)


@kernel
def _scatter(tb_k: NDArray, down: NDArray, across: NDArray, quality: NDArray, origins: NDArray) -> NDArray:
    """A cloud takes the flag of a bad measurement along, and where it lands is no longer clear ground."""
    height, width = tb_k.shape
    moved_k, as_seen = np.empty_like(tb_k), quality.copy()
    for row in range(height):
        for col in range(width):
            moved_k[row, col] = _VACATED if down[row, col] | across[row, col] else tb_k[row, col]
    for row in range(height):
        for col in range(width):
            if down[row, col] | across[row, col]:
                to_row, to_col = row + down[row, col], col + across[row, col]
                if 0 <= to_row < height and 0 <= to_col < width and tb_k[row, col] < moved_k[to_row, to_col]:
                    moved_k[to_row, to_col] = tb_k[row, col]
                    bad_input = as_seen[row, col] & _BAD_INPUT
                    quality[to_row, to_col] = (as_seen[to_row, to_col] & ~_GROUND) | bad_input
                    if origins.size:
                        origins[0, to_row, to_col], origins[1, to_row, to_col] = row - to_row, col - to_col
    return moved_k


@kernel
def _fill(
    moved_k: NDArray,
    down: NDArray,
    across: NDArray,
    first_row: int,
    stop_row: int,
    tb_k: NDArray,
    quality: NDArray,
    origins: NDArray,
) -> None:
    """A vacated pixel takes the warmer of the two that bound its hole along the line of sight, so no cloud grows."""
    for row in range(first_row, stop_row):
        for col in range(moved_k.shape[1]):
            if moved_k[row, col] != _VACATED:
                tb_k[row, col] = moved_k[row, col]
                continue
            rows, cols = float(down[row, col]), float(across[row, col])
            near_k, near_steps, near_row, near_col = _first_known(moved_k, row, col, rows, cols)
            far_k, far_steps, far_row, far_col = _first_known(moved_k, row, col, -rows, -cols)
            # At the scan's edge there is no far side, and what was seen here is the best guess.
            own_k = tb_k[row, col]
            tb_k[row, col] = max(
                own_k if math.isnan(near_k) else near_k, own_k if math.isnan(far_k) else far_k
            )
            if origins.size and tb_k[row, col] in (near_k, far_k):
                i, j = (near_row, near_col) if tb_k[row, col] == near_k else (far_row, far_col)
                to_origin = i - row + origins[0, i, j], j - col + origins[1, i, j]
                if max(abs(to_origin[0]), abs(to_origin[1])) <= _FURTHEST:
                    origins[0, row, col], origins[1, row, col] = to_origin
                else:
                    tb_k[row, col] = own_k
            # A crack of one pixel comes of rounding.
            if near_steps + far_steps > 2 or math.isnan(far_k):
                quality[row, col] |= _FILLED


@kernel
def _first_known(
    moved_k: NDArray, row: int, col: int, rows: float, cols: float
) -> tuple[float, int, int, int]:
    length = max(abs(rows), abs(cols))
    for step in range(1, 2 * int(length) + 3):
        i, j = row + round(step * rows / length), col + round(step * cols / length)
        if not (0 <= i < moved_k.shape[0] and 0 <= j < moved_k.shape[1]):
            break
        if moved_k[i, j] != _VACATED:
            return moved_k[i, j], step, i, j
    return np.nan, 0, row, col
