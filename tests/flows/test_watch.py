import json
import threading
import time
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

from flows.watch import watch_products
from tests.catalogue_rows import publish_stand_in
from tests.weather import HOUR, MINUTE


@pytest.fixture
def webhook():
    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if server.status == 200:
                server.received.append(body["event"])
            self.send_response(server.status)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.received, server.status = [], 200
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def events(api_url, count):
    """The server stores events in batches."""
    for _ in range(100):
        query = {"filter": {"event": {"prefix": ["hydroest.product."]}, "order": "ASC"}}
        if len(found := httpx.post(f"{api_url}/events/filter", json=query).json()["events"]) >= count:
            break
        time.sleep(0.2)
    return [(event["event"], event["resource"]["prefect.resource.id"]) for event in found]


def test_lateness_is_told_once_even_if_the_webhook_first_fails(
    live, catalogue, store, tmp_path, webhook, prefect_api_url
):
    live.configure(f"[alerts]\nwebhook_url = 'http://127.0.0.1:{webhook.server_port}/secret'")
    live.run(watch_products)
    assert webhook.received == []  # a new installation is not late yet

    publish_stand_in(catalogue, store, tmp_path, datetime.now(UTC) - HOUR)
    webhook.status = 500
    [failure] = live.run(watch_products).failed
    assert "500" in failure and "secret" not in failure
    webhook.status = 200
    for _ in range(2):
        live.run(watch_products)
    publish_stand_in(catalogue, store, tmp_path, datetime.now(UTC) - 12 * MINUTE)
    for _ in range(2):
        live.run(watch_products)
    told = ["hydroest.product.late", "hydroest.product.recovered"]
    assert webhook.received == told
    assert events(prefect_api_url, 2) == [(event, "hydroest.product.east.he") for event in told]
