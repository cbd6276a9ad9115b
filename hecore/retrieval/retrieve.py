"""Run any algorithm on a scene."""

from collections.abc import Iterable
from numbers import Real

import numpy as np
import xarray as xr

from hecore.errors import InputError
from hecore.geometry.coordinates import grid_of
from hecore.quality import Quality
from hecore.retrieval.algorithms import algorithm_named
from hecore.retrieval.moisture import CLIMATOLOGY, moisture_origin, with_moisture
from hecore.retrieval.observation import Observation
from hecore.retrieval.parameters import Parameters
from hecore.retrieval.screening import screened, window_band
from hecore.retrieval.switches import switched_off

FINEST_PIXEL_KM, COARSEST_PIXEL_KM = 0.5, 60.0
_PASSED_ON = ("time", "end_time", "platform", "sector", "simulated")


def retrieve(
    algorithm: str,
    scene: xr.Dataset,
    calibration: Parameters | None = None,
    *,
    without: str | Iterable[str] = (),
) -> xr.DataArray:
    """The rain rate in mm/h on the scene's own pixels: 0 where it is dry, NaN where that is unknown.

    The coordinate `quality` holds `Quality` flags. The attributes `adjustments` and `left_out` say
    what was applied, and why the rest was not.
    """
    chosen = algorithm_named(algorithm)
    if calibration is not None and not isinstance(calibration, type(chosen.defaults)):
        raise InputError(f"the {chosen.title} takes {type(chosen.defaults).__name__} as its calibration")
    band = window_band(scene, chosen.window_bands)
    switches, pixel_km = switched_off(without), _pixel_km(scene, band)
    window_k, quality = screened(scene, band)
    scene = with_moisture(scene)
    seen = Observation(scene, band, window_k, quality, pixel_km, switches)
    rate_mm_h = chosen.estimate(seen, chosen.defaults if calibration is None else calibration)
    _flag(seen, rate_mm_h, is_calibrated=calibration is not None)
    described = {
        "units": "mm/h",
        "algorithm": chosen.name,
        "algorithm_title": chosen.title,
        "algorithm_version": chosen.version,
        "calibration": "default" if calibration is None else "given",
        "band": band,
        "moisture": moisture_origin(scene),
        "pixel_km": pixel_km,
        "adjustments": ",".join(seen.applied) or "none",
        "left_out": "; ".join(f"{name} ({reason})" for name, reason in seen.left_out.items()) or "none",
    } | {name: scene.attrs[name] for name in _PASSED_ON if name in scene.attrs}
    described |= {name: float(scene[name]) for name in ("pw", "rh") if name in scene and not scene[name].ndim}
    image = scene[band].copy(deep=False, data=rate_mm_h).rename("rain_rate")
    image.attrs, image.encoding = described, {}
    return image.assign_coords(quality=(image.dims, seen.quality))


def _pixel_km(scene: xr.Dataset, band: str) -> float:
    """Coordinates outrank the attribute, which outlives a thinning of the scene."""
    grid, stated = grid_of(scene[band]), scene.attrs.get("pixel_km")
    if grid is not None and (
        stated is None or (isinstance(stated, Real) and grid.pixel_km > 1.5 * float(stated))
    ):
        stated = grid.pixel_km
    if not isinstance(stated, Real) or not FINEST_PIXEL_KM <= float(stated) <= COARSEST_PIXEL_KM:
        raise InputError(f"pixel_km must be {FINEST_PIXEL_KM:g} to {COARSEST_PIXEL_KM:g} km, not {stated!r}")
    return float(stated)


def _flag(seen: Observation, rate_mm_h: np.ndarray, *, is_calibrated: bool) -> None:
    everywhere = Quality(0) if is_calibrated else Quality.DEFAULT_CALIBRATION
    if moisture_origin(seen.scene) == CLIMATOLOGY:
        everywhere |= Quality.NO_FRESH_GFS
    is_known = ~np.isnan(rate_mm_h)
    # A rate can also be lost to a hole in the moisture.
    seen.quality[~is_known & (seen.quality == 0)] = Quality.BAD_INPUT
    seen.quality |= is_known * np.uint8(everywhere)
