"""`hydroest ablate`: what each adjustment does to the skill, with no server."""

import json
import sys
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from deploy.cli.messages import say_error
from hecore.errors import FileError

if TYPE_CHECKING:
    from hecore.ablation import Comparison
    from hecore.formats.rain import Rain
    from hecore.rate_maps import RateRequest

_COLUMNS = {
    "correlation": "correlation",
    "volume_ratio": "volume ratio",
    "rmse": "RMSE",
    "hss": "HSS",
    "accuracy_10": "accuracy",
    "precision_10": "precision",
}
_LEGEND = (
    "In brackets: the change from all on. RMSE is in mm/h, and HSS is at 1 mm/h.\n"
    "Accuracy and precision, in mm/h, are of each run's own n_10 estimates near 10 mm/h."
)


def ablate(
    folder: Annotated[Path, typer.Argument(help="Scans and reference rates, with GFS if there is any.")],
    algorithm: Annotated[str, typer.Option(help="The algorithm to rerun.")] = "he",
    start: Annotated[
        str | None, typer.Option(help="Only scans from this time, as 2019-12-29T18:00Z.")
    ] = None,
    end: Annotated[str | None, typer.Option(help="Only scans before this time.")] = None,
    bbox: Annotated[str | None, typer.Option(metavar="W,S,E,N", help="Only this box, in degrees.")] = None,
    gfs: Annotated[Path | None, typer.Option(help="A GFS GRIB2 file, in place of the folder's.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Score an algorithm without each of its adjustments."""
    from rich.console import Console
    from rich.progress import track

    from hecore.ablation import Ablation, rate_references, requests_for
    from hecore.accumulation.timeline import period_seconds
    from hecore.formats.gfs import gfs_steps
    from hecore.geometry.box import Box
    from hecore.retrieval.algorithms import algorithm_named
    from hecore.survey import survey_folder
    from hecore.times import as_utc

    chosen, box = algorithm_named(algorithm), None if bbox is None else Box.parse(bbox)
    first, last = (None if time is None else as_utc(time) for time in (start, end))
    if first and last:
        period_seconds(first, last)
    steps = gfs_steps(gfs) if gfs else []
    found = survey_folder(folder, [chosen])
    references = rate_references(found)
    if not (found.scans and references):
        lacking = "reference rate, such as MRMS, DPR or IMERG" if found.scans else "infrared window image"
        raise found.failed[0] if found.failed else FileError(folder, f"holds no {lacking}")
    requests = _within(requests_for(found, chosen, box, steps), first, last, folder)
    ablation, console = Ablation(references), Console(stderr=True)
    for request in track(requests, "Scans", console=console, transient=True, disable=not sys.stderr.isatty()):
        ablation.add(request)
    if not ablation.comparisons:
        cause = _no_overlap(requests, references, coincided=ablation.scans_coinciding > 0)
        raise next(iter(ablation.failed + found.failed), FileError(folder, cause))
    failed = list(dict.fromkeys(map(str, found.failed + ablation.failed)))
    result = {
        "algorithm": chosen.name,
        "scans": len(requests),
        "scans_scored": ablation.scans_scored,
        "references": [_facts_of(comparison) for comparison in ablation.comparisons],
        "failed": failed,
    }
    print(json.dumps(result, allow_nan=False) if as_json else _text_of(result, chosen.title))
    for line in failed:
        say_error(line)
    if failed:
        raise typer.Exit(1)


def _within(
    requests: list["RateRequest"], first: datetime | None, last: datetime | None, folder: Path
) -> list["RateRequest"]:
    wanted = [
        request
        for request in requests
        if (first is None or first <= request.image.start) and (last is None or request.image.start < last)
    ]
    if not wanted:
        times = _span([request.image for request in requests])
        raise FileError(folder, f"holds no scan in that period: its scans are of {times}")
    return wanted


def _span(timed: Sequence[Any]) -> str:
    from hecore.times import iso

    times = min(each.start for each in timed), max(each.start for each in timed)
    return " to ".join(dict.fromkeys(iso(time.replace(microsecond=0)) for time in times))


def _no_overlap(requests: list["RateRequest"], references: Sequence["Rain"], *, coincided: bool) -> str:
    images, box = [request.image for request in requests], requests[0].box
    areas = [grid.box for grid in dict.fromkeys(image.grid for image in images)]
    if box and not (areas := [part for area in areas if (part := area.overlap(box))]):
        return f"its scans cover {images[0].grid.box}, and nothing of the box {box}"
    if not (here := [rain for rain in references if any(area.overlap(rain.box) for area in areas)]):
        first = references[0]
        return f"no overlap in space: the scans cover {areas[0]}, and {first.name} covers {first.box}"
    if coincided:
        return "no coverage in common: no reference has a value where and when a scan has one"
    return f"no overlap in time: the scans are of {_span(images)}, and the references of {_span(here)}"


def _facts_of(comparison: "Comparison") -> dict[str, Any]:
    """An adjustment that could not be applied has no scores. One that the algorithm lacks has no row."""
    from hecore.ablation import ALL_OFF, ALL_ON, RUNS
    from hecore.validation.scores import scores_of

    all_on = scores_of(comparison.sums[ALL_ON])
    runs: list[dict[str, Any]] = [{"run": ALL_ON, "scores": all_on}]
    for run in RUNS[1:]:
        applied = max(comparison.applied.values(), default=0) if run == ALL_OFF else comparison.applied[run]
        if not applied and run not in comparison.obstacles:
            continue
        scores = scores_of(comparison.sums[run]) if applied else None
        facts: dict[str, Any] = {"scores": scores, "change": scores and _change(all_on, scores)}
        if run != ALL_OFF:
            obstacle = " or ".join(sorted(comparison.obstacles.get(run, ()))) or None
            facts |= {"scans_applied": applied, "obstacle": obstacle}
        runs.append({"run": run if run == ALL_OFF else f"without {run}", **facts})
    return {
        "reference": comparison.reference,
        "standing": comparison.standing,
        "simulated": comparison.simulated,
        "scans": comparison.scans,
        "n": all_on["n"],
        "moisture": dict(comparison.moisture),
        "runs": runs,
    }


def _change(before: dict[str, Any], after: dict[str, Any]) -> dict[str, float | None]:
    names = (*_COLUMNS, "bias", "mae", "pod", "far", "csi")
    return {
        name: None if None in (before[name], after[name]) else after[name] - before[name] for name in names
    }


def _text_of(result: dict[str, Any], title: str) -> str:
    tables = [_table_of(facts, title, result["scans"]) for facts in result["references"]]
    return "\n\n".join([*tables, _LEGEND])


def _table_of(facts: dict[str, Any], title: str, scans: int) -> str:
    from hecore.formats.rain import Standing

    moisture = ", ".join(f"{origin} in {count}" for origin, count in facts["moisture"].items())
    lines = [
        f"{title} against {facts['reference']}: {facts['n']:,} pairs, "
        f"from {facts['scans']} of {scans} scans (moisture: {moisture})"
    ]
    if facts["simulated"]:
        lines.append("SIMULATED data: these scores say nothing of real skill.")
    if facts["standing"] is Standing.SATELLITE:
        lines.append("The reference is a satellite estimate, not truth.")
    header = "".join(f"{heading:<16}" for heading in _COLUMNS.values())
    lines.append(f"{'':<19}{header}n_10")
    return "\n".join([*lines, *(_row_of(run, facts["scans"]) for run in facts["runs"])])


def _row_of(run: dict[str, Any], scans: int) -> str:
    if run["scores"] is None:
        return f"{run['run']:<19}could not be applied: {run['obstacle']}"
    row = f"{run['run']:<19}"
    for name in _COLUMNS:
        score, change = run["scores"][name], run.get("change", {}).get(name)
        digits = 3 if name in ("correlation", "hss") else 2
        cell = "undefined" if score is None else f"{score:.{digits}f}"
        row += f"{cell if change is None else f'{cell} ({change:+z.{digits}f})':<15} "
    row += f"{run['scores']['n_10']:,}"
    if "change" in run and not any(run["change"].values()):
        row += "  applied, and changed nothing here"
    if run.get("obstacle"):
        row += f"  (applied in {run['scans_applied']} of {scans} scans; in the rest, {run['obstacle']})"
    return row
