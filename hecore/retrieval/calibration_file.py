"""Read a calibration from its JSON file, and check that it suits the algorithm and the scene."""

import json
import warnings
from collections import Counter
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import ValidationError, create_model

from hecore.algorithms.table import ALGORITHMS
from hecore.errors import FileError, InputError, InputWarning
from hecore.formats.image import ABI, FCI, SEVIRI, imager_name
from hecore.formats.satpy_names import named
from hecore.formats.signature import require_few
from hecore.geometry.box import Box
from hecore.geometry.grids import Axis, FixedGrid
from hecore.parallel import in_strips
from hecore.quality import Quality
from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.algorithm import Algorithm
from hecore.retrieval.calibration import Calibration, FittedOn
from hecore.retrieval.observation import Observation

_FORMAT_VERSION = Calibration.model_fields["format_version"].default
_MOST_BYTES = 200_000_000


def load_calibration(path: str | PathLike[str]) -> Calibration:
    """Read a calibration, to give to `hecore.retrieve`.

    Args:
        path: A file that `Calibration.save` or `hydroest calibrate` wrote.

    Returns:
        The calibration, with its parameters checked.

    Raises:
        InputError: If the file is damaged, is of a later format, or holds nothing fitted.
    """
    return _calibration(path, _json_object(path))


def load_for(chosen: Algorithm, path: str | PathLike[str]) -> Calibration | AlgorithmParameters:
    """This algorithm's calibration or, if it can do without one, a file of its bare parameters."""
    held = _json_object(path)
    if not chosen.needs_calibration and not held.keys() & Calibration.model_fields.keys():
        return type(chosen.defaults).load(path)
    calibration = _calibration(path, held)
    try:
        calibration = lent_to(chosen, calibration)
    except InputError as error:
        raise FileError(path, str(error)) from error
    if calibration.algorithm != chosen.name:
        raise FileError(path, f"calibrates {calibration.algorithm}, and the algorithm is {chosen.name}")
    return calibration


def _calibration(path: str | PathLike[str], held: dict[str, Any]) -> Calibration:
    version, name = held.get("format_version"), held.get("algorithm")
    if isinstance(version, int) and version > _FORMAT_VERSION:
        raise FileError(path, f"is in format {version}, and this version reads {_FORMAT_VERSION}: upgrade it")
    if not isinstance(name, str):
        raise FileError(path, "is not a calibration: it names no algorithm")
    if name not in ALGORITHMS:
        raise FileError(path, f"calibrates {name!r}, which is none of {', '.join(ALGORITHMS)}")
    chosen = ALGORITHMS[name]
    model = create_model("Calibration", __base__=Calibration, parameters=(type(chosen.defaults), ...))
    try:
        calibration = Calibration(**dict(_validated(model, held)))
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg'].removeprefix('Value error, ')}"
        raise FileError(path, f"is not a sound calibration: {cause}") from error
    if not calibration.parameters.is_fitted:
        raise FileError(path, "is not a sound calibration: it holds nothing fitted")
    return calibration


def _json_object(path: str | PathLike[str]) -> dict[str, Any]:
    try:
        require_few(Path(path).stat().st_size, _MOST_BYTES, "bytes")
        with Path(path).open("rb") as file:
            held = json.loads(_decoded(file.read(_MOST_BYTES)), object_pairs_hook=_without_repeats)
    except OSError as error:
        raise FileError(path, f"cannot be read: {error.strerror}") from error
    except InputError as error:
        raise FileError(path, str(error)) from error
    except UnicodeDecodeError as error:
        raise FileError(path, "is not a calibration: it is not JSON text") from error
    except (ValueError, RecursionError) as error:
        raise FileError(path, f"is not JSON, or is damaged or cut short: {error}") from error
    if not isinstance(held, dict):
        raise FileError(path, "is not a calibration: it holds no JSON object")
    return held


def _decoded(contents: bytes) -> str:
    try:
        return contents.decode(json.detect_encoding(contents))
    except UnicodeDecodeError:
        if not contents.lstrip().startswith(b"{"):
            raise
        # Only remarks and the names of files hold more than ASCII.
        return contents.decode("cp1252", "replace")


def _validated(model: type[Calibration], held: dict[str, Any]) -> Calibration:
    """Strictly, or `true` and "1" would pass for numbers. But some programs write every 12 as 12.0."""
    text = json.dumps(held)
    try:
        return model.model_validate_json(text, strict=True)
    except ValidationError as error:
        if error.errors()[0]["type"] != "int_type":
            raise
    return model.model_validate_json(json.dumps(json.loads(text, parse_float=_whole_if_so)), strict=True)


def _whole_if_so(numeral: str) -> float:
    """−0.0 stays: a calibration's id is that of its numbers as they are spelled."""
    return int(numeral[:-2]) if numeral.endswith(".0") and numeral != "-0.0" else float(numeral)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    held = dict(pairs)
    if len(held) < len(pairs):
        [(name, _)] = Counter(name for name, _ in pairs).most_common(1)
        raise ValueError(f"{name!r} is given twice")
    return held


# A calibration of the limb alone. It is filed as the Hydro-Estimator's, and serves every algorithm.

LIMB_REFERENCE, LIMB_FILED_UNDER = "two satellites' views", "he"


def is_limb_alone(calibration: Calibration) -> bool:
    """No rain went into it."""
    return calibration.fitted_on.references == (LIMB_REFERENCE,)


def with_limb_of(calibration: Calibration, parameters: AlgorithmParameters) -> AlgorithmParameters:
    limb = {name: value for name, value in calibration.parameters.adjustments if name.startswith("limb_")}
    return parameters.with_changes(adjustments=parameters.adjustments.with_changes(**limb))


def lent_to(chosen: Algorithm, calibration: Calibration) -> Calibration:
    """A limb calibration as this algorithm's. Any other is left as it is."""
    if calibration.algorithm == chosen.name or not is_limb_alone(calibration):
        return calibration
    if chosen.needs_calibration:
        raise InputError(
            f"the calibration holds only the limb, and {chosen.title} needs a fit to rain: "
            f"give it to `hydroest calibrate {chosen.name}` as --parameters"
        )
    parameters = with_limb_of(calibration, chosen.defaults)
    return calibration.model_copy(update={"algorithm": chosen.name, "parameters": parameters})


# Whether a calibration can serve an algorithm, and whether it was fitted on anything like the scene.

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
