import pytest

from db.errors import SetupError
from deploy.stack.home import Home
from deploy.stack.prefect_api import prefect_login, where_to_find_login


@pytest.fixture
def home(tmp_path):
    home = Home(tmp_path)
    home.prepare()
    return home


def test_each_home_keeps_a_login_of_its_own(home):
    other = Home(home.root / "other")
    other.prepare()
    assert prefect_login(home) == prefect_login(home) != prefect_login(other)
    assert where_to_find_login(home).endswith(f"cat {home.secrets / 'prefect-login'}")


@pytest.mark.parametrize("switch", ["on", "off"])
def test_the_operator_s_own_login_wins(home, monkeypatch, switch):
    monkeypatch.setenv("HYDROEST_PREFECT_LOGIN", switch)
    monkeypatch.setenv("PREFECT_SERVER_API_AUTH_STRING", "me:hunter2")
    assert prefect_login(home) == "me:hunter2" and "hunter2" not in where_to_find_login(home)


def test_nothing_but_the_switch_turns_it_off(home, monkeypatch):
    monkeypatch.setenv("PREFECT_SERVER_API_AUTH_STRING", "")
    assert prefect_login(home).startswith("admin:")
    (home.secrets / "prefect-login").write_text("\n")
    with pytest.raises(SetupError, match="prefect-login: must hold one line"):
        prefect_login(home)
    monkeypatch.setenv("HYDROEST_PREFECT_LOGIN", "me:hunter2")
    with pytest.raises(SetupError, match="must be on or off") as caught:
        prefect_login(home)
    assert "hunter2" not in str(caught.value)
    monkeypatch.setenv("HYDROEST_PREFECT_LOGIN", "off")
    assert prefect_login(home) is None
