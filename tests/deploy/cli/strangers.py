"""What someone without the login can get from a test's own Prefect server: as a local user, and as a web page."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
from playwright.sync_api import expect, sync_playwright
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from deploy.stack.home import LOOPBACK, http_url
from tests.portal.browser import launch_chromium

SOCKETS = (
    "events/in",
    "events/out",
    "logs/out",
    "task_runs/subscriptions/scheduled",
    "work_pools/hydroest/workers/connect",
)
# A body with no type needs no leave from the server, and a WebSocket never does.
FROM_A_PAGE = """async ([api, deployment, run]) => {
  const body = new Blob([JSON.stringify(run)]);
  await fetch(`${api}/deployments/${deployment}/create_flow_run`, {method: "POST", mode: "no-cors", body});
  return new Promise((resolve) => {
    const socket = new WebSocket(`${api.replace("http", "ws")}/events/out`, "prefect");
    socket.onopen = () => socket.send(JSON.stringify({type: "auth", token: null}));
    socket.onmessage = () => resolve(true);
    socket.onclose = () => resolve(false);
  });
}"""


def open_sockets(api, token=None):
    """Those that let this token in, or that let in an old client, which sends none."""

    def lets_in(path, protocols):
        try:
            with connect(f"{api.replace('http', 'ws')}/{path}", subprotocols=protocols, proxy=None) as socket:
                if protocols:
                    socket.send(json.dumps({"type": "auth", "token": token}))
                    return json.loads(socket.recv(60))["type"] == "auth_success"
                return True
        except WebSocketException:
            return False

    return {path for path in SOCKETS if lets_in(path, ["prefect"]) or lets_in(path, None)}


def post_as_local_user(api, deployment, run):
    address = f"{api}/deployments/{deployment}/create_flow_run"
    return httpx.post(address, json=run, timeout=60, trust_env=False).status_code


def post_from_another_site(page, api, deployment, run):
    """Returns whether the page could also listen to the events, which name the deployments."""
    with ThreadingHTTPServer((LOOPBACK, 0), _EmptyPage) as site:
        threading.Thread(target=site.serve_forever, args=[0.05]).start()
        try:
            page.goto(http_url(site.server_port))
            return page.evaluate(FROM_A_PAGE, [api, deployment, run])
        finally:
            site.shutdown()


@contextmanager
def operator_s_browser():
    with sync_playwright() as playwright:
        yield launch_chromium(playwright).new_page()


def log_in_and_see(page, api, login, deployment_name):
    page.goto(api.removesuffix("/api"))
    page.get_by_placeholder("admin:pass").fill(login)
    page.keyboard.press("Enter")
    page.get_by_role("link", name="Deployments").first.click()
    expect(page.get_by_role("link", name=deployment_name, exact=True).first).to_be_visible()


class _EmptyPage(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()

    def log_message(self, *_):
        pass
