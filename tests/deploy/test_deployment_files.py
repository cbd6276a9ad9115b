"""The compose file and the units, held to the commands and settings that exist. No container is run."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
import typer
import yaml
from hatchling.builders.wheel import WheelBuilder
from prefect.settings import Settings as PrefectSettings
from prefect.settings.legacy import _get_valid_setting_names

from db.settings.configuration import Alerts
from db.settings.installation import Settings
from deploy.cli import app
from deploy.stack.databases import PORTAL_ROLE
from deploy.stack.postgres import MAJOR_VERSION
from portal.serving_settings import ServingSettings

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
COMPOSE = (DEPLOY / "compose.yaml").read_text()
SERVICES = yaml.safe_load(COMPOSE)["services"]
UNITS = "\n".join(path.read_text() for path in DEPLOY.glob("systemd/*.service"))
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()


def test_every_hydroest_command_line_parses():
    lines = [shlex.split(line) for line in re.findall(r"^Exec\w+=\S*/(hydroest .*)", UNITS, re.MULTILINE)]
    for service in SERVICES.values():
        lines += [service.get("command", [""]), service.get("healthcheck", {"test": ["", ""]})["test"][1:]]
    names = set()
    for _, *words in (line for line in lines if line[0] == "hydroest"):
        command = typer.main.get_command(app)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        names.add(command.make_context(command.name, words).command.name)
    assert names == {"up", "worker", "portal", "migrate", "backup"}


def test_every_variable_is_one_that_something_reads():
    ours = {f"HYDROEST_{name.upper()}" for name in (*Settings.model_fields, *ServingSettings.model_fields)}
    ours |= {f"HYDROEST_ALERTS__{name.upper()}" for name in Alerts.model_fields}
    ours |= set(re.findall(r"HYDROEST_\w+", (ROOT / "portal/settings.py").read_text()))
    given = set(re.findall(r"(\w+)=", UNITS + DOCKERFILE))
    given |= {
        name for each in SERVICES.values() if each["image"] == "hydroest" for name in each["environment"]
    }
    known = ours | _get_valid_setting_names(PrefectSettings)
    assert {name for name in given if name.startswith(("HYDROEST_", "PREFECT_"))} - known == set()
    for service, file, pattern in (
        ("postgres", "postgres-roles.sql", r"getenv \w+ (\w+)"),
        ("proxy", "Caddyfile", r"\{\$(\w+)\}"),
    ):
        assert (
            set()
            < set(re.findall(pattern, (DEPLOY / file).read_text()))
            <= {*SERVICES[service]["environment"]}
        )


def test_no_password_has_a_default_and_the_manual_makes_each():
    passwords = re.findall(r"\$\{(\w*PASSWORD)(..)", COMPOSE)
    assert {operator for _, operator in passwords} == {":?"}
    manual = (ROOT / "docs/deployment.md").read_text()
    assert [name for name, _ in passwords if name not in manual] == []
    assert "PREFECT_SERVER_API_AUTH_STRING" in SERVICES["prefect"]["environment"]


def test_the_portal_holds_no_password_but_its_own_and_can_write_no_volume():
    portal = SERVICES["portal"]
    assert re.findall(r"\w*PASSWORD", str(portal)) == ["HYDROEST_PORTAL_PASSWORD"]
    assert portal["environment"]["HYDROEST_DATABASE_URL"].startswith(f"postgresql://{PORTAL_ROLE}:")
    assert all(each["read_only"] if "source" in each else each.endswith(":ro") for each in portal["volumes"])


def test_only_the_proxy_is_exposed_and_it_reaches_the_ports_that_are_served():
    assert [name for name, service in SERVICES.items() if "ports" in service] == ["proxy"]
    assert [port for port in SERVICES["proxy"]["ports"] if "4200" in port] == ["127.0.0.1:4200:4200"]
    upstreams = dict(re.findall(r"reverse_proxy (\w+):(\d+)", (DEPLOY / "Caddyfile").read_text()))
    assert upstreams == {name: SERVICES[name]["command"][-1] for name in ("portal", "prefect")}


@pytest.mark.parametrize("name", sorted(SERVICES.keys() - {"migrate"}))
def test_a_lasting_service_is_checked_and_restarted(name):
    assert SERVICES[name]["restart"] == "unless-stopped" and SERVICES[name]["healthcheck"]["test"]


def test_the_image_is_not_root_and_owns_every_folder_on_which_a_volume_is_written():
    """A new volume takes the owner of the image's folder, and is root's if there is none."""
    assert re.findall(r"^USER (.*)", DOCKERFILE, re.MULTILINE) == ["10001:10001"]
    owned = re.search(r"install -d -o hydroest -g hydroest (.*)", DOCKERFILE)[1].split()
    volumes = [each for name in ("worker", "prefect") for each in SERVICES[name]["volumes"] if ":" in each]
    assert {volume.split(":")[1] for volume in volumes} == set(owned)
    assert SERVICES["postgres"]["image"] == f"postgres:{MAJOR_VERSION}"


def test_the_image_has_every_extra_that_a_user_can_need():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert set(re.findall(r"--extra (\w+)", DOCKERFILE)) == extras.keys() - {"test"}


def test_what_an_operator_keeps_beside_the_compose_file_gets_into_no_wheel_or_image(tmp_path):
    """The portal's container runs the same image as the worker's."""
    for name in ("pyproject.toml", ".gitignore"):
        shutil.copy(ROOT / name, tmp_path)
    for name in ("cli/servers.py", ".env", "compose.override.yaml", "hydroest.toml.bak", "BACKUP.zip"):
        (file := tmp_path / "deploy" / name).parent.mkdir(parents=True, exist_ok=True)
        file.touch()
    taken = [file.relative_path for file in WheelBuilder(str(tmp_path)).recurse_included_files()]
    assert taken == ["deploy/cli/servers.py"]
    let_in = re.findall(r"^!(deploy.*)", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.MULTILINE)
    packages = {f"deploy/{file.parent.name}" for file in DEPLOY.glob("*/__init__.py")}
    assert set(let_in) == {"deploy/*.py", *packages}
