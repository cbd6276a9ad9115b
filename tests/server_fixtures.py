"""Real servers for the tests, started by the stack's own code."""

import os
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

import httpx
import psycopg
import pytest

from db.connection import engine_for
from db.schema import migrate
from db.store import product_store
from deploy.stack.child import Child, Supervisor
from deploy.stack.databases import spelled
from deploy.stack.environment import applied, network_variables, prefect_variables
from deploy.stack.home import LOOPBACK, Home, free_port, http_url
from deploy.stack.launch import is_healthy, prefect_server
from deploy.stack.postgres import start_postgres
from deploy.stack.prefect_api import prefect_login

TEMPLATE = "migrated"
# Nothing in the shared cluster has to outlast a power cut.
THROWAWAY_CLUSTER = {"fsync": "off", "full_page_writes": "off", "scram_iterations": 1}
# No test of the shared Prefect server reads what these services do. Those of `up` run a server with all of them.
IDLE_SERVICES = (
    *("CANCELLATION_CLEANUP", "CLEANUP_RECONCILER", "FOREMAN", "PAUSE_EXPIRATIONS", "REPOSSESSOR"),
    *("TASK_RUN_RECORDER", "TRIGGERS"),
)
LEAN_PREFECT = {
    **{f"PREFECT_SERVER_SERVICES_{name}_ENABLED": "false" for name in IDLE_SERVICES},
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_EVENTS_STREAM_OUT_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "2",
}


def run_sql(url, statement):
    """Run one statement outside a transaction. Returns its rows, if it has any."""
    with psycopg.connect(spelled(url), autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


@pytest.fixture(scope="session")
def new_home(request):
    """Makes a home for servers. Every test that needs one comes through here, which is how `make test-fast` knows."""
    if "not servers" in request.config.getoption("markexpr"):
        pytest.skip("it asks for a server as it runs, too late to be marked")

    @contextmanager
    def new_home():
        # Not under pytest's folder: each new pytest run resets its mode, which shuts PostgreSQL's account out.
        with tempfile.TemporaryDirectory(prefix="hydroest-test-") as folder:
            yield Home(Path(folder).resolve())

    return new_home


@pytest.fixture
def own_home(new_home, monkeypatch):
    """An empty home, which the settings name, for a test that starts servers of its own."""
    with new_home() as home:
        monkeypatch.setenv("HYDROEST_HOME", str(home.root))
        yield home


@pytest.fixture(scope="session")
def servers_home(new_home):
    """The home of the servers that the tests share."""
    with new_home() as home:
        home.prepare()
        yield home


@pytest.fixture(scope="session")
def postgres_url(servers_home):
    """The superuser's address, on a server that holds a migrated template."""
    with Supervisor() as supervisor:
        url = start_postgres(servers_home, supervisor)
        for name, value in THROWAWAY_CLUSTER.items():
            run_sql(url, f"ALTER SYSTEM SET {name} = {value}")
        run_sql(url, "SELECT pg_reload_conf()")
        # Stored again with one round of hashing, which each new connection repeats.
        run_sql(url, f"SET scram_iterations = 1; ALTER ROLE CURRENT_USER PASSWORD '{url.password}'")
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


@pytest.fixture(scope="session")
def prefect_api_url(servers_home, postgres_url):
    """A Prefect server's address, with its login, for httpx. For Prefect's own client, see `prefect_environment`."""
    run_sql(postgres_url, "CREATE DATABASE prefect")
    port = free_port()
    api_url = f"{http_url(port)}/api"
    with Supervisor() as supervisor:
        with applied(LEAN_PREFECT):
            server = prefect_server(servers_home, postgres_url.set(database="prefect"), port)
        supervisor.start(server)
        server.wait_until(lambda: is_healthy(f"{api_url}/health"))
        yield api_url.replace("//", f"//{prefect_login(servers_home)}@")


@pytest.fixture
def prefect_environment(servers_home, prefect_api_url):
    """Name that server in the environment, as the stack would, so that a command starts none of its own."""
    ui_url = http_url(httpx.URL(prefect_api_url).port)
    variables = prefect_variables(servers_home, f"{ui_url}/api", ui_url, embedded=True)
    with applied({**variables, **network_variables(store="")}):
        yield


@pytest.fixture(scope="session")
def s3_endpoint(servers_home):
    """The address of moto's S3 server. It takes any credentials, and keeps its buckets for the session."""
    port = free_port()
    argv = [sys.executable, "-m", "moto.server", "--host", LOOPBACK, "--port", str(port)]
    with Supervisor() as supervisor:
        server = Child("moto", argv, servers_home, dict(os.environ))
        supervisor.start(server)
        server.wait_until(lambda: is_healthy(http_url(port)))
        yield http_url(port)


@pytest.fixture
def s3_bucket(s3_endpoint):
    """The name of an empty bucket on that server, at which the environment points obstore and GDAL."""
    name = f"test-{uuid4().hex}"
    httpx.put(f"{s3_endpoint}/{name}", trust_env=False).raise_for_status()
    variables = {
        "AWS_ENDPOINT_URL": s3_endpoint,
        "AWS_ALLOW_HTTP": "true",
        "AWS_S3_ENDPOINT": s3_endpoint.removeprefix("http://"),
        "AWS_HTTPS": "NO",
        "AWS_VIRTUAL_HOSTING": "FALSE",
        "AWS_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
    }
    with applied({**variables, **network_variables(store="")}):
        yield name
