"""Run any algorithm on a scene: `retrieve` gives its rate, and `retrieve_all` its other outputs too."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from hecore.algorithms.table import algorithm_named
from hecore.atmosphere.terrain import Terrain
from hecore.errors import InputError
from hecore.geometry.coordinates import grid_of
from hecore.kinds import RATE, Output
from hecore.parallel import in_strips, return_free_memory
from hecore.quality import Quality
from hecore.retrieval.adjustments.imagery import correct_imagery
from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.algorithm import Algorithm
from hecore.retrieval.calibration import Calibration
from hecore.retrieval.calibration_file import flag_if_unsuited, lent_to, parameters_of
from hecore.retrieval.daylight import ALBEDO, SUN_COSINE
from hecore.retrieval.earlier_scans import latest_before, time_of
from hecore.retrieval.lags import RADAR
from hecore.retrieval.observation import Observation, Past
from hecore.retrieval.screening import (
    CLIMATOLOGY,
    moisture_origin,
    other_bands,
    screened,
    window_band,
    with_moisture,
)
from hecore.times import as_utc, iso

# The names by which adjustments are turned off.
ADJUSTMENTS = ("el", "orography", "parallax", "limb", "clear", "rh", "growth")


def switched_off(without: str | Iterable[str], known: Iterable[str] = ADJUSTMENTS) -> frozenset[str]:
    """From names, or from lists of them with commas."""
    lists = [without] if isinstance(without, str) else without
    names = frozenset(name.strip().lower() for text in lists for name in text.split(",")) - {""}
    if unknown := sorted(names - set(known)):
        raise InputError(f"there is no adjustment {unknown[0]!r}: choose from {', '.join(known)}")
    return names


FINEST_PIXEL_KM, COARSEST_PIXEL_KM = 0.5, 60.0
_PASSED_ON = (
    "time",
    "end_time",
    "platform",
    "sector",
    "simulated",
    "gfs_cycle",
    "gfs_step_hours",
    "gfs_stale",
)


def retrieve(
    algorithm: str,
    scene: xr.Dataset,
    calibration: Calibration | AlgorithmParameters | None = None,
    *,
    previous: Iterable[xr.Dataset] | xr.Dataset | None = None,
    without: str | Iterable[str] = (),
    terrain: Terrain | None = None,
) -> xr.DataArray:
    """The rain rate in mm/h on the scene's own pixels: 0 where it is dry, NaN where that is unknown.

    The coordinate `quality` holds `Quality` flags. The attributes `adjustments` and `left_out` say
    what was applied, and why the rest was not. `terrain` defaults to the global model.
    `previous` are earlier scenes on the same pixels: in any order if they have times, else oldest first.
    """
    return retrieve_all(algorithm, scene, calibration, previous=previous, without=without, terrain=terrain)[0]


def retrieve_all(
    algorithm: str,
    scene: xr.Dataset,
    calibration: Calibration | AlgorithmParameters | None = None,
    *,
    previous: Iterable[xr.Dataset] | xr.Dataset | None = None,
    without: str | Iterable[str] = (),
    terrain: Terrain | None = None,
) -> list[xr.DataArray]:
    """What `retrieve` gives, and then each of the algorithm's `outputs`.

    Those share the rate's flags, and are NaN wherever it is. Their attributes add `variable` and `lead_minutes`.
    """
    chosen = algorithm_named(algorithm)
    calibration = lent_to(chosen, calibration) if isinstance(calibration, Calibration) else calibration
    parameters = parameters_of(chosen, calibration)
    observation = observed(algorithm, scene, parameters, without=without, terrain=terrain, previous=previous)
    return_free_memory()
    estimated = chosen.estimate(observation, parameters)
    rate_mm_h, *others = [estimated] if isinstance(estimated, np.ndarray) else estimated
    if len(others) != len(chosen.outputs):
        raise InputError(
            f"{chosen.name} gave {len(others)} outputs beside its rate, not {len(chosen.outputs)}"
        )
    _note_earlier(observation)
    _flag(observation, rate_mm_h, is_calibrated=calibration is not None)
    named = "default" if calibration is None else "given"
    if isinstance(calibration, Calibration):
        flag_if_unsuited(observation, calibration, rate_mm_h)
        named = calibration.id
    image = scene[observation.band].copy(deep=False, data=rate_mm_h).rename("rain_rate")
    image.attrs, image.encoding = _described(chosen, observation, named), {}
    rate = image.assign_coords(quality=(image.dims, observation.quality))
    return [rate, *(_as_output(rate, *pair) for pair in zip(chosen.outputs, others, strict=True))]


def _as_output(rate: xr.DataArray, output: Output, values: np.ndarray) -> xr.DataArray:
    known = np.where(np.isnan(rate.values), np.nan, values).astype(np.float32, copy=False)
    image = rate.copy(deep=False, data=known).rename(output.kind.variable)
    lead = timedelta(minutes=output.lead_minutes)
    times = {
        name: iso(as_utc(rate.attrs[name]) + lead) for name in ("time", "end_time") if name in rate.attrs
    }
    return image.assign_attrs(output.kind.tags | times, lead_minutes=output.lead_minutes)


def observed(
    algorithm: str,
    scene: xr.Dataset,
    parameters: AlgorithmParameters,
    *,
    without: str | Iterable[str] = (),
    terrain: Terrain | None = None,
    previous: Iterable[xr.Dataset] | xr.Dataset | None = None,
) -> Observation:
    """The screened and corrected imagery that an algorithm sees, and is calibrated on. The scene is left as it is."""
    chosen = algorithm_named(algorithm)
    band = window_band(scene, chosen.window_bands)
    switches, pixel_km = switched_off(without), _pixel_km(scene, band)
    window_k, quality = screened(scene, band)
    scene = with_moisture(scene, needs_pw=chosen.needs_pw(parameters))
    observation = Observation(scene, band, window_k, quality, pixel_km, switches, terrain)
    _correct(observation, chosen, parameters)
    earlier = [previous] if isinstance(previous, xr.Dataset) else list(previous or ())
    if strays := [each for each in earlier if not isinstance(each, xr.Dataset)]:
        raise InputError(f"an earlier scene is an xarray Dataset, not {type(strays[0]).__name__}")
    if earlier and chosen.uses_previous and "growth" not in switches:
        _add_previous(observation, latest_before(observation.scene, band, earlier), parameters)
    if earlier:
        observe = partial(_observed_earlier, observation.scene, band, pixel_km, switches, chosen, parameters)
        observation.past = Past(observation.scene, band, pixel_km, earlier, observe)
    return observation


def _correct(observation: Observation, chosen: Algorithm, parameters: AlgorithmParameters) -> None:
    scene, band = observation.scene, observation.band
    if chosen.other_bands:
        # These are read by strips, and a lazy one would be computed whole for each.
        names = [
            name for each in (band, *chosen.other_bands) for name in (each, f"{each}_dqf") if name in scene
        ]
        observation.scene = scene.assign({name: scene.variables[name].compute() for name in names})
    observation.other_bands = other_bands(observation.scene, band, chosen.other_bands)
    correct_imagery(observation, parameters.adjustments, multiband=bool(chosen.other_bands))


def _observed_earlier(
    present: xr.Dataset,
    band: str,
    pixel_km: float,
    switches: frozenset[str],
    chosen: Algorithm,
    parameters: AlgorithmParameters,
    earlier: xr.Dataset,
) -> Observation:
    """Its own imagery and time in the present's environment, so that only the cloud differs."""
    names = [name for each in (band, *chosen.other_bands) for name in (each, f"{each}_dqf")]
    names += [ALBEDO, SUN_COSINE, RADAR]
    renamed = dict(zip(earlier[band].dims, present[band].dims, strict=True))
    own = {
        name: xr.Variable([renamed.get(dim, dim) for dim in held.dims], held.values, held.attrs)
        for name in names
        if (held := earlier.variables.get(name)) is not None
    }
    if SUN_COSINE not in own:
        names.remove(SUN_COSINE)
    scene = present.drop_vars(names, errors="ignore").assign(own)
    if time := time_of(earlier):
        scene = scene.assign_attrs(time=time)
    before = Observation(scene, band, *screened(scene, band), pixel_km, switches)
    _correct(before, chosen, parameters)
    return before


def _note_earlier(observation: Observation) -> None:
    """Says which scans were used, newest first, and frees them."""
    past, observation.past = observation.past, None
    if past and past.used:
        times = {number: time_of(past.scenes[number]) for number in sorted(past.used)}
        observation.notes["earlier_times"] = ",".join(
            iso(time) if time else f"lag {number + 1}" for number, time in times.items()
        )


def _add_previous(observation: Observation, earlier: xr.Dataset, parameters: AlgorithmParameters) -> None:
    """Corrected just as the present scan is, so that only the cloud differs."""
    window_k, quality = screened(earlier, observation.band)
    before = replace(observation, window_k=window_k, quality=quality, applied=[], left_out={}, notes={})
    correct_imagery(before, parameters.adjustments)
    observation.previous_k = before.window_k
    if "time" in earlier.attrs:
        observation.notes["previous_time"] = str(earlier.attrs["time"])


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


def _flag(observation: Observation, rate_mm_h: np.ndarray, *, is_calibrated: bool) -> None:
    everywhere = Quality(0) if is_calibrated else Quality.DEFAULT_CALIBRATION
    if (
        moisture_origin(observation.scene) == CLIMATOLOGY
        or observation.scene.attrs.get("gfs_stale") == "true"
    ):
        everywhere |= Quality.NO_FRESH_GFS

    def mark(strip: slice) -> None:
        is_known, quality = ~np.isnan(rate_mm_h[strip]), observation.quality[strip]
        # A rate can also be lost to a hole in the moisture.
        quality |= (~is_known & (quality == 0)) * np.uint8(Quality.BAD_INPUT)
        quality |= is_known * np.uint8(everywhere)

    in_strips(mark, len(rate_mm_h))


def _described(chosen: Algorithm, observation: Observation, calibration: str) -> dict[str, Any]:
    scene = observation.scene
    return {
        "units": RATE.units,
        "algorithm": chosen.name,
        "algorithm_title": chosen.title,
        "algorithm_version": chosen.version,
        "calibration": calibration,
        "band": observation.band,
        "moisture": moisture_origin(scene),
        "pixel_km": observation.pixel_km,
        "adjustments": ",".join(observation.applied) or "none",
        "left_out": "; ".join(f"{name} ({reason})" for name, reason in observation.left_out.items())
        or "none",
        **observation.notes,
        **{name: scene.attrs[name] for name in _PASSED_ON if name in scene.attrs},
        **{name: float(scene[name]) for name in ("pw", "rh") if name in scene and not scene[name].ndim},
    }
