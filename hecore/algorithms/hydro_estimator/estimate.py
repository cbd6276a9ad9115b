"""The Hydro-Estimator, step by step."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hecore.algorithms.hydro_estimator import recalibrated
from hecore.algorithms.hydro_estimator.discs import (
    PAPER_PIXEL_KM,
    TILE_ROWS,
    coldest_nearby_k,
    pixels,
    z_scores,
)
from hecore.algorithms.hydro_estimator.parameters import HydroEstimatorParameters
from hecore.parallel import in_strips, kernel
from hecore.retrieval.adjustments.orography import orography
from hecore.retrieval.adjustments.warm_tops import shifts_by_surroundings_k, smoothing_reach_km
from hecore.retrieval.observation import Observation
from hecore.retrieval.parameters import MM_PER_INCH


def estimate(observation: Observation, parameters: HydroEstimatorParameters) -> NDArray:
    """Rain in mm/h where a cloud top is colder than the cloud around it."""
    if parameters.fitted is not None:
        return recalibrated.estimate(observation, parameters, parameters.fitted, _unfitted)
    return _unfitted(observation, parameters)


def _unfitted(observation: Observation, parameters: HydroEstimatorParameters) -> NDArray:
    tb_k = observation.window_k
    coldest_k = coldest_nearby_k(tb_k, int(pixels(parameters.search_half_width, observation.pixel_km)))
    lowering_k = shifts_by_surroundings_k(observation, coldest_k, parameters.adjustments)
    is_cloud = np.empty(tb_k.shape, bool)
    in_strips(
        lambda strip: np.less(tb_k[strip] - lowering_k[strip], parameters.cloud_k, is_cloud[strip]), len(tb_k)
    )
    lifted = orography(observation, parameters.adjustments)
    near_radius = int(pixels(parameters.near_radius, observation.pixel_km))
    evaporates = observation.applies("rh", needs=("rh",))
    rate_mm_h = np.empty(tb_k.shape, np.float32)

    def fill(strip: slice) -> None:
        cloud = is_cloud[strip]
        radii = np.zeros(cloud.shape, np.int16)
        radii[cloud] = wide_radii(coldest_k[strip][cloud], observation.pixel_km, parameters)
        wide_z, near_z = z_scores(tb_k, is_cloud, strip.start, radii, near_radius)
        active = wide_z >= 0
        lowered_k = lowering_k[strip][active]
        rates = lifted(strip, active) * cloud_rate_mm_h(
            tb_k[strip][active] - lowered_k,
            coldest_k[strip][active] - lowered_k,
            observation.at("pw", strip, active),
            wide_z[active],
            near_z[active],
            parameters,
        )
        if evaporates:
            rates = after_evaporation_mm_h(rates, observation.at("rh", strip, active), parameters)
        np.multiply(tb_k[strip], 0, out=rate_mm_h[strip])  # dry where seen, NaN where not
        rate_mm_h[strip][active] = rates

    in_strips(fill, len(tb_k), TILE_ROWS)
    return rate_mm_h


def reach_km(parameters: HydroEstimatorParameters) -> float:
    """How far away a pixel can be and still change a rate."""
    radius = max(parameters.greatest_wide_radius, parameters.near_radius)
    blur_km = smoothing_reach_km(parameters.adjustments)
    if parameters.fitted is not None:
        radius = max(radius, (parameters.fitted.radius_km or 0) / PAPER_PIXEL_KM)
    return PAPER_PIXEL_KM * (parameters.search_half_width + radius) + blur_km


def needs_pw(parameters: HydroEstimatorParameters) -> bool:
    """Only the default curves do. A fitted factor is neutral without it."""
    return parameters.fitted is None or parameters.fitted.keeps_pattern


def lags(parameters: HydroEstimatorParameters) -> int:
    """Only a fitted growth factor looks at an earlier scan."""
    return int(parameters.fitted is not None and parameters.fitted.factor_by_warming_k_h is not None)


def step_minutes(parameters: HydroEstimatorParameters) -> float | None:
    """How long before that scan is, where the fit says."""
    return parameters.fitted.step_minutes if parameters.fitted else None


def wide_radii(coldest_k: NDArray, pixel_km: float, parameters: HydroEstimatorParameters) -> NDArray:
    """A colder top means a larger storm: one of the paper's pixels for each kelvin."""
    depth_k = parameters.cloud_k - coldest_k
    return pixels(np.clip(depth_k, parameters.least_wide_radius, parameters.greatest_wide_radius), pixel_km)


# From a pixel's temperature, moisture and Z-scores to its rate. `docs/hydro-estimator.md` has the equations.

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
        wide = _mix(core, noncore, wide_z[i], c.pure_core_z)
        near = _mix(core, noncore, near_z[i], c.pure_core_z)
        rates[i] = math.sqrt(wide * near) if near > 0 else wide
    return rates


@kernel
def _mix(core: float, noncore: float, z: float, pure_core_z: float) -> float:
    if z < 0:
        return 0.0
    core_weight, noncore_weight = min(z, pure_core_z) ** 2, max(pure_core_z - z, 0.0) ** 2
    return (core * core_weight + noncore * noncore_weight) / (core_weight + noncore_weight)
