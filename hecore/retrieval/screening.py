"""Check a scene before an algorithm sees it: its window band, its units and its moisture."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from hecore.atmosphere.nwp import ORIGIN
from hecore.errors import FileError, InputError, InputWarning
from hecore.formats.abi import DQF_GOOD, DQF_USABLE
from hecore.formats.image import VISIBLE_BAND
from hecore.geometry.coordinates import grid_of, lazy_field
from hecore.geometry.grids import FixedGrid
from hecore.parallel import in_strips, kernel
from hecore.quality import Quality

# Catch values in the wrong units before they become a plausible wrong rate.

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


# Pick the window band, and strike out the pixels that cannot be trusted.

HIGH_VIEW_ANGLE_DEG = 70.0
_BAD, _SLANT, _OUTSIDE = int(Quality.BAD_INPUT), int(Quality.HIGH_VIEW_ANGLE), int(Quality.OUTSIDE_SCAN)


def window_band(scene: xr.Dataset, choices: Sequence[str]) -> str:
    for band in choices:
        if band in scene:
            if scene[band].ndim != 2 or not scene[band].size:
                raise InputError(
                    f"{band} must be an image of rows and columns, not of shape {scene[band].shape}"
                )
            return band
    held = ", ".join(map(str, scene.data_vars)) or "nothing"
    raise InputError(f"the scene needs the window band {' or '.join(choices)}, and holds {held}")


def screened(scene: xr.Dataset, band: str) -> tuple[NDArray, NDArray]:
    """A copy of the band with NaN for bad pixels, and each pixel's quality flags."""
    given_k = np.ascontiguousarray(scene[band].values, np.float32)
    dqf = f"{band}_dqf"
    codes = np.asarray(scene[dqf].values, np.uint8) if dqf in scene else np.zeros(given_k.shape, np.uint8)
    view = grid if isinstance(grid := grid_of(scene[band]), FixedGrid) else None
    rows, cols = (np.arange(size) for size in given_k.shape)
    window_k, quality = np.empty_like(given_k), np.empty(given_k.shape, np.uint8)

    def fill(strip: slice) -> None:
        cosines = view.view_cosines(rows[strip], cols) if view else np.ones_like(given_k[strip])
        _screen(given_k[strip], np.ascontiguousarray(codes[strip]), cosines, window_k[strip], quality[strip])

    in_strips(fill, len(rows))
    _check_units(scene, band, given_k)
    return window_k, quality


def other_bands(scene: xr.Dataset, window: str, wanted: Sequence[str]) -> tuple[str, ...]:
    """Those that the scene has. Each must be on the window's pixels and, but for the visible one, in kelvin."""
    held = tuple(band for band in wanted if band in scene and band != window)
    for band in held:
        for name in (band, f"{band}_dqf"):
            if name in scene and scene[name].dims != scene[window].dims:
                raise InputError(f"{name} lies on {scene[name].dims}, but {window} on {scene[window].dims}")
        # A band of the scan's files that holds nonsense is a band that is missing.
        if band != VISIBLE_BAND and "source" not in scene[band].attrs:
            _check_units(scene, band, scene[band].values)
    return held


def _check_units(scene: xr.Dataset, band: str, given_k: NDArray) -> None:
    try:
        check_kelvin(given_k, (given_k >= COLDEST_K) & (given_k <= WARMEST_K), band)
    except InputError as error:
        if source := scene[band].attrs.get("source"):
            raise FileError(source, str(error)) from error
        raise


@kernel
def _screen(given_k: NDArray, codes: NDArray, cosines: NDArray, window_k: NDArray, quality: NDArray) -> None:
    least_cosine = np.cos(np.radians(HIGH_VIEW_ANGLE_DEG))
    for row in range(given_k.shape[0]):
        for col in range(given_k.shape[1]):
            tb_k, code, cosine = given_k[row, col], codes[row, col], cosines[row, col]
            in_space = np.isnan(cosine)
            is_usable = (tb_k >= COLDEST_K) & (tb_k <= WARMEST_K) & (code <= DQF_USABLE) & (not in_space)
            flags = _BAD * (not (is_usable & (code == DQF_GOOD))) + _SLANT * (cosine < least_cosine)
            window_k[row, col] = tb_k if is_usable else np.nan
            quality[row, col] = _OUTSIDE if in_space else flags


# Check a scene's moisture, or supply the climatology's.

# Ours: round zonal means for all seasons.
LATITUDES_DEG = (0, 15, 30, 45, 60, 90)
PW_MM = (50, 42, 27, 17, 10, 4)
RH_PERCENT = 70.0
# For a scene that does not say where it is.
ASSUMED_LATITUDE_DEG = 30.0
GIVEN, CLIMATOLOGY = "given", "climatology"


def pw_mm(lat_deg: ArrayLike) -> NDArray:
    return np.interp(np.abs(lat_deg), LATITUDES_DEG, PW_MM)


def with_moisture(scene: xr.Dataset, *, needs_pw: bool = True) -> xr.Dataset:
    """The scene with a `pw` if it needs one, and with whatever fields its user supplied checked."""
    for name, check in CHECKS.items():
        if name in scene.variables and ORIGIN not in scene.variables[name].attrs:
            check(scene.variables[name].values, name)
    if "pw" in scene.variables or not needs_pw:
        return scene
    message = (
        "no GFS file or precipitable water was given: using the latitude climatology, and flagging the rates"
    )
    warnings.warn(message, InputWarning, stacklevel=4)
    return with_climatology(scene)


def moisture_origin(scene: xr.Dataset) -> str:
    held = [scene.variables[name] for name in ("pw", "rh_deep", "rh") if name in scene.variables]
    return held[0].attrs.get(ORIGIN, GIVEN) if held else "none"


def with_climatology(scene: xr.Dataset) -> xr.Dataset:
    lat = scene.variables.get("lat", xr.Variable((), ASSUMED_LATITUDE_DEG))
    pw = lazy_field(tuple(map(str, lat.dims)), lat.shape, lambda *indices: pw_mm(lat[indices].values), "mm")
    pw.attrs[ORIGIN] = CLIMATOLOGY
    rh = xr.Variable((), RH_PERCENT, {ORIGIN: CLIMATOLOGY})
    return scene.assign(pw=pw, rh=scene.variables.get("rh", rh))
