"""`hydroest retrieve`: one scan to one COG, with no server."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from deploy.cli.messages import say_warning
from deploy.cli.outputs import Out, Png, product_files

if TYPE_CHECKING:
    from hecore.formats.cog import Raster
    from hecore.formats.image import Image
    from hecore.processing.scan_inputs import ScanInputs
    from hecore.processing.survey import Earlier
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
    from hecore.atmosphere.nwp import best_first
    from hecore.formats.gfs import gfs_steps
    from hecore.geometry.box import Box
    from hecore.processing.rate_maps import rate_map
    from hecore.processing.scan_inputs import ScanInputs
    from hecore.processing.scene import one_scan
    from hecore.retrieval.calibration import Calibration
    from hecore.retrieval.calibration_file import load_for
    from hecore.retrieval.retrieve import switched_off
    from hecore.retrieval.suitability import parameters_of

    chosen, scan = algorithm_named(algorithm), one_scan(files, time)
    image = chosen.window_image(scan)
    given = load_for(chosen, calibration) if calibration else None
    earlier = _earlier(chosen, parameters_of(chosen, given), image, previous or [])
    request = ScanInputs(
        chosen,
        image,
        previous=_previous_image(image, previous) if previous and chosen.uses_previous else None,
        gfs=best_first(gfs_steps(gfs), image.start)[0] if gfs else None,
        moisture={name: value for name, value in (("pw", pw), ("rh", rh)) if value is not None},
        dem=dem,
        box=None if bbox is None else Box.parse(bbox),
        native=grid is OutputGrid.NATIVE,
        without=switched_off(without or ()),
        others=chosen.other_images(scan, image),
        calibration=given if isinstance(given, Calibration) else None,
        parameters=None if isinstance(given, Calibration) else given,
        earlier=earlier.images,
        step_minutes=earlier.step_minutes,
    )
    inputs = [
        path for each in (*scan.images, request.previous, *request.earlier) if each for path in each.paths
    ]
    inputs += [*(previous or ()), *filter(None, (gfs, dem, calibration))]
    with product_files(out, png, inputs) as write:
        write(raster := rate_map(request, Settings().gfs_cache))
    _warn_of_missing_segments(request)
    _warn_of_missing_bands(request, raster)
    _warn_of_what_was_lacking(request, raster, needs_pw=chosen.needs_pw(parameters_of(chosen, given)))


def _earlier(
    chosen: "Algorithm", parameters: "AlgorithmParameters", image: "Image", paths: list[Path]
) -> "Earlier":
    from hecore.processing.scene import scans_in
    from hecore.processing.survey import Earlier, earlier_images, require_earlier

    if not (lags := chosen.lags(parameters)):
        if paths and not chosen.uses_previous:
            under = " under this calibration" if chosen.may_lag and parameters != chosen.defaults else ""
            say_warning(f"the {chosen.title} uses no earlier scan{under}, so --previous is ignored")
        return Earlier()
    if scans := scans_in(paths) if paths else []:
        require_earlier(image, scans)
    earlier = earlier_images(
        chosen.looking_back(parameters), image, scans, lags, chosen.step_minutes(parameters)
    )
    if (found := sum(each.band == image.band for each in earlier.images)) < lags:
        apart = f", {earlier.step_minutes:g} minutes apart" if earlier.step_minutes else ""
        say_warning(
            f"--previous gave {found} of the {lags} earlier scans that the calibration can use{apart}"
        )
    return earlier


def _previous_image(image: "Image", paths: list[Path]) -> "Image":
    from hecore.errors import FileError
    from hecore.processing.scene import scans_in

    scans = [scan for scan in scans_in(paths) if scan.choices([image.band])]
    if not scans:
        raise FileError(paths[0], f"lacks the scan's own band, {image.band}")
    # A folder may hold other sectors and later scans. If none fits, the retrieval says why it refuses the best.
    images = [scan.choices([image.band])[0] for scan in scans]
    return max(images, key=lambda each: (each.grid.matches(image.grid), each.start < image.start, each.start))


def _warn_of_missing_segments(request: "ScanInputs") -> None:
    if (image := request.image).missing_rows and image.sector == "fulldisk":
        say_warning(
            f"no file holds {image.missing_rows} of the {image.grid.y.size} lines of {image.band}: "
            "the rates there are missing, not dry"
        )


def _warn_of_missing_bands(request: "ScanInputs", raster: "Raster") -> None:
    from hecore.quality import Quality

    missed = raster.tags.get("missing_bands", "").split(",")
    if (
        request.algorithm.needs_calibration
        and not any(missed)
        and (raster.quality & int(Quality.FEWER_INPUTS)).any()
    ):
        say_warning(
            "some pixels lack an input of the calibration: a smaller fit was used there, and they are flagged"
        )
    chosen, held = request.algorithm, {image.band for image in (request.image, *request.others)}
    if missing := [band for band in chosen.other_bands if band not in held and band in missed]:
        say_warning(
            f"no file holds {', '.join(missing)}: a fit on fewer bands was used, and the rates are flagged"
        )
    if (wanted := chosen.window_bands[0]) not in held and wanted in missed:
        say_warning(
            f"no file holds {wanted}: {request.image.band} stood in for it, and the rates are flagged"
        )


def _warn_of_what_was_lacking(request: "ScanInputs", raster: "Raster", *, needs_pw: bool) -> None:
    if request.gfs is not None:
        if request.dem is not None and "orography" in request.without:
            say_warning("--dem had no effect: orography is switched off")
        return
    if "pw" not in request.moisture:
        outcome = "the latitude climatology was used" if needs_pw else "what needs GFS was left out"
        say_warning(f"neither --gfs nor --pw was given: {outcome}, and the rates are flagged")
    elif "rh (no rh)" in raster.tags["left_out"]:
        say_warning("no --rh was given, so the rates are not corrected for dry air")
    if request.dem is not None:
        say_warning("--dem had no effect: orography needs the winds of --gfs")
