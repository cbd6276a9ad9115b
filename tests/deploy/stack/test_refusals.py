import socket

import pytest

from db.errors import SetupError
from deploy.stack import running, started
from deploy.stack.home import LOOPBACK, free_port


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HYDROEST_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


def refusal(**ports):
    port = free_port()
    ports = {"port": port, "prefect_port": free_port(avoid=[port]), **ports}
    with pytest.raises(SetupError) as caught, started(**ports):
        pass
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(("argument", "flag"), [("port", "--port"), ("prefect_port", "--prefect-port")])
def test_a_port_in_use_names_its_flag_before_anything_starts(home, argument, flag):
    with socket.create_server((LOOPBACK, 0)) as other:
        taken = other.getsockname()[1]
        assert refusal(**{argument: taken}) == f"port {taken} is in use: choose another with {flag}"
    assert not (home / "postgres").exists()


def test_impossible_ports_are_refused():
    assert "--port must be from 1 to 65535" in refusal(port=70_000)
    assert "both 8000" in refusal(port=8000, prefect_port=8000)


def test_a_file_cannot_be_the_home(home):
    home.touch()
    assert "set HYDROEST_HOME" in refusal()


@pytest.mark.parametrize(
    ("variable", "address"),
    [
        ("HYDROEST_DATABASE_URL", "postgresql://me:hunter2@127.0.0.1:{port}/rain"),
        ("HYDROEST_DATABASE_URL", "mysql://me:hunter2@127.0.0.1:{port}/rain"),
        ("HYDROEST_STORE_URL", "ftp://me:hunter2@127.0.0.1:{port}/rain"),
        ("PREFECT_API_URL", "http://me:hunter2@127.0.0.1:{port}/api"),
    ],
)
def test_a_bad_address_names_its_variable_and_hides_its_password(monkeypatch, variable, address):
    monkeypatch.setenv(variable, address.format(port=free_port()))
    message = refusal()
    assert variable in message
    assert "hunter2" not in message


def test_a_cluster_of_another_postgresql_is_refused_with_the_way_forward(home):
    (home / "postgres").mkdir(parents=True)
    (home / "postgres/PG_VERSION").write_text("17\n")
    assert "is of PostgreSQL 17, and this release has 18: back it up" in refusal()


def test_looking_for_a_stack_makes_no_home(home):
    with running() as stack:
        assert stack is None
    assert not home.exists()
