"""`hydroest calibrations`: list what the flows fitted, and overrule their choice."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from db.errors import SetupError, driver_reason
from deploy.cli.outputs import aligned, one_line

if TYPE_CHECKING:
    from sqlalchemy import Engine

    from db.tables import CalibrationRow

app = typer.Typer(help="List, pin and roll back calibrations.", no_args_is_help=True, rich_markup_mode=None)

Id = Annotated[int, typer.Argument(metavar="ID", help="As list shows it.")]
DomainName = Annotated[str, typer.Argument(metavar="DOMAIN")]
AlgorithmName = Annotated[str, typer.Argument(metavar="ALGORITHM")]


@app.command("list")
def list_all(
    domain: Annotated[str | None, typer.Option(help="Only this domain's.")] = None,
    algorithm: Annotated[str | None, typer.Option(help="Only this algorithm's.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=100_000, help="How many.")] = 30,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON list.")] = False,
) -> None:
    """Show the newest, with their skill on held-out times."""
    from db.calibrations import list_calibrations, state_of

    with _catalogue() as engine:
        rows = [
            _described(row, state_of(engine, row))
            for row in list_calibrations(engine, domain, algorithm, limit)
        ]
    if as_json:
        print(json.dumps(rows))
    elif rows:
        print("\n".join(_table(rows)))
    else:
        print("There is no calibration yet: hydroest status says how far the first is.")


@app.command()
def pin(calibration_id: Id) -> None:
    """Give one to every scan of its domain, until it is unpinned. The recent rates are made again."""
    from db import calibrations

    with _catalogue() as engine:
        row = calibrations.pin(engine, calibration_id)
        print(calibrations.in_use_now(engine, row.domain, row.algorithm))


@app.command()
def unpin(domain: DomainName, algorithm: AlgorithmName) -> None:
    """Return to the schedule's choice."""
    from db import calibrations

    with _catalogue() as engine:
        calibrations.unpin(engine, domain, algorithm)
        print(calibrations.in_use_now(engine, domain, algorithm))


@app.command()
def rollback(domain: DomainName, algorithm: AlgorithmName) -> None:
    """Withdraw the one in use. Its recent rates are made again with the one before."""
    from db import calibrations
    from hecore.algorithms.table import algorithm_named

    has_defaults = not algorithm_named(algorithm).needs_calibration
    with _catalogue() as engine:
        row = calibrations.roll_back(engine, domain, algorithm, datetime.now(UTC), has_defaults=has_defaults)
        print(f"calibration {row.id} is withdrawn")
        print(calibrations.in_use_now(engine, domain, algorithm))


@app.command()
def add(domain: DomainName, file: Annotated[Path, typer.Argument(help="From hydroest calibrate.")]) -> None:
    """Store a calibration of your own, and pin it."""
    from db import calibrations
    from flows.calibration.stored import store_brought
    from flows.domains import domain_named
    from flows.sources.settings import load_configuration
    from hecore.retrieval.calibration_file import load_calibration

    calibration = load_calibration(file)
    with _catalogue() as engine:
        settings = domain_named(load_configuration(), domain)
        if settings.mosaic or calibration.algorithm not in settings.algorithms:
            raise SetupError(f"{file}: is for {calibration.algorithm}, which {domain} does not retrieve")
        calibrations.pin(engine, store_brought(calibration, domain).id)
        print(calibrations.in_use_now(engine, domain, calibration.algorithm))


@app.command()
def export(calibration_id: Id, out: Annotated[Path, typer.Option(help="The JSON file to write.")]) -> None:
    """Write one to a file, for hydroest retrieve or another installation."""
    from db.calibrations import stored_calibration
    from flows.calibration.stored import read_calibration

    with _catalogue() as engine:
        read_calibration(stored_calibration(engine, calibration_id)).save(out)


@contextmanager
def _catalogue() -> Iterator["Engine"]:
    from sqlalchemy.exc import SQLAlchemyError

    from db.connection import catalogue
    from deploy.stack import catalogue_alone
    from deploy.stack.databases import spelled
    from deploy.stack.environment import applied

    with catalogue_alone(may_start=True) as found, applied({"HYDROEST_DATABASE_URL": spelled(found.url)}):
        try:
            yield catalogue()
        except SQLAlchemyError as error:
            raise SetupError(f"the catalogue cannot be used: {driver_reason(error)}") from None


def _described(row: "CalibrationRow", state: str) -> dict[str, Any]:
    named = {
        name: getattr(row, name) for name in ("id", "domain", "algorithm", "version", "content_id", "verdict")
    }
    return named | {
        "state": state,
        "valid_from": row.valid_from and row.valid_from.astimezone(UTC).isoformat(),
        "fitted_on": row.fitted_on,
        "held_out": row.held_out or None,
    }


def _table(rows: list[dict[str, Any]]) -> list[str]:
    def cells(row: dict[str, Any]) -> list[str]:
        skill = (row["held_out"] or {}).get("skill", {})
        scores = (skill.get(name) for name in ("hss", "correlation", "volume_ratio"))
        return [
            *(one_line(str(row[name])) for name in ("id", "domain", "algorithm")),
            (row["valid_from"] or "-")[:16].replace("T", " "),
            f"{row['fitted_on']['raining']:,}",
            *("-" if score is None else f"{score:.2f}" for score in scores),
            row["state"] + (", simulated" if row["fitted_on"]["simulated"] else ""),
        ]

    headings = ["id", "domain", "algorithm", "from (UTC)", "raining", "HSS", "correlation", "volume", "state"]
    return aligned([headings, *map(cells, rows)])
