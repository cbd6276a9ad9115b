"""Real servers for the tests, started by the stack's own code."""

import tempfile
from pathlib import Path
from uuid import uuid4

import psycopg
import pytest

from db.connection import engine_for
from db.schema import migrate
from db.store import product_store
from deploy.stack.home import Home
from deploy.stack.postgres import start_postgres
from deploy.stack.supervisor import Supervisor

TEMPLATE = "migrated"


def spelled(url):
    return url.render_as_string(hide_password=False)


def run_sql(url, statement):
    """Run one statement outside a transaction. Returns its rows, if it has any."""
    with psycopg.connect(spelled(url), autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


@pytest.fixture(scope="session")
def servers_home():
    # Not under pytest's folder: each new pytest run resets its mode, which shuts PostgreSQL's account out.
    with tempfile.TemporaryDirectory(prefix="hydroest-test-") as folder:
        home = Home(Path(folder).resolve())
        home.prepare()
        yield home


@pytest.fixture(scope="session")
def postgres_url(servers_home):
    """The superuser's address, on a server that holds a migrated template."""
    with Supervisor() as supervisor:
        url = start_postgres(servers_home, supervisor)
        run_sql(url, f"CREATE DATABASE {TEMPLATE}")
        engine = engine_for(spelled(url.set(database=TEMPLATE)))
        migrate(engine)
        engine.dispose()
        yield url


@pytest.fixture
def catalogue(postgres_url, tmp_path, monkeypatch):
    """An engine on an empty, migrated catalogue, which the settings also name."""
    name = f"test_{uuid4().hex}"
    run_sql(postgres_url, f"CREATE DATABASE {name} TEMPLATE {TEMPLATE}")
    url = spelled(postgres_url.set(database=name))
    monkeypatch.setenv("HYDROEST_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("HYDROEST_DATABASE_URL", url)
    yield engine_for(url, read_only=False)
    for read_only in (False, True):
        engine_for(url, read_only=read_only).dispose()
    run_sql(postgres_url, f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def store(catalogue):
    """The product store under the catalogue's home."""
    return product_store()
