"""From a pixel's temperature, moisture and Z-scores to its rate. `docs/hydro-estimator.md` has the equations."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hecore.parallel import kernel
from hecore.retrieval.hydro_estimator.parameters import HydroEstimatorParameters

MM_PER_INCH = 25.4
_EXPONENT = 1.2
_FITTED_AT_K = 210.0
_NONCORE_SPAN_K = 5.0


class _Constants(NamedTuple):
    cloud_k: float
    anchor_k: float
    anchor_rate_mm_h: float
    ceiling_mm_h_per_inch_pw: float
    noncore_scale_per_mm_pw: float
    noncore_share_of_core: float
    noncore_limit_mm_h: float
    pure_core_z: float


def cloud_rate_mm_h(
    tb_k: NDArray,
    coldest_k: NDArray,
    pw_mm: NDArray,
    wide_z: NDArray,
    near_z: NDArray,
    parameters: HydroEstimatorParameters,
) -> NDArray:
    """The rate before evaporation, for a row of pixels whose wide Z is not negative."""
    constants = _Constants(*(float(getattr(parameters, name)) for name in _Constants._fields))
    shift_k = parameters.shift_k_by_pw(pw_mm)
    rate_at_210_k = parameters.rate_at_210_k_by_pw(pw_mm)
    return _blended(tb_k + shift_k, coldest_k + shift_k, pw_mm, rate_at_210_k, wide_z, near_z, constants)


def after_evaporation_mm_h(
    rate_mm_h: NDArray, rh_percent: NDArray, parameters: HydroEstimatorParameters
) -> NDArray:
    """Falling rain moistens the air, which takes a fixed amount from it."""
    moistened = rh_percent + parameters.rh_gain_by_rate(rate_mm_h)
    remaining = np.maximum(rate_mm_h - parameters.evaporation_mm_h_by_rh(moistened), 0)
    return np.where(rate_mm_h == 0, 0, remaining)


@kernel
def _blended(
    tb_k: NDArray,
    coldest_k: NDArray,
    pw_mm: NDArray,
    rate_at_210_k: NDArray,
    wide_z: NDArray,
    near_z: NDArray,
    c: _Constants,
) -> NDArray:
    rates = np.zeros(tb_k.size)
    anchor = c.anchor_k**_EXPONENT
    for i in range(tb_k.size):
        ceiling = c.ceiling_mm_h_per_inch_pw * pw_mm[i] / MM_PER_INCH
        if not ceiling > c.anchor_rate_mm_h:
            rates[i] = np.nan if math.isnan(ceiling) else 0.0
            continue
        slope = math.log(rate_at_210_k[i] / c.anchor_rate_mm_h) / (anchor - _FITTED_AT_K**_EXPONENT)
        coldest_depth, headroom = anchor - coldest_k[i] ** _EXPONENT, math.log(ceiling / c.anchor_rate_mm_h)
        if slope * coldest_depth > headroom:
            slope = headroom / coldest_depth
        core = min(c.anchor_rate_mm_h * math.exp(slope * (anchor - tb_k[i] ** _EXPONENT)), ceiling)
        linear = (c.cloud_k - tb_k[i]) * c.noncore_scale_per_mm_pw * pw_mm[i] / _NONCORE_SPAN_K
        noncore = max(0.0, min(linear, c.noncore_share_of_core * core, c.noncore_limit_mm_h))
        wide, near = (
            _mix(core, noncore, wide_z[i], c.pure_core_z),
            _mix(core, noncore, near_z[i], c.pure_core_z),
        )
        rates[i] = math.sqrt(wide * near) if near > 0 else wide
    return rates


@kernel
def _mix(core: float, noncore: float, z: float, pure_core_z: float) -> float:
    if z < 0:
        return 0.0
    core_weight, noncore_weight = min(z, pure_core_z) ** 2, max(pure_core_z - z, 0.0) ** 2
    return (core * core_weight + noncore * noncore_weight) / (core_weight + noncore_weight)
