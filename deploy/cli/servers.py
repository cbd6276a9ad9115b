"""Commands that start the servers and keep them running, together or one at a time."""

import os
import socket
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from db.errors import SetupError
from deploy.cli.jobs import run_ingest
from deploy.cli.outputs import one_line, say_error, say_warning

if TYPE_CHECKING:
    from deploy.stack import OwnedStack


WORKER = [sys.executable, "-P", "-m", "deploy.worker"]


def worker(
    check: Annotated[
        bool, typer.Option("--check", help="Only ask Prefect whether this host's is online.")
    ] = False,
) -> None:
    """Run the scheduled flows alone, against HYDROEST_DATABASE_URL and PREFECT_API_URL."""
    from deploy.stack.environment import applied
    from deploy.stack.prefect_api import external_api_url

    if not (api_url := external_api_url()):
        raise SetupError("PREFECT_API_URL is not set: name a Prefect server, or let hydroest up start one")
    with applied(_login_of_own_stack(api_url)):
        if check:
            _check_worker(api_url)
        else:
            _become_worker(api_url)


def _login_of_own_stack(api_url: str) -> dict[str, str | None]:
    """For a worker beside `up`, in its home. No other address is sent that login."""
    from db.settings.installation import Settings
    from deploy.stack.home import Home
    from deploy.stack.ownership import read_notice

    name = "PREFECT_API_AUTH_STRING"
    with suppress(OSError):
        notice = None if os.environ.get(name) else read_notice(Home(Settings().home))
        if notice is not None and notice.variables.get("PREFECT_API_URL") == api_url:
            return {name: notice.variables.get(name)}
    return {}


def _check_worker(api_url: str) -> None:
    from deploy.stack.prefect_api import online_workers

    host = socket.gethostname()
    if not (ours := [name for name in online_workers(api_url) if name.split()[0] == host]):
        say_error(f"Prefect knows of no worker that is online on {host}")
        raise typer.Exit(1)
    print(*map(one_line, ours), sep="\n")


def _become_worker(api_url: str) -> None:
    from db.settings.installation import Settings
    from db.store import ProductStore
    from deploy.stack import environment
    from deploy.stack.databases import check_catalogue, external_catalogue
    from deploy.stack.home import Home
    from deploy.stack.prefect_api import external_ui_url
    from flows.domains import checked_configuration

    settings = Settings()
    catalogue, home = external_catalogue(settings), Home(settings.home)
    checked_configuration()
    home.prepare()
    ProductStore(settings.store_location)
    with environment.applied(environment.network_variables(settings.store_location)):
        prefect = environment.prefect_variables(home, api_url, external_ui_url(api_url), embedded=False)
        check_catalogue(catalogue, may_migrate=True)
        variables = environment.changed({**environment.stack_variables(settings, catalogue), **prefect})
    os.execve(sys.executable, WORKER, variables)


def portal(
    host: Annotated[str, typer.Option(help="The IP address to listen on; 0.0.0.0 for all.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 8000,
) -> None:
    """Serve the portal alone, from HYDROEST_DATABASE_URL. It writes nothing, and migrates nothing."""
    from db.settings.installation import Settings
    from db.store import ProductStore
    from deploy.stack.databases import external_catalogue, require_readable
    from deploy.stack.environment import changed, network_variables, stack_variables
    from deploy.stack.home import require_free
    from deploy.stack.launch import portal_command, portal_variables
    from flows.sources.settings import load_configuration

    settings = Settings()
    catalogue, argv = external_catalogue(settings), portal_command(host, port)
    require_free(port, "--port", host)
    load_configuration()
    ProductStore(settings.store_location)
    require_readable(catalogue)
    variables = {**stack_variables(settings, catalogue), **network_variables(settings.store_location)}
    os.execve(sys.executable, argv, changed({**variables, **portal_variables()}))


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
    from db.settings.configuration import configuration_path
    from deploy.stack import started
    from flows.domains import checked_configuration, view_warnings
    from flows.housekeeping.capacity import capacity_warnings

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
    from db.settings.installation import Settings
    from hecore.simulation.demo_files import write_demo

    folder = Settings().home / "simulated"
    folder.mkdir(exist_ok=True)
    print(f"Simulating a storm in {folder}", file=sys.stderr)
    write_demo(folder)
    run_ingest(folder, ["he", "ae", "scampr"])


def _serve(stack: "OwnedStack") -> None:
    from deploy.stack.prefect_api import where_to_find_login

    print(f"Portal      {stack.portal_url}")
    print(f"Prefect UI  {stack.prefect_ui_url}")
    if stack.supervisor.has_child("prefect"):
        print(f"  login     {where_to_find_login(stack.home)}")
    print(f"PostgreSQL  {stack.database}")
    print("Ready. Ctrl-C stops everything.", flush=True)
    stack.supervise()
