"""Read a calibration from its JSON file, and lend one of the limb alone to any algorithm."""

import json
from collections import Counter
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError, create_model

from hecore.algorithms.table import ALGORITHMS
from hecore.errors import FileError, InputError
from hecore.formats.signature import require_few
from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.algorithm import Algorithm
from hecore.retrieval.calibration import Calibration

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
