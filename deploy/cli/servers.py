"""Commands that start the servers and keep them running."""

import os
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from deploy.cli.jobs import run_ingest
from deploy.cli.messages import say_warning
from deploy.cli.parts import WORKER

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
    """Run the service, live from NOAA's open buckets, until Ctrl-C."""
    from db.configuration_file import configuration_path
    from deploy.stack import started
    from flows.capacity import capacity_warnings
    from flows.domains import checked_configuration, view_warnings

    domains = (configuration := checked_configuration()).domains
    for warning in view_warnings(configuration) + capacity_warnings(configuration) if schedule else []:
        say_warning(warning)
    with started(port=port, prefect_port=prefect_port) as stack:
        if schedule:
            stack.add_child("worker", WORKER)
            source = configuration_path() if configuration_path().exists() else "the defaults"
            print(f"Domains     {', '.join(domains)} (from {source})")
        _serve(stack)


def _run_demo() -> None:
    from db.settings import Settings
    from hecore.simulation.demo_files import write_demo

    folder = Settings().home / "simulated"
    folder.mkdir(exist_ok=True)
    print(f"Simulating a storm in {folder}", file=sys.stderr)
    write_demo(folder)
    run_ingest(folder, ["he", "ae", "scampr"])


def _serve(stack: "OwnedStack") -> None:
    from deploy.stack.prefect_login import where_to_find_login

    print(f"Portal      {stack.portal_url}")
    print(f"Prefect UI  {stack.prefect_ui_url}")
    if stack.supervisor.has_child("prefect"):
        print(f"  login     {where_to_find_login(stack.home)}")
    print(f"PostgreSQL  {stack.database}")
    print("Ready. Ctrl-C stops everything.", flush=True)
    stack.supervise()
