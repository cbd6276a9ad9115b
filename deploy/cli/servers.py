"""Commands that start the servers, or join them."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from deploy.cli.messages import one_line, say_error
from deploy.cli.prefect_client import flows_in_this_process

if TYPE_CHECKING:
    from deploy.stack import OwnedStack

Port = Annotated[int, typer.Option(help="The portal's port.")]
PrefectPort = Annotated[int, typer.Option(help="The Prefect UI's port.")]


def demo(
    serve: Annotated[bool, typer.Option(help="Go on serving the portal afterwards.")] = True,
    port: Port = 8000,
    prefect_port: PrefectPort = 4200,
) -> None:
    """Run a simulated storm through the real flows, offline, and show it."""
    from platformdirs import user_data_path

    if not os.environ.get("HYDROEST_HOME"):
        os.environ["HYDROEST_HOME"] = str(user_data_path("hydroest-demo"))
    from deploy.stack import joined_or_started, started

    if not serve:
        with joined_or_started():
            _run_demo()
        return
    with started(port=port, prefect_port=prefect_port) as stack:
        _run_demo()
        _serve(stack)


def up(
    port: Port = 8000,
    prefect_port: PrefectPort = 4200,
    schedule: Annotated[bool, typer.Option(help="With --no-schedule, only serve what is there.")] = True,
) -> None:
    """Start PostgreSQL, Prefect and the portal, until Ctrl-C."""
    from deploy.stack import started

    with started(port=port, prefect_port=prefect_port) as stack:
        _serve(stack)


def ingest(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Searched to any depth.")],
    algorithm: Annotated[list[str] | None, typer.Option(help="Repeat it for several. [default: he]")] = None,
) -> None:
    """Publish every scan in a folder."""
    from deploy.stack import joined_or_started
    from hecore.folders import files_under
    from hecore.retrieval.algorithms import algorithm_named

    # Mistakes are refused before the servers take their time to start.
    files_under(folder)
    algorithms = [algorithm_named(name).name for name in algorithm or ["he"]]
    with joined_or_started():
        _ingest(folder, algorithms)


def _run_demo() -> None:
    from db.settings import Settings
    from hecore.retrieval.algorithms import ALGORITHMS
    from hecore.simulation.demo_files import write_demo

    folder = Settings().home / "simulated"
    folder.mkdir(exist_ok=True)
    print(f"Simulating a storm in {folder}", file=sys.stderr)
    write_demo(folder)
    _ingest(folder, list(ALGORITHMS))


def _ingest(folder: Path, algorithms: Sequence[str]) -> None:
    with flows_in_this_process():
        from flows.ingest import ingest_folder
        from flows.report import report_of

        report = report_of(ingest_folder(folder.resolve(), list(algorithms), return_state=True))
    for line in report.published:
        print(one_line(f"published {line}"))
    for line in report.skipped:
        print(one_line(f"skipped {line}"))
    print(report.summary, flush=True)
    for line in report.failed:
        say_error(line)
    if report.failed:
        raise typer.Exit(1)


def _serve(stack: "OwnedStack") -> None:
    print(f"Portal      {stack.portal_url}")
    print(f"Prefect UI  {stack.prefect_ui_url}")
    print(f"PostgreSQL  {stack.database}")
    print("Ready. Ctrl-C stops everything.", flush=True)
    stack.supervise()
