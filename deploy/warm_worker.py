"""Prefect's process worker, but each run is forked from a process that has already imported the flows.

The imports take longer than most runs. A run is still a process of its own, so a crash or a leak ends with it.
Unlike Prefect's, it starts our flows alone, and in one way: see `flows.runtime.run_guard`.
"""

import abc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing.process import BaseProcess
from typing import Any, Self, TypeVar
from uuid import UUID

import anyio
import httpx
from anyio.abc import TaskStatus
from prefect import get_client
from prefect.client.schemas.objects import FlowRun
from prefect.engine import handle_engine_signals
from prefect.exceptions import ObjectNotFound
from prefect.flow_engine import run_flow
from prefect.logging.loggers import flow_run_logger
from prefect.states import Cancelled, Failed
from prefect.workers.process import ProcessJobConfiguration, ProcessWorker, ProcessWorkerResult

# A run does not outlive its worker, which alone could cancel it.

STOP_WITHIN_S = 10.0


def end_with_parent() -> None:
    """In a process that `multiprocessing` started. It works through a fork server, unlike Linux's death signal."""
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(STOP_WITHIN_S)
        os.kill(os.getpid(), signal.SIGKILL)

    threading.Thread(target=watch, name="parent watch", daemon=True).start()


# macOS's system libraries do not survive a fork.
_PROCESSES = multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn")
_PROCESSES.set_forkserver_preload(["deploy.warm_imports"])
_CHECK_FOR_CANCELLING_S = 3.0
T = TypeVar("T")


def in_warm_process(work: Callable[[], T]) -> T:
    """So that the caller need not hold the flows' imports too."""
    with ProcessPoolExecutor(1, _PROCESSES, initializer=end_with_parent) as pool:
        return pool.submit(work).result()


class _OwnConfiguration(ProcessJobConfiguration):
    @classmethod
    async def from_template_and_values(cls, *from_prefect: Any, **more: Any) -> Self:
        """Neither the pool's template nor any job variable is read."""
        return cls()


# Prefect does not register an ABC's direct subclass, which would take the name `process` from its own worker.
class WarmWorker(ProcessWorker, abc.ABC):
    job_configuration = _OwnConfiguration

    async def run(
        self,
        flow_run: FlowRun,
        configuration: ProcessJobConfiguration,
        task_status: TaskStatus[int] | None = None,
    ) -> ProcessWorkerResult:
        process = _PROCESSES.Process(target=_run_engine, args=(flow_run.id, configuration.env))  # type: ignore[attr-defined]
        await anyio.to_thread.run_sync(process.start)
        try:
            if task_status is not None:
                task_status.started(process.pid)
            is_cancelled = await self._ends_by_cancelling(process, flow_run)
        finally:
            with anyio.CancelScope(shield=True):
                await _stop(process)
        if is_cancelled:
            await self.client.set_flow_run_state(flow_run.id, Cancelled(message="Stopped on request."), True)
        return ProcessWorkerResult(
            status_code=0 if is_cancelled else process.exitcode, identifier=str(process.pid)
        )

    async def _ends_by_cancelling(self, process: BaseProcess, flow_run: FlowRun) -> bool:
        has_ended = False
        while not has_ended:
            has_ended = await _ends_within(process, _CHECK_FOR_CANCELLING_S)
            # The server may be restarting.
            with suppress(httpx.HTTPError, ObjectNotFound):
                state = (await self.client.read_flow_run(flow_run.id)).state
                if state is not None and (state.is_cancelling() or state.is_cancelled()):
                    return True
        return False


def _run_engine(run_id: UUID, variables: Mapping[str, str | None]) -> None:
    from flows.runtime.report import refuse_stored_results
    from flows.runtime.run_guard import RefusedRunError, permitted_flow

    end_with_parent()
    os.environ.update({name: value for name, value in variables.items() if value is not None})
    refuse_stored_results()
    with handle_engine_signals(run_id):
        with get_client(sync_client=True) as client:
            # Read once, so that what is checked is what runs.
            run = client.read_flow_run(run_id)
            deployment = client.read_deployment(run.deployment_id) if run.deployment_id else None
            try:
                flow = permitted_flow(run, deployment)
            except RefusedRunError as error:
                message = f"The worker refused this run: {error}."
                flow_run_logger(run).error("%s", message)
                client.set_flow_run_state(run_id, Failed(name="Refused", message=message), force=True)
                return
        run_flow(flow, flow_run=run, return_type="state")


async def _ends_within(process: BaseProcess, seconds: float) -> bool:
    with anyio.move_on_after(seconds):
        await anyio.wait_readable(process.sentinel)
    return not process.is_alive()


async def _stop(process: BaseProcess) -> None:
    """Ask, then insist."""
    if process.is_alive():
        process.terminate()
        if not await _ends_within(process, STOP_WITHIN_S):
            process.kill()
    await anyio.to_thread.run_sync(process.join)
