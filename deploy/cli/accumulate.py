"""`hydroest accumulate`: rain rates to a total, with no server."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from deploy.cli.outputs import Out, Png, product_files, say_warning
from hecore.errors import FileError, InputError, OtherKindOfFile
from hecore.files import files_under
from hecore.times import as_utc

if TYPE_CHECKING:
    from hecore.formats.cog import Header, Raster
    from hecore.formats.rain import RainGrid


def accumulate(
    files: Annotated[
        list[Path], typer.Argument(help="Rain-rate COGs, MRMS or IMERG rates, or their folder.")
    ],
    start: Annotated[str, typer.Option(help="The period's start, as 2019-12-29T18:00Z.")],
    end: Annotated[str, typer.Option(help="The period's end.")],
    out: Out,
    without: Annotated[
        list[str] | None, typer.Option(metavar="motion", help="Do not move the rain between scans.")
    ] = None,
    png: Png = None,
) -> None:
    """Add rain rates up to a total."""
    from hecore.accumulation.timeline import LEAST_OBSERVED, period_seconds
    from hecore.formats.cog import quality_path

    period = as_utc(start), as_utc(end)
    period_seconds(*period)
    left_out = {name.strip().lower() for names in without or () for name in names.split(",")} - {""}
    if unknown := left_out - {"motion"}:
        raise InputError(f"--without takes only motion, not {', '.join(sorted(unknown))}")
    rates = [rate for path in files for rate in _rates_in(path)]
    if not rates:
        raise FileError(files[0], "is a quality file, not a rain rate")
    paths = [Path(rate.path) for rate in rates]
    with product_files(out, png, [*paths, *map(quality_path, paths)]) as write:
        total = _total(rates, *period, follow_motion=not left_out)
        write(total)
    if (best := total.quality.max()) < 100 * LEAST_OBSERVED:
        say_warning(
            f"at most {best}% of the period was observed, and a total needs {LEAST_OBSERVED:.0%}:"
            " it is NaN everywhere"
        )
    elif best < 100:
        say_warning(f"at most {best}% of the period was observed: the mean rate stands for the rest")


def _total(
    rates: list["Header | RainGrid"], start: datetime, end: datetime, *, follow_motion: bool
) -> "Raster":
    from hecore.accumulation.integration import integrate
    from hecore.accumulation.reference_totals import reference_total
    from hecore.accumulation.sums import total_of
    from hecore.accumulation.timeline import require_a_scan
    from hecore.formats.cog import Header

    ours = [rate for rate in rates if isinstance(rate, Header)]
    others = [rate for rate in rates if not isinstance(rate, Header)]
    if ours and others:
        cause = (
            f"is of {others[0].name}, but {ours[0].path} is of {ours[0].tags['algorithm']}: give one source"
        )
        raise FileError(others[0].path, cause)
    if others:
        return reference_total(others, start, end, follow_motion=follow_motion)
    require_a_scan(ours, start, end)
    return total_of(integrate([rate.path for rate in ours], start, end, follow_motion=follow_motion))


def _rates_in(path: Path) -> list["Header | RainGrid"]:
    """Quality files are passed over; in a folder, so are totals and files of other formats."""
    if not path.is_dir():
        return _rate_named(path)
    if not (rates := [rate for file in files_under(path) for rate in _rate_if_any(file)]):
        raise FileError(path, "the folder holds no rain rate: make them with hydroest retrieve")
    return rates


def _rate_named(path: Path) -> list["Header | RainGrid"]:
    from hecore.accumulation.reference_totals import open_reference_rate
    from hecore.formats.cog import FLAG_UNITS, OBSERVED_UNITS, RATE_UNITS, read_header

    if not _is_tiff(path):
        return [open_reference_rate(path)]
    try:
        return [read_header(path, RATE_UNITS)]
    except FileError as refusal:
        with suppress(FileError):
            if read_header(path).tags["units"] in (FLAG_UNITS, OBSERVED_UNITS):
                return []
        raise refusal


def _rate_if_any(path: Path) -> list["Header | RainGrid"]:
    from hecore.accumulation.reference_totals import open_reference_rate
    from hecore.formats.cog import RATE_UNITS, read_header

    if _is_tiff(path):
        header = read_header(path)
        return [header] if header.tags["units"] == RATE_UNITS else []
    try:
        return [open_reference_rate(path)]
    except OtherKindOfFile:
        return []


def _is_tiff(path: Path) -> bool:
    """By its name too: it may be a rate that was ruined."""
    from hecore.formats.signature import Container, container_of

    return container_of(path) is Container.TIFF or path.suffix.lower() in (".tif", ".tiff")
