"""The variables by which flows find the stack."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from db.settings.configuration import configuration_path
from db.settings.installation import Settings
from deploy.stack.databases import Catalogue, spelled
from deploy.stack.home import LOOPBACK, Home
from deploy.stack.prefect_api import CREDENTIALS, prefect_login

# None removes a variable.
Changes = Mapping[str, str | None]

QUIET_PREFECT = {
    "DO_NOT_TRACK": "1",  # the client's analytics
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",  # the server's and the UI's
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED": "false",
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "false",
}


def store_location(settings: Settings) -> str:
    """The store's address, such that it means the same from any working folder."""
    location = settings.store_location
    return location if urlsplit(location).scheme else str(Path(location).expanduser().resolve())


def stack_variables(settings: Settings, catalogue: Catalogue) -> Changes:
    """For children and guests, which work in other folders."""
    return {
        "HYDROEST_HOME": str(settings.home),
        "HYDROEST_DATABASE_URL": spelled(catalogue.url),
        "HYDROEST_STORE_URL": store_location(settings),
        "HYDROEST_CONFIG": str(configuration_path()),
    }


def prefect_variables(home: Home, api_url: str, ui_url: str, *, embedded: bool) -> Changes:
    addresses = {"PREFECT_API_URL": api_url, "PREFECT_UI_URL": ui_url, **QUIET_PREFECT}
    if not embedded:
        login = {name: os.environ.get(name) or None for name in CREDENTIALS}
        return {**addresses, **login, "PREFECT_HOME": os.environ.get("PREFECT_HOME") or str(home.prefect)}
    return {
        **addresses,
        "PREFECT_HOME": str(home.prefect),
        "PREFECT_PROFILES_PATH": str(home.prefect / "profiles.toml"),
        "PREFECT_PROFILE": None,
        "PREFECT_API_KEY": None,
        "PREFECT_API_AUTH_STRING": prefect_login(home),
    }


def network_variables(store: str) -> Changes:
    """Keep loopback away from any proxy, and spare the search for cloud credentials where none is needed."""
    listed = ",".join(os.environ.get(name, "") for name in ("no_proxy", "NO_PROXY"))
    hosts = [host.strip() for host in listed.split(",") if host.strip()]
    # Most clients take * as a wildcard only when it stands alone.
    exempt = "*" if "*" in hosts else ",".join(dict.fromkeys([*hosts, LOOPBACK, "localhost"]))
    changes = {"no_proxy": exempt, "NO_PROXY": exempt}
    if urlsplit(store).scheme != "s3" and "AWS_EC2_METADATA_DISABLED" not in os.environ:
        changes["AWS_EC2_METADATA_DISABLED"] = "true"
    return changes


def changed(changes: Changes) -> dict[str, str]:
    """A copy of this process's environment, with the changes."""
    return {name: value for name, value in {**os.environ, **changes}.items() if value is not None}


@contextmanager
def applied(changes: Changes) -> Iterator[None]:
    """Change this process's environment for the duration."""
    earlier = {name: os.environ.get(name) for name in changes}
    try:
        _assign(changes)
        yield
    finally:
        _assign(earlier)


def _assign(changes: Changes) -> None:
    for name, value in changes.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
