"""The map in Chromium: few page loads, and many steps on each."""

import io
import re
import shutil
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from db.products.queries import find_product
from hecore.formats.cog import read_values
from hecore.kinds import INFRARED, RADAR_RATE, RADAR_TOTAL
from hecore.maps.palette import RATE
from tests import emptied_catalogue, server_fixtures
from tests.portal import browser, conftest
from tests.portal.browser import assert_accessible, on_phone
from tests.portal.products import NOON
from tests.shared_setup import sharing, stage


@pytest.fixture
def radar_like(catalogue, store, publish):
    """Publishes a product's raster as the radar, or other layer, of its domain `gulf` and its time."""

    def add(product_id, variable="radar"):
        product = find_product(catalogue, product_id)
        kind = INFRARED if variable == "infrared" else RADAR_TOTAL if product.period_hours else RADAR_RATE
        same = {name: getattr(product, name) for name in ("period_hours", "simulated", "west", "north")}
        values, minute = (
            read_values(store.gdal_path(product.store_key)),
            (product.time - NOON).total_seconds() / 60,
        )
        publish(values, kind=kind, minute=minute, source="mrms", **same)

    return add


def expect_drawn(page, product_id):
    expect(page.locator("#map")).to_have_attribute("data-product", str(product_id))


def expect_notice(page, words):
    expect(page.locator("#notices")).to_contain_text(words)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).press("Enter")


def colours_either_side_of_centre(page):
    box = page.locator("#map").bounding_box()
    strip = {
        "x": box["x"] + box["width"] / 2 - 40,
        "y": box["y"] + box["height"] / 2,
        "width": 80,
        "height": 1,
    }
    picture = Image.open(io.BytesIO(page.screenshot(clip=strip))).convert("RGBA")
    return picture.getpixel((0, 0)), picture.getpixel((79, 0))


def search(page, text):
    page.locator("#query").fill(text)
    page.locator("#query").press("Enter")


def locate(page, latitude, longitude):
    page.context.grant_permissions(["geolocation"])
    page.context.set_geolocation({"latitude": latitude, "longitude": longitude})
    press(page, "My location")


def drag_the_divider_to_5_percent(page):
    page.locator("#divider").hover()
    page.mouse.down()
    page.mouse.move(0, 300)
    page.mouse.up()
    page.locator("#divider").press("ArrowRight")


def compare_with(page, other):
    page.get_by_label("Compare with").select_option(other)


def go_back_from_the_newest(page, *product_ids):
    """Through these products, of which the first is the newest."""
    page.get_by_role("slider", name="Time").press("End")
    expect_drawn(page, product_ids[0])
    for product_id in product_ids[1:]:
        page.get_by_role("slider", name="Time").press("ArrowLeft")
        expect_drawn(page, product_id)


one_page = sharing(
    *(emptied_catalogue.catalogue, server_fixtures.store, conftest.publish, radar_like),
    *(browser.site, browser.screen, browser.faults, browser.page),
)


@one_page
class TestTimeSwipeAndDisplay:
    """By keyboard, on one load of the page."""

    @stage
    def shown(page, publish, radar_like):
        # At sea, where no coast or town is drawn over the rain.
        sea = {"west": -92, "north": 26.5}
        first, blank, third, last = (
            publish(value, minute=minute, **sea)
            for value, minute in [(3, 0), (np.nan, 10), (3, 20), (12.7, 60)]
        )
        publish(0.7, minute=60, algorithm="ae", algorithm_title="Auto-Estimator", **sea)
        total = publish(30, quality=100, minute=60, period_hours=1, **sea)
        radar_like(publish(60, minute=60, domain="truth", **sea))
        for minute in (45, 55, 68):
            radar_like(publish(0, minute=minute, domain="truth", **sea), "infrared")
        page.goto("/?domain=gulf&algorithm=he&at=25.5,-91,7")
        expect_drawn(page, last)
        return SimpleNamespace(first=first, blank=blank, third=third, last=last, total=total)

    @stage
    def reloaded(page, shown):
        """After every choice has been changed. Returns the notices and the address from before the reload."""
        compare_with(page, "radar")
        drag_the_divider_to_5_percent(page)
        for choice in ("inches", "Local", "Infrared clouds"):
            page.get_by_label(choice, exact=True).press("Space")
        page.get_by_label("Rain opacity").press("Home")
        press(page, "Choose a date")
        page.get_by_label("Date and time, local").fill("2024-06-01T07:24")
        press(page, "Go")
        expect_notice(page, "There is no map for")
        page.wait_for_url(re.compile("time=2024-06-01T12:20.*opacity="))
        before = SimpleNamespace(notices=page.locator("#notices").text_content(), address=page.url)
        page.reload()
        expect_drawn(page, shown.third)
        return before

    def test_it_opens_on_the_newest_rate_and_tells_its_age(self, page, shown):
        expect(page.locator(".clock")).to_contain_text(
            re.compile("1 Jun 2024, 13:00 UTC.*ago.*past event", re.S)
        )
        expect(page.locator("#notices")).to_be_empty()

    def test_a_gap_in_the_scans_is_named(self, page, shown):
        expect(page.locator("#gap-note")).to_contain_text("No data between 1 Jun 2024, 12:20 UTC and")

    def test_the_legend_and_the_caution_are_shown(self, page, shown):
        expect(page.locator("#legend")).to_contain_text(re.compile("no data.*dry.*doubtful.*100mm/h"))
        expect(page.locator(".caution")).to_be_in_viewport()

    @pytest.mark.parametrize(
        ("other", "title", "colour"), [("ae", "Auto-Estimator", 1), ("radar", "Radar", 7)]
    )
    def test_the_swipe_shows_another_estimate_on_its_right(self, page, shown, other, title, colour):
        compare_with(page, other)
        expect(page.locator("#right-label")).to_have_text(f"{title}1 Jun 2024, 13:00 UTC")
        # The labels change a frame or two before the browser has painted the tiles.
        wanted = RATE.colours[5], RATE.colours[colour]
        assert wanted in (colours_either_side_of_centre(page) for _ in range(20))

    def test_the_swipe_s_right_is_empty_at_a_time_that_the_other_lacks(self, page, shown):
        compare_with(page, "radar")
        go_back_from_the_newest(page, shown.last, shown.third)
        expect(page.locator("#right-label")).to_contain_text("Nothing at 1 Jun 2024, 12:20 UTC")
        left, right = colours_either_side_of_centre(page)
        assert left == RATE.colours[3] and right not in RATE.colours

    def test_the_divider_moves_by_mouse_and_by_key(self, page, shown):
        compare_with(page, "radar")
        drag_the_divider_to_5_percent(page)
        expect(page.locator("#divider")).to_have_attribute("aria-valuenow", "5")

    def test_a_blank_scan_is_said_to_hold_no_data(self, page, shown):
        go_back_from_the_newest(page, shown.last, shown.third)
        press(page, "Earlier")
        expect_drawn(page, shown.blank)
        expect_notice(page, "No data at all")

    def test_it_is_accessible(self, page, shown):
        assert_accessible(page)

    def test_playing_from_the_newest_starts_at_the_first(self, page, shown):
        press(page, "Newest")
        expect_drawn(page, shown.last)
        press(page, "Play")
        expect_drawn(page, shown.first)
        press(page, "Pause")

    def test_a_date_with_no_map_is_named_and_the_address_holds_the_nearest(self, reloaded):
        assert "There is no map for 1 Jun 2024, 07:24 GMT-5" in reloaded.notices
        assert re.search("time=2024-06-01T12:20.*opacity=20", reloaded.address)

    def test_a_reload_keeps_the_zone_the_units_the_divider_and_the_opacity(self, page, reloaded):
        expect(page.locator("#time")).to_have_text("1 Jun 2024, 07:20 GMT-5")
        expect(page.locator("#legend")).to_contain_text("3.9in/h")
        expect(page.locator("#divider")).to_have_attribute("aria-valuenow", "5")
        expect(page.locator(".rain > div").first).to_have_css("opacity", "0.2")

    def test_a_time_with_no_cloud_picture_says_so(self, page, reloaded):
        expect_notice(page, "No cloud picture")
        expect(page.locator("#cloud-key")).to_be_hidden()

    def test_a_total_has_its_own_cloud_legend_and_links(self, page, shown, reloaded):
        page.get_by_label("1 h total").press("Space")
        expect_drawn(page, shown.total)
        expect(page.locator("#cloud-key:visible")).to_contain_text("Cloud at 1 Jun 2024, 07:55 GMT-5")
        expect(page.locator("#legend strong")).to_have_text("in")
        expect(page.locator("#lineage")).to_have_attribute("href", f"/products/{shown.total}")
        expect(page.locator("#downloads")).to_have_attribute("href", re.compile("period_hours=1&bbox=-92.00"))


@one_page
class TestFindingAPlace:
    """On a phone, on one load of the page."""

    @stage
    def shown(page, publish):
        values = np.full((100, 100), 2.0)
        values[49:52, 49:52] = 42
        gulf = publish(values, west=-91, north=31)
        where = {"west": 170, "north": 10, "cell_deg": 0.5, "domain": "<b>pacific"}
        pacific = publish(np.full((40, 40), 30), quality=83, period_hours=3, simulated=True, **where)
        page.emulate_media(color_scheme="dark")
        page.goto("/")
        expect_drawn(page, gulf)
        return SimpleNamespace(gulf=gulf, pacific=pacific)

    @stage
    def screen():
        return "phone"

    def test_it_opens_with_the_caution_and_says_that_nothing_is_scored(self, page, shown):
        expect(page.locator(".caution")).to_be_in_viewport()
        expect(page.locator("#trust-headline")).to_contain_text(re.compile("not been|no score|not yet", re.I))

    def test_a_location_that_is_withheld_is_explained(self, page, shown):
        press(page, "My location")
        expect_notice(page, "may not see your location")

    def test_the_list_of_the_heaviest_rain_is_accessible_and_leads_to_its_place(self, page, shown):
        press(page, "Layers and options")
        expect(page.locator("#heaviest button").first).to_contain_text("42.0 mm/h")
        expect(page.locator("#heaviest-note")).to_contain_text("within 50 km of a town")
        assert_accessible(page)
        page.locator("#heaviest button").first.press("Enter")
        expect(page.locator("#inspector")).to_contain_text("42.0")

    def test_coordinates_in_another_area_switch_to_that_area(self, page, shown):
        search(page, "5°30′S 175°15′W")
        expect_drawn(page, shown.pacific)
        expect_notice(page, "Switched to the area “<b>pacific”")
        expect(page.locator("#simulated")).to_be_visible()
        expect(page).to_have_url(re.compile(r"at=-5\.\d+,-175\.\d+,8&point=-5.5,-175.25"))

    def test_a_town_is_found_by_name_and_the_keys_move_on_from_it(self, page, shown):
        search(page, "New Orleans")
        expect_drawn(page, shown.gulf)
        expect(page).to_have_url(re.compile(r"point=29\.9\d*,-90\.0"))
        expect(page.locator(".town", has_text="New Orleans")).to_be_attached()
        for key in ("ArrowUp", "Enter"):
            page.locator("#map").press(key)
        expect(page).to_have_url(re.compile(r"point=30\.\d*,-90\.0"))

    def test_a_location_outside_every_area_is_said_to_be(self, page, shown):
        locate(page, 48.9, 2.3)
        expect_notice(page, "Your location is outside every area")

    def test_a_location_becomes_the_point_until_a_tap_moves_it(self, page, shown):
        locate(page, 30.5, -89.5)
        expect(page).to_have_url(re.compile("point=30.5,-89.5"))
        page.locator("#map").click(position={"x": 100, "y": 100})
        expect(page).not_to_have_url(re.compile("point=30.5,-89.5"))


def test_a_live_map_warns_when_late_follows_the_newest_and_admits_failure(page, publish, store, faults):
    now = (datetime.now(UTC) - NOON).total_seconds() // 60
    page.clock.install()
    page.goto("/")
    expect(page.locator(".empty")).to_contain_text("hydroest ingest")

    def a_minute_after(minutes_ago):
        product = publish(minute=now - minutes_ago)
        page.clock.fast_forward("01:00")
        return product

    expect_drawn(page, late := a_minute_after(50))
    expect_notice(page, "Updates are late")
    expect_drawn(page, a_minute_after(20))
    expect(page.locator("#freshness")).to_have_text("newest")
    expect(page.locator("#notices")).to_be_empty()
    press(page, "Earlier")
    a_minute_after(10)
    expect(page.locator("#slider")).to_have_attribute("max", "2")
    expect_drawn(page, late)
    expect(page.locator("#freshness")).to_have_text("not the newest")

    shutil.rmtree(store.gdal_path("gulf"))
    press(page, "Newest")
    expect_notice(page, "may not be dry")
    page.close()
    faults[:] = [fault for fault in faults if "503" not in fault]


@on_phone
def test_an_old_link_opens_its_version_and_a_wrong_part_is_named(page, publish, faults):
    old, _ = publish(), publish(pw=60)
    page.goto(f"/?product={old}&units=feet")
    expect_drawn(page, old)
    expect(page.locator("#superseded")).to_be_visible()
    expect_notice(page, "units: should be 'mm' or 'in'")
    faults[:] = [fault for fault in faults if "units=feet" not in fault]

    readings = {
        "30.5, -85.25": [30.5, -85.25],
        "-30.5 85": [-30.5, 85],
        "30.5n 85.25w": [30.5, -85.25],
        "W85.25 S30.5": [-30.5, -85.25],
        "30°30′N, 85°15′00″W": [30.5, -85.25],
        "-0 30, 10 45": [-0.5, 10.75],
        **dict.fromkeys(["95, 10", "30N 85S", "-30S 85W", "30 70 N 85 W", "30,5 85,2", "30"]),
    }
    parse = """async (texts) => texts.map((await import("/static/portal/js/map/coordinates.js")).parseCoordinates)"""
    assert page.evaluate(parse, list(readings)) == list(readings.values())
