"""`hydroest db`: the catalogue in SQL, under a role that cannot write; and its migration."""

import os
import shutil
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from sqlalchemy import URL

app = typer.Typer(
    help="Read the catalogue and the scores with SQL, or migrate it.",
    no_args_is_help=True,
    rich_markup_mode=None,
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


@app.command()
def migrate() -> None:
    """Bring HYDROEST_DATABASE_URL up to this version. With HYDROEST_PORTAL_PASSWORD, make the portal's role."""
    from db.schema import ensure_reader
    from db.settings.installation import Settings
    from deploy.stack.databases import PORTAL_ROLE, check_catalogue, connected, described, external_catalogue

    settings = Settings()
    catalogue = external_catalogue(settings)
    check_catalogue(catalogue, may_migrate=True)
    if settings.portal_password is not None:
        with connected(catalogue.url, f"making {PORTAL_ROLE} needs CREATEROLE") as engine:
            ensure_reader(engine, PORTAL_ROLE, settings.portal_password.get_secret_value())
    print(f"{described(catalogue.url)} is up to date")
    if settings.portal_password is not None:
        print(f"{PORTAL_ROLE} may read it")


@contextmanager
def _analyst(*, may_start: bool) -> Iterator["URL"]:
    from db.settings.installation import Settings
    from deploy.stack import catalogue_alone
    from deploy.stack.databases import analyst_url
    from deploy.stack.home import Home

    with catalogue_alone(may_start=may_start) as found:
        yield analyst_url(found, Home(Settings().home))


def _run_psql(address: "URL", options: list[str]) -> int:
    from deploy.stack.databases import spelled
    from deploy.stack.postgres import postgres_binaries, present_binaries

    # Every user can read a command line, so the password goes by the environment.
    public = spelled(address._replace(password=None).difference_update_query(["sslpassword"]))
    environment = {**os.environ, "PGPASSWORD": str(address.password), "PGTZ": "UTC"}
    environment.pop("HYDROEST_DATABASE_URL", None)
    # For an external server, a psql of any version spares the fetch.
    psql = shutil.which("psql", path=present_binaries()) or str(postgres_binaries() / "psql")
    argv = [psql, f"--dbname={public}", "--set=ON_ERROR_STOP=1", *options]
    # Ctrl-C is psql's, to cancel a query. A handler, unlike SIG_IGN, is not inherited.
    previous = signal.signal(signal.SIGINT, lambda number, frame: None)
    try:
        status = subprocess.run(argv, env=environment).returncode
    finally:
        signal.signal(signal.SIGINT, previous)
    return status if status >= 0 else 128 - status
