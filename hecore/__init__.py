"""Science and file formats: arrays in, arrays out.

- `formats` reads and writes files, `geometry` places their pixels, and `atmosphere` gives the air and the
  ground.
- `retrieval` is what all algorithms share, `algorithms` holds one folder for each, and `calibration` what
  their fits share.
- `processing` goes from a scan's files to its maps, and `kinds` lists the kinds of map.
- `accumulation` makes totals, `validation` scores, `matching` makes training samples, and `ablation` tries
  each adjustment.
- `maps` draws, `simulation` makes the demo's files, and `inspection` says what a file holds.
"""

from importlib import import_module
from typing import Any

import hecore.aliases  # noqa: F401

# Loaded on first use, so that the portal and `hydroest --help` pay for neither numba nor xarray.
_HOMES = {
    "Calibration": "hecore.retrieval.calibration",
    "HydroEstimatorParameters": "hecore.algorithms.hydro_estimator.parameters",
    "InputError": "hecore.errors",
    "InputWarning": "hecore.errors",
    "Quality": "hecore.quality",
    "RegionalParameters": "hecore.algorithms.regional.parameters",
    "ScamprParameters": "hecore.algorithms.scampr.parameters",
    "TimelagParameters": "hecore.algorithms.timelag.parameters",
    "calibrate": "hecore.calibration.scenes",
    "hydro_estimator": "hecore.algorithms.hydro_estimator.arrays",
    "load_calibration": "hecore.retrieval.calibration_file",
    "open_scene": "hecore.processing.scene",
    "retrieve": "hecore.retrieval.retrieve",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hecore' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
