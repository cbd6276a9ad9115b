"""The Hydro-Estimator as a plain function of arrays."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hecore.algorithms.hydro_estimator.parameters import HydroEstimatorParameters
from hecore.errors import InputError
from hecore.retrieval.retrieve import retrieve

_DIMS = ("row", "column")


def hydro_estimator(
    tb: ArrayLike | xr.DataArray,
    pw: ArrayLike | xr.DataArray,
    rh: ArrayLike | xr.DataArray | None = None,
    pixel_km: float = 2.0,
    parameters: HydroEstimatorParameters | None = None,
) -> Any:
    """The Hydro-Estimator's core (Scofield and Kuligowski 2003), with no adjustment but evaporation.

    Args:
        tb: An image of window temperature in kelvin.
        pw: Precipitable water in mm: a scalar, or an array that broadcasts to `tb`.
        rh: Low-level relative humidity in percent, likewise. Without it nothing evaporates.
        pixel_km: The pixels' size at nadir.
        parameters: Other constants than the defaults.

    Returns:
        The rate in mm/h, in the same kind of array as `tb`. NaN, or masked, where it is unknown.
    """
    tb_k = _floats(tb, "tb")
    if tb_k.ndim != 2:
        raise InputError(f"tb must be an image of rows and columns, not of shape {tb_k.shape}")
    scene = xr.Dataset({"C13": (_DIMS, tb_k), "pw": _like(tb, pw, "pw")}, attrs={"pixel_km": pixel_km})
    if rh is not None:
        scene["rh"] = _like(tb, rh, "rh")
    rate_mm_h = retrieve("he", scene, parameters).values
    if isinstance(tb, xr.DataArray):
        return xr.DataArray(rate_mm_h, tb.coords, tb.dims, "rain_rate", {"units": "mm/h"})
    return np.ma.masked_invalid(rate_mm_h) if np.ma.isMaskedArray(tb) else rate_mm_h


def _floats(values: Any, name: str) -> np.ndarray:
    """A masked value is missing, whatever number lies under the mask."""
    try:
        return np.ma.filled(np.ma.asarray(values, np.float32), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from error


def _like(tb: Any, field: Any, name: str) -> xr.Variable:
    try:
        are_labelled = isinstance(tb, xr.DataArray) and isinstance(field, xr.DataArray)
        if are_labelled and set(field.dims) <= set(tb.dims):
            field = xr.align(tb, field, join="exact", copy=False)[1].variable.set_dims(tb.sizes)
        values = _floats(field, name)
        if not values.ndim:
            return xr.Variable((), values)
        return xr.Variable(_DIMS, np.broadcast_to(values, np.shape(tb)))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(
            f"{name} of shape {np.shape(field)} is not on the pixels of tb, {np.shape(tb)}"
        ) from error
