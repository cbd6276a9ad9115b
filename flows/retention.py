"""Bound the disk: old products, Prefect's own history, and what killed runs left behind."""

import shutil
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from prefect import flow, get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import filters
from prefect.exceptions import ObjectNotFound
from prefect.states import State

from db.configuration_file import load_configuration
from db.connection import catalogue
from db.retention import UPLOAD_GRACE, remove_expired
from db.settings import Settings
from db.store import product_store
from db.validation import fold_old_tallies
from flows.janitor import due_before, our_flows
from flows.liveness import FLOW_PREFIX, is_alive
from flows.report import Report
from flows.runs import reported


@flow(name=f"{FLOW_PREFIX}retention", flow_run_name="retention", persist_result=False)
def apply_retention() -> State:
    """Delete the files of old products, and old flow runs. Lineage and statistics stay."""
    return reported("retention", _apply)


def _apply(report: Report) -> None:
    retention, now = load_configuration().retention, datetime.now(UTC)
    # First, because on a full disk the catalogue cannot be written until something has gone.
    for folder in Settings().scratch.glob("*"):
        with suppress(FileNotFoundError):
            if folder.stat().st_mtime < (now - UPLOAD_GRACE).timestamp():
                shutil.rmtree(folder, ignore_errors=True)
    count, size_bytes = remove_expired(catalogue(), product_store(), retention, now)
    report.notes.append(f"removed the files of {count} products, {size_bytes / 1e9:.2f} GB")
    with get_client(sync_client=True) as client:
        report.notes.append(
            f"deleted {delete_runs(client, now - timedelta(days=retention.runs_days))} flow runs"
        )
    if folded := fold_old_tallies(catalogue(), now - timedelta(days=retention.tallies_days)):
        report.notes.append(f"folded the tallies of {folded} comparisons")


def delete_runs(client: SyncPrefectClient, before: datetime) -> int:
    """Our runs that were due before this time, with their logs and artifacts."""
    old = filters.FlowRunFilter(expected_start_time=due_before(before))
    count, ours = 0, our_flows(client)
    while runs := [
        run for run in client.read_flow_runs(flow_filter=ours, flow_run_filter=old) if not is_alive(run.id)
    ]:
        of_runs = filters.ArtifactFilter(
            flow_run_id=filters.ArtifactFilterFlowRunId(any_=[run.id for run in runs])
        )
        while artifacts := client.read_artifacts(artifact_filter=of_runs, limit=20):
            for artifact in artifacts:
                client.delete_artifact(artifact.id)
        for run in runs:
            with suppress(ObjectNotFound):
                client.delete_flow_run(run.id)
        count += len(runs)
    return count
