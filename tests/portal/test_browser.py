"""The pages in Chromium. Each test also fails on a console error or a request to another server."""

import shutil
import threading
from socketserver import ThreadingMixIn
from wsgiref.simple_server import WSGIServer, make_server

import numpy as np
import pytest
import rasterio
from playwright.sync_api import expect, sync_playwright

from portal.wsgi import application
from tests.portal.products import RUN, SCAN

expect.set_options(timeout=30_000)


class ThreadedServer(ThreadingMixIn, WSGIServer):
    request_queue_size = 64


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        # With no Chromium on the path, Playwright uses the one that it installed.
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium") or shutil.which("chromium-browser")
        )


@pytest.fixture
def address(catalogue):
    with make_server("127.0.0.1", 0, application, ThreadedServer) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture
def faults():
    return []


@pytest.fixture
def page(browser, address, faults):
    def block(route):
        faults.append(f"outside request: {route.request.url}")
        route.abort()

    with browser.new_context(base_url=address, viewport={"width": 900, "height": 700}) as context:
        context.route(lambda url: not url.startswith(f"{address}/"), block)
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        yield page
    assert faults == []


def expect_drawn(page, product_id):
    expect(page.locator("#map")).to_have_attribute("data-product", str(product_id))


def test_the_slider_moves_the_map_and_the_value_under_a_click(page, publish):
    first, last = publish(2.5), publish(12.3, quality=4, minute=10)
    page.goto("/")
    expect_drawn(page, last)
    expect(page.locator("#time")).to_have_text("1 Jun 2024, 12:10 UTC")
    expect(page.locator("#legend")).to_contain_text("mm/h")
    expect(page.locator("#simulated")).to_be_hidden()

    page.mouse.click(450, 300)
    expect(page.locator(".reading")).to_contain_text("12.3 mm/h")
    expect(page.locator(".reading")).to_contain_text("no recent weather model")
    expect(page.locator("#map")).to_have_css("outline-style", "none")
    page.get_by_role("slider").press("ArrowLeft")

    expect_drawn(page, first)
    expect(page.locator(".reading")).to_contain_text("2.5 mm/h")
    page.reload()
    expect_drawn(page, first)


def test_the_map_leads_to_both_files_and_the_lineage(page, publish):
    product = publish(12.5, quality=4)
    page.goto("/")
    expect_drawn(page, product)

    for link, value in [("#download", 12.5), ("#quality", 4)]:
        with page.expect_download() as download:
            page.click(link)
        with rasterio.open(download.value.path()) as cog:
            assert (cog.read(1) == value).all()
    page.get_by_role("link", name="How it was made").click()

    expect(page.locator("main")).to_contain_text(SCAN.uri)
    expect(page.locator("main")).to_contain_text(str(RUN))


def test_a_simulated_total_across_the_antimeridian_is_chosen_and_read_on_a_phone(page, publish):
    rate = publish(minute=10)
    values = np.tile(np.repeat([3, 30], 20), (40, 1))
    where = {"west": 170, "north": 10, "cell_deg": 0.5, "domain": "<b>pacific"}
    total = publish(values, quality=83, period_hours=3, simulated=True, **where)
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto("/")
    expect_drawn(page, rate)

    page.get_by_role("combobox").select_option(index=0)

    expect_drawn(page, total)
    expect(page.locator("#simulated")).to_be_visible()
    expect(page.locator("#domain")).to_have_text("<b>pacific")
    expect(page.locator("#legend strong")).to_have_text("mm")
    page.mouse.click(220, 400)
    for words in ("30.0 mm", "°W", "simulated", "83% of the period"):
        expect(page.locator(".reading")).to_contain_text(words)
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_rain_that_fails_to_load_is_not_passed_off_as_dry(page, publish, store, faults):
    product = publish()
    shutil.rmtree(store.gdal_path("gulf"))
    page.goto("/")
    expect_drawn(page, product)

    expect(page.get_by_role("alert")).to_contain_text("may not be dry")
    faults[:] = [fault for fault in faults if "503" not in fault]


def test_an_empty_catalogue_says_how_to_fill_it(page):
    page.goto("/")

    expect(page.locator(".empty")).to_contain_text("hydroest ingest")
    expect(page.locator("canvas.leaflet-tile-loaded").first).to_be_visible()


def test_the_api_documentation_needs_no_internet(page):
    page.goto("/api/docs")

    expect(page.get_by_text("List Products")).to_be_visible()
