"""`python -m portal.server HOST PORT`, which `hydroest up` and `hydroest portal` run."""

import logging
import os
import resource
import signal
import sys
from contextlib import suppress
from functools import partial
from typing import Any

import uvicorn

from portal.exports.delivery import sweep_abandoned_exports
from portal.server.connections import Connection, Connections
from portal.server.gateway import Gateway
from portal.serving_settings import ServingSettings
from portal.wsgi import application

# How long replies under way may take once the portal is told to stop.
GRACE_S = 3
_KEEP_ALIVE_S = 30
_OWN_FILES = 256  # the catalogue's connections, GDAL's files and the like

log = logging.getLogger("portal.server")


def serve(host: str, port: int) -> None:
    settings = ServingSettings.read()
    most_connections = _connections_allowed(settings.max_connections)
    protocol: Any = partial(Connection, Connections(most_connections, settings.stall_seconds))
    # Those with a large file to send or fetch are never dropped to make room, so they must stay a part.
    gateway = Gateway(
        application,
        most_downloads=min(settings.max_downloads, most_connections // 2),
        most_uploads=most_connections // 16,
    )
    sweep_abandoned_exports()
    print(f"Serving on {host}, port {port}", flush=True)
    uvicorn.run(
        gateway,
        host=host,
        port=port,
        http=protocol,
        loop="uvloop",
        ws="none",
        lifespan="off",
        workers=1,
        # HYDROEST_PROXIES and HYDROEST_BEHIND_TLS say which of these to believe.
        proxy_headers=False,
        server_header=False,
        access_log=False,
        log_config=None,
        timeout_keep_alive=_KEEP_ALIVE_S,
        timeout_graceful_shutdown=GRACE_S,
    )


def _connections_allowed(wanted: int) -> int:
    """Raise the limit on open files. A connection may need one for itself and one for its download."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    # Twice that, for a burst that is accepted before any connection is dropped.
    ample = 4 * wanted + _OWN_FILES
    if soft == resource.RLIM_INFINITY or soft >= ample:
        return wanted
    with suppress(ValueError, OSError):
        raised = ample if hard == resource.RLIM_INFINITY else min(ample, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
        soft = raised
    allowed = min(wanted, max((soft - _OWN_FILES) // 2, 16))
    if allowed < wanted:
        log.error("Only %d files may be open, so only %d connections: raise `ulimit -Hn`", soft, allowed)
    return allowed


if __name__ == "__main__":
    # Uvicorn stops in good order, and then passes the signal on to these. A thread that is still
    # making a cut for nobody would hold up an ordinary exit.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: os._exit(0))
    serve(sys.argv[1], int(sys.argv[2]))
