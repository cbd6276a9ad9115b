"""What every run that an operator sees has in common: a report, artifacts, and a note of its failure."""

import base64
import io
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from uuid import UUID

from prefect import get_run_logger
from prefect.artifacts import create_image_artifact, create_table_artifact
from prefect.runtime import flow_run
from prefect.states import State
from sqlalchemy import func, select
from sqlalchemy.exc import SQLAlchemyError

from db.calibrations import record_algorithms
from db.connection import catalogue
from db.errors import SetupError
from db.ledger import begin_attempt, end_attempt
from db.products.publishing import series_label
from db.products.queries import find_product, lineage
from db.store import product_store
from db.tables import Product
from flows.runtime.inputs import scratch_folder
from flows.runtime.report import Report, first_line
from flows.sources.settings import load_configuration
from hecore.algorithms.table import ALGORITHMS
from hecore.times import iso

# What a run leaves in the Prefect UI: a map of its newest product, and each product's inputs and latency.

_ROWS = 50
_MAP_PX = 1100


def leave_artifacts(name: str, report: Report) -> None:
    """A run that had nothing to do leaves none: its state says so."""
    key = artifact_key(name)
    found = (find_product(catalogue(), product_id) for product_id in report.product_ids[:_ROWS])
    products = [product for product in found if product is not None and product.removed_at is None]
    if products:
        create_table_artifact([_row(product) for product in products], f"{key}-products", report.summary)
        newest = max(
            products,
            key=lambda product: (product.valid_cells > 0, product.reference_time, product.period_hours),
        )
        create_image_artifact(_map_address(newest), f"{key}-map", f"Product {newest.id}")
    remarks = {
        "failed": report.failed,
        "skipped": report.all_skipped,
        "scored": report.scored,
        "matched": report.matched,
        "calibrated": report.calibrated,
        "done": report.notes,
    }
    if rows := [{"outcome": outcome, "what": line} for outcome, lines in remarks.items() for line in lines][
        :_ROWS
    ]:
        create_table_artifact(rows, f"{key}-remarks", report.summary)


def _row(product: Product) -> dict[str, object]:
    inputs = lineage(catalogue(), product)
    files = ", ".join(Path(source.uri).name for _, source in inputs.sources)
    return {
        "product": product.id,
        "what": f"{product.algorithm} {series_label(product)}",
        "time": iso(product.time),
        "latency_s": round((product.published_at - product.end_time).total_seconds()),
        "inputs": files or f"{len(inputs.parents)} products",
    }


def _map_address(product: Product) -> str:
    from hecore.formats.cog import read_preview
    from hecore.maps.quicklook import draw_quicklook

    with scratch_folder() as folder:
        draw_quicklook(
            read_preview(product_store().gdal_path(product.store_key), _MAP_PX), folder / "map.png"
        )
        return picture_address(folder / "map.png")


def artifact_key(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")


def picture_address(png: Path) -> str:
    """The picture itself, so that it shows wherever the Prefect UI is opened, and outlasts its file."""
    from PIL import Image

    with Image.open(png) as picture:
        picture.save(small := io.BytesIO(), "WEBP", quality=70, method=2)
    return f"data:image/webp;base64,{base64.b64encode(small.getvalue()).decode()}"


# Tell a run that is alive from one whose process died, on any machine: each holds a lock in PostgreSQL.

# Every flow's name starts so. On a shared Prefect server, no other run is touched.
FLOW_PREFIX = "hydroest-"


@contextmanager
def alive() -> Iterator[None]:
    declare_algorithms()
    connection = catalogue().connect().execution_options(isolation_level="AUTOCOMMIT")
    try:
        connection.execute(select(func.pg_advisory_lock_shared(_key(UUID(flow_run.id)))))
        yield
    finally:
        # Not back to the pool, where it would keep the lock.
        with suppress(SQLAlchemyError):
            connection.invalidate()
            connection.close()


def declare_algorithms() -> None:
    """For the status, which the portal reads without loading any algorithm."""
    record_algorithms(catalogue(), {name: each.needs_calibration for name, each in ALGORITHMS.items()})


def is_alive(run_id: UUID) -> bool:
    with catalogue().begin() as connection:
        return not connection.scalar(select(func.pg_try_advisory_xact_lock(_key(run_id))))


def _key(run_id: UUID) -> int:
    return run_id.int >> 65


# A long catch-up is cut into runs of this length, so that a pause takes effect.
RUN_BUDGET_S = 600


def reported(
    name: str, work: Callable[[Report], None], *, scheduled: bool = True, any_failure: bool = False
) -> State:
    """Do the work, and end in a state that says why.

    `status` names a scheduled flow that broke off until it next runs through. With `any_failure` it also names
    one that failed in part, for a flow that has no other place to record that. A custom run for a past period,
    or for a domain that has no schedule, neither leaves a failure nor clears one.
    """
    report, reason = Report(), None
    with ExitStack() as held:
        try:
            held.enter_context(alive())
            work(report)
        except Exception as error:
            reason = first_line(error)
            get_run_logger().exception("%s", reason)
            report.failed.insert(0, reason)
        if any_failure and report.failed:
            reason = report.failed[0]
        # The catalogue may be the very thing that failed.
        with suppress(SQLAlchemyError):
            if scheduled and _is_a_schedules_work():
                if reason is not None:
                    begin_attempt(catalogue(), "", name)
                end_attempt(catalogue(), "", name, reason)
        try:
            leave_artifacts(name, report)
        except Exception as error:  # a picture is not worth a run's report
            get_run_logger().warning("No artifacts: %s", first_line(error))
    return report.as_state()


def _is_a_schedules_work() -> bool:
    """No later run would clear the failure of any other."""
    asked = flow_run.parameters
    if asked.get("start") or asked.get("end"):
        return False
    try:
        return "domain" not in asked or asked["domain"] in load_configuration().domains
    except SetupError:  # which is then the failure
        return True
