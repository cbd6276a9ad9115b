import os
import stat
from uuid import uuid4

import psycopg
import pytest
from sqlalchemy import make_url

from deploy.stack.child import Supervisor
from deploy.stack.databases import spelled
from deploy.stack.ownership import Notice, Stack, claim, posted
from deploy.stack.postgres import start_postgres
from tests.command_line import assert_refused, run_hydroest
from tests.server_fixtures import run_sql


def test_the_printed_address_reads_and_cannot_write(hydroest, catalogue, tmp_path):
    analyst = make_url(hydroest("db", "url").stdout.strip())
    assert run_sql(analyst, "SELECT count(*) FROM validation_scores") == [(0,)]
    for statement in (
        "DELETE FROM tallies",
        "TRUNCATE comparison_sources",
        "UPDATE product_latency SET domain = ''",
        "INSERT INTO loose_files VALUES ('a')",
        "CREATE TABLE mine ()",
        "DROP VIEW validation_scores",
    ):
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            run_sql(analyst, statement)
    secret = tmp_path / "home/secrets/analyst-password"
    assert (secret.read_text(), stat.S_IMODE(secret.stat().st_mode)) == (analyst.password, 0o600)


def test_the_shell_takes_a_command_or_standard_input_and_gives_psqls_status(hydroest, catalogue, monkeypatch):
    monkeypatch.setenv("PGTZ", "Asia/Tokyo")
    assert hydroest("db", "shell", "-At", "-c", "SHOW timezone").stdout == "UTC\n"
    result = run_hydroest("db", "shell", "-At", input="SELECT 1; DELETE FROM tallies; SELECT 2;")
    assert (result.returncode, result.stdout) == (3, "1\n")
    assert "permission denied" in result.stderr


def test_the_password_is_not_on_psqls_command_line(hydroest, catalogue):
    analyst = make_url(hydroest("db", "url").stdout.strip())
    command_line = hydroest(
        "db", "shell", "-c", r"\! cat /proc/$PPID/cmdline || ps -ww -o args= -p $PPID"
    ).stdout
    assert analyst.username in command_line
    assert analyst.password not in command_line


def test_a_running_stack_is_joined(hydroest, catalogue, servers_home, monkeypatch):
    variables = {
        "HYDROEST_DATABASE_URL": os.environ["HYDROEST_DATABASE_URL"],
        "HYDROEST_STORE_URL": "products",
    }
    monkeypatch.delenv("HYDROEST_DATABASE_URL")
    monkeypatch.setenv("HYDROEST_HOME", str(servers_home.root))
    with posted(servers_home, Notice(None, Stack(None, "", "", ""), variables)):
        result = hydroest("db", "shell", "-Atc", "SELECT current_user, current_database()")
    assert result.stdout == f"hydroest_analyst|{catalogue.url.database}\n"


def test_with_no_stack_the_shell_runs_postgres_for_its_duration(hydroest, own_home, capfd):
    assert_refused(hydroest("db", "shell"), own_home.root, "no catalogue")
    assert not any(own_home.root.iterdir())
    own_home.prepare()
    with Supervisor() as supervisor:
        start_postgres(own_home, supervisor)
    capfd.readouterr()
    assert_refused(hydroest("db", "url"), "hydroest up")
    with claim(own_home):
        assert_refused(hydroest("db", "shell"), "try again")
    result = hydroest("db", "shell", "-Atc", "SELECT count(*) FROM validation_boxes")
    assert (result.returncode, result.stdout) == (0, "0\n")
    assert not (own_home.postgres / "postmaster.pid").exists()


def test_the_owners_address_is_never_handed_out_instead(hydroest, postgres_url, tmp_path, monkeypatch):
    name = f"user_{uuid4().hex}"
    run_sql(postgres_url, f"CREATE ROLE {name} LOGIN PASSWORD 'test'")
    run_sql(postgres_url, f"CREATE DATABASE {name} OWNER {name}")
    monkeypatch.setenv("HYDROEST_HOME", str(tmp_path))
    monkeypatch.setenv(
        "HYDROEST_DATABASE_URL", spelled(postgres_url.set(username=name, password="test", database=name))
    )
    assert_refused(hydroest("db", "url"), "CREATEROLE")
