"""`hydroest accumulate`: rate COGs to a total, with no server."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from deploy.cli.messages import say_warning
from deploy.cli.outputs import Out, Png, product_files
from hecore.errors import FileError, InputError, OtherKindOfFile

if TYPE_CHECKING:
    from hecore.formats.cog import Header, Raster


def accumulate(
    files: Annotated[list[Path], typer.Argument(help="Rain-rate COGs, or their folder.")],
    start: Annotated[str, typer.Option(help="The period's start, as 2019-12-29T18:00Z.")],
    end: Annotated[str, typer.Option(help="The period's end.")],
    out: Out,
    without: Annotated[
        list[str] | None, typer.Option(metavar="motion", help="Do not move the rain between scans.")
    ] = None,
    png: Png = None,
) -> None:
    """Add rain-rate COGs up to a total."""
    from hecore.accumulation.integration import integrate
    from hecore.accumulation.sums import total_of
    from hecore.accumulation.timeline import period_seconds
    from hecore.formats.cog import quality_path
    from hecore.times import as_utc

    period = as_utc(start), as_utc(end)
    period_seconds(*period)
    left_out = {name.strip().lower() for names in without or () for name in names.split(",")} - {""}
    if unknown := left_out - {"motion"}:
        raise InputError(f"--without takes only motion, not {', '.join(sorted(unknown))}")
    rates = [rate for path in files for rate in _rates_in(path)]
    if not rates:
        raise FileError(files[0], "is a quality file, not a rain rate")
    _require_a_scan(rates, *period)
    paths = [Path(rate.path) for rate in rates]
    with product_files(out, png, [*paths, *map(quality_path, paths)]) as write:
        total = total_of(integrate(paths, *period, follow_motion=not left_out))
        write(total)
    _warn_if_thinly_observed(total)


def _rates_in(path: Path) -> list["Header"]:
    """Quality files are passed over; in a folder, so are totals and files of other formats."""
    from hecore.folders import files_under
    from hecore.formats.cog import FLAG_UNITS, OBSERVED_UNITS, RATE_UNITS, read_header

    if not path.is_dir():
        try:
            return [read_header(path, RATE_UNITS)]
        except FileError as refusal:
            try:
                if read_header(path).tags["units"] in (FLAG_UNITS, OBSERVED_UNITS):
                    return []
            except FileError:
                pass
            raise refusal
    headers = []
    for file in files_under(path):
        try:
            headers.append(read_header(file))
        except OtherKindOfFile:
            if file.suffix.lower() in (".tif", ".tiff"):  # it may be a rate that was ruined
                raise
    if not (rates := [header for header in headers if header.tags["units"] == RATE_UNITS]):
        raise FileError(path, "the folder holds no rain rate: make them with hydroest retrieve")
    return rates


def _require_a_scan(rates: list["Header"], start: datetime, end: datetime) -> None:
    from hecore.accumulation.timeline import observed_seconds
    from hecore.times import iso

    times = [rate.start for rate in rates]
    if not any(start <= time <= end for time in times) and not observed_seconds(times, start, end):
        nearest = min(rates, key=lambda rate: min(abs(rate.start - start), abs(rate.start - end)))
        cause = f"is the nearest scan, at {iso(nearest.start)}: no scan is in {iso(start)} to {iso(end)}"
        raise FileError(nearest.path, cause)


def _warn_if_thinly_observed(total: "Raster") -> None:
    from hecore.accumulation.timeline import LEAST_OBSERVED

    if (best := total.quality.max()) < 100 * LEAST_OBSERVED:
        say_warning(
            f"at most {best}% of the period was observed, and a total needs {LEAST_OBSERVED:.0%}:"
            " it is NaN everywhere"
        )
    elif best < 100:
        say_warning(f"at most {best}% of the period was observed: the mean rate stands for the rest")
