"""A comparison in words: its sides, its cautions and its table."""

from collections.abc import Sequence
from typing import Any

from hecore.formats.rain import Rain, ReferenceClass
from hecore.validation.matching import GridPairs, PointPairs
from hecore.validation.scores import (
    BOX_DEG,
    FEWEST_FOR_A_VERDICT,
    NEIGHBOURHOODS_KM,
    REQUIRED_ACCURACY_MM_H,
    REQUIRED_PRECISION_MM_H,
    SUFFIXES,
    THRESHOLDS,
    Tally,
    pooled,
    scores_of,
)
from hecore.validation.tallying import SEARCH_KM
from hecore.validation.timing import is_total, when

_CONTINUOUS = {
    "n": "n",
    "bias": "bias",
    "volume_ratio": "volume ratio",
    "mae": "MAE",
    "rmse": "RMSE",
    "correlation": "correlation",
}
_CATEGORICAL = ("pod", "far", "csi", "hss")
_REQUIREMENT = ("n_10", "accuracy_10", "precision_10")
_VERDICTS = {True: "met", False: "not met", None: "none"}


def cautions(estimate: Rain, reference: Rain) -> list[str]:
    found = []
    if estimate.simulated or reference.simulated:
        found.append("SIMULATED data: these scores say nothing of skill in real rain.")
    if reference.standing is not ReferenceClass.MEASUREMENT:
        found.append("The reference is only a satellite estimate: these scores show agreement, not truth.")
    return found


def basis(pairs: GridPairs | PointPairs) -> str:
    """What a pair is."""
    if isinstance(pairs, PointPairs):
        return "footprints" if pairs.rates else "gauges"
    step = pairs.cells.transform.a
    return f"cells of {step:.3g}°" if pairs.cells.in_degrees else f"cells of {step / 1000:.2g} km"


def report(estimate: Rain, reference: Rain, compared_on: str, boxes: Sequence[Tally]) -> str:
    scores, units = scores_of(pooled(boxes)), estimate.units
    sides = [
        f"Estimate   {estimate.name}, {when(estimate)}",
        f"Reference  {reference.name}, {when(reference)}",
        f"Compared   on {compared_on}, in {units}; bias is estimate − reference",
        *cautions(estimate, reference),
    ]
    events = [
        [f"≥ {threshold:g} {units}", *(scores[name + suffix] for name in _CATEGORICAL)]
        for threshold, suffix in zip(THRESHOLDS, SUFFIXES, strict=True)
    ]
    parts = [
        sides,
        _table(["", *_CONTINUOUS.values()], [["All", *(scores[name] for name in _CONTINUOUS)]]),
        _table(["Event", *map(str.upper, _CATEGORICAL)], events),
        _fractions(scores, units),
        [] if is_total(estimate) else _requirement(scores),
        _boxes(boxes, rates=not is_total(estimate)),
    ]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def figure(score: Any) -> str:
    if isinstance(score, float):
        return f"{round(score, 3) + 0.0:.3f}"
    return "–" if score is None else f"{score:,}" if isinstance(score, int) else score


def _fractions(scores: dict[str, Any], units: str) -> list[str]:
    skill = [scores[f"fss_{km}km"] for km in NEIGHBOURHOODS_KM]
    if all(score is None for score in skill):
        return []
    return _table(["Fractions skill", *(f"{km} km" for km in NEIGHBOURHOODS_KM)], [[f"≥ 1 {units}", *skill]])


def _requirement(scores: dict[str, Any]) -> list[str]:
    rows = [
        ["required", "", f"≤ {REQUIRED_ACCURACY_MM_H:g}", f"≤ {REQUIRED_PRECISION_MM_H:g}"],
        [f"with the {SEARCH_KM:g} km search", *(scores[name] for name in _REQUIREMENT)],
        ["without it", *(scores[f"{name}_direct"] for name in _REQUIREMENT)],
    ]
    if scores["meets_spec"] is None:
        verdict = f"No verdict: fewer than {FEWEST_FOR_A_VERDICT} estimates are of 9.5 to 10.5 mm/h."
    else:
        verdict = f"The requirement is {_VERDICTS[scores['meets_spec']]}."
    return [*_table(["At 10 mm/h", "n", "accuracy", "precision"], rows), verdict]


def _boxes(boxes: Sequence[Tally], *, rates: bool) -> list[str]:
    headings = [f"{BOX_DEG}° box (SW corner)", "n", "bias", "RMSE", "correlation", "CSI"]
    rows = []
    for box in sorted(boxes, key=lambda box: (-box.south, box.west)):
        scores = scores_of(box)
        corner = f"{abs(box.south)}°{'NS'[box.south < 0]} {abs(box.west)}°{'EW'[box.west < 0]}"
        row = [corner, *(scores[name] for name in ("n", "bias", "rmse", "correlation", "csi"))]
        if rates:
            row += [*(scores[name] for name in _REQUIREMENT), _VERDICTS[scores["meets_spec"]]]
        rows.append(row)
    return _table(headings + (["n at 10", "accuracy", "precision", "verdict"] if rates else []), rows)


def _table(headings: list[str], rows: Sequence[Sequence[Any]]) -> list[str]:
    lines = [headings, *([figure(value) for value in row] for row in rows)]
    first_width, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return ["  ".join([first.ljust(first_width), *map(str.rjust, rest, widths)]) for first, *rest in lines]
