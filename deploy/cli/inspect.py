"""`hydroest inspect`: what a file holds."""

import json
from pathlib import Path
from typing import Annotated

import typer

from deploy.cli import gauge_flags as gauge
from deploy.cli.messages import one_line


def inspect(
    file: Annotated[Path, typer.Argument(help="An input, a reference, or a product.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    stations: gauge.Stations = None,
    position: gauge.Position = None,
    units: gauge.Units = None,
    time_zone: gauge.TimeZone = None,
    date_order: gauge.DateOrder = None,
    period: gauge.Period = None,
    stamp: gauge.Stamp = None,
    day_ends: gauge.DayEnds = None,
    amounts: gauge.Amounts = None,
    column: gauge.Column = None,
    decimal: gauge.Decimal = None,
) -> None:
    """Say what a file holds."""
    from hecore import inspection

    options = gauge.gauge_options(
        stations,
        units,
        time_zone,
        date_order,
        period,
        position=position,
        stamp=stamp,
        day_ends=day_ends,
        amounts=amounts,
        column=column,
        decimal=decimal,
    )
    facts = inspection.inspect(file, options)
    if as_json:
        print(json.dumps(facts, allow_nan=False))
        return
    tags = facts.pop("tags", {})
    facts |= {name: value for name, value in tags.items() if name not in facts}
    for name, value in facts.items():
        print(one_line(f"{name:<20}{_spelled(value)}"))


def _spelled(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_spelled, value)) or "none"
    return f"{value:.6g}" if isinstance(value, float) else "none" if value is None else str(value)
