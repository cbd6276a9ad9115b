"""Start the servers that the settings do not name, and wait until they are healthy."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from urllib.parse import urlsplit

import httpx
from sqlalchemy import URL

from db.settings.installation import Settings
from db.store import ProductStore
from deploy.stack.child import Child, Supervisor, stop_leftovers
from deploy.stack.databases import described, open_catalogue, prefect_database_url, reader_url, spelled
from deploy.stack.environment import (
    Changes,
    applied,
    changed,
    network_variables,
    prefect_variables,
    stack_variables,
    store_location,
)
from deploy.stack.home import LOOPBACK, Home, free_port, http_url, require_free
from deploy.stack.ownership import Notice, Stack
from deploy.stack.prefect_api import SERVER_VARIABLE, external_api_url, external_ui_url, prefect_login

# Prefect's driver, asyncpg, takes libpq's TLS options from the environment but not from SQLAlchemy's URL.
TLS_OPTIONS = ("sslmode", "sslrootcert", "sslcert", "sslkey", "sslcrl")
ADDRESS_OPTIONS = ("host", "port", "user", "password", "passfile")
# `python -m prefect`, but its imports make a million objects that last: collecting among them slows the start.
PREFECT_COMMAND = "import gc; gc.set_threshold(50_000); from prefect.cli import app; app()"

logger = logging.getLogger(__name__)


@contextmanager
def launched(
    settings: Settings, home: Home, port: int | None = None, prefect_port: int | None = None
) -> Iterator[tuple[Notice, Supervisor]]:
    """For the home's owner. With no `port` there is no portal; with no `prefect_port` any free one serves."""
    api_url = external_api_url()
    own_prefect = not api_url
    store = store_location(settings)
    stop_leftovers(home)
    if port is not None:
        require_free(port, "--port")
    if prefect_port is not None and own_prefect:
        require_free(prefect_port, "--prefect-port")
    if own_prefect:
        prefect_login(home)  # refuses a bad one before any server starts

    with ExitStack() as held:
        held.enter_context(applied(network_variables(store)))
        ProductStore(store)  # refuses a bad address now, not in the first flow
        if not own_prefect:
            ui_url = external_ui_url(api_url)
        supervisor = held.enter_context(Supervisor())
        catalogue = open_catalogue(settings, home, supervisor, [n for n in (port, prefect_port) if n])

        servers: list[tuple[Child, str]] = []
        if own_prefect:
            prefect_port = prefect_port or free_port()
            ui_url = http_url(prefect_port)
            api_url = f"{ui_url}/api"
            database = prefect_database_url(catalogue, home)
            servers.append((prefect_server(home, database, prefect_port), f"{api_url}/health"))
        variables = {
            **stack_variables(settings, catalogue),
            **prefect_variables(home, api_url, ui_url, embedded=own_prefect),
        }
        held.enter_context(applied(variables))
        portal_url = None
        if port is not None:
            portal_url = http_url(port)
            portal = portal_server(home, reader_url(catalogue, home), port, ui_url)
            servers.insert(0, (portal, f"{portal_url}/healthz"))

        _start_together(supervisor, servers)
        stack = Stack(portal_url, ui_url, api_url, described(catalogue.url))
        yield Notice(portal_url, stack, variables), supervisor


def _start_together(supervisor: Supervisor, servers: list[tuple[Child, str]]) -> None:
    for child, _ in servers:
        logger.info("Starting %s (log: %s)", child.name, child.log)
        supervisor.start(child)
    for child, health_url in servers:
        child.wait_until(partial(is_healthy, health_url))


def is_healthy(url: str) -> bool:
    try:
        # Plain HTTP on loopback needs no proxy, and loading the certificates would slow each poll.
        return httpx.get(url, timeout=5, trust_env=False, verify=False).status_code == httpx.codes.OK
    except httpx.TransportError:
        return False


def portal_server(home: Home, reader: URL, port: int, prefect_ui_url: str) -> Child:
    environment = changed(
        {
            **portal_variables(),
            "HYDROEST_HOME": str(home.root),
            "HYDROEST_DATABASE_URL": spelled(reader),
            "HYDROEST_SECRET_KEY": home.secret("portal-key"),
            **_prefect_addresses(prefect_ui_url),
        }
    )
    return Child("portal", portal_command(LOOPBACK, port), home, environment, home.run)


def _prefect_addresses(ui_url: str) -> Changes:
    """Only an address that the operator chose is for the public, and not one that follows from the API's."""
    api, ui = urlsplit(os.environ.get("PREFECT_API_URL", f"{ui_url}/api")), urlsplit(ui_url)
    is_chosen = (api.scheme, api.hostname, api.port) != (ui.scheme, ui.hostname, ui.port)
    public = os.environ.get("HYDROEST_PREFECT_UI_URL") or (ui_url if is_chosen else None)
    return {"HYDROEST_PREFECT_UI_URL": public, "HYDROEST_LOCAL_PREFECT_UI_URL": ui_url}


def portal_command(host: str, port: int) -> list[str]:
    # -P, for the working folder might hold a `db` or a `portal`.
    return [sys.executable, "-P", "-m", "portal.server", host, str(port)]


def portal_variables() -> Changes:
    from portal.serving_settings import ServingSettings

    # A wrong setting gets its one line here, and not a traceback in the portal's log.
    ServingSettings.read()
    not_its_own = [name for name in os.environ if name.startswith(("PREFECT_", "EARTHDATA_"))]
    return {**dict.fromkeys(not_its_own), "DJANGO_SETTINGS_MODULE": None, "PYTHONUNBUFFERED": "1"}


def prefect_server(home: Home, database: URL, port: int) -> Child:
    ui_url = http_url(port)
    environment = changed(
        {
            **prefect_variables(home, f"{ui_url}/api", ui_url, embedded=True),
            **_database_variables(database),
            SERVER_VARIABLE: prefect_login(home),
            # Relative, so that the UI works as localhost too, and through a tunnel on any port.
            "PREFECT_SERVER_UI_API_URL": "/api",
            # By default any site's page, in the operator's browser, could read its answers.
            "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": ui_url,
            # By default Prefect copies the UI into its own package, which may be read-only.
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home.prefect / "ui"),
            "PYTHONUNBUFFERED": "1",
        }
    )
    argv = [sys.executable, "-P", "-c", PREFECT_COMMAND, "server", "start", "--ui"]
    # In its own folder, where it meets no .env or prefect.toml of the user's.
    return Child("prefect", [*argv, "--host", LOOPBACK, "--port", str(port)], home, environment, home.prefect)


def _database_variables(database: URL) -> dict[str, str]:
    driver = "sqlite+aiosqlite" if database.drivername == "sqlite" else "postgresql+asyncpg"
    query = database.query
    url = database.set(drivername=driver, query={key: query[key] for key in ADDRESS_OPTIONS if key in query})
    tls = {f"PG{key.upper()}": str(query[key]) for key in TLS_OPTIONS if key in query}
    return {"PREFECT_SERVER_DATABASE_CONNECTION_URL": spelled(url), **tls}
