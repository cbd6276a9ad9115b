"""Bring a database up to this version's schema, and make the roles under which the portal and analysts read."""

from functools import cache
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.script import ScriptDirectory
from alembic.util import CommandError
from psycopg import sql
from sqlalchemy import Connection, Engine, func, inspect, select, text

from db.connection import driver_of
from db.errors import SetupError

_NEWER = "the catalogue was written by a newer hydroest: upgrade"


def migrate(engine: Engine, revision: str = "head") -> None:
    """Apply the missing migrations in one transaction. Safe to run twice at once."""
    with engine.begin() as connection:
        wait_for_the_schema(connection)
        upgrade(connection, revision)


def wait_for_the_schema(connection: Connection) -> None:
    """Migrations, restores and backups take turns: to an earlier snapshot, a rewritten table looks empty."""
    connection.execute(select(func.pg_advisory_xact_lock(func.hashtext("hydroest migration"))))


def upgrade(connection: Connection, revision: str = "head") -> None:
    """In the caller's transaction, and in the first schema of its search path."""
    config = _config()
    config.attributes["connection"] = connection
    try:
        command.upgrade(config, revision)
    except CommandError as error:
        raise SetupError(f"{_NEWER} ({error})") from error


@cache
def revisions() -> tuple[str, ...]:
    """Those that this version knows, oldest first."""
    return tuple(script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions())[::-1]


def known_revision(connection: Connection) -> str:
    """The catalogue's, which must be this version's or an older one."""
    if not inspect(connection).has_table("catalogue_version"):
        raise SetupError(
            f"the database {connection.engine.url.database} holds no catalogue: see hydroest db migrate"
        )
    revision = connection.scalars(text("SELECT version_num FROM catalogue_version")).one()
    if revision not in revisions():
        raise SetupError(_NEWER)
    return revision


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(Path(__file__).parent / "migrations").replace("%", "%%"))
    return config


def ensure_reader(engine: Engine, name: str, password: str) -> None:
    """Make a role that may read every table and view of the catalogue, now and after later migrations."""
    with engine.begin() as connection:
        connection.execute(select(func.pg_advisory_xact_lock(func.hashtext("hydroest roles"))))
        exists = connection.scalar(text("SELECT 1 FROM pg_roles WHERE rolname = :name"), {"name": name})
        database, schema = connection.execute(select(func.current_database(), func.current_schema())).one()
        driver = driver_of(connection)
        # The server logs a statement that fails, so it gets the hash and not the password.
        verifier = driver.pgconn.encrypt_password(password.encode(), name.encode(), b"scram-sha-256")
        statements = sql.SQL("""
            {verb} ROLE {role} LOGIN PASSWORD {verifier};
            GRANT CONNECT ON DATABASE {database} TO {role};
            GRANT USAGE ON SCHEMA {schema} TO {role};
            GRANT SELECT ON ALL TABLES IN SCHEMA {schema} TO {role};
            ALTER DEFAULT PRIVILEGES IN SCHEMA {schema} GRANT SELECT ON TABLES TO {role};
            ALTER ROLE {role} IN DATABASE {database} SET search_path = {schema};
            ALTER ROLE {role} IN DATABASE {database} SET timezone = 'UTC';
        """).format(
            verb=sql.SQL("ALTER" if exists else "CREATE"),
            role=sql.Identifier(name),
            verifier=verifier.decode(),
            database=sql.Identifier(database),
            schema=sql.Identifier(schema),
        )
        driver.execute(statements)
