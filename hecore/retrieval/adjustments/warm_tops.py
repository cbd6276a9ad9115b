"""Where convection cannot reach cold heights, a warm top rains as a colder one would (Scofield 2001)."""

import numpy as np
from numpy.typing import NDArray

from hecore.parallel import kernel
from hecore.retrieval.adjustments.parameters import AdjustmentParameters, Lowering


def lowering_k(equilibrium_k: NDArray, rule: Lowering, parameters: AdjustmentParameters) -> NDArray:
    """An equilibrium level of 233 K takes off 18 K in full. NaN, for none, takes off nothing."""
    return _ramp(equilibrium_k, parameters.warm_top_from_k, rule.share, rule.limit_k)


def warm_top_shift_k(coldest_k: NDArray, equilibrium_k: NDArray, parameters: AdjustmentParameters) -> NDArray:
    """Tops far above the model's equilibrium level mean that the model is too warm: it is trusted less."""
    is_doubted = coldest_k < equilibrium_k - parameters.warm_top_tolerance_k
    shift_k = lowering_k(equilibrium_k, parameters.warm_top_weak, parameters)
    np.copyto(shift_k, lowering_k(equilibrium_k, parameters.warm_top_full, parameters), where=~is_doubted)
    return shift_k


@kernel
def _ramp(equilibrium_k: NDArray, from_k: float, share: float, limit_k: float) -> NDArray:
    lowered_k = np.empty(equilibrium_k.shape, np.float32)
    for row in range(equilibrium_k.shape[0]):
        for col in range(equilibrium_k.shape[1]):
            excess_k = equilibrium_k[row, col] - from_k
            lowered_k[row, col] = min(share * excess_k, limit_k) if excess_k > 0 else 0.0
    return lowered_k
