"""`hecore.calibrate`: from scenes that hold their own reference, or from a sample."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hecore.algorithms.table import algorithm_named, method_named
from hecore.atmosphere.nwp import ORIGIN
from hecore.calibration.fitting import calibrate_sample, require_rain, starting_parameters
from hecore.calibration.limb.sources import calibrate_limb
from hecore.calibration.method import ENVIRONMENT_COLUMNS, RADAR, Method
from hecore.calibration.sample import as_matched_for, is_simulated, joined, newest_first, read_sample
from hecore.calibration.sample_checks import IMAGER, SIMULATED, as_sample, check_rate_units, checked_reference
from hecore.errors import InputError
from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.calibration import Calibration
from hecore.retrieval.calibration_file import imager_of
from hecore.retrieval.earlier_scans import STEP, lag_times, on_same_pixels, time_of, usual_step_minutes
from hecore.retrieval.observation import Observation
from hecore.retrieval.retrieve import observed
from hecore.retrieval.screening import CLIMATOLOGY, window_band, with_climatology
from hecore.times import as_utc

Source: TypeAlias = xr.Dataset | pd.DataFrame | str | PathLike[str]


def calibrate(
    method: str,
    scenes: Source | Iterable[Source],
    *,
    parameters: AlgorithmParameters | Calibration | None = None,
    in_use: Calibration | None = None,
    without: str | Iterable[str] = (),
) -> Calibration:
    """Fit an algorithm to infrared that is matched with a reference. `docs/calibration.md` describes it.

    Args:
        method: The algorithm's name, or `limb`.
        scenes: Scenes that hold `reference` in mm/h, samples, or samples' files. For a method with lags, scenes that
            have times and the same pixels supply one another's earlier scans, and one without `reference` serves
            only as that.
        parameters: The fit's settings, or a calibration to take them from.
        in_use: A calibration to compare with, on the newest times, which are held out for a score.
        without: Adjustments to leave out of the scenes' imagery.

    Returns:
        The fitted parameters, with their held-out skill and whether they are `better`.

    Raises:
        InputError: If the input is unsound, or has too little rain to fit on.
    """
    if method == "limb":
        return calibrate_limb(scenes, parameters, in_use)
    start, files = starting_parameters(method, parameters), list[str]()
    switches = without if isinstance(without, str) else tuple(without)
    sources = [scenes] if isinstance(scenes, xr.Dataset | pd.DataFrame | str | PathLike) else scenes

    def pieces() -> Iterator[pd.DataFrame]:
        for source, earlier in _with_their_lags(method, sources):
            if isinstance(source, xr.Dataset):
                yield sample_of_scene(method, source, start, without=switches, previous=earlier)
            elif isinstance(source, pd.DataFrame):
                yield as_sample(source)
            elif isinstance(source, str | PathLike):
                files.append(Path(source).name)
                yield read_sample(source)
            else:
                raise InputError(f"a scene is an xarray Dataset, not {type(source).__name__}")

    sample = training_sample_of(method, list(pieces()), start)
    return calibrate_sample(method, sample, start=start, in_use=in_use, files=files)


def _with_their_lags(method: str, sources: Iterable[Source]) -> Iterator[tuple[Source, list[xr.Dataset]]]:
    """Without lags, only one scene is held at a time."""
    if not (lags := method_named(method).lags):
        yield from ((source, []) for source in sources)
        return
    given = list(sources)
    scenes = [source for source in given if isinstance(source, xr.Dataset)]
    paired = with_earlier(scenes, algorithm_named(method).window_bands, lags)
    any_has_reference = any("reference" in scene.variables for scene in scenes)
    for source in given:
        if not isinstance(source, xr.Dataset):
            yield source, []
            continue
        scene, earlier = next(paired)
        # One that can be nobody's earlier scan is refused for its lack.
        if "reference" in scene.variables or not (any_has_reference and time_of(scene)):
            yield scene, earlier


def training_sample_of(
    method: str, pieces: Sequence[pd.DataFrame], start: AlgorithmParameters
) -> pd.DataFrame:
    """The rows that the method keeps, of pieces in any order. What is unfit as a whole is refused first."""
    pieces = [as_matched_for(method, piece) for piece in pieces]
    whole = joined(piece[["reference", "reference_kind", "sensor", SIMULATED]] for piece in pieces)
    require_rain(whole)
    is_simulated(whole)
    return method_named(method).training_sample(newest_first(pieces), start)


def sample_of_scene(
    method: str,
    scene: xr.Dataset,
    parameters: AlgorithmParameters,
    *,
    without: str | Iterable[str] = (),
    previous: Iterable[xr.Dataset] = (),
) -> pd.DataFrame:
    """A row for each good pixel that has a reference."""
    if "reference" not in scene.variables:
        held = ", ".join(map(str, scene.data_vars)) or "nothing"
        raise InputError(f"a scene to calibrate on needs reference, the rain rate in mm/h, and holds {held}")
    check_rate_units(str(scene["reference"].attrs.get("units", "mm/h")))
    environment = measured_environment(scene, rh_is_given=False)
    moist = scene if "pw" in scene.variables else with_climatology(scene)
    observation = observed(
        algorithm_named(method).name, moist, parameters, without=without, previous=previous
    )
    reference_mm_h = checked_reference(observation.rows_of("reference", slice(None)))
    chosen = ~np.isnan(reference_mm_h) & ~np.isnan(observation.window_k)
    columns = {"reference": reference_mm_h[chosen]}
    if {"lat", "lon"} <= set(scene.variables):
        columns["lat"], columns["lon"] = observation.places_at(slice(None), chosen)
    for name, image in images_of(observation, method_named(method), parameters, environment):
        columns[name] = image[chosen]
    labels = {
        "reference_kind": scene.attrs.get("reference_kind", RADAR),
        "sensor": scene.attrs.get("sensor", ""),
        IMAGER: imager_of(scene),
        SIMULATED: scene.attrs.get(SIMULATED, False),
    }
    same = np.zeros(chosen.sum(), np.int8)
    categories = {name: pd.Categorical([str(text)]).take(same) for name, text in labels.items()}
    table = pd.DataFrame(columns | categories)
    is_timed = "time" in scene.coords and not scene["time"].ndim
    time = scene.attrs.get("time", scene["time"].values if is_timed else None)
    return as_sample(table if time is None else table.assign(time=as_utc(time)))


# Scenes that have times and the same pixels supply one another's earlier scans.


def with_earlier(
    scenes: Sequence[xr.Dataset], window_bands: Sequence[str], lags: int
) -> Iterator[tuple[xr.Dataset, list[xr.Dataset]]]:
    """Each scene in the order given, with its series' step as an attribute, and the scenes at its lags."""
    groups: list[tuple[str, list[xr.Dataset]]] = []
    for scene in (each for each in scenes if time_of(each)):
        band = window_band(scene, window_bands)
        alike = (group for own, group in groups if own == band and on_same_pixels(group[0], scene, band))
        if (group := next(alike, None)) is None:
            groups.append((band, group := []))
        group.append(scene)
    series_of: dict[int, tuple[dict[datetime, xr.Dataset], float | None]] = {}
    for _, group in groups:
        by_time = _by_time(group)
        series_of |= dict.fromkeys(map(id, by_time.values()), (by_time, usual_step_minutes(by_time)))
    for scene in scenes:
        by_time, step = series_of.get(id(scene), ({}, None))
        if (now := time_of(scene)) is None or step is None:
            yield scene, []
            continue
        stepped = scene.assign_attrs({STEP: step} | scene.attrs)
        yield stepped, [by_time[time] for time in lag_times(now, by_time, lags, stepped.attrs[STEP])]


def _by_time(group: Sequence[xr.Dataset]) -> dict[datetime, xr.Dataset]:
    """Two of one time are of different places, with no coordinates to tell them apart: neither serves."""
    counts = Counter(map(time_of, group))
    return {time: scene for scene in group if (time := time_of(scene)) and counts[time] == 1}


# The images that a sample's columns are taken from.


def measured_environment(scene: xr.Dataset, *, rh_is_given: bool) -> list[str]:
    """The climatology is no measurement, and nor is the humidity that comes with it."""
    names = [name for name in ENVIRONMENT_COLUMNS if name in scene.variables]
    if "pw" in names and scene.variables["pw"].attrs.get(ORIGIN) == CLIMATOLOGY:
        return [name for name in names if name != "pw" and (name != "rh" or rh_is_given)]
    return names


def images_of(
    observation: Observation, method: Method, parameters: AlgorithmParameters, environment: list[str]
) -> Iterator[tuple[str, NDArray]]:
    """One at a time."""
    for name, image in method.columns(observation, parameters):
        if name not in ENVIRONMENT_COLUMNS:
            yield name, image
    yield from ((name, observation.rows_of(name, slice(None))) for name in environment)
