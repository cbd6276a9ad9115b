"""The catalogue, its read-only roles and Prefect's database, on our own server or on another."""

import hashlib
import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import psycopg
from psycopg import sql
from pydantic import SecretStr
from sqlalchemy import URL, Engine, func, make_url, select
from sqlalchemy.exc import ArgumentError, DBAPIError

from db.connection import driver_of, engine_for
from db.errors import SetupError, driver_reason
from db.schema import ensure_reader, known_revision, migrate, revisions
from db.settings.installation import Settings
from deploy.stack.child import Supervisor
from deploy.stack.home import Home
from deploy.stack.postgres import start_postgres

CATALOGUE = "hydroest"
OLDEST_MAJOR_VERSION = 15
CHECK_ADDRESS = "check HYDROEST_DATABASE_URL"

# For a portal that runs alone, whose password the operator chooses.
PORTAL_ROLE = "hydroest_portal"

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Catalogue:
    url: URL
    embedded: bool


def open_catalogue(
    settings: Settings,
    home: Home,
    supervisor: Supervisor,
    reserved_ports: Collection[int] = (),
    *,
    may_migrate: bool = True,
) -> Catalogue:
    """Reach the catalogue, starting PostgreSQL unless the settings name a server, and migrate it."""
    if settings.database_url is None:
        server, advice = start_postgres(home, supervisor, reserved_ports), f"see {home.logs / 'postgres.log'}"
        with connected(server, advice) as engine:
            _ensure_database(engine, CATALOGUE)
        catalogue = Catalogue(server.set(database=CATALOGUE), embedded=True)
    else:
        catalogue, advice = external_catalogue(settings), CHECK_ADDRESS
    check_catalogue(catalogue, advice, may_migrate=may_migrate)
    return catalogue


def external_catalogue(settings: Settings) -> Catalogue:
    if settings.database_url is None:
        raise SetupError("HYDROEST_DATABASE_URL is not set: name a database, or let hydroest up start one")
    return Catalogue(parsed(settings.database_url), embedded=False)


def joined_catalogue(address: SecretStr, home: Home) -> Catalogue:
    """The catalogue of the home's running stack, which is on its own server if it has that server's password."""
    url, secret = parsed(address), home.secrets / "postgres-password"
    return Catalogue(url, embedded=secret.exists() and url.password == home.secret(secret.name))


def check_catalogue(catalogue: Catalogue, advice: str = CHECK_ADDRESS, *, may_migrate: bool) -> None:
    with connected(catalogue.url, advice) as engine:
        _require_recent(engine)
        if may_migrate:
            migrate(engine)


def require_readable(catalogue: Catalogue) -> None:
    """For a portal that is on its own, and cannot migrate."""
    with connected(catalogue.url, CHECK_ADDRESS) as engine, engine.connect() as connection:
        if known_revision(connection) != revisions()[-1]:
            raise SetupError(f"{described(catalogue.url)} has an older schema: run hydroest db migrate")
        if connection.scalar(select(func.has_table_privilege("products", "INSERT, UPDATE, DELETE"))):
            logger.warning("This role may write: give the portal %s, from hydroest db migrate", PORTAL_ROLE)


def prefect_database_url(catalogue: Catalogue, home: Home) -> URL:
    """A database beside the catalogue, or SQLite in the home if the server allows none."""
    with connected(catalogue.url) as engine:
        with engine.connect() as connection:
            name = f"{connection.scalar(select(func.current_database()))}_prefect"
        try:
            _ensure_database(engine, name)
        except psycopg.errors.InsufficientPrivilege:
            file = home.prefect / "prefect.db"
            logger.warning("May not create the database %s: Prefect keeps its history in %s", name, file)
            return URL.create("sqlite", database=str(file))
    return catalogue.url.set(database=name)


def reader_url(catalogue: Catalogue, home: Home) -> URL:
    """The address of a read-only role, or the catalogue's own if an external server allows no such role."""
    try:
        return _read_only_url(catalogue, home, "reader")
    except (DBAPIError, psycopg.Error) as error:
        if catalogue.embedded:
            raise SetupError(f"{described(catalogue.url)}: {driver_reason(error)}") from None
        logger.warning(
            "No read-only role (%s): the portal uses the catalogue's own, in read-only transactions",
            driver_reason(error),
        )
        return catalogue.url


def analyst_url(catalogue: Catalogue, home: Home) -> URL:
    """The address of the analysts' read-only role. It is handed out, so it is never the catalogue's own."""
    try:
        return _read_only_url(catalogue, home, "analyst")
    except (DBAPIError, psycopg.Error) as error:
        advice = "" if catalogue.embedded else "; the user of HYDROEST_DATABASE_URL needs CREATEROLE"
        raise SetupError(
            f"{described(catalogue.url)}: no analyst role: {driver_reason(error)}{advice}"
        ) from None


def _read_only_url(catalogue: Catalogue, home: Home, purpose: str) -> URL:
    name, password = f"{CATALOGUE}_{purpose}", home.secret(f"{purpose}-password")
    if not catalogue.embedded:
        # Roles belong to the whole server, which several homes may share, each with its own password.
        name += f"_{hashlib.sha256(password.encode()).hexdigest()[:8]}"
    url = catalogue.url.difference_update_query(["user", "password"]).set(username=name, password=password)
    with engine_at(catalogue.url) as engine:
        ensure_reader(engine, name, password)
    with engine_at(url) as engine:
        engine.connect().close()
    return url


def parsed(address: SecretStr) -> URL:
    advice = "HYDROEST_DATABASE_URL must be like postgresql://user:password@host:5432/database"
    try:
        url = make_url(address.get_secret_value())
    except (ArgumentError, ValueError):
        raise SetupError(advice) from None
    if url.get_backend_name() not in ("postgresql", "postgres"):
        raise SetupError(advice)
    # The rest of such a password would be taken for the host, and printed.
    if "@" in (url.host or ""):
        raise SetupError(f"{advice}, with any @ in the password written as %40")
    return url.set(drivername="postgresql")


def spelled(url: URL) -> str:
    """With the password: for a child's environment, never for a log or a command line."""
    return url.render_as_string(hide_password=False)


def described(url: URL) -> str:
    """Without the password, which may also be among the query's options."""
    return spelled(URL.create("postgresql", url.username, None, url.host, url.port, url.database))


@contextmanager
def connected(url: URL, advice: str = "") -> Iterator[Engine]:
    """An engine for the duration, whose failures become one line."""
    try:
        with engine_at(url) as engine:
            yield engine
    except (DBAPIError, psycopg.Error) as error:
        raise SetupError(f"{described(url)}: {driver_reason(error)}{advice and '; '}{advice}") from None


@contextmanager
def engine_at(url: URL) -> Iterator[Engine]:
    engine = engine_for(spelled(url))
    try:
        yield engine
    finally:
        engine.dispose()


def _require_recent(engine: Engine) -> None:
    with engine.connect() as connection:
        major = int(connection.scalars(select(func.current_setting("server_version_num"))).one()) // 10_000
    if major < OLDEST_MAJOR_VERSION:
        raise SetupError(f"{described(engine.url)} is PostgreSQL {major}: {OLDEST_MAJOR_VERSION} is needed")


def _ensure_database(server: Engine, name: str) -> None:
    with server.connect() as connection:
        connection.execution_options(isolation_level="AUTOCOMMIT")
        driver = driver_of(connection)
        if driver.execute("SELECT FROM pg_database WHERE datname = %s", [name]).rowcount == 0:
            driver.execute(sql.SQL("CREATE DATABASE {}").format(sql.Identifier(name)))
