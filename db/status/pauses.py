"""What an operator has paused in Prefect. The worker copies it here, because the portal cannot ask Prefect."""

from collections.abc import Callable, Collection
from typing import Any

from sqlalchemy import Engine, delete, func, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from db.tables import Pause


def paused_in_prefect(ask: Callable[[str, dict[str, Any]], Any]) -> list[str]:
    """Our deployments that start no runs, and their work pool and queue. `ask` posts to a path of Prefect's API."""
    deployments = ask("/deployments/filter", {"flows": {"name": {"like_": "hydroest-"}}})
    names = [
        each["name"]
        for each in deployments
        if each["paused"] or (each["schedules"] and not any(one["active"] for one in each["schedules"]))
    ]
    for pool in sorted({each["work_pool_name"] for each in deployments if each.get("work_pool_name")}):
        used = {each["work_queue_name"] for each in deployments if each["work_pool_name"] == pool}
        queues = ask(f"/work_pools/{pool}/queues/filter", {})
        [state] = ask("/work_pools/filter", {"work_pools": {"name": {"any_": [pool]}}})
        if state["is_paused"] or any(queue["is_paused"] for queue in queues if queue["name"] in used):
            names.insert(0, f"the work pool {pool}")
    return names


def record_pauses(engine: Engine, names: Collection[str]) -> None:
    with engine.begin() as connection:
        connection.execute(delete(Pause).where(Pause.name.not_in(names)))
        for name in names:
            connection.execute(insert(Pause).values(name=name, since=func.now()).on_conflict_do_nothing())


def recorded_pauses(session: Session) -> list[str]:
    return list(session.scalars(select(Pause.name).order_by(Pause.name)))
