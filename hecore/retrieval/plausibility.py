"""Catch values in the wrong units before they become a plausible wrong rate."""

import warnings

import numpy as np
from numpy.typing import NDArray

from hecore.errors import InputError, InputWarning

# Ours. The coldest top on record is 162 K, and ABI's window bands saturate near 340 K.
COLDEST_K, WARMEST_K = 150.0, 350.0
# Ours. Air over a storm holds more than this in mm, and never more in inches.
_PW_LIKE_INCHES = 3.5
_MOST_PW_MM = 120.0
_MOST_RH_PERCENT = 105.0
_HIGHEST_TOP_M = 22_000.0


def check_kelvin(tb: NDArray, is_plausible: NDArray, name: str) -> None:
    """A few impossible values are missing pixels. An image of nothing else is in other units."""
    if is_plausible.any():
        return
    given = tb[np.isfinite(tb)]
    if given.size:
        low, high = given.min(), given.max()
        guess = ": is it in Celsius? Add 273.15" if -125 < high < 80 else ""
        raise InputError(f"{name} runs from {low:.4g} to {high:.4g}, which cannot be kelvin{guess}")


def _check_pw(pw: NDArray, name: str) -> None:
    low, high = _range(pw, name)
    if low < 0 or high > _MOST_PW_MM:
        raise InputError(f"pw must be 0 to {_MOST_PW_MM:g} mm, not {low if low < 0 else high:g}")
    if 0 < high < _PW_LIKE_INCHES:
        message = f"pw is at most {high:g}, and is taken as mm: if it is in inches, multiply it by 25.4"
        warnings.warn(message, InputWarning, stacklevel=2)


def _check_rh(rh: NDArray, name: str) -> None:
    low, high = _range(rh, name)
    if low < 0 or high > _MOST_RH_PERCENT:
        raise InputError(f"{name} must be 0 to 100 percent, not {low if low < 0 else high:g}")
    if 0 < high <= 1.05:
        raise InputError(f"{name} of {high:g} looks like a fraction: give it in percent, as {100 * high:g}")


def _check_temperature(values_k: NDArray, name: str) -> None:
    is_plausible = (values_k >= COLDEST_K) & (values_k <= WARMEST_K)
    check_kelvin(values_k, is_plausible, name)
    if (strays := values_k[~is_plausible & ~np.isnan(values_k)]).size:
        raise InputError(f"{name} holds {strays[0]:g}, which cannot be kelvin: give NaN where it is unknown")


def _check_heights(heights_m: NDArray, name: str) -> None:
    low, high = _range(heights_m, name)
    if high < _HIGHEST_TOP_M / 1000:
        raise InputError(f"{name} is at most {high:g}, which looks like kilometres: give it in metres")
    if low < -1000 or high > _HIGHEST_TOP_M:
        raise InputError(f"{name} runs from {low:g} to {high:g}, which cannot be the troposphere in metres")


# For each field that a scene's user may supply.
CHECKS = {
    "pw": _check_pw,
    "rh": _check_rh,
    "rh_deep": _check_rh,
    "t_surface": _check_temperature,
    "t_el": _check_temperature,
    "isotherm_height": _check_heights,
}


def _range(values: NDArray, name: str) -> tuple[float, float]:
    if np.isnan(values).all():
        raise InputError(f"{name} holds no number")
    return float(np.nanmin(values)), float(np.nanmax(values))
