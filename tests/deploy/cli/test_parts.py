"""`worker`, `portal` and `db migrate`, and a Prefect server that wants a login."""

import json
import os
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import psycopg
import pytest

from db.schema import migrate
from deploy.stack.child import Child, Supervisor
from deploy.stack.databases import spelled
from deploy.stack.home import LOOPBACK, Home, free_port, http_url
from deploy.stack.launch import is_healthy
from deploy.stack.prefect_api import WORK_POOL
from tests.command_line import COMMAND, assert_refused
from tests.server_fixtures import run_sql

# RFC 7617's example.
LOGIN, HEADER = "Aladdin:open sesame", "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="


@pytest.fixture
def answers(monkeypatch):
    """By path. A stand-in for Prefect, which takes 20 s to start: as there, only /health needs no login."""
    answers = {"/api/health": True, "/api/hello": "hello", "/api/deployments/filter": []}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            is_let_in = self.headers["Authorization"] == HEADER or self.path == "/api/health"
            self.send_response(401 if not is_let_in else 200 if self.path in answers else 404)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(answers.get(self.path)).encode())

        do_POST = do_GET

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer((LOOPBACK, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        monkeypatch.setenv("PREFECT_API_URL", f"{http_url(server.server_port)}/api")
        monkeypatch.setenv("PREFECT_API_AUTH_STRING", LOGIN)
        monkeypatch.setenv("no_proxy", LOOPBACK)
        yield answers
        server.shutdown()


@pytest.mark.parametrize(("login", "words"), [("", "wants a login"), ("me:hunter2", "does not accept")])
def test_a_missing_or_wrong_login_is_named_by_each_command(
    hydroest, catalogue, answers, tmp_path, monkeypatch, login, words
):
    monkeypatch.setenv("PREFECT_API_AUTH_STRING", login)
    (tmp_path / "in").mkdir()
    (tmp_path / "in/scan.nc").touch()
    period = "--start", "2024-09-26T18:00Z", "--end", "2024-09-26T19:00Z"
    for arguments in (["worker"], ["worker", "--check"], ["ingest", tmp_path / "in"], ["backfill", *period]):
        assert_refused(result := hydroest(*arguments), words, "PREFECT_API_AUTH_STRING")
        assert "hunter2" not in result.stderr
    assert words in json.loads(hydroest("status", "--json").stdout)["problems"][0]


def test_status_sees_a_paused_deployment_with_no_stack_of_its_own(hydroest, catalogue, answers):
    answers["/api/deployments/filter"] = [{"name": "rates-east", "paused": True, "schedules": []}]
    assert json.loads(hydroest("status", "--json").stdout)["problems"][0] == "rates-east is paused"


def test_the_check_passes_only_for_a_worker_on_this_host(hydroest, answers):
    from flows.runtime import deployments

    assert deployments.WORK_POOL == WORK_POOL
    answers["/api/work_pools/filter"] = []
    assert hydroest("worker", "--check").returncode == 1
    answers["/api/work_pools/filter"] = [{"name": WORK_POOL}]
    workers = answers[f"/api/work_pools/{WORK_POOL}/workers/filter"] = [{"name": "elsewhere 0a"}]
    assert hydroest("worker", "--check").returncode == 1
    workers.append({"name": f"{socket.gethostname()} 0b"})
    assert hydroest("worker", "--check").returncode == 0


def test_the_worker_is_handed_addresses_that_hold_in_any_folder(
    hydroest, catalogue, answers, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hydroest.toml").touch()
    monkeypatch.setenv("HYDROEST_STORE_URL", "rain")
    started = []
    monkeypatch.setattr(os, "execve", lambda _, argv, environment: started.extend([argv, environment]))
    hydroest("worker")
    argv, environment = started
    assert (argv[-1], environment["PREFECT_API_AUTH_STRING"]) == ("deploy.worker", LOGIN)
    assert environment["HYDROEST_STORE_URL"] == str(tmp_path / "rain")
    assert environment["HYDROEST_CONFIG"] == str(tmp_path / "hydroest.toml")


def test_a_part_names_what_it_lacks(hydroest, catalogue, postgres_url, monkeypatch):
    assert_refused(hydroest("worker"), "PREFECT_API_URL")
    assert_refused(hydroest("portal", "--host", "rain.example"), "--host")
    run_sql(
        postgres_url.set(database=catalogue.url.database), "DROP SCHEMA public CASCADE; CREATE SCHEMA public"
    )
    assert_refused(hydroest("portal", "--port", free_port()), "db migrate")
    migrate(catalogue, "2")
    assert_refused(hydroest("portal", "--port", free_port()), "older schema", "db migrate")
    monkeypatch.delenv("HYDROEST_DATABASE_URL")
    for arguments in (["portal"], ["db", "migrate"]):
        assert_refused(hydroest(*arguments), "HYDROEST_DATABASE_URL is not set")


def test_the_portal_serves_alone_under_the_role_that_the_migration_makes(
    hydroest, catalogue, postgres_url, tmp_path, monkeypatch
):
    monkeypatch.setenv("HYDROEST_PORTAL_PASSWORD", "hunter2")
    result = hydroest("db", "migrate")
    assert result.returncode == 0 and "hunter2" not in result.stdout + result.stderr
    reader = postgres_url.set(username="hydroest_portal", password="hunter2", database=catalogue.url.database)
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        run_sql(reader, "DELETE FROM products")
    logs, port = Home(tmp_path), free_port()
    logs.prepare()
    (tmp_path / "portal.py").write_text("raise SystemExit('the working folder was searched')")
    argv = [COMMAND[0], "-P", *COMMAND[1:], "portal", "--port", str(port)]
    server = Child("portal", argv, logs, {**os.environ, "HYDROEST_DATABASE_URL": spelled(reader)}, tmp_path)
    with Supervisor() as supervisor:
        supervisor.start(server)
        server.wait_until(lambda: is_healthy(f"{http_url(port)}/healthz"))
        assert httpx.get(f"{http_url(port)}/api/products", trust_env=False).json()["count"] == 0
    assert "may write" not in server.log.read_text()
    assert not (tmp_path / "home/secrets").exists()
