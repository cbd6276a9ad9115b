import os
import signal
import stat

import httpx
import psutil
import psycopg
import pytest
from sqlalchemy import func, select

from db.connection import catalogue
from db.errors import SetupError
from db.settings.installation import Settings
from db.tables import Product
from deploy.stack import joined_or_started, running, started
from deploy.stack.child import Supervisor
from deploy.stack.databases import open_catalogue
from deploy.stack.home import free_port, http_url
from deploy.stack.launch import is_healthy
from tests.deploy.stack.owners import ONE_JOB, alive, owner_of, wait_for
from tests.server_fixtures import run_sql


@pytest.fixture(scope="module")
def whole_stack(new_home):
    with new_home() as home, owner_of(home) as owner:
        yield owner


@pytest.fixture
def owner(whole_stack, monkeypatch):
    monkeypatch.setenv("HYDROEST_HOME", str(whole_stack.home.root))
    return whole_stack


@pytest.fixture
def external_prefect(whole_stack):
    """Spares a second stack the start of its own."""
    return {
        "PREFECT_API_URL": f"{http_url(whole_stack.prefect_port)}/api",
        "PREFECT_API_AUTH_STRING": (whole_stack.home.secrets / "prefect-login").read_text(),
    }


def count_products():
    engine = catalogue()
    try:
        with engine.connect() as connection:
            return connection.scalar(select(func.count(Product.id)))
    finally:
        engine.dispose()


def serves(owner):
    """Both requests reach PostgreSQL."""
    urls = [f"{http_url(owner.port)}/healthz", f"{http_url(owner.prefect_port)}/api/ready"]
    return all(map(is_healthy, urls))


def test_a_started_stack_serves_the_portal_and_prefect_with_its_ui(owner):
    assert serves(owner)
    assert "Prefect" in httpx.get(http_url(owner.prefect_port), trust_env=False, follow_redirects=True).text


def test_the_three_servers_listen_on_loopback_alone(owner):
    servers = [owner.child(name) for name in ("postgres", "prefect", "portal")]
    sockets = [socket for server in servers for socket in server.net_connections()]
    listening = {socket.laddr for socket in sockets if socket.status == psutil.CONN_LISTEN}
    assert [address.ip for address in listening] == ["127.0.0.1"] * 3


def test_a_second_stack_on_one_home_is_refused_with_the_address_of_the_first(owner):
    with pytest.raises(SetupError, match=f"served at {http_url(owner.port)}"), started(port=free_port()):
        pass
    assert serves(owner)


@pytest.mark.parametrize("join", [running, joined_or_started])
def test_a_guest_uses_the_owners_servers_and_leaves_them_running(owner, join):
    before = dict(os.environ)
    with join() as stack:
        assert stack.portal_url == http_url(owner.port)
        assert os.environ["PREFECT_API_URL"] == f"{http_url(owner.prefect_port)}/api"
        assert count_products() == 0
    assert dict(os.environ) == before
    assert serves(owner)


def test_a_worker_beside_the_stack_logs_in_by_itself_and_only_there(owner, hydroest, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", f"{http_url(owner.prefect_port)}/api")
    assert "no worker that is online" in hydroest("worker", "--check").stderr
    monkeypatch.setenv("PREFECT_API_URL", f"http://localhost:{owner.prefect_port}/api")
    assert "Prefect wants a login" in hydroest("worker", "--check").stderr


def test_a_guest_that_asks_for_another_store_is_refused(owner, monkeypatch, tmp_path):
    monkeypatch.setenv("HYDROEST_STORE_URL", str(tmp_path))
    with pytest.raises(SetupError, match="HYDROEST_STORE_URL"), running():
        pass


@pytest.mark.parametrize("statement", ["DELETE FROM products", "CREATE TABLE notes ()", "CREATE ROLE other"])
def test_the_portals_role_reads_and_cannot_write(owner, statement):
    with psycopg.connect(owner.child("portal").environ()["HYDROEST_DATABASE_URL"]) as connection:
        assert connection.execute("SELECT count(*) FROM products").fetchone() == (0,)
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            connection.execute(statement)


def test_postgres_wants_a_password(owner):
    with running() as stack, pytest.raises(psycopg.OperationalError, match="password"):
        psycopg.connect(stack.database)


def test_killed_children_are_restarted(owner):
    children = [owner.child(name) for name in ("postgres", "prefect", "portal")]
    workers = owner.descendants
    for child in children:
        child.kill()
    wait_for(lambda: not alive(workers))
    wait_for(lambda: serves(owner))
    assert "postgres ended with status -9" in owner.log


def test_secrets_are_private_and_in_no_log_or_command_line(owner):
    secrets = [file.read_text().removeprefix("admin:") for file in owner.home.secrets.iterdir()]
    assert len(secrets) == 4
    files = [*owner.home.secrets.iterdir(), owner.home.run / "stack.json"]
    assert {stat.S_IMODE(file.stat().st_mode) for file in files} == {0o600}
    shown = [owner.log, *(log.read_text() for log in owner.home.logs.iterdir())]
    shown += [" ".join(owner.child(name).cmdline()) for name in ("postgres", "prefect", "portal")]
    assert not any(secret in text for secret in secrets for text in shown)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda number: number.name)
def test_a_request_to_stop_leaves_no_process(own_home, external_prefect, number):
    with owner_of(own_home, **external_prefect) as owner:
        descendants = owner.descendants
        assert owner.child("postgres") in descendants
        os.killpg(owner.process.pid, number)  # the whole group, as a terminal does
        assert owner.process.wait() == 0
        assert alive(descendants) == []
    assert "database system is shut down" in (own_home.logs / "postgres.log").read_text()


def test_servers_started_for_one_job_last_until_its_guest_has_left(own_home, external_prefect):
    with owner_of(own_home, ONE_JOB, **external_prefect) as owner:
        descendants = owner.descendants
        with running() as stack:
            assert stack.portal_url is None
            owner.process.stdin.close()
            wait_for(lambda: "Waiting for another command" in owner.log)
            assert count_products() == 0
        assert owner.process.wait() == 0
        assert alive(descendants) == []


# Last, because it ends the stack that the others share.
def test_a_killed_owner_leaves_no_process_and_a_database_that_starts_again(owner):
    descendants = owner.descendants
    assert owner.child("prefect") in descendants
    owner.process.kill()
    wait_for(lambda: not alive(descendants))
    with running() as stack:
        assert stack is None
    with Supervisor() as supervisor:
        url = open_catalogue(Settings(), owner.home, supervisor).url
        assert run_sql(url, "SELECT count(*) FROM products") == [(0,)]
