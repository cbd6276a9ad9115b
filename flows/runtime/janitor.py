"""Clear up after runs that died or hang, and note what is paused.

A run that keeps its concurrency slot would cancel all after it.
"""

import logging
import time
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any, cast

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import filters
from prefect.client.schemas.actions import GlobalConcurrencyLimitUpdate
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelling, Crashed

from db.connection import catalogue
from db.status.runs import paused_in_prefect, record_pauses
from flows.runtime.runs import FLOW_PREFIX, is_alive

logger = logging.getLogger(__name__)

# How long a run may be in a state before it must hold its lock. A pending one is still importing.
_GRACE = {
    StateType.PENDING: timedelta(minutes=1),
    StateType.RUNNING: timedelta(seconds=20),
    StateType.CANCELLING: timedelta(minutes=1),
}
# A run that ends well lets go of its lock just before it says so.
_ENDING_S = 3
# Six times the budget of a scheduled run.
_HANGS_AFTER = timedelta(hours=1)
# Any run does the work of all that were missed.
_MISSED_AFTER = timedelta(minutes=2)


def our_flows(client: SyncPrefectClient) -> filters.FlowFilter:
    like = filters.FlowFilter(name=filters.FlowFilterName(like_=FLOW_PREFIX))
    ids = [flow.id for flow in client.read_flows(flow_filter=like) if flow.name.startswith(FLOW_PREFIX)]
    return filters.FlowFilter(id=filters.FlowFilterId(any_=ids))


def due_before(moment: datetime) -> filters.FlowRunFilterExpectedStartTime:
    return filters.FlowRunFilterExpectedStartTime.model_validate({"before_": moment})


def tidy_up(client: SyncPrefectClient, now: datetime, worker_started: datetime) -> None:
    ours, lockless = our_flows(client), []
    for run in _runs(client, ours, list(_GRACE)):
        assert run.state is not None
        since = run.state.timestamp
        if is_alive(run.id):
            if run.state.is_running() and now - since > _HANGS_AFTER and _keeps_a_schedule_out(client, run):
                client.set_flow_run_state(run.id, Cancelling(message="It ran for over an hour."), force=True)
        # A worker that has just restarted need not wait for its old runs. A pending one may be another worker's.
        elif now - since > _GRACE[run.state.type] or (
            run.deployment_id and run.state.is_running() and since < worker_started
        ):
            lockless.append(run)
    if lockless:
        time.sleep(_ENDING_S)
    for run in lockless:
        if client.read_flow_run(run.id).state_id == run.state_id and not is_alive(run.id):
            logger.warning("%s lost its process", run.name)
            message = "Its process ended, or lost the database. The next run makes what it left."
            client.set_flow_run_state(run.id, Crashed(message=message), force=True)
    _free_slots(client, ours)
    for run in _runs(client, ours, [StateType.SCHEDULED], due_before(now - _MISSED_AFTER)):
        if run.auto_scheduled and not run.run_count:
            with suppress(ObjectNotFound):
                client.delete_flow_run(run.id)
    paused = paused_in_prefect(lambda path, body: client.request("POST", cast(Any, path), json=body).json())
    record_pauses(catalogue(), paused)


def _keeps_a_schedule_out(client: SyncPrefectClient, run: FlowRun) -> bool:
    """As an operator's own run of a scheduled deployment does too."""
    if run.auto_scheduled or run.deployment_id is None:
        return run.auto_scheduled
    return bool(client.read_deployment(run.deployment_id).schedules)


def _free_slots(client: SyncPrefectClient, ours: filters.FlowFilter) -> None:
    """The server keeps its leases in memory: after it restarts, nothing else gives their slots back."""
    deployments = client.read_deployments(flow_filter=ours)
    busy = {run.deployment_id for run in _runs(client, ours, list(_GRACE))}
    for deployment in deployments:
        limit = deployment.global_concurrency_limit
        if limit is not None and limit.active_slots and deployment.id not in busy:
            client.update_global_concurrency_limit(limit.name, GlobalConcurrencyLimitUpdate(active_slots=0))


def _runs(
    client: SyncPrefectClient,
    ours: filters.FlowFilter,
    states: list[StateType],
    due: filters.FlowRunFilterExpectedStartTime | None = None,
) -> list[FlowRun]:
    state = filters.FlowRunFilterState(type=filters.FlowRunFilterStateType(any_=states))
    return client.read_flow_runs(
        flow_filter=ours, flow_run_filter=filters.FlowRunFilter(state=state, expected_start_time=due)
    )
