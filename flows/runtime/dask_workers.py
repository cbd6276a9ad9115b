"""Spread a run's steps over the workers of a Dask scheduler."""

import hashlib
import logging
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
from affine import Affine
from distributed import Future, KilledWorker
from obstore.exceptions import BaseError
from prefect import get_client, get_run_logger
from prefect.context import hydrated_context, serialize_context
from prefect_dask import DaskTaskRunner
from rasterio.errors import RasterioError
from sqlalchemy.exc import SQLAlchemyError

from db.connection import catalogue
from db.errors import SetupError
from db.settings.installation import Settings
from db.store import is_lent, lent, product_store
from flows.runtime.inputs import scratch_folder
from flows.runtime.report import Report, first_line, refuse_stored_results
from flows.runtime.workers import Workers, forget_task_links, step_report, step_task
from hecore.algorithms.table import ALGORITHMS
from hecore.processing.rate_maps import CODE_VERSION

# Prove that a worker runs this code on this catalogue and store. One that did not would publish what is not there.


def _source_digest() -> str:
    root = Path(__file__).parents[2]
    files = sorted(file for room in ("db", "flows", "hecore") for file in (root / room).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


# Commits share a version number. It is taken on import, because a worker outlives an upgrade of its files.
SOURCE_DIGEST = _source_digest()


class Installation(NamedTuple):
    """`token_key` names a one-cell raster that is in the run's catalogue and store alone."""

    versions: tuple[tuple[str, str], ...]
    token_key: str


@contextmanager
def this_installation() -> Iterator[Installation]:
    with scratch_folder() as folder:
        cell = {"width": 1, "height": 1, "count": 1, "dtype": "uint8", "transform": Affine.scale(2, -2)}
        with rasterio.open(folder / "token.tif", "w", **cell) as token:
            token.write(np.ones((1, 1, 1), np.uint8))
        with lent(catalogue(), product_store(), folder / "token.tif") as key:
            yield Installation(_versions(), key)


def admit(installation: Installation, prefect_settings: dict[str, Any]) -> None:
    """On a worker, outside any task. It reports to the run's Prefect server, at the run's own address for it."""
    _require_same(installation)
    with hydrated_context({"settings_context": prefect_settings}):
        with get_client(sync_client=True) as client:
            problem = client.api_healthcheck()
        if problem is not None:
            raise _refusal(f"cannot reach Prefect at the run's PREFECT_API_URL: {first_line(problem)}")


def checked(installation: Installation, work: Callable[[], Report]) -> Report:
    _require_same(installation)
    refuse_stored_results()
    return work()


@lru_cache(maxsize=4)
def _require_same(installation: Installation) -> None:
    own = dict(_versions())
    for name, wanted in installation.versions:
        if own.get(name) != wanted:
            raise _refusal(f"has {name} {own.get(name, 'missing')}, and the run has {wanted}")
    _require_catalogue(installation.token_key)
    _require_store(installation.token_key)


def _require_catalogue(token_key: str) -> None:
    try:
        is_same = is_lent(catalogue(), token_key)
    except (SetupError, SQLAlchemyError) as error:
        raise _refusal(f"cannot use the catalogue: {first_line(error)}") from None
    if not is_same:
        raise _refusal("has another catalogue: give it the run's HYDROEST_DATABASE_URL")


def _require_store(token_key: str) -> None:
    """obstore and GDAL each have variables of their own."""
    try:
        product_store().size_bytes(token_key)
    except FileNotFoundError:
        location = Settings().store_location
        raise _refusal(f"has another store, {location}: give it the run's HYDROEST_STORE_URL") from None
    except (SetupError, BaseError, OSError) as error:
        raise _refusal(f"cannot use the store: {first_line(error)}") from None
    try:
        rasterio.open(product_store().gdal_path(token_key)).close()
    except RasterioError as error:
        raise _refusal(
            f"cannot read the store through GDAL, as AWS_S3_ENDPOINT names it: {first_line(error)}"
        ) from None


def _versions() -> tuple[tuple[str, str], ...]:
    algorithms = ((f"the algorithm {name}", str(chosen.version)) for name, chosen in ALGORITHMS.items())
    packages = ("hydro-estimator", CODE_VERSION), ("prefect", version("prefect"))
    return *packages, *algorithms, ("source files that hash to", SOURCE_DIGEST)


def _refusal(cause: str) -> SetupError:
    return SetupError(f"the Dask worker on {socket.gethostname()} with the home {Settings().home} {cause}")


logger = logging.getLogger(__name__)

# All are ours. With a second step queued for each thread, none waits for this process.
_STEPS_A_THREAD = 2
_POLL_S, _COUNT_WORKERS_S = 0.02, 2
CONNECT_S, ANSWER_S, NO_WORKERS_S = 10, 120, 600


class _Step(NamedTuple):
    title: str
    future: Future
    then: Callable[[Report], None]


@contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    """Leaving it cancels the steps that have not begun. One that has begun publishes whole, or not at all."""
    with ExitStack() as held:
        runner = held.enter_context(DaskTaskRunner(address=address, client_kwargs={"timeout": CONNECT_S}))
        try:
            _ = runner.client
        except OSError as error:
            raise SetupError(f"no Dask scheduler answers at {address} within {CONNECT_S} s") from error
        workers = _DaskWorkers(runner, held.enter_context(this_installation()), held)
        workers.refuse_strangers()
        yield workers


class _DaskWorkers(Workers):
    def __init__(self, runner: DaskTaskRunner, installation: Installation, held: ExitStack) -> None:
        self._runner, self._installation, self._held = runner, installation, held
        self._under_way: list[_Step] = []
        self._threads, self._next_count = 0, 0.0

    def submit(
        self, kind: str, title: str, work: Callable[[], Report], then: Callable[[Report], None]
    ) -> None:
        self._wait_until(lambda: len(self._under_way) < _STEPS_A_THREAD * self._threads)
        parameters = {"title": title, "work": partial(checked, self._installation, work)}
        future = self._runner.submit(step_task(kind), parameters)
        self._under_way.append(_Step(title, future.wrapped_future, then))
        forget_task_links()

    def finish(self) -> None:
        self._wait_until(lambda: not self._under_way)

    def lend(self, file: Path) -> str:
        return self._held.enter_context(lent(catalogue(), product_store(), file))

    def refuse_strangers(self) -> None:
        """Before any work. A worker that joins later is checked by its first step."""
        settings = serialize_context()["settings_context"]
        with self._scheduler():
            answers = self._runner.client.run(
                admit, self._installation, settings, on_error="return", callback_timeout=ANSWER_S
            )
        for worker, answer in sorted(answers.items()):
            if isinstance(answer, SetupError):
                raise answer
            if isinstance(answer, Exception) and not isinstance(answer, OSError):  # else it has just left
                raise SetupError(f"the Dask worker at {worker} cannot run hydroest: {first_line(answer)}")

    def _wait_until(self, is_met: Callable[[], bool]) -> None:
        while True:
            self._count_workers()
            for step in [step for step in self._under_way if step.future.done()]:
                self._collect(step)
            if is_met():
                return
            time.sleep(_POLL_S)

    def _collect(self, step: _Step) -> None:
        if step.future.cancelled():
            raise self._lost()
        try:
            state = step.future.result(timeout=_COUNT_WORKERS_S)
        except TimeoutError:  # its worker has just died with it, and another will do it again
            return
        except KilledWorker:
            report = Report(
                failed=[f"{step.title}: each Dask worker that tried it died, perhaps for want of memory"]
            )
        else:
            report = step_report(state)
        self._under_way.remove(step)
        step.then(report)

    def _count_workers(self) -> None:
        """Waits, and says so, while there is none."""
        started, address = time.monotonic(), self._runner.address
        if started < self._next_count:
            return
        if not self._ask_for_threads():
            waiting = f"The Dask scheduler at {address} has no worker: waiting up to {NO_WORKERS_S} s for one"
            for log in (logger, get_run_logger()):
                log.warning("%s", waiting)
            while not self._ask_for_threads():
                if time.monotonic() - started > NO_WORKERS_S:
                    raise SetupError(f"the Dask scheduler at {address} had no worker for {NO_WORKERS_S} s")
                time.sleep(10 * _POLL_S)
        self._next_count = time.monotonic() + _COUNT_WORKERS_S

    def _ask_for_threads(self) -> int:
        if self._runner.client.status != "running":
            raise self._lost()
        with self._scheduler():
            self._threads = sum(self._runner.client.nthreads(callback_timeout=ANSWER_S).values())
        return self._threads

    @contextmanager
    def _scheduler(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._lost() from error

    def _lost(self) -> SetupError:
        return SetupError(
            f"the Dask scheduler at {self._runner.address} stopped answering: run again to resume"
        )
