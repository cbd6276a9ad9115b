"""Cold ground under a clear sky looks like a cloud top."""

from numpy.typing import NDArray

from hecore.retrieval.adjustments.parameters import AdjustmentParameters

# What clear ground becomes: too warm for any algorithm to call it cloud.
GROUND_K = 330.0


def is_clear_ground(
    measured_k: NDArray, corrected_k: NDArray, surface_k: NDArray, parameters: AdjustmentParameters
) -> NDArray:
    """Within 10 K of the model's surface, at any strength of the limb correction, which was made for cloud."""
    margin_k = parameters.clear_within_k
    return (corrected_k >= surface_k - margin_k) & (measured_k <= surface_k + margin_k)
