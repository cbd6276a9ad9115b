"""Bring a database up to this version's schema."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import Engine, func, select

from db.errors import SetupError


def migrate(engine: Engine, revision: str = "head") -> None:
    """Apply the missing migrations in one transaction. Safe to run twice at once."""
    config = Config()
    config.set_main_option("script_location", str(Path(__file__).parent / "migrations").replace("%", "%%"))
    with engine.begin() as connection:
        connection.execute(select(func.pg_advisory_xact_lock(func.hashtext("hydroest migration"))))
        config.attributes["connection"] = connection
        try:
            command.upgrade(config, revision)
        except CommandError as error:
            raise SetupError(f"the catalogue was written by a newer hydroest: upgrade ({error})") from error
