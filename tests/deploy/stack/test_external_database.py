from uuid import uuid4

import pytest

from db.settings.installation import Settings
from deploy.stack.child import Supervisor
from deploy.stack.databases import open_catalogue, prefect_database_url, reader_url, spelled
from deploy.stack.home import Home
from tests.server_fixtures import run_sql


@pytest.fixture
def home(tmp_path):
    home = Home(tmp_path)
    home.prepare()
    return home


def catalogue_of_new_user(postgres_url, home, rights):
    name = f"user_{uuid4().hex}"
    run_sql(postgres_url, f"CREATE ROLE {name} LOGIN PASSWORD 'test' {rights}")
    run_sql(postgres_url, f"CREATE DATABASE {name} OWNER {name}")
    url = postgres_url.set(username=name, password="test", database=name)
    with Supervisor() as supervisor:
        return open_catalogue(Settings(database_url=spelled(url)), home, supervisor)


def test_a_user_who_may_create_gets_a_reader_and_a_database_for_prefect(postgres_url, home):
    catalogue = catalogue_of_new_user(postgres_url, home, "CREATEDB CREATEROLE")
    assert not home.postgres.exists()
    reader = reader_url(catalogue, home)
    assert reader_url(catalogue, home) == reader  # as at the next start
    run_sql(catalogue.url, "CREATE TABLE later ()")
    rights = "SELECT has_table_privilege('later', 'SELECT'), has_table_privilege('products', 'INSERT')"
    assert run_sql(reader, rights) == [(True, False)]
    prefect = prefect_database_url(catalogue, home)
    assert run_sql(prefect, "SELECT current_database()") == [(f"{catalogue.url.database}_prefect",)]


def test_a_user_who_may_create_nothing_is_warned_of_both_fallbacks(postgres_url, home, caplog):
    catalogue = catalogue_of_new_user(postgres_url, home, "")
    assert reader_url(catalogue, home) == catalogue.url
    assert prefect_database_url(catalogue, home).drivername == "sqlite"
    assert "No read-only role" in caplog.text
    assert "prefect.db" in caplog.text
