"""Fit a sample, and judge the fit on times that it did not see."""

import math
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hecore.algorithms.table import algorithm_named, method_named
from hecore.calibration.diagnostics import page, rows_to_draw
from hecore.calibration.distributions import HSS_AT_MM_H, distance_from_perfect, skill_of
from hecore.calibration.method import LEAST_RAINING, RAINING_MM_H, Method
from hecore.calibration.sample import fitted_on
from hecore.calibration.sample_checks import hint_at_units
from hecore.errors import InputError
from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.calibration import Calibration, HeldOut, Skill
from hecore.retrieval.calibration_file import is_limb_alone, with_limb_of
from hecore.times import DAY_S, HOUR_S, iso

# Both ours.
_HEAVY_MM_H, _LEAST_HEAVY = 10.0, 50


class Split(NamedTuple):
    """Masks of rows. A row with no time is in neither. `words` are as in "the newest 2 days"."""

    fitting: NDArray
    held: NDArray
    words: str


def calibrate_sample(
    method: str,
    sample: pd.DataFrame,
    *,
    start: AlgorithmParameters | None = None,
    in_use: Calibration | None = None,
    files: Sequence[str] = (),
) -> Calibration:
    """Fitted on every row of the training sample. The held-out skill is that of a trial fit on fewer."""
    chosen, start = method_named(method), starting_parameters(method, start)
    if in_use is not None and in_use.algorithm != method:
        raise InputError(f"the calibration in use is for {in_use.algorithm}, not for {method}")
    require_rain(sample)
    described = fitted_on(sample, files)
    fit = chosen.fit(sample, start)
    try:
        held_out, better, verdict = _judged(chosen, sample, start, in_use)
    except NothingToHoldOut as cause:
        held_out, better, verdict = None, False, f"it has no held-out skill: {cause}"
    return Calibration(
        algorithm=method,
        fitted_on=described,
        held_out=held_out,
        better=better,
        verdict=verdict,
        parameters=fit.parameters,
        findings=fit.diagnostics,
    )


def draw_calibration(calibration: Calibration, sample: pd.DataFrame, png: Path) -> None:
    """Its diagnostic plots, as one picture."""
    with page(png, calibration, algorithm_named(calibration.algorithm).title, "matches") as figure:
        method_named(calibration.algorithm).draw(figure, rows_to_draw(sample), calibration.parameters)


def starting_parameters(method: str, given: AlgorithmParameters | Calibration | None) -> AlgorithmParameters:
    defaults = algorithm_named(method_named(method).name).defaults
    if isinstance(given, Calibration) and is_limb_alone(given):
        return with_limb_of(given, defaults)
    start = given.parameters if isinstance(given, Calibration) else defaults if given is None else given
    if not isinstance(start, type(defaults)):
        raise InputError(f"{method} starts from {type(defaults).__name__}, not from {type(start).__name__}")
    return start


def require_rain(sample: pd.DataFrame) -> None:
    reference_mm_h = sample["reference"].to_numpy() if len(sample) else np.empty(0)
    if (raining := int((reference_mm_h >= RAINING_MM_H).sum())) < LEAST_RAINING:
        raise InputError(
            f"too little rain to calibrate on: {raining} of {len(sample):,} matches are raining "
            f"({RAINING_MM_H:g} mm/h or more), and a fit needs {LEAST_RAINING}{hint_at_units(reference_mm_h)}"
        )


def _judged(
    method: Method, sample: pd.DataFrame, start: AlgorithmParameters, in_use: Calibration | None
) -> tuple[HeldOut, bool, str]:
    """The held-out skill, whether the fit is better than its rival, and the verdict."""
    split = _split(sample, in_use.fitted_on.last_time if in_use else None, method.usual_interval)
    try:
        trial = method.fit(sample[split.fitting].reset_index(drop=True), start).parameters
    except InputError as error:
        raise NothingToHoldOut(f"without {split.words}, {error}") from error
    held = sample[split.held].reset_index(drop=True)
    reference_mm_h, ours_mm_h = held["reference"].to_numpy(), method.predict(held, trial)
    rated = np.isfinite(ours_mm_h)
    if not has_rain_to_judge_by(reference_mm_h[rated]):
        raise NothingToHoldOut(f"a fit without {split.words} gives rates for too little of the rain there")
    algorithm = algorithm_named(method.name)
    rival, rival_name = None if algorithm.needs_calibration else algorithm.defaults, "the default calibration"
    if in_use is not None:
        rival, rival_name = in_use.parameters, "the calibration in use"
    theirs, lacking = None, "no calibration is in use"
    if rival is not None:
        theirs_mm_h, lacking = method.predict(held, rival), f"{rival_name} gives next to no rates there"
        if has_rain_to_judge_by(reference_mm_h[shared := rated & np.isfinite(theirs_mm_h)]):
            rated, theirs = shared, skill_of(theirs_mm_h[shared], reference_mm_h[shared])
    ours = skill_of(ours_mm_h[rated], reference_mm_h[rated])
    if theirs is not None:
        better, reason = _compared(ours, theirs, rival_name)
    elif (hss := ours.hss or 0.0) > 0:
        better, reason = True, f"it has skill (HSS {hss:.2f}), and {lacking}"
    else:
        better, reason = False, f"it has no skill (HSS {hss:.2f})"
    if better and (objection := _against_replacing_defaults(method, sample, held[rated], ours, in_use)):
        better, reason = False, f"{reason}, but {objection}"
    held_out = HeldOut(
        first_time=held["time"].min().to_pydatetime(),
        last_time=held["time"].max().to_pydatetime(),
        skill=ours,
        in_use=theirs,
        in_use_id=in_use.id if in_use else None,
    )
    return held_out, better, f"on {split.words}, held out, {reason}"


def _against_replacing_defaults(
    method: Method, sample: pd.DataFrame, held: pd.DataFrame, ours: Skill, in_use: Calibration | None
) -> str | None:
    """A fit gives no more than the rain that it has seen, and the defaults can show a flood."""
    if (algorithm := algorithm_named(method.name)).needs_calibration:
        return None
    if (heavy := int((sample["reference"] >= _HEAVY_MM_H).sum())) < _LEAST_HEAVY:
        return f"it would cap heavy rain: it saw {heavy} of the {_LEAST_HEAVY} matches of {_HEAVY_MM_H:g} mm/h it needs"
    if in_use is not None and np.isfinite(defaults_mm_h := method.predict(held, algorithm.defaults)).all():
        theirs = skill_of(defaults_mm_h, held["reference"].to_numpy())
        better, reason = _compared(ours, theirs, "the defaults")
        return None if better else reason
    return None


def _split(sample: pd.DataFrame, fitted_until: datetime | None, interval: timedelta) -> Split:
    """Within the last interval, if it has rain enough.

    A class keeps only its newest rows. Holding out ever more after each lost round would leave the trial none.
    """
    if fitted_until is not None and (recent := sample["time"].max() - interval) > fitted_until:
        with suppress(NothingToHoldOut):
            return split_by_time(sample, recent.to_pydatetime())
    return split_by_time(sample, fitted_until)


def _compared(ours: Skill, theirs: Skill, rival_name: str) -> tuple[bool, str]:
    near, far = distance_from_perfect(ours), distance_from_perfect(theirs)
    words = "nearer" if near < far else "no nearer"
    return near < far, f"it is {words} to perfect than {rival_name} ({near:.3f} against {far:.3f})"


# Choose the times that a trial fit does not see. Neighbouring pixels are alike, so a time is never split.

# All ours. The shares are of all days or scans, and of those that are new to the calibration in use.
SHARE, SHARE_OF_NEW = 0.25, 0.5
LEAST_HELD_RAINING = 50
# Times closer than this are one scan, or one overpass whose footprints each have their own.
_ONE_SCAN_S = 25
# The sensor whose one reading stands for every scan of its hour.
HOURLY_GAUGES = "hourly gauges"


class NothingToHoldOut(InputError):
    """The message completes "it has no held-out skill: "."""


def has_rain_to_judge_by(reference_mm_h: NDArray) -> bool:
    return bool((reference_mm_h >= HSS_AT_MM_H).sum() >= LEAST_HELD_RAINING)


def split_by_time(sample: pd.DataFrame, fitted_until: datetime | None = None) -> Split:
    """The newest days, or the newest scans where days will not do. All of them come after `fitted_until`."""
    time_s = (sample["time"] - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()
    step = "hour" if "sensor" in sample and (sample["sensor"] == HOURLY_GAUGES).any() else "scan"
    time_s = np.floor(time_s / HOUR_S) * HOUR_S if step == "hour" else time_s
    times_s = np.unique(time_s[~np.isnan(time_s)])
    scans_s = times_s[np.diff(times_s, prepend=-np.inf) >= _ONE_SCAN_S]
    if scans_s.size < 2:
        raise NothingToHoldOut("the sample is of one time" if scans_s.size else "the sample has no times")
    share, among = SHARE, "the sample's later scans"
    if fitted_until is not None:
        scans_s = scans_s[scans_s > fitted_until.timestamp() + 1e-3]
        share = SHARE_OF_NEW
        among = f"the matches after {iso(fitted_until)}, the last that the one in use saw,"
        if not scans_s.size:
            raise NothingToHoldOut(f"no match is after {iso(fitted_until)}, the last that the one in use saw")
    days_s = scans_s[np.diff(scans_s // DAY_S, prepend=-np.inf) > 0]
    reference_mm_h = sample["reference"].to_numpy()
    cause = f"{among} hold under {LEAST_HELD_RAINING} of {HSS_AT_MM_H:g} mm/h or more, too little rain to judge by"
    for unit, starts_s in [("day", days_s)] * (days_s.size > 1) + [(step, scans_s)]:
        if (count := _count_with_rain(time_s, reference_mm_h, starts_s, share)) is None:
            continue
        fitting = time_s < starts_s[-count]
        if (raining := (reference_mm_h[fitting] >= RAINING_MM_H).sum()) >= LEAST_RAINING:
            words = f"the newest {unit}" if count == 1 else f"the newest {count} {unit}s"
            return Split(fitting, time_s >= starts_s[-count], words)
        if fitting.any():
            cause = f"holding out would leave {raining} raining matches to fit on, and a fit needs {LEAST_RAINING}"
    raise NothingToHoldOut(cause)


def _count_with_rain(time_s: NDArray, reference_mm_h: NDArray, starts_s: NDArray, share: float) -> int | None:
    """How many of the newest to hold out: their share, or as many more as it takes to have rain."""
    wet_s = np.sort(time_s[(reference_mm_h >= HSS_AT_MM_H) & (time_s >= starts_s[0])])
    if wet_s.size < LEAST_HELD_RAINING:
        return None
    needed = starts_s.size - int(np.searchsorted(starts_s, wet_s[-LEAST_HELD_RAINING], "right")) + 1
    return max(needed, math.ceil(share * starts_s.size))
