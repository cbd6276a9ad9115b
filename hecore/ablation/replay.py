"""The ablation of Kuligowski et al. (2016): replay a folder, and calibrate each scan on earlier matches alone."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hecore.ablation.runs import ALL_ON, Runs, estimate_of, switches_by_run
from hecore.algorithms.table import method_named
from hecore.calibration.fitting import require_rain
from hecore.calibration.method import INTERVALS
from hecore.calibration.sample import read_sample, write_sample
from hecore.errors import FileError, InputError
from hecore.formats.imagery import Scan
from hecore.formats.rain import Rain, RainGrid, RainSwath
from hecore.matching.scans import match_scan, swath_windows
from hecore.processing.scan_inputs import ScanInputs
from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.validation.timing import SWATH_TOLERANCE, coincides

USUAL_INTERVAL = next(iter(INTERVALS))
LATITUDE_BANDS = "latitude bands"
# These change the imagery, so a run without one is matched and fitted without it too.
_OF_IMAGERY = frozenset({"parallax", "limb", "clear"})
_SAME_MM_H = 1e-3


class Recipe(NamedTuple):
    """What a fit is made from. `scans` are their numbers."""

    scans: tuple[int, ...]
    without: frozenset[str] = frozenset()
    in_bands: bool = False


class Renewal(NamedTuple):
    time: datetime
    scans: tuple[int, ...]
    is_first: bool


class Replay:
    """Every new fit is used, as in the paper: none is judged first. Matches wait in `scratch`."""

    def __init__(self, series: Sequence[ScanInputs], references: Sequence[Rain], scratch: Path) -> None:
        self._series, self._references, self._scratch = series, references, scratch
        self._scans = [Scan((inputs.image, *inputs.others)) for inputs in series]
        self._windows_s = swath_windows(self._scans)
        self._used: dict[int, tuple[Rain, ...]] = {}
        self._renewals: dict[tuple[str, bool], Renewal] = {}
        self._fits: dict[Recipe, AlgorithmParameters] = {}
        self.failed: list[FileError] = []
        self.obstacle: str | None = None
        self._uncalibrated = 0

    @property
    def summary(self) -> str:
        waited = (
            f" {self._uncalibrated} of the scans had too few, and are not scored."
            if self._uncalibrated
            else ""
        )
        return f"All on is calibrated {USUAL_INTERVAL}, on matches from before each scan alone.{waited}"

    def runs(self, inputs: ScanInputs, folder: Path) -> Runs | None:
        """Scans must come oldest first."""
        try:
            return self._runs(inputs, folder)
        except FileError:
            raise
        except InputError as error:
            self.obstacle, self._uncalibrated = str(error), self._uncalibrated + 1
            return None

    def _runs(self, inputs: ScanInputs, folder: Path) -> Runs:
        renewals = {name: self._renewal(name, inputs) for name in INTERVALS}
        usual = Recipe(renewals[USUAL_INTERVAL].scans)
        all_on, tags = estimate_of(replace(inputs, parameters=self._fit(usual)), folder / "on.npy")
        made = {(usual, frozenset[str]()): all_on}

        def run(recipe: Recipe, without: frozenset[str] = frozenset()) -> RainGrid:
            if (recipe, without) not in made:
                changed = replace(inputs, parameters=self._fit(recipe), without=without)
                made[recipe, without], _ = estimate_of(changed, folder / f"{len(made)}.npy")
            return made[recipe, without]

        estimates = {
            name: run(usual._replace(without=off & _OF_IMAGERY), off)
            for name, off in switches_by_run(tags).items()
        }
        obstacles: dict[str, str | None] = {}
        if hasattr(inputs.algorithm.defaults, "regions"):
            estimates[LATITUDE_BANDS] = run(usual._replace(in_bands=True))
            same = _are_alike(estimates[LATITUDE_BANDS], estimates[ALL_ON])
            obstacles[LATITUDE_BANDS] = (
                "the matches are too few or too close for boxes to differ" if same else None
            )
        for name in list(INTERVALS)[1:]:
            estimates[f"calibrated {name}"] = run(Recipe(renewals[name].scans))
            renewing = name if INTERVALS[name] else USUAL_INTERVAL
            cause = f"the folder is too short for the {renewing} calibration to be renewed"
            obstacles[f"calibrated {name}"] = cause if renewals[renewing].is_first else None
        self._fits = {recipe: self._fits[recipe] for recipe, _ in made}
        return Runs(estimates, tags, obstacles)

    def _renewal(self, name: str, inputs: ScanInputs) -> Renewal:
        """The one in force. If a new fit is due and fails, the old one stays."""
        key, now, interval = (name, inputs.image.simulated), inputs.image.start, INTERVALS[name]
        last = self._renewals.get(key)
        # Scans an hour apart differ from it by a fraction of a second either way.
        if last and (interval is None or now - last.time < 0.99 * interval):
            return last
        scans = self._scans_before(inputs)
        if last and scans == last.scans:
            return last
        try:
            self._fit(Recipe(scans))
        except InputError:
            if last is None:
                raise
            return last
        self._renewals[key] = Renewal(now, scans, last is None)
        return self._renewals[key]

    def _scans_before(self, inputs: ScanInputs) -> tuple[int, ...]:
        """Those with matches, but none that shares a reference with this scan: it would be scored on its own fit."""
        image, numbers = inputs.image, []
        for number, scan in enumerate(self._scans):
            if scan.start >= image.start or scan.is_at(image.start):
                break
            if scan.images[0].simulated != image.simulated:
                continue
            self._sample_file(number, frozenset())
            used = self._used[number]
            if used and not any(_may_score(rain, scan.start, image.start) for rain in used):
                numbers.append(number)
        return tuple(numbers)

    def _fit(self, recipe: Recipe) -> AlgorithmParameters:
        if recipe not in self._fits:
            if not recipe.scans:
                raise InputError("no earlier scan has a reference of its own")
            algorithm = self._series[0].algorithm
            method = method_named(algorithm.name)
            start = (
                algorithm.defaults.with_changes(regions="bands") if recipe.in_bands else algorithm.defaults
            )
            files = (self._sample_file(number, recipe.without) for number in reversed(recipe.scans))
            sample = method.training_sample((read_sample(file) for file in files if file.exists()), start)
            require_rain(sample)
            self._fits[recipe] = method.fit(sample, start).parameters
        return self._fits[recipe]

    def _sample_file(self, number: int, without: frozenset[str]) -> Path:
        """Matched when it is first wanted. A scan with no matches has no file."""
        inputs, file = (
            self._series[number],
            self._scratch / f"{number}-{'-'.join(sorted(without))}.parquet",
        )
        if file.exists() or self._used.get(number) == ():
            return file
        try:
            sample, _, used = match_scan(
                self._scans[number],
                self._references,
                [inputs.algorithm.name],
                gfs=inputs.gfs,
                box=inputs.box,
                gfs_cache=self._scratch,
                window_s=self._windows_s[number],
                without=without,
            )
        except FileError as error:
            self.failed.append(error)
            used = ()
        if used:
            write_sample(sample, file)
        self._used.setdefault(number, used)
        return file


def _may_score(rain: Rain, matched_at: datetime, scan_time: datetime) -> bool:
    """Whether what was matched with an earlier scan may also be a later one's reference."""
    if isinstance(rain, RainSwath) and scan_time - matched_at > 2 * SWATH_TOLERANCE:
        return False
    scan = Rain(**{name: getattr(rain, name) for name in Rain.__dataclass_fields__})
    return rain.end > scan_time or coincides(replace(scan, start=scan_time, end=scan_time), rain)


def _are_alike(one: RainGrid, other: RainGrid) -> bool:
    return np.allclose(one.read(), other.read(), rtol=_SAME_MM_H, atol=_SAME_MM_H, equal_nan=True)
