"""Correct the window band before an algorithm sees it."""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hecore.geometry.grids import FixedGrid
from hecore.parallel import in_strips, kernel
from hecore.quality import Quality
from hecore.retrieval.adjustments.parallax import correct_parallax
from hecore.retrieval.adjustments.parameters import AdjustmentParameters
from hecore.retrieval.observation import Observation, as_measured
from hecore.times import as_utc

# Cold ground under a clear sky looks like a cloud top.

# What clear ground becomes: too warm for any algorithm to call it cloud.
GROUND_K = 330.0


def is_clear_ground(
    measured_k: NDArray, corrected_k: NDArray, surface_k: NDArray, parameters: AdjustmentParameters
) -> NDArray:
    """Within 10 K of the model's surface, at any strength of the limb correction, which was made for cloud."""
    margin_k = parameters.clear_within_k
    return (corrected_k >= surface_k - margin_k) & (measured_k <= surface_k + margin_k)


# A slanted view passes through more cold air, and sees cloud sides: it is too cold (Joyce et al. 2001).

_GRAZING = 1e-6


def limb_corrected_k(tb_k: NDArray, view_cosines: NDArray, parameters: AdjustmentParameters) -> NDArray:
    """T + a(T) · max(0, sec θ − sec 26.5°), and NaN beyond 80°. At 60°, 230 K becomes 233.97 K."""
    curve = parameters.limb_warming_k_by_t
    first_secant = 1 / math.cos(math.radians(parameters.limb_from_deg))
    least_cosine = math.cos(math.radians(parameters.limb_cut_deg))
    return _corrected(tb_k, view_cosines, np.array(curve.x), np.array(curve.y), first_secant, least_cosine)


def slant_of(view_cosines: NDArray, parameters: AdjustmentParameters) -> NDArray:
    """max(0, sec θ − sec 26.5°), by which a(T) is multiplied."""
    return np.maximum(1 / view_cosines - 1 / math.cos(math.radians(parameters.limb_from_deg)), 0)


def limb_corrected_rows_k(
    tb_k: NDArray, grid: FixedGrid, rows: NDArray, month: int | None, parameters: AdjustmentParameters
) -> NDArray:
    """Whole rows of a scan, with the fitted table's a(T) where there is one."""
    cosines = grid.view_cosines(rows, cols := np.arange(grid.shape[1]))
    corrected_k, table = limb_corrected_k(tb_k, cosines, parameters), parameters.limb_table
    if table and table.season_of(month):
        excess_k = table.excess_k(parameters.limb_warming_k_by_t, tb_k, grid.places(rows, cols)[0], month)
        corrected_k += excess_k * slant_of(np.maximum(cosines, _GRAZING), parameters)
    return corrected_k


@kernel
def _corrected(
    tb_k: NDArray,
    cosines: NDArray,
    knots_k: NDArray,
    warming_k: NDArray,
    first_secant: float,
    least_cosine: float,
) -> NDArray:
    corrected_k = np.empty_like(tb_k)
    scale_k = np.empty(tb_k.shape[1], np.float32)
    for row in range(tb_k.shape[0]):
        # The curve as a sum of ramps, which vectorises where a search would not.
        scale_k[:] = warming_k[0]
        for knot in range(knots_k.size - 1):
            low_k, high_k = knots_k[knot], knots_k[knot + 1]
            slope = (warming_k[knot + 1] - warming_k[knot]) / (high_k - low_k)
            for col in range(scale_k.size):
                scale_k[col] += slope * (min(max(tb_k[row, col], low_k), high_k) - low_k)
        for col in range(scale_k.size):
            warmed_k = tb_k[row, col] + scale_k[col] * max(1 / cosines[row, col] - first_secant, 0.0)
            corrected_k[row, col] = warmed_k if cosines[row, col] >= least_cosine else np.nan
    return corrected_k


# All three corrections, in order.

_COLD_GROUND_K = 250.0


def correct_imagery(
    observation: Observation, parameters: AdjustmentParameters, *, multiband: bool = False
) -> None:
    """Limb, clear ground, then parallax: ground must be known before it is taken for a tall cloud and moved."""
    view = observation.grid if isinstance(observation.grid, FixedGrid) else None
    obstacle = None if view else "no satellite view is known"
    warms_limb = observation.applies("limb", obstacle=obstacle)
    clears_ground = observation.applies("clear", needs=("t_surface",))
    rows, time = np.arange(len(observation.window_k)), observation.scene.attrs.get("time")
    month = as_utc(time).month if parameters.limb_table and time is not None else None
    if warms_limb and (table := parameters.limb_table):
        observation.notes["limb_table"] = "fitted" if table.season_of(month) else "none for this season"

    def correct(strip: slice) -> None:
        measured_k = corrected_k = observation.window_k[strip]
        if view and warms_limb:
            corrected_k = limb_corrected_rows_k(measured_k, view, rows[strip], month, parameters)
        if clears_ground:
            surface_k = observation.rows_of("t_surface", strip)
            is_ground = is_clear_ground(measured_k, corrected_k, surface_k, parameters)
            is_cold = is_ground & (measured_k < _COLD_GROUND_K)
            observation.quality[strip] |= is_cold * np.uint8(Quality.COLD_GROUND)
            np.putmask(corrected_k, is_ground, GROUND_K)
        observation.window_k[strip] = corrected_k

    def restore_ground(is_ground: NDArray, strip: slice) -> None:
        """`GROUND_K` would spoil the texture of the cloud beside it, and the differences between bands."""
        ground_k = as_measured(observation, observation.band, strip)
        if view and warms_limb:
            warmed_k = limb_corrected_rows_k(ground_k, view, rows[strip], month, parameters)
            ground_k = np.fmax(ground_k, warmed_k)
        np.copyto(observation.window_k[strip], ground_k, where=is_ground[strip])

    if warms_limb or clears_ground:
        in_strips(correct, len(rows))
    if view:
        observation.notes["satellite_longitude"] = f"{view.view.longitude_deg:g}"
    if observation.applies("parallax", obstacle=obstacle) and view:
        observation.origins = np.zeros((2, *observation.window_k.shape), np.int8) if multiband else None
        correct_parallax(observation, view, parameters)
    if multiband and clears_ground:
        observation.is_ground = observation.window_k == GROUND_K
        in_strips(partial(restore_ground, observation.is_ground), len(rows))
