"""Start the servers that the settings do not name, and wait until they are healthy."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from db.settings import Settings
from db.store import ProductStore
from deploy.stack.child import Child, stop_leftovers
from deploy.stack.databases import described, open_catalogue, prefect_database_url
from deploy.stack.environment import (
    applied,
    network_variables,
    prefect_variables,
    stack_variables,
    store_location,
)
from deploy.stack.health import is_healthy
from deploy.stack.home import Home
from deploy.stack.ownership import Notice
from deploy.stack.portal_server import portal_server
from deploy.stack.ports import free_port, http_url, require_free
from deploy.stack.prefect_api import external_api_url, external_ui_url
from deploy.stack.prefect_login import prefect_login
from deploy.stack.prefect_server import prefect_server
from deploy.stack.readers import reader_url
from deploy.stack.stack import Stack
from deploy.stack.supervisor import Supervisor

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
