"""Chromium on a live portal. A test that uses `page` fails on a console error or a request to another server.

`page` is as wide as a desktop, or as a phone in a test marked `@on_phone`.
"""

import re
import shutil
import threading
from functools import cache
from socketserver import ThreadingMixIn
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from portal.wsgi import application

SCREENS = {
    "desktop": {"viewport": {"width": 1000, "height": 640}},
    "phone": {"viewport": {"width": 390, "height": 760}, "has_touch": True},
}
on_phone = pytest.mark.parametrize("screen", ["phone"])
# Each new window would render the browser's own toolbar, at more cost than our page.
# This list replaces Playwright's, so it also names the features that use the network.
UNWANTED_FEATURES = (
    "InitialWebUI,WebUIOmniboxPopup,WebUIOmniboxAimPopup,WebUIReloadButton,PreloadTopChromeWebUI,"
    "SpareRendererForSitePerProcess,PaintHolding,MediaRouter,DialMediaRouteProvider,OptimizationHints,Translate,"
    "AimEnabled,AutofillServerCommunication,HttpsUpgrades,LensOverlay,NetworkTimeServiceQuerying,PreconnectToSearch"
)

expect.set_options(timeout=30_000)


class ThreadedServer(ThreadingMixIn, WSGIServer):
    request_queue_size = 64

    def handle_error(self, request, client_address):
        """A browser hangs up on tiles that it no longer needs."""


class QuietHandler(WSGIRequestHandler):
    def log_message(self, *_):
        pass


def launch_chromium(playwright):
    # With no Chromium on the path, Playwright uses the one that it installed.
    return playwright.chromium.launch(
        executable_path=shutil.which("chromium") or shutil.which("chromium-browser"),
        args=[
            "--disable-gpu",
            f"--disable-features={UNWANTED_FEATURES}",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ],
    )


@pytest.fixture(scope="module")
def browser():
    """Not for the session: while Playwright runs, its event loop keeps other tests from starting theirs."""
    with sync_playwright() as playwright:
        yield launch_chromium(playwright)


@pytest.fixture
def site(catalogue):
    with make_server("127.0.0.1", 0, application, ThreadedServer, QuietHandler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture
def screen():
    return "desktop"


@pytest.fixture
def faults():
    """A test that expects a console error takes it out of this list."""
    return []


@pytest.fixture
def page(browser, site, screen, faults):
    def block(route):
        faults.append(f"outside request: {route.request.url}")
        route.abort()

    def note(message):
        if message.type == "error":
            faults.append(f"{message.text} {message.location['url']}")

    options = {"base_url": site, "timezone_id": "America/Chicago", "reduced_motion": "reduce"}
    with browser.new_context(**options, **SCREENS[screen]) as context:
        # A pattern is matched in the browser's driver; a function would stop every request for Python.
        context.route(re.compile(f"^(?!{re.escape(site)}/)"), block)
        page = context.new_page()
        page.on("console", note)
        page.on("pageerror", lambda error: faults.append(str(error)))
        yield page
    assert faults == []


def assert_accessible(page):
    """No serious or critical finding by axe, and nothing wider than the window."""
    findings = (
        _axe().run(page, options={"resultTypes": ["violations"], "preload": False}).response["violations"]
    )
    serious = [
        (finding["id"], [(node["target"], node["failureSummary"]) for node in finding["nodes"]])
        for finding in findings
        if finding["impact"] in ("serious", "critical")
    ]
    assert not serious, serious
    assert_fits(page)


def assert_fits(page):
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), "the page scrolls sideways"


@cache
def _axe():
    return Axe()
