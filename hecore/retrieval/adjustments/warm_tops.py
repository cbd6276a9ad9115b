"""Where convection cannot reach cold heights, a warm top rains as a colder one would (Scofield 2001).

A forecast's equilibrium level jumps from one cell to the next, and the rules have switches. Taken pixel
by pixel they would draw the model's cells in rain, so for a forecast their effect is smoothed.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hecore.atmosphere.nwp import GFS, ORIGIN
from hecore.geometry.coordinates import Nodes, anchors
from hecore.geometry.grids import Grid
from hecore.parallel import kernel
from hecore.retrieval.adjustments.parameters import AdjustmentParameters, Lowering
from hecore.retrieval.observation import Observation

# Blur a field over tens of kilometres, on a mesh of the scene's pixels that is coarse enough to be cheap.

_MESH_KM = 16.0
_CUT_AT_SIGMAS = 3


class Smoother:
    """A Gaussian blur. Its mesh is fixed to the grid, so a cut of a scene gives what the whole does."""

    def __init__(self, grid: Grid, sigma_km: float) -> None:
        stride = max(int(_MESH_KM / grid.pixel_km), 1)
        self._nodes, self._shape = Nodes(grid, stride), grid.shape
        self.rows, self.cols = (anchors(axis, stride).clip(0, axis.size - 1) for axis in (grid.y, grid.x))
        sigma = sigma_km / (stride * grid.pixel_km)
        reach = math.ceil(_CUT_AT_SIGMAS * sigma)
        weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
        self._weights = (weights / weights.sum()).astype(np.float32)

    def blurred(self, on_mesh: NDArray) -> NDArray:
        """Of values at `rows` by `cols`."""
        reach = self._weights.size // 2
        for _ in range(2):
            padded = np.pad(np.ascontiguousarray(on_mesh.T), ((reach, reach), (0, 0)), "edge")
            on_mesh = np.zeros_like(padded[2 * reach :])
            for offset, weight in enumerate(self._weights):
                on_mesh += weight * padded[offset : offset + len(on_mesh)]
        return on_mesh

    def on_pixels(self, on_mesh: NDArray, strip: slice) -> NDArray:
        return self._nodes.spread(on_mesh, np.arange(self._shape[0])[strip], np.arange(self._shape[1]))


def smoothing_reach_km(parameters: AdjustmentParameters) -> float:
    return _CUT_AT_SIGMAS * parameters.warm_top_smoothing_km + 2 * _MESH_KM


# The rules.


def lowering_k(equilibrium_k: NDArray, rule: Lowering, parameters: AdjustmentParameters) -> NDArray:
    """An equilibrium level of 233 K takes off 18 K in full. NaN, for none, takes off nothing."""
    return _ramp(equilibrium_k, parameters.warm_top_from_k, rule.share, rule.limit_k)


def warm_top_shift_k(coldest_k: NDArray, equilibrium_k: NDArray, parameters: AdjustmentParameters) -> NDArray:
    """Tops far above the model's equilibrium level mean that the model is too warm: it is trusted less."""
    model_is_too_warm = coldest_k < equilibrium_k - parameters.warm_top_tolerance_k
    shift_k = lowering_k(equilibrium_k, parameters.warm_top_weak, parameters)
    full_k = lowering_k(equilibrium_k, parameters.warm_top_full, parameters)
    np.copyto(shift_k, full_k, where=~model_is_too_warm)
    return shift_k


def shifts_by_surroundings_k(
    observation: Observation, coldest_k: NDArray, parameters: AdjustmentParameters
) -> NDArray:
    """The Hydro-Estimator's rule: the kelvin to take off each pixel, given the coldest top near it."""
    if not observation.applies("el", needs=("t_el",)):
        return np.broadcast_to(np.float32(0), coldest_k.shape)
    if not (smoother := _smoother(observation, parameters)):
        return observation.image_of(
            lambda strip: warm_top_shift_k(coldest_k[strip], observation.rows_of("t_el", strip), parameters),
            32,
        )
    coldest_on_mesh_k = coldest_k[np.ix_(smoother.rows, smoother.cols)]
    shifts_k = warm_top_shift_k(coldest_on_mesh_k, _levels_on_mesh_k(observation, smoother), parameters)
    return observation.image_of(partial(smoother.on_pixels, smoother.blurred(shifts_k)), 32)


def lowered_tops(observation: Observation, parameters: AdjustmentParameters) -> Callable[[slice], NDArray]:
    """The Auto-Estimator's rule: a strip's temperatures, with those warmer than the level lowered."""
    if not observation.applies("el", needs=("t_el",)):
        return lambda strip: observation.window_k[strip]
    if not (smoother := _smoother(observation, parameters)):
        return lambda strip: lowered_k(
            observation.window_k[strip], observation.rows_of("t_el", strip), parameters
        )
    # This rule is wettest for a middling level, so a plain mean of a warm level and none would ring
    # every patch with rain. The level is averaged where it acts, and the rule is faded out around it.
    levels_k = np.fmax(_levels_on_mesh_k(observation, smoother), np.float32(parameters.warm_top_from_k))
    weights_k = lowering_k(levels_k, parameters.warm_top_full, parameters)
    mean_weight_k, tiny_k = smoother.blurred(weights_k), np.float32(1e-6)
    level_k = smoother.blurred((weights_k + tiny_k) * levels_k) / (mean_weight_k + tiny_k)
    full_k = lowering_k(level_k, parameters.warm_top_full, parameters)
    share = np.minimum(mean_weight_k / (full_k + tiny_k), 1)

    def faded(strip: slice) -> NDArray:
        tb_k = observation.window_k[strip]
        in_full_k = lowered_k(tb_k, smoother.on_pixels(level_k, strip), parameters)
        return tb_k + smoother.on_pixels(share, strip) * (in_full_k - tb_k)

    return faded


def lowered_k(tb_k: NDArray, equilibrium_k: NDArray, parameters: AdjustmentParameters) -> NDArray:
    """min(T, max(T, T_EL) − s), which keeps colder from ever meaning drier."""
    shift_k = lowering_k(equilibrium_k, parameters.warm_top_full, parameters)
    return np.minimum(tb_k, np.fmax(tb_k, equilibrium_k) - shift_k)


def _smoother(observation: Observation, parameters: AdjustmentParameters) -> Smoother | None:
    """A level that the scene's user supplied is taken as it is."""
    sigma_km = parameters.warm_top_smoothing_km
    is_forecast = observation.scene.variables["t_el"].attrs.get(ORIGIN) == GFS
    if not is_forecast or observation.grid is None or sigma_km == 0:
        return None
    observation.notes["warm_top_smoothing_km"] = f"{sigma_km:g}"
    return Smoother(observation.grid, sigma_km)


def _levels_on_mesh_k(observation: Observation, smoother: Smoother) -> NDArray:
    levels_k = observation.scene.variables["t_el"][smoother.rows, smoother.cols]
    return np.ascontiguousarray(levels_k.values, np.float32)


@kernel
def _ramp(equilibrium_k: NDArray, from_k: float, share: float, limit_k: float) -> NDArray:
    ramp_k = np.empty(equilibrium_k.shape, np.float32)
    for row in range(equilibrium_k.shape[0]):
        for col in range(equilibrium_k.shape[1]):
            excess_k = equilibrium_k[row, col] - from_k
            ramp_k[row, col] = min(share * excess_k, limit_k) if excess_k > 0 else 0.0
    return ramp_k
