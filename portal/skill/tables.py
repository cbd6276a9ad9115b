"""The five tables of the validation page. Its charts and its CSV files are both made from these rows."""

from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from itertools import pairwise, product
from typing import Literal

from django.http import HttpResponse
from sqlalchemy import Engine

from db.scores import Grouping, Scores, Selection, joint_counts, pool
from hecore.validation import scores
from hecore.validation.scores import JOINT_EDGES, SUFFIXES, THRESHOLDS
from portal.http.csv_files import csv_attachment
from portal.skill import names
from portal.skill.filters import Choice
from portal.skill.trust import FEWEST_WET_PAIRS, wet_pairs

STEPS = {"hour": timedelta(hours=1), "day": timedelta(days=1)}
_HOURLY_UP_TO = timedelta(days=3)
CONTINUOUS = ("n", "bias", "volume_ratio", "mae", "rmse", "correlation")
CATEGORICAL = ("hits", "misses", "false_alarms", "pod", "far", "csi", "hss")
# Percentiles are slow to pool, so the boxes have only those of the verdict, and the steps of time have none.
BY_BOX = ("n_10", "accuracy_10", "precision_10", "meets_spec")
REQUIREMENT = (*BY_BOX, "accuracy_10_direct", "precision_10_direct")
REQUIRED = {"accuracy_10": scores.REQUIRED_ACCURACY_MM_H, "precision_10": scores.REQUIRED_PRECISION_MM_H}
# NOAA's results for its own algorithm. docs/validation.md gives their sources.
PUBLISHED = [
    dict(zip(("product", "reference", "measured_on", "accuracy_10", "precision_10"), row, strict=True))
    for row in (
        ("NOAA operational", "gauge-adjusted MRMS", "GOES-16, March to June 2017", 6.84, 9.58),
        ("NOAA operational", "GPM DPR", "GOES-16, March to June 2017", 7.83, 9.73),
        ("NOAA improved SCaMPR", "GPM DPR", "Himawari-8, March to June 2017", 4.55, 8.07),
        ("NOAA version 3", "MRMS", "GOES-16, 2019 to 2020, 10 km search (second-hand)", 4.36, 7.81),
    )
]


def algorithms(engine: Engine, choice: Choice) -> list[Scores]:
    """Every algorithm against the chosen reference, with its scores at all thresholds."""
    at_all = [name + suffix for name in CATEGORICAL for suffix in SUFFIXES]
    wanted = [*CONTINUOUS, *at_all, *REQUIREMENT, "maps", "first", "last", "boxes"]
    rows = pool(engine, replace(choice.selection, algorithm=None), wanted)
    return sorted(rows, key=lambda row: names.algorithm_rank(row["algorithm"]))


def at_threshold(row: Scores, threshold: float) -> Scores:
    """The row with this threshold's scores under their plain names."""
    suffix = SUFFIXES[THRESHOLDS.index(threshold)]
    wet = wet_pairs(row, suffix)
    sample = {"threshold": threshold, "wet": wet, "small_sample": wet < FEWEST_WET_PAIRS}
    return row | {name: row[name + suffix] for name in CATEGORICAL} | sample


def step_for(overall: Scores) -> Literal["hour", "day"]:
    return "hour" if overall["last"] - overall["first"] <= _HOURLY_UP_TO else "day"


def through_time(engine: Engine, choice: Choice, overall: Scores) -> list[Scores]:
    """Every step from the first with scores to the last. One with no pairs has an `n` of 0, and nothing else."""
    step = step_for(overall)
    found = {row["step"]: row for row in _grouped(engine, choice, step, ())}
    if not found:
        return []
    times = (
        min(found) + STEPS[step] * count for count in range((max(found) - min(found)) // STEPS[step] + 1)
    )
    return [found.get(time, {"step": time, "n": 0}) for time in times]


def boxes(engine: Engine, choice: Choice) -> list[Scores]:
    return sorted(_grouped(engine, choice, "box", BY_BOX), key=lambda row: (-row["south"], row["west"]))


def density(engine: Engine, selection: Selection) -> list[list[int]]:
    return joint_counts(engine, selection, len(JOINT_EDGES))


def performance(rows: list[Scores]) -> list[Scores]:
    return [at_threshold(row, threshold) for row in rows for threshold in THRESHOLDS]


def published_beside(choice: Choice) -> list[Scores]:
    """They are of real rates: nothing else may stand beside them."""
    return [] if choice.series.simulated or choice.series.period_hours else PUBLISHED


def _grouped(engine: Engine, choice: Choice, by: Grouping, more: tuple[str, ...]) -> list[Scores]:
    wanted = [*CONTINUOUS, *(name + choice.suffix for name in CATEGORICAL), *more]
    return [at_threshold(row, choice.threshold) for row in pool(engine, choice.selection, wanted, by)]


# The validation page's tables as CSV. Every row of ours names its series, so that files can be joined.

_REGION = ("region_west", "region_south", "region_east", "region_north")
_KEYS = ("domain", "algorithm", "reference", "standing", "period_hours", "simulated")
_SERIES = (*_KEYS, "start", "end", *_REGION, "units")
_EVENTS = ("threshold", *CATEGORICAL, "small_sample")
_SCORES = (*CONTINUOUS, *_EVENTS)
_CLASSES = ("estimate_from", "estimate_below", "reference_from", "reference_below")
COLUMNS = {
    "time": (*_SERIES, "time", "step", *_SCORES),
    "scatter": (*_SERIES, *_CLASSES, "n"),
    "performance": (*_SERIES, "n", *_EVENTS),
    "boxes": (*_SERIES, "west", "south", *_SCORES, *BY_BOX),
    "requirement": ("kind", *_SERIES, *_SCORES, *REQUIREMENT, "measured_on"),
}


def sheet(engine: Engine, name: str, choice: Choice | None, algorithms: list[Scores]) -> HttpResponse:
    """With no choice, the heading alone."""
    stem = f"validation-{name}{'-simulated' if choice and choice.series.simulated else ''}"
    rows = _rows(engine, name, choice, algorithms) if choice else []
    return csv_attachment(stem, COLUMNS[name], (map(row.get, COLUMNS[name]) for row in rows))


def _rows(engine: Engine, name: str, choice: Choice, algorithms: list[Scores]) -> list[Scores]:
    overall = next(row for row in algorithms if row["algorithm"] == choice.series.algorithm)
    readers: dict[str, Callable[[], list[Scores]]] = {
        "time": lambda: [
            row | {"time": row["step"], "step": step_for(overall)}
            for row in through_time(engine, choice, overall)
        ],
        "scatter": lambda: _classes(density(engine, choice.selection)),
        "performance": lambda: performance(algorithms),
        "boxes": lambda: boxes(engine, choice),
        "requirement": lambda: [at_threshold(row, choice.threshold) for row in algorithms],
    }
    series = vars(choice.series) | vars(choice.selection) | {"units": choice.units, "kind": "scored here"}
    edges = (choice.selection.bbox or "-180,-90,180,90").split(",")
    series |= dict(zip(_REGION, map(int, edges), strict=True))
    rows = [series | row for row in readers[name]()]
    if name == "requirement" and not choice.series.period_hours:
        rows.append({"kind": "requirement", "units": choice.units, **REQUIRED})
        for row in published_beside(choice):
            rows.append(row | {"kind": "published", "algorithm": row["product"], "units": choice.units})
    return rows


def _classes(counts: list[list[int]]) -> list[Scores]:
    classes = list(enumerate(pairwise([*JOINT_EDGES, None])))
    return [
        dict(zip(_CLASSES, (*estimate, *reference), strict=True)) | {"n": counts[row][column]}
        for (row, estimate), (column, reference) in product(classes, classes)
    ]
