"""What a way of calibrating provides, and the columns of the matched sample that they all read."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray

from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.calibration import DiagnosticTable
from hecore.retrieval.observation import Observation

# Ours.
RAINING_MM_H = 0.25
LEAST_RAINING = 500

RADAR, MICROWAVE = "radar", "microwave"
# The footprint of a match with ground radar, or with a gauge.
RADAR_CELL_KM = 8.0
# A sample is a DataFrame with a row for each match. `reference` (mm/h) is never missing. `reference_kind` and
# `sensor` are categories. `time` (UTC), `lat` and `lon` may be missing. Bands, as `C14`, are in kelvin, and the
# environment has a scene's names. A method's own columns follow. Numbers are float32, and NaN where unknown.
COMMON_COLUMNS = ("time", "lat", "lon", "reference", "reference_kind", "sensor")
ENVIRONMENT_COLUMNS = ("pw", "rh", "rh_deep", "t_surface", "t_el")
# How often a calibration is renewed (Kuligowski et al. 2016). A fixed calibration is made once.
INTERVALS: dict[str, timedelta | None] = {
    "hourly": timedelta(hours=1),
    "daily": timedelta(days=1),
    "weekly": timedelta(weeks=1),
    "fixed": None,
}


class Fit(NamedTuple):
    parameters: AlgorithmParameters
    diagnostics: tuple[DiagnosticTable, ...] = ()


@dataclass(frozen=True)
class Method:
    """Fits the parameters of the algorithm of the same name.

    `columns` gives the images that a match averages, one at a time, from corrected imagery.
    `training_sample` picks the rows worth fitting from pieces of a sample, which come newest first.
    `fit` starts from the given parameters, or raises `InputError` with the reason why it cannot.
    `predict` gives each row's rate in mm/h, as the algorithm would.
    `lags` is how many earlier scans matching supplies to `columns`, where there are any.
    """

    name: str
    columns: Callable[[Observation, Any], Iterator[tuple[str, NDArray]]]
    training_sample: Callable[[Iterable[pd.DataFrame], Any], pd.DataFrame]
    fit: Callable[[pd.DataFrame, Any], Fit]
    predict: Callable[[pd.DataFrame, Any], NDArray]
    draw: Callable[[Figure, pd.DataFrame, Any], None]
    usual_interval: timedelta
    lags: int = 0


def column(sample: pd.DataFrame, *names: str) -> NDArray:
    """Each row's first known value of these columns, or NaN."""
    values = np.full(len(sample), np.nan, np.float32)
    for name in names:
        if name in sample:
            np.copyto(values, sample[name].to_numpy(np.float32, na_value=np.nan), where=np.isnan(values))
    return values


def numeric_columns(sample: pd.DataFrame) -> dict[str, NDArray]:
    return {
        str(name): sample[name].to_numpy(np.float32) for name in sample if sample[name].dtype.kind in "fiu"
    }
