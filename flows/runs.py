"""What every run that an operator sees has in common: a report, artifacts, and a note of its failure."""

from collections.abc import Callable
from contextlib import suppress

from prefect import get_run_logger
from prefect.states import State
from sqlalchemy.exc import SQLAlchemyError

from db.connection import catalogue
from db.failures import begin_attempt, end_attempt
from flows.artifacts import leave_artifacts
from flows.liveness import alive
from flows.report import Report, first_line

# A long catch-up is cut into runs of this length, so that a pause takes effect.
RUN_BUDGET_S = 600


def reported(name: str, work: Callable[[Report], None], *, scheduled: bool = True) -> State:
    """Do the work, and end in a state that says why. `status` names a scheduled flow until it next runs through."""
    report, reason = Report(), None
    try:
        with alive():
            work(report)
    except Exception as error:
        reason = first_line(error)
        get_run_logger().exception("%s", reason)
        report.failed.insert(0, reason)
    # The catalogue may be the very thing that failed.
    with suppress(SQLAlchemyError):
        if scheduled:
            if reason is not None:
                begin_attempt(catalogue(), "", name)
            end_attempt(catalogue(), "", name, reason)
        leave_artifacts(name, report)
    return report.as_state()
