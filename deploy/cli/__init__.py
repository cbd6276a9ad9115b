"""The `hydroest` command. Each command imports Prefect, Django or numba only when it runs."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from db.errors import SetupError
from deploy.cli import (
    ablate,
    accumulate,
    calibrate,
    calibrations,
    database,
    jobs,
    retrieve,
    servers,
    status,
    validate,
)
from deploy.cli.outputs import report_on_stderr, say_error
from hecore.errors import InputError
from hecore.files import give_matplotlib_a_folder

app = typer.Typer(
    help="Rainfall from geostationary satellites, minutes after the scan.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"]},
)
for command in (
    servers.demo,
    status.check,
    servers.up,
    servers.worker,
    servers.portal,
    status.status,
    database.backup,
    database.restore,
    jobs.ingest,
    jobs.backfill,
    retrieve.retrieve,
    accumulate.accumulate,
    validate.validate,
    calibrate.calibrate,
    ablate.ablate,
    status.inspect,
):
    app.command()(command)
app.add_typer(calibrations.app, name="calibrations")
app.add_typer(database.app, name="db")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"hydroest {version('hydro-estimator')}")
        raise typer.Exit


@app.callback()
def _common_flags(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:

    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")  # an ASCII locale has no degree sign
    report_on_stderr()
    give_matplotlib_a_folder()
    # The libraries make a million objects that live to the end: collecting them costs most of a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="hydroest")
    except (InputError, SetupError) as error:
        say_error(str(error))
        sys.exit(2)
