"""Score every algorithm, the 235 K rule and any peer on the same pixels of each sample."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from benchmarks.skill.holding_out import held_out_rates
from benchmarks.skill.samples import SAMPLES, Case, Sample
from hecore.algorithms.table import ALGORITHMS, method_named, names_with_a_method
from hecore.errors import FileError, InputError
from hecore.formats.cog import RATE_UNITS
from hecore.formats.rain import RainGrid, ReferenceClass
from hecore.geometry.coordinates import scene_grid
from hecore.geometry.lattice import lattice_over, onto_lattice
from hecore.retrieval.retrieve import retrieve
from hecore.times import as_utc
from hecore.validation.matching import tallies
from hecore.validation.scores import HEADLINE_THRESHOLD, THRESHOLDS, Tally, pooled, scores_of
from hecore.validation.tallying import tally_of

RULE = "3 mm/h below 235 K"
# Each score's heading and format.
_COLUMNS = {
    "n": ("n", ",d"),
    "n_raining": ("n ≥ 1 mm/h", ",d"),
    "correlation": ("correlation", ".3f"),
    "volume_ratio": ("volume ratio", ".2f"),
    "rmse": ("RMSE", ".2f"),
    "pod": ("POD", ".2f"),
    "far": ("FAR", ".2f"),
    "hss": ("HSS", ".3f"),
    "n_10": ("n at 10", ",d"),
    "accuracy_10": ("accuracy", ".2f"),
    "precision_10": ("precision", ".2f"),
}


def table_of(folder: Path, methods: Collection[str] | None = None) -> str:
    """In Markdown, as the docs give it, and then what was left out. `methods` are those to fit: by default, all."""
    for sample in SAMPLES:
        if not (folder / sample.folder).is_dir():
            raise FileError(folder, f"holds no {sample.folder}: name the folder of the matched data")
    rows, left_out = [["sample", "PW, RH", "estimate", *(heading for heading, _ in _COLUMNS.values())]], []
    for sample in SAMPLES:
        if not (cases := sample.cases_in(folder)):
            raise FileError(folder / sample.folder, "holds no scene")
        calibrated, reasons = _calibrated(cases, names_with_a_method() if methods is None else methods)
        rows += _rows_of(sample, cases, calibrated)
        left_out += [f"\nLeft out of {sample.title}: {reason}." for reason in reasons]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows] + left_out)


def _calibrated(cases: list[Case], methods: Collection[str]) -> tuple[dict[str, list[NDArray]], list[str]]:
    """Each fitted row's rates, and why a method has none. One that can use earlier scans is also run without."""
    rates, reasons = {}, []
    for each in (algorithm for name, algorithm in ALGORITHMS.items() if name in methods):
        title = each.title + ("" if each.needs_calibration else " recalibrated")
        runs = {title: cases}
        if method_named(each.name).lags and any(case.previous for case in cases):
            runs[f"{title}, no lags"] = [replace(case, previous=()) for case in cases]
        for name, given in runs.items():
            try:
                rates[f"{name}, held out"] = held_out_rates(each.name, given)
            except InputError as error:
                reasons.append(f"{name}, because {error}")
    return rates, reasons


def _rows_of(
    sample: Sample, cases: list[Case], calibrated: Mapping[str, list[NDArray]]
) -> Iterator[list[str]]:
    found = defaultdict[str, list[Tally]](list)
    for at, case in enumerate(cases):
        estimates = _estimates(case, {name: rates[at] for name, rates in calibrated.items()})
        for name, boxes in zip(estimates, _tallies(estimates, case), strict=True):
            found[name] += boxes
    headline = THRESHOLDS.index(HEADLINE_THRESHOLD)
    described = [sample.title, f"{sample.pw_mm:g} mm, {sample.rh_percent:g}%"]
    for name, boxes in found.items():
        tally = pooled(boxes)
        scores = scores_of(tally) | {"n_raining": tally.hits[headline] + tally.misses[headline]}
        cells = (
            "–" if scores[key] is None else format(scores[key], spec) for key, (_, spec) in _COLUMNS.items()
        )
        yield [*described, name, *cells]
        described = ["", ""]


def _estimates(case: Case, calibrated: Mapping[str, NDArray]) -> dict[str, NDArray]:
    rates = {
        each.title: retrieve(each.name, case.scene, previous=case.previous).values
        for each in ALGORITHMS.values()
        if not each.needs_calibration
    }
    kelvin = case.scene["C13"].values
    return {
        **rates,
        **calibrated,
        RULE: np.where(np.isnan(kelvin), np.nan, 3.0 * (kelvin < 235)),
        **case.peers,
    }


def _tallies(estimates: Mapping[str, NDArray], case: Case) -> list[list[Tally]]:
    if isinstance(case.reference, RainGrid):
        return tallies([_on_lattice(*each, case.scene) for each in estimates.items()], case.reference)
    reference_mm_h = np.where(np.isnan(list(estimates.values())).any(axis=0), np.nan, case.reference)
    return [[tally_of(each, reference_mm_h, case.scene.attrs["pixel_km"])] for each in estimates.values()]


def _on_lattice(name: str, rate_mm_h: NDArray, scene: xr.Dataset) -> RainGrid:
    grid = scene_grid(scene)
    lattice = lattice_over(grid.box)
    values, _ = onto_lattice(rate_mm_h, np.zeros(grid.shape, np.uint8), grid, lattice)
    return RainGrid(
        path=name,
        kind="rate",
        name=name,
        standing=ReferenceClass.OURS,
        units=RATE_UNITS,
        start=as_utc(scene.attrs["time"]),
        end=as_utc(scene.attrs["end_time"]),
        box=lattice.box,
        crs=lattice.crs,
        transform=lattice.transform,
        shape=lattice.shape,
        cell_km=lattice.pixel_km,
        read=values.copy,
    )
