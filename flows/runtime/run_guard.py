"""Prefect says which of our flows to run, and with what plain values. It never supplies code.

Left to itself, it would run any command, script or pickle that someone with its login had stored there.
"""

from typing import Any

from prefect import Flow
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import DeploymentResponse

from db.settings.installation import Settings
from flows.runtime.deployments import DEPLOYED_FLOWS, entrypoint_of

# Prefect's forms may fill these in. They start nothing, and the worker ignores them.
_HARMLESS_JOB_VARIABLES = {"name", "labels", "stream_output"}


class RefusedRunError(Exception):
    """The message goes into the run's state."""


def permitted_flow(run: FlowRun, deployment: DeploymentResponse | None) -> Flow:
    """The flow that a worker may run for this, from our own table: nothing is imported by a name that Prefect holds."""
    if deployment is None:
        raise RefusedRunError("it belongs to no deployment")
    for owner, variables in (("it", run.job_variables), ("its deployment", deployment.job_variables)):
        if named := sorted(
            {name for name, value in (variables or {}).items() if value} - _HARMLESS_JOB_VARIABLES
        ):
            raise RefusedRunError(
                f"{owner} sets job variables ({', '.join(named)}), and a run cannot choose its command, "
                "environment or folder. Set variables for hydroest up or hydroest worker"
            )
    if deployment.pull_steps or deployment.storage_document_id:
        raise RefusedRunError("its deployment fetches code, by pull steps or from storage")
    flow = next((each for each in DEPLOYED_FLOWS if entrypoint_of(each) == deployment.entrypoint), None)
    if flow is None:
        raise RefusedRunError("its deployment's entrypoint is not one of hydroest's flows")
    _require_plain(run.parameters)
    return flow


def _require_plain(parameters: dict[str, Any]) -> None:
    for name, value in parameters.items():
        # Prefect would build a stored block from {"$ref": ...}.
        if isinstance(value, dict | list):
            raise RefusedRunError(f"its parameter {name} is not a plain value")
    # A scheduler answers in pickles, so it can run any code in its client.
    if (given := parameters.get("dask")) and _bare(str(given)) != _bare(Settings().dask_address or ""):
        raise RefusedRunError(
            "its parameter dask names another scheduler than the worker's HYDROEST_DASK_ADDRESS. "
            "Set that, or use hydroest backfill --dask"
        )


def _bare(address: str) -> str:
    return address.strip().removeprefix("tcp://").rstrip("/")
