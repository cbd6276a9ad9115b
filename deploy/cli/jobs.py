"""Commands that run one flow to its end, on the home's servers."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from deploy.cli.gauge_flags import takes_gauge_flags
from deploy.cli.outputs import one_line, say_error
from hecore.errors import InputError
from hecore.files import files_under, with_utf8_name

if TYPE_CHECKING:
    from prefect.states import State

    from hecore.formats.gauges import GaugeOptions


_FLUSH_TIMEOUT_S = 20


@contextmanager
def flows_in_this_process() -> Iterator[None]:
    """A run's log goes to the Prefect UI, tracebacks and all; the terminal gets the command's own lines."""
    from prefect import flow  # noqa: F401  (sets up Prefect's logging)

    from flows.runtime.report import refuse_stored_results

    refuse_stored_results()
    logging.getLogger().handlers = [logging.NullHandler()]
    try:
        yield
    finally:
        flush()


def flush() -> None:
    """Logs and events are sent in the background, and the server may be about to stop."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (APILogWorker, EventsWorker):
        worker.drain_all(timeout=_FLUSH_TIMEOUT_S, at_exit=False)


@takes_gauge_flags
def ingest(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Searched to any depth.")],
    algorithm: Annotated[
        list[str] | None, typer.Option(help="he unless given. Repeat it for several.")
    ] = None,
    calibration: Annotated[
        list[Path] | None, typer.Option(help="A calibration for its algorithm, in place of the flows' own.")
    ] = None,
    *,
    gauges: "GaugeOptions",
) -> None:
    """Publish every scan in a folder, with their totals, and score them against the references in it."""
    from deploy.stack import joined_or_started
    from hecore.algorithms.table import algorithm_named
    from hecore.retrieval.calibration_file import load_calibration

    # Mistakes are refused before the servers take their time to start.
    files_under(folder)
    calibrated = [load_calibration(path).algorithm for path in calibration or ()]
    if len(set(calibrated)) < len(calibrated):
        raise InputError("--calibration names two files for one algorithm")
    algorithms = list(
        dict.fromkeys(algorithm_named(name).name for name in [*(algorithm or ()), *calibrated] or ["he"])
    )
    with joined_or_started():
        run_ingest(folder, algorithms, gauges, calibration or ())


def backfill(
    start: Annotated[str, typer.Option(help="UTC, as 2024-09-26T18:00Z.")],
    end: Annotated[str, typer.Option(help="The scan that starts in this minute is included.")],
    bbox: Annotated[str | None, typer.Option(metavar="W,S,E,N", help="Only this box, in degrees.")] = None,
    domain: Annotated[str | None, typer.Option(help="One domain of hydroest.toml, and not all.")] = None,
    dask: Annotated[
        str | None,
        typer.Option(metavar="tcp://HOST:8786", help="A Dask scheduler. By default, HYDROEST_DASK_ADDRESS."),
    ] = None,
) -> None:
    """Publish a past period from NOAA's archive. Run it again to resume, or to reprocess."""
    from deploy.stack import joined_or_started, running
    from flows.domains import backfill_domains, checked_configuration, checked_period, dask_address

    period = checked_period(start, end)
    with running():  # whose settings, if it is, are the ones that count
        backfill_domains(checked_configuration(), domain, bbox)
        dask_address(dask)
    with joined_or_started(), flows_in_this_process():
        from flows.rates.backfill import backfill as backfill_flow

        _conclude(backfill_flow(*period, domain, bbox, dask, return_state=True))


def run_ingest(
    folder: Path,
    algorithms: Sequence[str],
    gauges: "GaugeOptions | None" = None,
    calibrations: Sequence[Path] = (),
) -> None:
    with flows_in_this_process():
        from flows.rates.ingest import ingest_folder

        files = [with_utf8_name(path.resolve()) for path in calibrations]
        resolved = with_utf8_name(folder.resolve())
        _conclude(ingest_folder(resolved, list(algorithms), gauges, files, return_state=True))


def _conclude(state: "State") -> None:
    from flows.runtime.report import report_of

    report = report_of(state)
    for outcome, lines in (
        ("matched", report.matched),
        ("calibrated", report.calibrated),
        ("published", report.published),
        ("scored", report.scored),
        ("skipped", report.all_skipped),
    ):
        for line in lines:
            print(outcome, one_line(line))
    print(report.summary, flush=True)
    for line in report.failed:
        say_error(line)
    if report.failed:
        raise typer.Exit(1)
