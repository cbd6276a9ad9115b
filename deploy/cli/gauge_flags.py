"""The flags that settle what a gauge file leaves unsaid, for every command that reads one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hecore.errors import InputError

if TYPE_CHECKING:
    from hecore.formats.gauges import GaugeOptions


def _flag(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="Gauge files")


Stations = Annotated[Path | None, _flag("--stations", "FILE", "A table of station ids and positions.")]
Position = Annotated[str | None, _flag("--position", "LAT,LON", "Where the file's only station is.")]
Units = Annotated[str | None, _flag("--units", "mm|in", "The units of the amounts.")]
TimeZone = Annotated[str | None, _flag("--time-zone", "ZONE", "UTC, Pacific/Honolulu or -10:00, say.")]
DateOrder = Annotated[str | None, _flag("--date-order", "dmy|mdy|ymd", "How to read 01/02/03.")]
Period = Annotated[str | None, _flag("--period", "LENGTH", "What an amount covers: 15min, 1h or 1d, say.")]
Stamp = Annotated[str | None, _flag("--stamp", "end|start", "Which end of its period a row's time is.")]
DayEnds = Annotated[str | None, _flag("--day-ends", "HH:MM", "When the day of a bare date ends.")]
Amounts = Annotated[str | None, _flag("--amounts", "increments|running", "Whether amounts add up.")]
Column = Annotated[str | None, _flag("--column", "NAME", "The column that holds the rain.")]
Decimal = Annotated[
    str | None, _flag("--decimal", "point|comma", "The decimal mark, where 1,016 is unclear.")
]


def gauge_options(
    stations: Path | None = None,
    units: str | None = None,
    time_zone: str | None = None,
    date_order: str | None = None,
    period: str | None = None,
    *,
    position: str | None = None,
    stamp: str | None = None,
    day_ends: str | None = None,
    amounts: str | None = None,
    column: str | None = None,
    decimal: str | None = None,
) -> "GaugeOptions":
    from pydantic import ValidationError

    from hecore.formats.gauges import GaugeOptions

    given = {
        # A flow may run in another folder.
        "stations": stations and stations.absolute(),
        "units": units,
        "time_zone": time_zone,
        "date_order": date_order,
        "period": period,
        "position": position,
        "stamp": stamp,
        "day_ends": day_ends,
        "amounts": amounts,
        "column": column,
        "decimal": decimal,
    }
    try:
        return GaugeOptions.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        cause = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise InputError(f"--{name.replace('_', '-')} {given[name]!r} {cause}") from None
