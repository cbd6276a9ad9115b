"""Who does a run's scans, matches, mosaics and totals: this process, one at a time, unless it is given Dask."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from prefect import Task, task
from prefect.context import FlowRunContext
from prefect.states import State

from flows.runtime.report import Report, outcome_of


class Workers:
    """A step's `work` names no file on this machine and no secret, so that any worker can do it."""

    def submit(
        self, kind: str, title: str, work: Callable[[], Report], then: Callable[[Report], None]
    ) -> None:
        """`then` gets the step's report, here, by the time that `finish` returns. What `work` raises ends the run."""
        then(step_report(step_task(kind)(title, work, return_state=True)))
        forget_task_links()

    def finish(self) -> None:
        """Wait for every step so far. Here, none is left."""

    def lend(self, file: Path) -> str | None:
        """The key under which the workers find this file in the store, if they need one."""
        return None


THIS_PROCESS = Workers()


@task(task_run_name="{title}", persist_result=False)
def _step(title: str, work: Callable[[], Report]) -> State:
    return work().as_state()


@cache
def step_task(kind: str) -> Task[..., Any]:
    """Prefect's UI and Dask's dashboard group the steps by this name."""
    return _step.with_options(name=kind)


def forget_task_links() -> None:
    """Prefect keeps notes on every task, to link it to those that take its result. No step takes another's."""
    if run := FlowRunContext.get():
        run.run_results.clear()
        run.task_run_assets.clear()


def step_report(state: State) -> Report:
    outcome = outcome_of(state)
    if isinstance(outcome, BaseException):
        raise outcome
    return outcome
