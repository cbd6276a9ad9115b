"""`hydroest ablate`: what each adjustment does to the skill, with no server."""

import json
import sys
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Any

import typer

from deploy.cli.outputs import say_error
from hecore.errors import FileError

if TYPE_CHECKING:
    from hecore.formats.rain import Rain
    from hecore.processing.scan_inputs import ScanInputs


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

    from deploy.cli.ablation_tables import facts_of, text_of
    from hecore.ablation.runs import Ablation, inputs_of_scans
    from hecore.accumulation.timeline import period_seconds
    from hecore.algorithms.table import algorithm_named
    from hecore.formats.gfs import gfs_steps
    from hecore.geometry.box import Box
    from hecore.processing.survey import survey_folder
    from hecore.times import as_utc
    from hecore.validation.references import is_rate_reference

    chosen, box = algorithm_named(algorithm), None if bbox is None else Box.parse(bbox)
    first, last = (None if time is None else as_utc(time) for time in (start, end))
    if first and last:
        period_seconds(first, last)
    steps = gfs_steps(gfs) if gfs else []
    found = survey_folder(folder, [chosen])
    references = list(filter(is_rate_reference, found.references))
    if not (found.scans and references):
        lacking = "reference rate, such as MRMS, DPR or IMERG" if found.scans else "infrared window image"
        raise found.failed[0] if found.failed else FileError(folder, f"holds no {lacking}")
    everything, replay = inputs_of_scans(found, chosen, box, steps), None
    series = _within(everything, first, last, folder)
    with TemporaryDirectory(prefix="hydroest-ablate-") as scratch:
        if chosen.needs_calibration:
            from hecore.ablation.replay import Replay
            from hecore.matching.inputs import radar_qualities

            replay = Replay(everything, [*references, *radar_qualities(found)], Path(scratch))
        ablation, console = Ablation(references, replay.runs if replay else None), Console(stderr=True)
        for inputs in track(
            series, "Scans", console=console, transient=True, disable=not sys.stderr.isatty()
        ):
            ablation.add(inputs)
    found.failed += replay.failed if replay else []
    if not ablation.comparisons:
        cause = _no_overlap(series, references, coincided=ablation.scans_coinciding > 0)
        if replay and replay.obstacle:
            cause = f"no scan can be calibrated on the matches before it: {replay.obstacle}"
        raise next(iter(ablation.failed + found.failed), FileError(folder, cause))
    failed = list(dict.fromkeys(map(str, found.failed + ablation.failed)))
    result = {
        "algorithm": chosen.name,
        "scans": len(series),
        "scans_scored": ablation.scans_scored,
        "references": [facts_of(comparison) for comparison in ablation.comparisons],
        "failed": failed,
    } | ({"calibration": replay.summary} if replay else {})
    print(json.dumps(result, allow_nan=False) if as_json else text_of(result, chosen.title))
    for line in failed:
        say_error(line)
    if failed:
        raise typer.Exit(1)


def _within(
    series: list["ScanInputs"], first: datetime | None, last: datetime | None, folder: Path
) -> list["ScanInputs"]:
    wanted = [
        inputs
        for inputs in series
        if (first is None or first <= inputs.image.start) and (last is None or inputs.image.start < last)
    ]
    if not wanted:
        times = _span([inputs.image for inputs in series])
        raise FileError(folder, f"holds no scan in that period: its scans are of {times}")
    return wanted


def _span(timed: Sequence[Any]) -> str:
    from hecore.times import iso

    times = min(each.start for each in timed), max(each.start for each in timed)
    return " to ".join(dict.fromkeys(iso(time.replace(microsecond=0)) for time in times))


def _no_overlap(series: list["ScanInputs"], references: Sequence["Rain"], *, coincided: bool) -> str:
    images, box = [inputs.image for inputs in series], series[0].box
    areas = [grid.box for grid in dict.fromkeys(image.grid for image in images)]
    if box and not (areas := [part for area in areas if (part := area.overlap(box))]):
        return f"its scans cover {images[0].grid.box}, and nothing of the box {box}"
    if not (here := [rain for rain in references if any(area.overlap(rain.box) for area in areas)]):
        first = references[0]
        return f"no overlap in space: the scans cover {areas[0]}, and {first.name} covers {first.box}"
    if coincided:
        return "no coverage in common: no reference has a value where and when a scan has one"
    return f"no overlap in time: the scans are of {_span(images)}, and the references of {_span(here)}"
