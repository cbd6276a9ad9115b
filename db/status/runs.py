"""What has failed lately, and what an operator has paused."""

from collections.abc import Callable, Collection
from datetime import datetime
from typing import Any

from pydantic import BaseModel
from sqlalchemy import Engine, delete, func, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from db.ledger import ATTEMPTS_BEFORE_SET_ASIDE
from db.status.series import LOOK_BACK
from db.tables import Failure, Pause

# What has failed lately: runs, and files.

_FAILURES_LISTED, _FILES_NAMED = 20, 5


class FailureStatus(BaseModel):
    domain: str
    subject: str
    attempts: int
    reason: str
    last_at: datetime
    set_aside: bool

    @property
    def is_of_a_run(self) -> bool:
        return "://" not in self.subject

    @property
    def name(self) -> str:
        """Without its bucket, host or query, which may be private."""
        last = self.subject.partition("?")[0].rpartition("/")[2]
        return f"the matches of {last}" if self.subject.startswith("match://") else last


def recent_failures(session: Session, now: datetime) -> list[FailureStatus]:
    """Newest first. Runs are listed before files, and files that are set aside before others, up to a limit."""
    is_file = Failure.subject.contains("://")
    is_aside = is_file & (Failure.attempts >= ATTEMPTS_BEFORE_SET_ASIDE)
    # A first attempt with no reason is most likely still running.
    ended = Failure.reason.is_not(None) | (Failure.attempts > 1)
    query = select(Failure, is_aside).where(ended, Failure.last_at >= now - LOOK_BACK)
    query = query.order_by(is_file, is_aside.desc(), Failure.last_at.desc()).limit(_FAILURES_LISTED)
    listed = [
        FailureStatus(
            domain=failure.domain,
            subject=failure.subject,
            attempts=failure.attempts,
            reason=failure.reason or "an attempt ended without a result",
            last_at=failure.last_at,
            set_aside=set_aside,
        )
        for failure, set_aside in session.execute(query)
    ]
    return sorted(listed, key=lambda failure: failure.last_at, reverse=True)


def failure_problems(failures: list[FailureStatus]) -> list[str]:
    """A file that has failed once or twice is no problem yet."""
    runs = [f"{each.subject} failed: {each.reason}" for each in failures if each.is_of_a_run]
    files = [
        f"{each.domain} has set aside {each.subject}: {each.reason}" for each in failures if each.set_aside
    ]
    more = ["more files are set aside: see the last failures"] if len(files) > _FILES_NAMED else []
    return [*runs, *files[:_FILES_NAMED], *more]


# What an operator has paused in Prefect. The worker copies it here, because the portal cannot ask Prefect.


def paused_in_prefect(ask: Callable[[str, dict[str, Any]], Any]) -> list[str]:
    """Those of our deployments, schedules and work pools that are paused. `ask` posts to a path of Prefect's API."""
    deployments = ask("/deployments/filter", {"flows": {"name": {"like_": "hydroest-"}}})
    names = [
        each["name"]
        for each in deployments
        if each["paused"] or not all(one["active"] for one in _own_schedules(each["schedules"]))
    ]
    for pool in sorted({each["work_pool_name"] for each in deployments if each.get("work_pool_name")}):
        used = {each["work_queue_name"] for each in deployments if each["work_pool_name"] == pool}
        queues = ask(f"/work_pools/{pool}/queues/filter", {})
        [state] = ask("/work_pools/filter", {"work_pools": {"name": {"any_": [pool]}}})
        if state["is_paused"] or any(queue["is_paused"] for queue in queues if queue["name"] in used):
            names.insert(0, f"the work pool {pool}")
    return names


def _own_schedules(schedules: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Not those that an operator added, if ours can be told by its slug."""
    return [each for each in schedules if (each.get("slug") or "").startswith("hydroest-")] or schedules


def record_pauses(engine: Engine, names: Collection[str]) -> None:
    with engine.begin() as connection:
        connection.execute(delete(Pause).where(Pause.name.not_in(names)))
        for name in names:
            connection.execute(insert(Pause).values(name=name, since=func.now()).on_conflict_do_nothing())


def recorded_pauses(session: Session) -> list[str]:
    return list(session.scalars(select(Pause.name).order_by(Pause.name)))
