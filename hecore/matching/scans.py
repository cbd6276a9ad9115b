"""From a scan's files and its references to rows of a matched sample."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hecore.algorithms.table import algorithm_named, method_named
from hecore.calibration.sample import empty_sample, shared_columns
from hecore.calibration.sample_checks import IMAGER, SIMULATED, as_sample
from hecore.calibration.scenes import images_of, measured_environment
from hecore.errors import FileError, InputWarning
from hecore.formats.gfs import GfsStep
from hecore.formats.image import Image, imager_name
from hecore.formats.imagery import Scan
from hecore.formats.rain import Rain
from hecore.geometry.box import Box
from hecore.geometry.coordinates import dims_of, scene_grid
from hecore.matching.footprints import Targets, averaged, targets_in
from hecore.processing.scan_inputs import AtHand, LaggedScans, Lags, ScanInputs, choose_inputs, read_inputs
from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.retrieve import observed
from hecore.validation.timing import nearest_window_s


class Matches(NamedTuple):
    """`images` and `references` are the files that gave the sample its rows."""

    sample: pd.DataFrame
    images: tuple[Image, ...]
    references: tuple[Rain, ...]


def match_scan(
    scan: Scan,
    references: Sequence[Rain],
    methods: Sequence[str],
    *,
    gfs: GfsStep | None = None,
    box: Box | None = None,
    dem: Path | None = None,
    gfs_cache: Path | None = None,
    window_s: tuple[float, float] | None = None,
    most_rows: int = 20_000,
    without: frozenset[str] = frozenset(),
    moisture: Mapping[str, float] | None = None,
    parameters: Mapping[str, AlgorithmParameters] | None = None,
    earlier: Sequence[Scan] = (),
    step_minutes: float | None = None,
    on_failure: Callable[[str, Exception], object] | None = None,
) -> Matches:
    """The methods' columns and the environment on each footprint within 7.5 minutes of the scan's start.

    `window_s` cuts swaths further, so that a footprint goes to one scan. A grid gives `most_rows` at most.
    No pixel is read unless a footprint lies in the scan. Each method takes its lags from `earlier`, which may hold any
    scans, `step_minutes` apart or else at their usual step. A method that fails while another does not goes to
    `on_failure`, or is a warning. `as_matched_for` gives one method's view of the sample.
    """
    windows = _windows(scan, methods, on_failure)
    first = next(iter(windows.values()), None)
    found = list(targets_in(first, references, box, window_s, most_rows)) if first else []
    if first is None or not found:
        return Matches(empty_sample(), (), ())
    targets, by_method, images = [each for each, _ in found], {}, dict[Image, None]()
    area, failures = _box_around(targets, box or first.grid.box), dict[str, Exception]()
    at_hand = AtHand(
        earlier, step_minutes, given_gfs=[gfs] if gfs and gfs.simulated <= first.simulated else [], dem=dem
    )
    # Algorithms of several bands go first: a plain band's column then keeps the ground's own temperature.
    for name in sorted(windows, key=lambda name: not algorithm_named(name).other_bands):
        algorithm = algorithm_named(name)
        inputs = choose_inputs(
            algorithm,
            scan,
            at_hand,
            (parameters or {}).get(name),
            box=area,
            moisture=moisture,
            without=without,
            lags=Lags.to_fit(algorithm),
        )
        try:
            by_method[name] = _means(inputs, targets, gfs_cache)
        except FileError:
            raise  # the caller can leave that file out
        except Exception as error:
            failures[name] = error
        else:
            lagged = inputs.get(LaggedScans)
            images |= dict.fromkeys((inputs.image, *inputs.others, *(lagged.images if lagged else ())))
    _account_for(failures, bool(by_method), on_failure)
    is_seen, columns = np.any([seen for seen, _ in by_method.values()], axis=0), shared_columns(by_method)
    source = np.repeat(np.arange(len(targets)), [each.rate_mm_h.size for each in targets])
    labels = {SIMULATED: first.simulated, IMAGER: imager_name(first.imager, first.platform)}
    table = _table_of(targets, source).assign(time=scan.start, **labels, **columns)[is_seen]
    used = {id(rain): rain for number in np.unique(source[is_seen]) for rain in found[number][1]}
    return Matches(as_sample(table), tuple(images) if used else (), tuple(used.values()))


def swath_windows(scans: Sequence[Scan]) -> list[tuple[float, float]]:
    """For each scan, the `window_s` in which it is the nearest of its domain's. The scans are oldest first."""
    starts_s = defaultdict(list)
    for scan in scans:
        starts_s[scan.images[0].domain].append(scan.start.timestamp())
    return [nearest_window_s(scan.start.timestamp(), starts_s[scan.images[0].domain]) for scan in scans]


def _windows(
    scan: Scan, methods: Sequence[str], on_failure: Callable[[str, Exception], object] | None
) -> dict[str, Image]:
    windows, failures = {}, dict[str, Exception]()
    for name in methods:
        try:
            windows[name] = algorithm_named(method_named(name).name).window_image(scan)
        except FileError as error:
            failures[name] = error
    _account_for(failures, bool(windows), on_failure)
    return windows


def _account_for(
    failures: Mapping[str, Exception],
    others_stand: bool,
    on_failure: Callable[[str, Exception], object] | None,
) -> None:
    for name, error in failures.items():
        if not others_stand:
            raise error
        if on_failure:
            on_failure(name, error)
        else:
            warnings.warn(f"the scan was not matched for {name}: {error}", InputWarning, stacklevel=3)


def _box_around(targets: Sequence[Targets], within: Box) -> Box:
    lat = np.concatenate([each.lat_deg for each in targets])
    lon = within.west + (np.concatenate([each.lon_deg for each in targets]) - within.west) % 360
    around = Box.between(float(lon.min()), float(lat.min()), float(lon.max()), float(lat.max()))
    return around.padded(0.01).overlap(within) or within


def _means(
    inputs: ScanInputs, targets: Sequence[Targets], gfs_cache: Path | None
) -> tuple[NDArray, dict[str, NDArray]]:
    algorithm, parameters, read = inputs.algorithm, inputs.parameters_in_use, read_inputs(inputs, gfs_cache)
    scene = read.scene
    grid, environment = scene_grid(scene), measured_environment(scene, rh_is_given="rh" in inputs.moisture)

    def imagery(rows: slice, cols: slice) -> tuple[NDArray, Iterator[tuple[str, NDArray]]]:
        tile, *before = (
            each.isel(dict(zip(dims_of(grid), (rows, cols), strict=True))) for each in (scene, *read.earlier)
        )
        observation = observed(
            algorithm.name, tile, parameters, without=inputs.without, terrain=read.terrain, previous=before
        )
        return observation.window_k, images_of(
            observation, method_named(algorithm.name), parameters, environment
        )

    return averaged(targets, grid, imagery, inputs.margin_pixels)


def _table_of(targets: Sequence[Targets], source: NDArray) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "lat": np.concatenate([each.lat_deg for each in targets]),
            "lon": (np.concatenate([each.lon_deg for each in targets]) + 180) % 360 - 180,
            "reference": np.concatenate([each.rate_mm_h for each in targets]),
            "reference_kind": pd.Categorical([each.kind for each in targets]).take(source),
            "sensor": pd.Categorical([each.sensor for each in targets]).take(source),
        }
    )
