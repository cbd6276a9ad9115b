"""Where convection cannot reach cold heights, a warm top rains as a colder one would (Scofield 2001)."""

import numpy as np
from numpy.typing import NDArray

from hecore.retrieval.adjustments.parameters import AdjustmentParameters, Lowering


def lowering_k(equilibrium_k: NDArray, rule: Lowering, parameters: AdjustmentParameters) -> NDArray:
    """An equilibrium level of 233 K takes off 18 K in full. NaN, for none, takes off nothing."""
    return np.minimum(rule.share * np.fmax(equilibrium_k - parameters.warm_top_from_k, 0), rule.limit_k)


def warm_top_shift_k(coldest_k: NDArray, equilibrium_k: NDArray, parameters: AdjustmentParameters) -> NDArray:
    """Tops far above the model's equilibrium level mean that the model is too warm: it is trusted less."""
    model_too_warm = coldest_k < equilibrium_k - parameters.warm_top_tolerance_k
    weak_k, full_k = (
        lowering_k(equilibrium_k, rule, parameters)
        for rule in (parameters.warm_top_weak, parameters.warm_top_full)
    )
    return np.where(model_too_warm, weak_k, full_k)
