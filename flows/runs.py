"""What every run that an operator sees has in common: a report, artifacts, and a note of its failure."""

from collections.abc import Callable
from contextlib import ExitStack, suppress

from prefect import get_run_logger
from prefect.runtime import flow_run
from prefect.states import State
from sqlalchemy.exc import SQLAlchemyError

from db.configuration_file import load_configuration
from db.connection import catalogue
from db.errors import SetupError
from db.failures import begin_attempt, end_attempt
from flows.artifacts import leave_artifacts
from flows.liveness import alive
from flows.report import Report, first_line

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
