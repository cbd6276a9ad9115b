"""The Auto-Estimator (Vicente et al. 1998): one curve from temperature to rain."""

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat

from hecore.parallel import in_strips
from hecore.retrieval.adjustments.orography import orography
from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.adjustments.warm_tops import lowered_tops, smoothing_reach_km
from hecore.retrieval.algorithm import Algorithm
from hecore.retrieval.observation import Observation
from hecore.retrieval.parameters import MM_PER_INCH


class AutoEstimatorParameters(AlgorithmParameters):
    # NOAA's.
    scale_mm_h: PositiveFloat = 1.1183e11
    decay: PositiveFloat = 0.036382
    exponent: PositiveFloat = 1.2
    greatest_moisture_factor: PositiveFloat = 2
    no_gain_below_k: PositiveFloat = 210
    # Ours.
    coldest_k: PositiveFloat = 195
    cloud_k: PositiveFloat = 250


def estimate(observation: Observation, parameters: AutoEstimatorParameters) -> NDArray:
    """Rain in mm/h wherever the top is cold and, if an earlier scan is known, not warming."""
    adjustments = parameters.adjustments
    humidity = "rh_deep" if "rh_deep" in observation.scene.variables else "rh"
    lowered = lowered_tops(observation, adjustments)
    lack = "no previous scan" if observation.previous_k is None else None
    needs_growth = observation.applies("growth", obstacle=lack)
    lifted = orography(observation, adjustments)
    moistens = observation.applies("rh", needs=(humidity,))
    rate_mm_h = np.empty(observation.window_k.shape, np.float32)

    def fill(strip: slice) -> None:
        measured_k, tb_k = observation.window_k[strip], lowered(strip)
        active = tb_k < parameters.cloud_k
        if needs_growth and observation.previous_k is not None:
            active &= ~(measured_k > observation.previous_k[strip])
        rates = curve_mm_h(tb_k[active], parameters) * lifted(strip, active)
        if moistens:
            moisture = observation.at("pw", strip, active), observation.at(humidity, strip, active)
            rates *= moisture_factor(tb_k[active], *moisture, parameters)
        np.multiply(measured_k, 0, out=rate_mm_h[strip])  # dry where seen, NaN where not
        rate_mm_h[strip][active] = rates

    in_strips(fill, len(rate_mm_h))
    return rate_mm_h


def curve_mm_h(tb_k: NDArray, parameters: AutoEstimatorParameters) -> NDArray:
    """R = 1.1183 · 10¹¹ · exp(−0.036382 · T^1.2): 24.0 mm/h at 210 K."""
    held_k = np.maximum(tb_k.astype(np.float64), parameters.coldest_k)
    return parameters.scale_mm_h * np.exp(-parameters.decay * held_k**parameters.exponent)


def moisture_factor(
    tb_k: NDArray, pw_mm: NDArray, rh_percent: NDArray, parameters: AutoEstimatorParameters
) -> NDArray:
    """PW in inches times RH as a fraction. The curve is steep enough for the coldest tops, which it may only reduce."""
    greatest = np.where(tb_k < parameters.no_gain_below_k, 1, parameters.greatest_moisture_factor)
    return np.clip(pw_mm / MM_PER_INCH * rh_percent / 100, 0, greatest)


ALGORITHM = Algorithm(
    name="ae",
    title="Auto-Estimator",
    version=1,
    defaults=AutoEstimatorParameters(),
    estimate=estimate,
    reach_km=lambda parameters: smoothing_reach_km(parameters.adjustments),
    uses_previous=True,
)
