"""The flags that settle what a gauge file leaves unsaid, for every command that reads one."""

from collections.abc import Callable
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hecore.errors import InputError

if TYPE_CHECKING:
    from hecore.formats.gauges import GaugeOptions


_FLAGS = {
    "stations": ("FILE", "A table of station ids and positions."),
    "position": ("LAT,LON", "Where the file's only station is."),
    "units": ("mm|in", "The units of the amounts."),
    "time_zone": ("ZONE", "UTC, Pacific/Honolulu or -10:00, say."),
    "date_order": ("dmy|mdy|ymd", "How to read 01/02/03."),
    "period": ("LENGTH", "What an amount covers: 15min, 1h or 1d, say."),
    "stamp": ("end|start", "Which end of its period a row's time is."),
    "day_ends": ("HH:MM", "When the day of a bare date ends."),
    "amounts": ("increments|running", "Whether amounts add up."),
    "column": ("NAME", "The column that holds the rain."),
    "decimal": ("point|comma", "The decimal mark, where 1,016 is unclear."),
}


def takes_gauge_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's parameter `gauges` into the flags that fill it."""

    def with_flags(**arguments: Any) -> None:
        flags = {name: arguments.pop(name) for name in _FLAGS}
        command(**arguments, gauges=gauge_options(**flags))

    own = [parameter for parameter in signature(command).parameters.values() if parameter.name != "gauges"]
    parameters = own + [_parameter(name, *described) for name, described in _FLAGS.items()]
    with_flags.__name__, with_flags.__doc__ = command.__name__, command.__doc__
    with_flags.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags


def _parameter(name: str, metavar: str, text: str) -> Parameter:
    flag = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=f"Gauges: {text}")
    return Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[str | None, flag])


def gauge_options(**given: str | Path | None) -> "GaugeOptions":
    from pydantic import ValidationError

    from hecore.formats.gauges import GaugeOptions

    if stations := given.get("stations"):
        given["stations"] = Path(stations).absolute()  # a flow may run in another folder
    try:
        return GaugeOptions.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        cause = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise InputError(f"--{name.replace('_', '-')} {given[name]!r} {cause}") from None
