from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import inspect, text

from db.errors import SetupError
from db.schema import migrate
from db.tables import Base


def test_the_migrations_build_the_tables_that_the_code_declares(catalogue):
    options = {"version_table": "catalogue_version", "compare_server_default": True}
    with catalogue.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection, opts=options), Base.metadata) == []


def test_migrations_at_once_on_an_empty_database_all_succeed(catalogue):
    with catalogue.begin() as connection:
        connection.execute(text("DROP SCHEMA public CASCADE; CREATE SCHEMA public"))
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(migrate, [catalogue] * 3))
    assert set(Base.metadata.tables) <= set(inspect(catalogue).get_table_names())


def test_a_catalogue_from_a_newer_release_is_refused(catalogue):
    with catalogue.begin() as connection:
        connection.execute(text("UPDATE catalogue_version SET version_num = '9999'"))
    with pytest.raises(SetupError, match="newer hydroest"):
        migrate(catalogue)
