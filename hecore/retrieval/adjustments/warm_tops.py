"""Where convection cannot reach cold heights, a warm top rains as a colder one would (Scofield 2001).

A forecast's equilibrium level jumps from one cell to the next, and the rules have switches. Taken pixel
by pixel they would draw the model's cells in rain, so for a forecast their effect is smoothed.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hecore.atmosphere.nwp import GFS, ORIGIN
from hecore.parallel import in_strips, kernel
from hecore.retrieval.adjustments.orography import Smoother
from hecore.retrieval.adjustments.parameters import AdjustmentParameters, Lowering
from hecore.retrieval.observation import Observation


def lowering_k(equilibrium_k: NDArray, rule: Lowering, parameters: AdjustmentParameters) -> NDArray:
    """An equilibrium level of 233 K takes off 18 K in full. NaN, for none, takes off nothing."""
    return _ramp(equilibrium_k, parameters.warm_top_from_k, rule.share, rule.limit_k)


def warm_top_shift_k(coldest_k: NDArray, equilibrium_k: NDArray, parameters: AdjustmentParameters) -> NDArray:
    """Tops far above the model's equilibrium level mean that the model is too warm: it is trusted less."""
    model_is_too_warm = coldest_k < equilibrium_k - parameters.warm_top_tolerance_k
    shift_k = lowering_k(equilibrium_k, parameters.warm_top_weak, parameters)
    np.copyto(
        shift_k, lowering_k(equilibrium_k, parameters.warm_top_full, parameters), where=~model_is_too_warm
    )
    return shift_k


def shifts_by_surroundings_k(
    observation: Observation, coldest_k: NDArray, parameters: AdjustmentParameters
) -> NDArray:
    """The Hydro-Estimator's rule: the kelvin to take off each pixel, given the coldest top near it."""
    if not observation.applies("el", needs=("t_el",)):
        return np.broadcast_to(np.float32(0), coldest_k.shape)
    shifts_k = np.empty_like(coldest_k)
    if smoother := _smoother(observation, parameters):
        coldest_on_mesh_k = coldest_k[np.ix_(smoother.rows, smoother.cols)]
        on_mesh_k = smoother.blurred(
            warm_top_shift_k(coldest_on_mesh_k, _levels_on_mesh_k(observation, smoother), parameters)
        )

    def fill(strip: slice) -> None:
        if smoother:
            shifts_k[strip] = smoother.on_pixels(on_mesh_k, strip)
        else:
            shifts_k[strip] = warm_top_shift_k(
                coldest_k[strip], observation.rows_of("t_el", strip), parameters
            )

    in_strips(fill, len(shifts_k), 32)
    return shifts_k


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
    share = np.minimum(
        mean_weight_k / (lowering_k(level_k, parameters.warm_top_full, parameters) + tiny_k), 1
    )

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
    if (
        observation.scene.variables["t_el"].attrs.get(ORIGIN) != GFS
        or observation.grid is None
        or sigma_km == 0
    ):
        return None
    observation.notes["warm_top_smoothing_km"] = f"{sigma_km:g}"
    return Smoother(observation.grid, sigma_km)


def _levels_on_mesh_k(observation: Observation, smoother: Smoother) -> NDArray:
    return np.ascontiguousarray(
        observation.scene.variables["t_el"][smoother.rows, smoother.cols].values, np.float32
    )


@kernel
def _ramp(equilibrium_k: NDArray, from_k: float, share: float, limit_k: float) -> NDArray:
    ramp_k = np.empty(equilibrium_k.shape, np.float32)
    for row in range(equilibrium_k.shape[0]):
        for col in range(equilibrium_k.shape[1]):
            excess_k = equilibrium_k[row, col] - from_k
            ramp_k[row, col] = min(share * excess_k, limit_k) if excess_k > 0 else 0.0
    return ramp_k
