"""`hydroest validate`: the scores of one file of rain against another, with no server."""

import json
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from deploy.cli.gauge_flags import takes_gauge_flags
from deploy.cli.outputs import refuse_overwriting, say_warning
from hecore.errors import FileError, InputError, InputWarning, OtherKindOfFile
from hecore.files import writing, written_whole
from hecore.times import as_utc

if TYPE_CHECKING:
    from hecore.formats.gauges import GaugeOptions
    from hecore.formats.rain import Rain, RainGrid


def _radar_flag(text: str) -> Any:
    return typer.Option(metavar="FILE", help=text, rich_help_panel="An MRMS reference")


@takes_gauge_flags
def validate(
    estimate: Annotated[Path, typer.Argument(help="The rain to score: ours, or any other that we read.")],
    reference: Annotated[
        Path, typer.Argument(help="MRMS, Stage IV, DPR, IMERG, your radar, gauges or another estimate.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print one flat JSON object.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="OUT.png", help="Also draw both maps and a density scatter.")
    ] = None,
    pass2: Annotated[
        Path | None, _radar_flag("Adjust the rate to gauges by this hour's MultiSensor Pass2 total.")
    ] = None,
    radar_only: Annotated[
        Path | None,
        _radar_flag("The same hour's radar-only total: for --pass2, or to mask a Pass2 reference."),
    ] = None,
    radar_quality: Annotated[
        Path | None, _radar_flag("Leave out where this RadarQualityIndex is low.")
    ] = None,
    z_r: Annotated[
        str | None, typer.Option("--z-r", metavar="tropical|standard|A,B", help="For your own radar, in dBZ.")
    ] = None,
    *,
    gauges: "GaugeOptions",
) -> None:
    """Score one file of rain against another."""
    from hecore.validation.matching import matched
    from hecore.validation.scores import pooled, scores_of
    from hecore.validation.wording import basis, report

    inputs = [estimate, reference, pass2, radar_only, radar_quality, gauges.stations]
    targets = [plot] if plot else []
    refuse_overwriting(targets, filter(None, inputs))
    # What the gauges' reader left out is said only of a result, so that a refusal stays one line.
    with warnings.catch_warnings(record=True) as cautions, written_whole(*targets) as drafts:
        ours, theirs = _opened([estimate, reference], gauges, z_r)
        theirs = _improved(theirs, pass2, radar_only, radar_quality)
        pairs = matched([ours], theirs)
        (boxes,) = pairs.tallies()
        if plot:
            from hecore.validation.plot import draw_comparison

            with writing(plot):
                draw_comparison(ours, theirs, pairs, pooled(boxes), drafts[0])
    for caution in cautions:
        say_warning(str(caution.message))
    if as_json:
        print(json.dumps(_labels(ours, theirs) | scores_of(pooled(boxes)), allow_nan=False))
    else:
        print(report(ours, theirs, basis(pairs), boxes))


def _opened(paths: list[Path], gauges: "GaugeOptions", z_r: str | None) -> list["Rain"]:
    """Whatever is in no binary format is taken for a table of gauges."""
    from hecore.formats.gauges import read_gauges
    from hecore.formats.rain_files import open_rain
    from hecore.formats.signature import container_of

    tables = [path for path in paths if container_of(path) is None]
    if not tables and (given := list(gauges.model_dump(exclude_none=True))):
        raise InputError(f"--{given[0].replace('_', '-')} is for a table of gauges, and neither file is one")
    opened: list[Rain] = []
    for path in paths:
        try:
            opened.append(read_gauges(path, gauges) if path in tables else open_rain(path))
        except OtherKindOfFile:
            if not opened or path in tables or (radar := _own_radar(path, opened[0], z_r)) is None:
                raise
            opened.append(radar)
    return opened


def _own_radar(path: Path, estimate: "Rain", z_r: str | None) -> "RainGrid | None":
    """Of the file's times, the nearest to the estimate's."""
    from hecore.calibration.radar.corrections import as_rate
    from hecore.formats.radar_grid import read_radar
    from hecore.retrieval.reflectivity import relation_named

    try:
        nearest = min(read_radar(path), key=lambda grid: abs(grid.start - estimate.start))
    except OtherKindOfFile:
        return None
    return as_rate(nearest, None if z_r is None else relation_named(z_r))


def _improved(reference: "Rain", pass2: Path | None, radar_only: Path | None, quality: Path | None) -> "Rain":
    from hecore.formats import mrms
    from hecore.formats.rain import RainGrid
    from hecore.validation import references

    if reference.name in references.MULTI_SENSOR and not (radar_only or quality):
        warnings.warn(
            f"{reference.path}: where no radar sees, it holds a weather model's rain, which is scored too: "
            "give --radar-only to leave that out",
            InputWarning,
            stacklevel=1,
        )
    if not (pass2 or radar_only or quality):
        return reference
    if not isinstance(reference, RainGrid) or reference.kind != mrms.KIND:
        raise FileError(
            reference.path, "is not MRMS, which --pass2, --radar-only and --radar-quality are for"
        )
    if pass2 and radar_only:
        totals = _total(pass2, "--pass2", "mrms-pass2"), _total(radar_only, "--radar-only", "mrms-radar-only")
        reference = references.gauge_adjusted(reference, *totals)
    elif radar_only and reference.name in references.MULTI_SENSOR:
        reference = references.masked_by_coverage(
            reference, _total(radar_only, "--radar-only", "mrms-radar-only")
        )
    elif pass2 or radar_only:
        raise InputError("the gauge adjustment needs both --pass2 and --radar-only")
    return references.masked_by_quality(reference, mrms.read_quality_index(quality)) if quality else reference


def _total(path: Path, flag: str, name: str) -> "RainGrid":
    """Swapped totals would turn the adjustment upside down."""
    from hecore.formats.rain import RainGrid
    from hecore.formats.rain_files import open_rain

    total = open_rain(path)
    if not isinstance(total, RainGrid) or total.name != name:
        raise FileError(path, f"is {total.name}, but {flag} takes {name}")
    return total


def _labels(estimate: "Rain", reference: "Rain") -> dict[str, Any]:
    from hecore.formats.rain import RainGrid
    from hecore.validation.timing import is_total

    grid = estimate if isinstance(estimate, RainGrid) else reference
    return {
        "algorithm": estimate.name,
        "reference": reference.name,
        "day": as_utc(grid.end if is_total(grid) else grid.start).date().isoformat(),
        "simulated": estimate.simulated or reference.simulated,
        "reference_standing": reference.standing.value,
        "units": estimate.units,
    }
