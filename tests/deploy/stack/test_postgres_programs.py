"""Finding and fetching. Every other test runs the real programs: these use stand-ins, and no network."""

import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from db.errors import SetupError
from deploy.stack import postgres
from deploy.stack.home import free_port, http_url
from deploy.stack.postgres import postgres_binaries, present_binaries

FETCHED = "postgresql-18.6"
COPY = """
import pathlib, shutil, sys, time
source, calls, _, folder, draft = map(pathlib.Path, sys.argv[1:])
with calls.open("a") as file:
    file.write("call ")
shutil.copytree(source, draft / "prefix")
time.sleep(0.2)
(draft / "prefix").rename(folder)
"""


def stand_in(prefix, version="18.6", extension="pg_trgm"):
    (prefix / "bin").mkdir(parents=True)
    for name in ("postgres", "initdb", "psql"):
        (prefix / "bin" / name).write_text(f"#!/bin/sh\necho '{name} (PostgreSQL) {version}'")
        (prefix / "bin" / name).chmod(0o755)
    (prefix / "share/extension").mkdir(parents=True)
    (prefix / f"share/extension/{extension}.control").touch()
    return prefix / "bin"


@pytest.fixture(autouse=True)
def bare_machine(tmp_path, monkeypatch):
    (tmp_path / "venv").mkdir()
    monkeypatch.setattr(sys, "prefix", str(tmp_path / "venv"))
    monkeypatch.setattr(postgres, "PACKAGED", ())
    monkeypatch.setenv("PATH", str(tmp_path / "empty"))
    monkeypatch.setenv("HYDROEST_HOME", str(tmp_path / "home"))


@pytest.fixture
def fetches(tmp_path, monkeypatch):
    source, calls = stand_in(tmp_path / "channel").parent, tmp_path / "calls"
    calls.touch()
    monkeypatch.setattr(postgres, "INSTALLER", [sys.executable, "-c", COPY, source, calls])
    return lambda: len(calls.read_text().split())


def test_an_installed_one_serves_if_it_has_the_version_and_the_extension(tmp_path, monkeypatch, fetches):
    unfit = [
        stand_in(tmp_path / "older", "17.6"),
        stand_in(tmp_path / "newer", "19.18"),
        stand_in(tmp_path / "beta", "18beta1"),
        stand_in(tmp_path / "bare", extension="plpgsql"),
    ]
    monkeypatch.setenv("PATH", ":".join(map(str, unfit)))
    assert present_binaries() is None
    packaged = stand_in(tmp_path / "packaged", "18.1 (Debian 18.1-1)")
    monkeypatch.setattr(postgres, "PACKAGED", (str(packaged),))
    assert postgres_binaries() == packaged
    (unfit[0] / "postgres").unlink()
    (unfit[0] / "postgres").symlink_to(stand_in(tmp_path / "linked") / "postgres")
    assert postgres_binaries() == tmp_path / "linked/bin"
    assert fetches() == 0


def test_it_is_fetched_once_though_two_start_together_after_an_interrupted_fetch(tmp_path, fetches):
    stand_in(tmp_path / f"venv/{FETCHED}.new/prefix")
    with ThreadPoolExecutor() as pool:
        found = set(pool.map(postgres_binaries, [tmp_path / "one", tmp_path / "other"]))
    assert found == {postgres_binaries()} == {tmp_path / "venv" / FETCHED / "bin"}
    assert fetches() == 1 and not (tmp_path / f"venv/{FETCHED}.new").exists()


def test_an_installation_that_takes_no_file_leaves_it_to_the_home(tmp_path, fetches):
    # Root can write in any folder that exists.
    (tmp_path / "venv").rmdir()
    assert postgres_binaries() == postgres_binaries() == tmp_path / "home" / FETCHED / "bin"
    assert fetches() == 1


def test_a_damaged_copy_is_named(tmp_path, fetches):
    shutil.rmtree(postgres_binaries())
    with pytest.raises(SetupError, match=f"{FETCHED}: this PostgreSQL does not run: delete the folder"):
        postgres_binaries()


def test_with_no_network_one_line_says_what_to_install(tmp_path, monkeypatch):
    for name in ("https_proxy", "HTTPS_PROXY"):
        monkeypatch.setenv(name, http_url(free_port()))
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(SetupError, match=r"from conda-forge \(.+\): .*apt install postgresql-18") as caught:
        postgres_binaries()
    assert "\n" not in str(caught.value)
    assert [path.name for path in (tmp_path / "venv").iterdir()] == [f"{FETCHED}.lock"]
