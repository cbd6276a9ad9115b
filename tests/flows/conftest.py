import json
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from db.products.queries import ProductFilter, list_products


@pytest.fixture
def prefect_here(prefect_environment, request, monkeypatch):
    """Flows run in this process, against the real server."""
    from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

    from deploy.cli.jobs import flush

    if not request.node.get_closest_marker("draws_maps"):
        # The picture is half of a small run's time, and its failure is only ever a warning.
        monkeypatch.setattr("flows.runtime.runs._map_address", lambda product: "data:,")
    server = {setting: os.environ[setting.name] for setting in (PREFECT_API_URL, PREFECT_API_AUTH_STRING)}
    with temporary_settings(server):
        yield
        flush()


@pytest.fixture
def live(prefect_here, catalogue, store, noaa, tmp_path, monkeypatch):
    """An installation whose sources are the loopback buckets."""
    from flows.runtime.report import report_of

    monkeypatch.setenv("HYDROEST_SOURCE_ENDPOINT", noaa.endpoint)
    monkeypatch.setenv("HYDROEST_CONFIG", str(tmp_path / "hydroest.toml"))

    def configure(text="[domains.east]"):
        (tmp_path / "hydroest.toml").write_text(
            f"{text}\n[sources]\nfirst_backoff_s = 0\ntimeout_s = 3\nattempts = 2"
        )

    def products(**wanted):
        return list_products(
            catalogue, ProductFilter(**{"period_hours": 0, "superseded": False} | wanted), limit=500
        )

    configure()
    return SimpleNamespace(
        configure=configure,
        products=products,
        run=lambda flow, *arguments: report_of(flow(*arguments, return_state=True)),
    )


@pytest.fixture
def receiver():
    """Keeps the JSON that is posted to it, with its path. A path among `broken` is answered with 500."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if self.path not in server.broken:
                server.received.append(body | {"path": self.path})
            self.send_response(500 if self.path in server.broken else 200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.received, server.broken, server.url = [], set(), f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
