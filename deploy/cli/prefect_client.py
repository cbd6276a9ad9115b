"""Run flows inside a command."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

_FLUSH_TIMEOUT_S = 20


@contextmanager
def flows_in_this_process() -> Iterator[None]:
    """A run's log goes to the Prefect UI, tracebacks and all; the terminal gets the command's own lines."""
    from prefect import flow  # noqa: F401  (sets up Prefect's logging)

    from flows.stored_results import refuse_stored_results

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
