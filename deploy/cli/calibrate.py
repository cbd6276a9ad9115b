"""`hydroest calibrate`: fit an algorithm to matched data, with no server."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from deploy.cli.gauge_flags import takes_gauge_flags
from deploy.cli.outputs import aligned, one_line, refuse_overwriting, say_warning
from hecore.errors import FileError, InputError
from hecore.files import written_whole
from hecore.times import iso

if TYPE_CHECKING:
    from hecore.formats.gauges import GaugeOptions
    from hecore.retrieval.adjustments.parameters import AlgorithmParameters
    from hecore.retrieval.algorithm import Algorithm
    from hecore.retrieval.calibration import Calibration

_MOST_ROWS_SHOWN = 30


@takes_gauge_flags
def calibrate(
    method: Annotated[str, typer.Argument(help="The algorithm to fit, such as he or scampr; or limb.")],
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="INPUT...",
            help="Files or folders: imagery with references and GFS, Parquet or CSV samples, or NetCDF scenes.",
        ),
    ],
    out: Annotated[Path, typer.Option(help="The calibration to write, as JSON.")],
    png: Annotated[Path | None, typer.Option(help="Also draw the fit's diagnostic plots.")] = None,
    against: Annotated[Path | None, typer.Option(help="The calibration in use, to compare with.")] = None,
    gfs: Annotated[Path | None, typer.Option(help="A GFS GRIB2 file, in place of the inputs'.")] = None,
    pw: Annotated[float | None, typer.Option(help="Precipitable water in mm, everywhere.")] = None,
    rh: Annotated[
        float | None, typer.Option(help="Low-level relative humidity in percent, everywhere.")
    ] = None,
    bbox: Annotated[str | None, typer.Option(metavar="W,S,E,N", help="Only this box, in degrees.")] = None,
    sample_out: Annotated[Path | None, typer.Option(help="Also write the matches, as Parquet.")] = None,
    parameters: Annotated[Path | None, typer.Option(help="The fit's settings, as JSON.")] = None,
    z_r: Annotated[
        str | None,
        typer.Option(
            "--z-r", metavar="tropical|standard|A,B", help="How reflectivity becomes rain: Z = A R^B."
        ),
    ] = None,
    radar_site: Annotated[
        list[str] | None,
        typer.Option(metavar="LAT,LON", help="Mask this radar's blocked sectors. Repeatable."),
    ] = None,
    *,
    gauges: "GaugeOptions",
) -> None:
    """Fit an algorithm to radar, gauges or microwave rain rates, or the limb to two satellites."""
    if method == "limb":
        flags: dict[str, object] = {"gfs": gfs, "pw": pw, "rh": rh, "sample_out": sample_out, "z_r": z_r}
        flags |= {"radar_site": radar_site or None, **gauges.model_dump()}
        if given := [name for name, value in flags.items() if value is not None]:
            raise InputError(f"--{given[0].replace('_', '-')} has no part in a fit of the limb")
        _calibrate_limb(paths, out, png, against, bbox, parameters)
        return

    from rich.console import Console
    from rich.progress import track

    from db.settings.installation import Settings
    from hecore.algorithms.table import algorithm_named, method_named
    from hecore.calibration.fitting import calibrate_sample, draw_calibration
    from hecore.calibration.radar.stage import RadarOptions
    from hecore.calibration.sample import joined, write_sample
    from hecore.calibration.scenes import training_sample_of
    from hecore.formats.gfs import gfs_steps
    from hecore.geometry.box import Box
    from hecore.matching.inputs import Matching, sorted_inputs
    from hecore.retrieval.calibration_file import load_calibration
    from hecore.retrieval.reflectivity import relation_named

    chosen = algorithm_named(method_named(method).name)
    start, in_use = _settings_in(chosen, parameters), load_calibration(against) if against else None
    if against and in_use and in_use.algorithm != chosen.name:
        raise FileError(against, f"calibrates {in_use.algorithm}, not {chosen.name}")
    moisture = {name: value for name, value in (("pw", pw), ("rh", rh)) if value is not None}
    box, steps = None if bbox is None else Box.parse(bbox), gfs_steps(gfs) if gfs else []
    radar = RadarOptions(
        None if z_r is None else relation_named(z_r), [*map(_site, radar_site or [])], gauges
    )
    inputs = sorted_inputs(
        paths, Matching(chosen, start, steps, moisture, box, Settings().gfs_cache, radar=radar)
    )
    if gfs and (inputs.samples or inputs.scenes):
        say_warning("--gfs serves imagery alone: samples and scenes keep their own environment")
    targets = [path for path in (out, png, sample_out) if path]
    refuse_overwriting(targets, [*inputs.files, *filter(None, (against, gfs, parameters, gauges.stations))])
    with written_whole(*targets) as written:
        drafts, quiet = dict(zip(targets, written, strict=True)), not sys.stderr.isatty()
        console, total = Console(stderr=True), inputs.piece_count
        pieces = list(
            track(inputs.pieces(), "Matching", total, console=console, transient=True, disable=quiet)
        )
        named = _named(paths)
        if not any(map(len, pieces)):
            raise FileError(named, inputs.why_empty())
        try:
            sample, files = training_sample_of(method, pieces, start), [path.name for path in inputs.used]
            calibration = calibrate_sample(method, sample, start=start, in_use=in_use, files=files)
        except InputError as error:
            raise FileError(named, str(error)) from error
        if radar.relation and inputs.samples:
            inputs.corrected.note_relation(radar.relation, "any sample's column dbz")
        findings = (*inputs.corrected.findings, *calibration.findings)
        calibration = calibration.model_copy(update={"findings": findings})
        calibration.save(drafts[out])
        if png:
            draw_calibration(calibration, sample, drafts[png])
        if sample_out:
            write_sample(joined(pieces), drafts[sample_out])
    print(report_of(calibration, chosen.title), "", *targets, sep="\n")


def _calibrate_limb(
    paths: list[Path],
    out: Path,
    png: Path | None,
    against: Path | None,
    bbox: str | None,
    parameters: Path | None,
) -> None:
    from hecore.algorithms.table import algorithm_named
    from hecore.calibration.limb.fitting import calibrate_pairs, draw_limb
    from hecore.calibration.limb.sources import gathered
    from hecore.geometry.box import Box
    from hecore.retrieval.calibration_file import load_calibration

    start = _settings_in(algorithm_named("he"), parameters)
    in_use = load_calibration(against) if against else None
    box, targets = None if bbox is None else Box.parse(bbox), [path for path in (out, png) if path]
    with written_whole(*targets) as drafts:
        try:
            pairs, files = gathered(paths)
            refuse_overwriting(targets, [*files, *paths, *filter(None, (against, parameters))])
            if box:
                pairs = pairs[box.holds(pairs["lat"].to_numpy(), pairs["lon"].to_numpy())]
            calibration = calibrate_pairs(pairs, start.adjustments, in_use, [path.name for path in files])
        except FileError:
            raise
        except InputError as error:
            raise FileError(_named(paths), str(error)) from error
        calibration.save(drafts[0])
        if png:
            draw_limb(calibration, pairs, drafts[1])
    print(report_of(calibration, "Limb"), "", *targets, sep="\n")


def _settings_in(chosen: "Algorithm", path: Path | None) -> "AlgorithmParameters":
    """From bare parameters, or from a calibration's."""
    from hecore.retrieval.calibration_file import is_limb_alone, load_calibration, with_limb_of

    if path is None:
        return chosen.defaults
    try:
        return type(chosen.defaults).load(path)
    except FileError as error:
        try:
            calibration = load_calibration(path)
        except FileError:
            raise error from None
        if is_limb_alone(calibration):
            return with_limb_of(calibration, chosen.defaults)
        if calibration.algorithm != chosen.name:
            raise
        return calibration.parameters


def _site(text: str) -> tuple[float, float]:
    from hecore.geometry.box import parse_place

    try:
        return parse_place(text, example="18.12,-66.08")
    except ValueError as error:
        raise InputError(f"--radar-site {text!r} {error}") from None


def _named(paths: Sequence[Path]) -> str:
    return f"{paths[0]}{f' and {len(paths) - 1} more' if len(paths) > 1 else ''}"


def report_of(calibration: "Calibration", title: str) -> str:
    on, held = calibration.fitted_on, calibration.held_out
    counted = f"matches, {on.raining:,} raining" if on.raining else "pairs"
    lines = [
        f"{title} calibration {calibration.id}: {on.samples:,} {counted}, with {', '.join(on.references)}"
    ]
    lines += [f"From {iso(on.first_time)} to {iso(on.last_time)}"] if on.first_time and on.last_time else []
    lines += ["SIMULATED data: this says nothing of real rain."] if on.simulated else []
    for finding in calibration.findings:
        lines += ["", finding.title, *_table(finding.rows)]
    if held:
        rival = "in use" if held.in_use_id else "defaults"
        skills = {"this fit": held.skill, rival: held.in_use}
        rows = [{"": whose, **skill.model_dump()} for whose, skill in skills.items() if skill]
        lines += [
            "",
            f"Held out: {iso(held.first_time)} to {iso(held.last_time)}. HSS is at 1 mm/h.",
            *_table(rows),
        ]
    lines += ["", f"{'Better' if calibration.better else 'Not shown to be better'}: {calibration.verdict}."]
    return "\n".join(map(one_line, lines))


def _table(rows: Sequence[Mapping[str, object]]) -> list[str]:
    names = list(dict.fromkeys(name for row in rows for name in row))
    cells = [names, *([_spelled(row.get(name)) for name in names] for row in rows[:_MOST_ROWS_SHOWN])]
    more = len(rows) - _MOST_ROWS_SHOWN
    return aligned(cells) + ([f"and {more} more in the file"] if more > 0 else [])


def _spelled(value: object) -> str:
    return "-" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)
