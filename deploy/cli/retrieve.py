"""`hydroest retrieve`: one scan to one COG, with no server."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from deploy.cli.outputs import Out, Png, product_files, say_warning

if TYPE_CHECKING:
    from hecore.formats.cog import Raster
    from hecore.formats.image import Image
    from hecore.formats.imagery import Scan
    from hecore.processing.scan_inputs import ScanInputs
    from hecore.retrieval.adjustments.parameters import AlgorithmParameters
    from hecore.retrieval.algorithm import Algorithm


class OutputGrid(StrEnum):
    LATLON = "latlon"
    NATIVE = "native"


def retrieve(
    files: Annotated[list[Path], typer.Argument(help="One scan's files, or their folder.")],
    out: Out,
    algorithm: Annotated[
        str, typer.Option(help="Such as he (Hydro-Estimator), ae (Auto-Estimator) or scampr.")
    ] = "he",
    gfs: Annotated[Path | None, typer.Option(help="A GFS GRIB2 file, valid near the scan's time.")] = None,
    pw: Annotated[float | None, typer.Option(help="Precipitable water in mm, everywhere.")] = None,
    rh: Annotated[
        float | None, typer.Option(help="Low-level relative humidity in percent, everywhere.")
    ] = None,
    dem: Annotated[
        Path | None, typer.Option(help="An elevation GeoTIFF, in place of the global model.")
    ] = None,
    previous: Annotated[
        list[Path] | None,
        typer.Option(help="An earlier scan's file, or a folder of them. Repeat it for several."),
    ] = None,
    grid: Annotated[
        OutputGrid, typer.Option(help="The 0.02° lattice, or the input's pixels.")
    ] = OutputGrid.LATLON,
    bbox: Annotated[str | None, typer.Option(metavar="W,S,E,N", help="Only this box, in degrees.")] = None,
    time: Annotated[str | None, typer.Option(help="Which of several images, as 2019-12-29T18:30Z.")] = None,
    without: Annotated[
        list[str] | None,
        typer.Option(help="Adjustments to leave out: el,orography,parallax,limb,clear,rh,growth."),
    ] = None,
    png: Png = None,
    calibration: Annotated[
        Path | None,
        typer.Option(
            help="A file from `hydroest calibrate`, which all but he and ae need; or parameters as JSON."
        ),
    ] = None,
) -> None:
    """Turn one scan into a rain-rate COG."""
    from db.settings.installation import Settings
    from hecore.algorithms.table import algorithm_named
    from hecore.formats.gfs import gfs_steps
    from hecore.geometry.box import Box
    from hecore.processing.rate_maps import rate_map
    from hecore.processing.scan_inputs import AtHand, choose_inputs
    from hecore.processing.scene import one_scan
    from hecore.retrieval.calibration_file import load_for, parameters_of
    from hecore.retrieval.retrieve import switched_off

    chosen, scan = algorithm_named(algorithm), one_scan(files, time)
    image = chosen.window_image(scan)
    given = load_for(chosen, calibration) if calibration else None
    parameters = parameters_of(chosen, given)
    switches = switched_off(without or ())
    at_hand = AtHand(
        _earlier_scans(chosen, parameters, image, previous or [], switches),
        given_gfs=gfs_steps(gfs) if gfs else (),
        dem=dem,
    )
    inputs = choose_inputs(
        chosen,
        scan,
        at_hand,
        given,
        box=None if bbox is None else Box.parse(bbox),
        moisture={name: value for name, value in (("pw", pw), ("rh", rh)) if value is not None},
        without=switches,
    )
    inputs = replace(inputs, native=grid is OutputGrid.NATIVE)
    _warn_of_missing_lags(inputs)
    read = [*(path for each in scan.images for path in each.paths), *(file.path for file in inputs.files)]
    read += [*(previous or ()), *filter(None, [calibration])]
    with product_files(out, png, read) as write:
        write(raster := rate_map(inputs, Settings().gfs_cache))
    _warn_of_missing_segments(inputs)
    _warn_of_missing_bands(inputs, raster)
    _warn_of_what_was_lacking(inputs, raster, needs_pw=chosen.needs_pw(parameters), has_dem=dem is not None)


def _earlier_scans(
    chosen: "Algorithm",
    parameters: "AlgorithmParameters",
    image: "Image",
    paths: list[Path],
    without: frozenset[str],
) -> list["Scan"]:
    """A folder may hold other sectors and later scans. It is refused only if nothing in it can serve."""
    from hecore.errors import FileError
    from hecore.processing.scene import scans_in
    from hecore.retrieval.earlier_scans import is_just_before, is_recent
    from hecore.times import iso

    if not paths:
        return []
    if not (chosen.lags(parameters) or chosen.uses_previous):
        under = " under this calibration" if chosen.may_lag and parameters != chosen.defaults else ""
        say_warning(f"the {chosen.title} uses no earlier scan{under}, so --previous is ignored")
        return []
    scans = scans_in(paths)
    if not (windows := [choices[0] for scan in scans if (choices := scan.choices([image.band]))]):
        named = paths[0] if chosen.uses_previous else scans[0].images[0].path
        raise FileError(named, f"lacks the scan's own band, {image.band}")
    if not (alike := [each for each in windows if each.grid.matches(image.grid)]):
        raise FileError(windows[0].path, f"is not on the same pixels as {image.path}")
    serves, period = (is_just_before, "hour") if chosen.uses_previous else (is_recent, "two hours")
    is_used = chosen.lags(parameters) or "growth" not in without
    if is_used and not any(serves(each.start, image.start) for each in alike):
        best = min(alike, key=lambda each: abs(each.start - image.start))
        raise FileError(
            best.path, f"is of {iso(best.start)}, not of the {period} before the scan at {iso(image.start)}"
        )
    return scans


def _warn_of_missing_lags(inputs: "ScanInputs") -> None:
    from hecore.processing.scan_inputs import LaggedScans

    lags = inputs.algorithm.lags(inputs.parameters_in_use)
    if (found := inputs.get(LaggedScans)) and len(found.scans) < lags:
        apart = f", {found.step_minutes:g} minutes apart" if found.step_minutes else ""
        say_warning(
            f"--previous gave {len(found.scans)} of the {lags} earlier scans that the calibration can use{apart}"
        )


def _warn_of_missing_segments(inputs: "ScanInputs") -> None:
    if (image := inputs.image).missing_rows and image.sector == "fulldisk":
        say_warning(
            f"no file holds {image.missing_rows} of the {image.grid.y.size} lines of {image.band}: "
            "the rates there are missing, not dry"
        )


def _warn_of_missing_bands(inputs: "ScanInputs", raster: "Raster") -> None:
    from hecore.quality import Quality

    missed = raster.tags.get("missing_bands", "").split(",")
    if (
        inputs.algorithm.needs_calibration
        and not any(missed)
        and (raster.quality & int(Quality.FEWER_INPUTS)).any()
    ):
        say_warning(
            "some pixels lack an input of the calibration: a smaller fit was used there, and they are flagged"
        )
    chosen, held = inputs.algorithm, {image.band for image in (inputs.image, *inputs.others)}
    if missing := [band for band in chosen.other_bands if band not in held and band in missed]:
        say_warning(
            f"no file holds {', '.join(missing)}: a fit on fewer bands was used, and the rates are flagged"
        )
    if (wanted := chosen.window_bands[0]) not in held and wanted in missed:
        say_warning(f"no file holds {wanted}: {inputs.image.band} stood in for it, and the rates are flagged")


def _warn_of_what_was_lacking(
    inputs: "ScanInputs", raster: "Raster", *, needs_pw: bool, has_dem: bool
) -> None:
    if inputs.gfs is not None:
        if has_dem and "orography" in inputs.without:
            say_warning("--dem had no effect: orography is switched off")
        return
    if "pw" not in inputs.moisture:
        outcome = "the latitude climatology was used" if needs_pw else "what needs GFS was left out"
        say_warning(f"neither --gfs nor --pw was given: {outcome}, and the rates are flagged")
    elif "rh (no rh)" in raster.tags["left_out"]:
        say_warning("no --rh was given, so the rates are not corrected for dry air")
    if has_dem:
        say_warning("--dem had no effect: orography needs the winds of --gfs")
