"""One scan's rates with every adjustment, without each and with none, and their scores."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from hecore.atmosphere.nwp import UNITS as GFS_FIELDS
from hecore.errors import FileError
from hecore.files import without_damaged
from hecore.formats.cog import RATE_UNITS
from hecore.formats.gfs import GfsStep
from hecore.formats.rain import Rain, RainGrid, RainSwath, ReferenceClass
from hecore.geometry.box import Box
from hecore.geometry.coordinates import pixels_in
from hecore.geometry.lattice import lattice_over
from hecore.processing.rate_maps import rate_map
from hecore.processing.scan_inputs import AtHand, ScanInputs, choose_inputs
from hecore.processing.survey import Survey
from hecore.retrieval.algorithm import Algorithm
from hecore.retrieval.retrieve import ADJUSTMENTS
from hecore.validation.matching import NoOverlap, tallies
from hecore.validation.scores import Tally, pooled
from hecore.validation.timing import coincides

ALL_ON, ALL_OFF = "all on", "all off"
RUNS = (ALL_ON, *ADJUSTMENTS, ALL_OFF)
# More than a reference's cell or footprint, and the search around it.
_MARGIN_DEG = 0.5


class Runs(NamedTuple):
    """One scan's rates by run, and the tags with all on. `alternatives` are the runs that are no adjustment's.

    Each of those has the reason why this scan cannot show its worth, or None if it can.
    """

    estimates: Mapping[str, RainGrid]
    tags: Mapping[str, str]
    alternatives: Mapping[str, str | None]


# Keeps its rates in the folder. None for a scan that cannot be retrieved yet.
Runner = Callable[[ScanInputs, Path], Runs | None]


def inputs_of_scans(
    found: Survey, algorithm: Algorithm, box: Box | None = None, gfs: Sequence[GfsStep] = ()
) -> list[ScanInputs]:
    """Each scan with every adjustment on. `gfs` replaces the folder's steps."""
    at_hand = AtHand(gfs_steps=found.steps, given_gfs=gfs)
    return [
        choose_inputs(
            algorithm,
            scan,
            replace(at_hand, scans=[previous] if previous.images and algorithm.uses_previous else []),
            box=box,
        )
        for scan, previous in found.scans_with_previous()
    ]


def plain_runs(inputs: ScanInputs, folder: Path) -> Runs:
    all_on, tags = estimate_of(inputs, folder / "on.npy")
    switches, made = switches_by_run(tags), {frozenset[str](): all_on}
    for without in set(switches.values()) - set(made):
        made[without], _ = estimate_of(replace(inputs, without=without), folder / f"{len(made)}.npy")
    return Runs({run: made[without] for run, without in switches.items()}, tags, {})


def estimate_of(inputs: ScanInputs, path: Path) -> tuple[RainGrid, Mapping[str, str]]:
    """The rate and its tags. The values wait at `path`, since nine full disks would fill the memory."""
    raster = rate_map(inputs, path.parent)
    np.save(path, raster.values)
    return rate_grid(inputs, path), raster.tags


def rate_grid(inputs: ScanInputs, path: Path) -> RainGrid:
    image = inputs.image
    lattice = lattice_over(inputs.box or image.grid.box)
    return RainGrid(
        path=path,
        kind="rate",
        name=inputs.algorithm.name,
        standing=ReferenceClass.OURS,
        units=RATE_UNITS,
        start=image.start,
        end=image.end,
        box=lattice.box,
        simulated=image.simulated or bool(inputs.gfs and inputs.gfs.simulated),
        crs=lattice.crs,
        transform=lattice.transform,
        shape=lattice.shape,
        cell_km=lattice.pixel_km,
        read=partial(np.load, path),
    )


def switches_by_run(tags: Mapping[str, str]) -> dict[str, frozenset[str]]:
    """What each run is without. Without an adjustment that was not applied, the rate is that with all on."""
    applied = applied_in(tags)
    return {run: applied if run == ALL_OFF else applied & {run} for run in RUNS}


def applied_in(tags: Mapping[str, str]) -> frozenset[str]:
    return frozenset(tags["adjustments"].split(",")) & set(ADJUSTMENTS)


@dataclass
class Comparison:
    """All runs against one reference. A run that is named for an adjustment is without it.

    `applied` counts the scans that each adjustment acted on, and `obstacles` says why it did not on the others.
    """

    reference: str
    standing: ReferenceClass
    simulated: bool
    scans: int = 0
    sums: dict[str, Tally] = field(default_factory=dict)
    applied: Counter[str] = field(default_factory=Counter)
    obstacles: defaultdict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    moisture: Counter[str] = field(default_factory=Counter)
    alternatives: dict[str, str | None] = field(default_factory=dict)

    def add(self, by_run: Mapping[str, list[Tally]]) -> None:
        for run, boxes in by_run.items():
            self.sums[run] = pooled([self.sums[run], *boxes] if run in self.sums else boxes)

    def count_scan(self, tags: Mapping[str, str]) -> None:
        self.scans += 1
        self.moisture["stale gfs" if tags.get("gfs_stale") == "true" else tags["moisture"]] += 1
        self.applied.update(applied_in(tags))
        for name, reason in re.findall(r"(\w+) \((.*?)\)(?:; |$)", tags["left_out"]):
            lacks_gfs = reason.removeprefix("no ").split(", ")[0] in GFS_FIELDS
            self.obstacles[name].add("no GFS" if lacks_gfs else reason)

    def count_alternatives(self, obstacles: Mapping[str, str | None]) -> None:
        """One scan that can show a run's worth is enough."""
        for run, obstacle in obstacles.items():
            self.alternatives[run] = self.alternatives.get(run, obstacle) and obstacle


class Ablation:
    """Scores each scan's runs against the references that coincide with it.

    It keeps only sums, so that memory does not grow with the number of scans.
    """

    def __init__(self, references: Sequence[Rain], runner: Runner | None = None) -> None:
        self._references, self._runner = list(references), runner or plain_runs
        self._comparisons: dict[tuple[str, bool], Comparison] = {}
        self.failed: list[FileError] = []
        self.scans_coinciding = self.scans_scored = 0

    @property
    def comparisons(self) -> list[Comparison]:
        return [self._comparisons[key] for key in sorted(self._comparisons)]

    def add(self, inputs: ScanInputs) -> None:
        """A scan that no reference coincides with is not retrieved. A damaged file goes to `failed`."""
        area = inputs.image.grid.box.overlap(inputs.box) if inputs.box else inputs.image.grid.box
        if area is None:
            return
        scan = rate_grid(replace(inputs, box=area), Path())
        near = [rain for rain in self._references if area.overlap(rain.box) and coincides(scan, rain)]
        if not near or pixels_in(inputs.image.grid, area := _part_under(area, near)) is None:
            return
        self.scans_coinciding += 1
        with TemporaryDirectory(prefix="hydroest-ablate-") as folder:
            try:
                runs = self._runner(replace(inputs, box=area), Path(folder))
                scored = {id(each): each for each in self._score(runs.estimates, near)} if runs else {}
            except FileError as error:
                self.failed.append(error)
                return
        if runs is None:
            return
        for comparison in scored.values():
            comparison.count_scan(runs.tags)
            comparison.count_alternatives(runs.alternatives)
        self.scans_scored += bool(scored)

    def _score(self, estimates: Mapping[str, RainGrid], near: list[Rain]) -> Iterator[Comparison]:
        scan = estimates[ALL_ON]
        nearest_first = sorted(near, key=partial(_distance, scan))
        for rain, by_run in without_damaged(nearest_first, partial(_tallied, estimates), self._give_up):
            simulated = rain.simulated or scan.simulated
            comparison = self._comparisons.setdefault(
                (rain.name, simulated), Comparison(rain.name, rain.standing, simulated)
            )
            comparison.add(by_run)
            yield comparison

    def _give_up(self, reference: Rain, error: FileError) -> None:
        self.failed.append(error)
        self._references.remove(reference)


def _tallied(
    estimates: Mapping[str, RainGrid], references: list[Rain]
) -> list[tuple[Rain, dict[str, list[Tally]]]]:
    """Of a reference's files the first counts, and others only if they lie elsewhere."""
    paths = {estimate.path: estimate for estimate in estimates.values()}
    tallied: list[tuple[Rain, dict[str, list[Tally]]]] = []
    for rain in references:
        if not any(_repeats(rain, other) for other, _ in tallied):
            with suppress(NoOverlap):
                by_path = dict(zip(paths, tallies(list(paths.values()), rain), strict=True))
                tallied.append((rain, {run: by_path[estimate.path] for run, estimate in estimates.items()}))
    return tallied


def _part_under(area: Box, references: Sequence[Rain]) -> Box:
    parts = [part for rain in references if (part := area.overlap(rain.box.padded(_MARGIN_DEG)))]
    wests, souths, easts, norths = zip(*(vars(part).values() for part in parts), strict=True)
    return Box.between(min(wests), min(souths), max(easts), max(norths))


def _repeats(one: Rain, other: Rain) -> bool:
    """The granules of a pass follow each other in time, though their boxes overlap."""
    if (one.name, one.sensor, one.simulated) != (other.name, other.sensor, other.simulated):
        return False
    follows = one.start != other.start and max(one.start, other.start) >= min(one.end, other.end)
    return not (follows and isinstance(one, RainSwath)) and one.box.overlap(other.box) is not None


def _distance(scan: Rain, rain: Rain) -> timedelta:
    """From middle to middle."""
    return abs((rain.start - scan.start) + (rain.end - scan.end)) / 2
