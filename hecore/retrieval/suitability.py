"""Whether a calibration can serve an algorithm, and whether it was fitted on anything like the scene."""

import warnings
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hecore.errors import InputError, InputWarning
from hecore.formats.image import ABI, FCI, SEVIRI, imager_name
from hecore.formats.satpy_names import named
from hecore.geometry.box import Box
from hecore.geometry.grids import Axis, FixedGrid
from hecore.parallel import in_strips
from hecore.quality import Quality
from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.algorithm import Algorithm
from hecore.retrieval.calibration import Calibration, FittedOn
from hecore.retrieval.calibration_file import is_limb_alone
from hecore.retrieval.observation import Observation

# They lack bands that the other three share, and SEVIRI's window band and pixels are wider.
UNLIKE_ABI = (FCI.name, SEVIRI.name)
# Ours: the width of one of SCaMPR's boxes.
FAR_DEG = 15.0
_OUTLINE_MARGIN_DEG = 1.0


def parameters_of(chosen: Algorithm, given: Calibration | AlgorithmParameters | None) -> AlgorithmParameters:
    """Those to run with. Raises `InputError` if they can give no rates."""
    if isinstance(given, Calibration) and given.algorithm != chosen.name:
        raise InputError(f"the calibration is for {given.algorithm}, and the algorithm is {chosen.name}")
    parameters = given.parameters if isinstance(given, Calibration) else given
    if parameters is not None and not isinstance(parameters, type(chosen.defaults)):
        raise InputError(
            f"the {chosen.title} takes {type(chosen.defaults).__name__} as its calibration, "
            "or what hecore.calibrate or hecore.load_calibration returns"
        )
    if chosen.needs_calibration and (parameters is None or not parameters.is_fitted):
        raise InputError(
            f"{chosen.title} has no default calibration: fit one with `hydroest calibrate {chosen.name}` "
            "and give it with --calibration FILE (in Python, hecore.calibrate)"
        )
    return chosen.defaults if parameters is None else parameters


def flag_if_unsuited(observation: Observation, calibration: Calibration, rate_mm_h: NDArray) -> None:
    """Flags, and warns of, a fit on simulated data or another imager, and pixels far from its matches."""
    fitted_on = calibration.fitted_on
    if is_limb_alone(calibration):  # its rain curves are still the defaults
        observation.quality |= ~np.isnan(rate_mm_h) * np.uint8(Quality.DEFAULT_CALIBRATION)
    if fitted_on.simulated:
        observation.notes["calibration_simulated"] = "true"
    imager, fitted_imagers = imager_of(observation.scene), imagers_fitted_on(fitted_on)
    if imager in UNLIKE_ABI and not fitted_imagers:
        observation.notes["calibration_imager"] = "unknown"
        _warn(f"the calibration does not say which imager it was fitted on: the scene is {imager}'s")
    if fitted_on.simulated and str(observation.scene.attrs.get("simulated")).lower() != "true":
        observation.quality |= ~np.isnan(rate_mm_h) * np.uint8(Quality.DEFAULT_CALIBRATION)
        _warn("the calibration was fitted on simulated data, and the scene is real: the rates are flagged")
    elif imager and fitted_imagers and imager not in fitted_imagers:
        observation.quality |= ~np.isnan(rate_mm_h) * np.uint8(Quality.DEFAULT_CALIBRATION)
        observation.notes["calibration_imager"] = named = " and ".join(fitted_imagers)
        _warn(f"the calibration was fitted on {named}, and the scene is {imager}'s: the rates are flagged")
    elif fitted_on.box is not None and observation.has_places:
        box = Box.between(*fitted_on.box)
        if share := _flag_outside(observation, box.padded(FAR_DEG), rate_mm_h):
            _warn(
                f"the calibration was fitted on {box}, and {max(share, 0.01):.0%} of the scene lies "
                f"over {FAR_DEG:g}° from there: those rates are flagged"
            )


def imager_of(scene: xr.Dataset) -> str:
    return imager_name(scene.attrs.get("imager"), scene.attrs.get("platform"))


def imagers_fitted_on(fitted_on: FittedOn) -> list[str]:
    """As it records them, or else as its files' names tell. Empty if neither does."""
    if fitted_on.imagers:
        return list(fitted_on.imagers)
    found = {known.format.imager.name for name in fitted_on.files if (known := named(name))}
    if any(mark in name for name in fitted_on.files for mark in ("ABI-L1b", "CMIP")):
        found.add(ABI.name)
    return sorted(found)


def _flag_outside(observation: Observation, box: Box, rate_mm_h: NDArray) -> float:
    """Returns the share of the known pixels that it flagged."""
    counts = [(0, 0)]

    def mark(strip: slice) -> None:
        is_known = ~np.isnan(rate_mm_h[strip])
        if isinstance(observation.grid, FixedGrid) and _is_within(observation.grid, strip, box):
            counts.append((0, int(is_known.sum())))
            return
        is_far = ~box.holds(*observation.places_at(strip, is_known))
        observation.quality[strip][is_known] |= is_far * np.uint8(Quality.DEFAULT_CALIBRATION)
        counts.append((int(is_far.sum()), is_far.size))

    in_strips(mark, len(rate_mm_h))
    far, known = np.sum(counts, axis=0)
    return float(far / max(known, 1))


def _is_within(grid: FixedGrid, strip: slice, box: Box) -> bool:
    """By its outline, which spares the navigation of each pixel."""
    rows = Axis(grid.y.first + grid.y.step * strip.start, grid.y.step, strip.stop - strip.start)
    own = replace(grid, y=rows).box.padded(_OUTLINE_MARGIN_DEG)
    fits_across = (own.west - box.west) % 360 + own.east - own.west <= box.east - box.west
    return fits_across and box.south <= own.south and own.north <= box.north


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=4)
