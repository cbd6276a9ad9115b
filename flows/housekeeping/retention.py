"""Bound the disk: old products, Prefect's own history, and what killed runs left behind."""

import shutil
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from prefect import flow, get_client, get_run_logger
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import filters
from prefect.exceptions import ObjectNotFound
from prefect.states import State

from db.connection import catalogue
from db.errors import SetupError
from db.products.disk import GB, REMEDY, floor_problem, products_folder, shortfall_bytes
from db.products.retention import UPLOAD_GRACE, evict, remove_expired
from db.scores import fold_old_tallies
from db.settings.installation import Settings
from db.store import product_store
from flows.runtime.janitor import due_before, our_flows
from flows.runtime.report import Report
from flows.runtime.runs import FLOW_PREFIX, is_alive, reported
from flows.sources.cache import IN_USE_S
from flows.sources.nwp import download_cache
from flows.sources.settings import Configuration, load_configuration

# Its schedule, in units of `schedule.poll_seconds`.
EVERY_POLLS = 30

# Ours: longer than a download waits to be matched or scored again.
_STILL_WANTED_S = 3 * 3600


@flow(name=f"{FLOW_PREFIX}retention", flow_run_name="retention", persist_result=False)
def apply_retention() -> State:
    """Delete old products and flow runs, and keep a floor of free space. Lineage and statistics stay."""
    return reported("retention", _apply)


def _apply(report: Report) -> None:
    configuration, now = load_configuration(), datetime.now(UTC)
    retention = configuration.retention
    # First, because on a full disk the catalogue cannot be written until something has gone.
    for folder in Settings().scratch.glob("*"):
        with suppress(FileNotFoundError):
            if folder.stat().st_mtime < (now - UPLOAD_GRACE).timestamp():
                shutil.rmtree(folder, ignore_errors=True)
    _evict_downloads(configuration, report, spare_wanted=True)
    count, size_bytes = remove_expired(catalogue(), product_store(), retention, now)
    report.notes.append(f"removed the files of {count} products, {size_bytes / 1e9:.2f} GB")
    _evict_products(configuration, now, report)
    with get_client(sync_client=True) as client:
        report.notes.append(
            f"deleted {delete_runs(client, now - timedelta(days=retention.runs_days))} flow runs"
        )
    if folded := fold_old_tallies(catalogue(), now - timedelta(days=retention.tallies_days)):
        report.notes.append(f"folded the tallies of {folded} comparisons")


def require_room() -> None:
    """For a backfill, which writes far faster than retention runs, and must not push out the live products."""
    configuration = load_configuration()
    cache = download_cache(configuration)
    cache.evict(shortfall_bytes(cache.folder, configuration.retention))
    if problem := floor_problem(configuration.retention):
        raise SetupError(f"{problem}: free some space or lower that setting, and run this again to go on")


def _evict_downloads(configuration: Configuration, report: Report, *, spare_wanted: bool) -> None:
    """A file that matching still wants would be fetched twice. It goes at once only if the disk is nearly full."""
    cache, retention = download_cache(configuration), configuration.retention
    wanted_bytes = shortfall_bytes(cache.folder, retention)
    is_spared = spare_wanted and wanted_bytes < retention.min_free_gb * GB / 2
    if freed_bytes := cache.evict(wanted_bytes, _STILL_WANTED_S if is_spared else IN_USE_S):
        _warn(report, f"evicted downloads ({freed_bytes / GB:.2f} GB) to keep retention.min_free_gb")


def _evict_products(configuration: Configuration, now: datetime, report: Report) -> None:
    retention, folder = configuration.retention, products_folder()
    if folder is not None and (wanted_bytes := shortfall_bytes(folder, retention)):
        every = timedelta(seconds=EVERY_POLLS * configuration.schedule.poll_seconds)
        eviction = evict(catalogue(), product_store(), wanted_bytes, every, now)
        if eviction.evicted:
            _warn(report, f"evicted {eviction} to keep retention.min_free_gb")
        if eviction.is_rationed and shortfall_bytes(folder, retention):
            _warn(report, "kept the rest: evicting all that can be remade would not make room enough")
    _evict_downloads(configuration, report, spare_wanted=False)
    if problem := floor_problem(retention):
        _warn(report, f"{problem}: {REMEDY}")


def _warn(report: Report, text: str) -> None:
    get_run_logger().warning("%s", text)
    report.notes.append(text)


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
