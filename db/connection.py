"""Connections to the catalogue."""

from functools import cache

import psycopg
from sqlalchemy import Connection, Engine, create_engine, make_url

from db.errors import SetupError
from db.settings.installation import Settings


@cache
def engine_for(url: str, *, read_only: bool = False) -> Engine:
    """One pool for each `postgresql://` address. It survives a restart of the server."""
    options = "-c timezone=UTC" + (" -c default_transaction_read_only=on" if read_only else "")
    return create_engine(
        make_url(url).set(drivername="postgresql+psycopg"),
        pool_pre_ping=True,
        # One for each of the portal's threads: past this size, each use opens and closes a connection.
        pool_size=14 if read_only else 5,
        connect_args={"options": options, "connect_timeout": 10},
    )


def driver_of(connection: Connection) -> psycopg.Connection:
    """For COPY, and for statements whose names must be quoted. It shares the connection's transaction."""
    driver = connection.connection.driver_connection
    assert driver is not None
    return driver


def catalogue(*, read_only: bool = False) -> Engine:
    """The catalogue at `HYDROEST_DATABASE_URL`, which the stack sets for all that it starts or joins."""
    url = Settings().database_url
    if url is None:
        raise SetupError("HYDROEST_DATABASE_URL is not set: run this through hydroest, or set it")
    return engine_for(url.get_secret_value(), read_only=read_only)
