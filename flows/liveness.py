"""Tell a run that is alive from one whose process died, on any machine: each holds a lock in PostgreSQL."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from uuid import UUID

from prefect.runtime import flow_run
from sqlalchemy import func, select
from sqlalchemy.exc import SQLAlchemyError

from db.connection import catalogue

# Every flow's name starts so. On a shared Prefect server, no other run is touched.
FLOW_PREFIX = "hydroest-"


@contextmanager
def alive() -> Iterator[None]:
    connection = catalogue().connect().execution_options(isolation_level="AUTOCOMMIT")
    try:
        connection.execute(select(func.pg_advisory_lock_shared(_key(UUID(flow_run.id)))))
        yield
    finally:
        # Not back to the pool, where it would keep the lock.
        with suppress(SQLAlchemyError):
            connection.invalidate()
            connection.close()


def is_alive(run_id: UUID) -> bool:
    with catalogue().begin() as connection:
        return not connection.scalar(select(func.pg_try_advisory_xact_lock(_key(run_id))))


def _key(run_id: UUID) -> int:
    return run_id.int >> 65
