"""`hydroest db`: the catalogue in SQL, under a role that cannot write."""

import os
import shutil
import signal
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from sqlalchemy import URL

app = typer.Typer(
    help="Read the catalogue and the scores with SQL.", no_args_is_help=True, rich_markup_mode=None
)


@app.command()
def url() -> None:
    """Print the read-only analyst's address, with its password."""
    from deploy.stack.databases import spelled

    with _analyst(may_start=False) as address:
        print(spelled(address))


@app.command(context_settings={"ignore_unknown_options": True})
def shell(
    psql_options: Annotated[
        list[str] | None, typer.Argument(help="Passed to psql, such as -c QUERY, -f FILE or --csv.")
    ] = None,
) -> None:
    """Open psql as the read-only analyst. With no stack up, PostgreSQL runs until psql ends."""
    with _analyst(may_start=True) as address:
        status = _run_psql(address, psql_options or [])
    raise typer.Exit(status)


@contextmanager
def _analyst(*, may_start: bool) -> Iterator["URL"]:
    from pydantic import SecretStr

    from db.errors import SetupError
    from db.settings import Settings
    from deploy.stack import running
    from deploy.stack.child import stop_leftovers
    from deploy.stack.databases import analyst_url, joined_catalogue, open_catalogue
    from deploy.stack.home import Home
    from deploy.stack.interrupts import interruptible
    from deploy.stack.ownership import claim
    from deploy.stack.supervisor import Supervisor

    settings = Settings()
    home = Home(settings.home)
    with interruptible(), running() as stack, ExitStack() as held:
        if stack is not None:
            yield analyst_url(joined_catalogue(SecretStr(os.environ["HYDROEST_DATABASE_URL"]), home), home)
            return
        embedded = settings.database_url is None
        if embedded and not home.postgres.exists():
            raise SetupError(
                f"there is no catalogue in {home.root}: run hydroest up or ingest, or set HYDROEST_HOME "
                "(the demo has a home of its own)"
            )
        if embedded and not may_start:
            raise SetupError(f"nothing is running in {home.root}: start it with hydroest up --no-schedule")
        home.prepare()
        if embedded:
            if not held.enter_context(claim(home)):
                raise SetupError(
                    f"{home.root} is held by another shell, or by a stack that is starting or stopping: "
                    "try again when that is over"
                )
            stop_leftovers(home)
        yield analyst_url(open_catalogue(settings, home, held.enter_context(Supervisor())), home)


def _run_psql(address: "URL", options: list[str]) -> int:
    from deploy.stack.databases import spelled
    from deploy.stack.postgres import postgres_binaries

    # Every user can read a command line, so the password goes by the environment.
    public = spelled(address._replace(password=None).difference_update_query(["sslpassword"]))
    environment = {**os.environ, "PGPASSWORD": str(address.password), "PGTZ": "UTC"}
    environment.pop("HYDROEST_DATABASE_URL", None)
    # Our own psql has no line editing, which matters only at a terminal.
    psql = (os.isatty(0) and shutil.which("psql")) or str(postgres_binaries() / "psql")
    argv = [psql, f"--dbname={public}", "--set=ON_ERROR_STOP=1", *options]
    # Ctrl-C is psql's, to cancel a query. A handler, unlike SIG_IGN, is not inherited.
    previous = signal.signal(signal.SIGINT, lambda number, frame: None)
    try:
        status = subprocess.run(argv, env=environment).returncode
    finally:
        signal.signal(signal.SIGINT, previous)
    return status if status >= 0 else 128 - status
