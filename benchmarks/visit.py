"""One visit to the map: as Chromium makes it, and as a list of requests that is cheap enough for fifty at once."""

import math
import random
import re
import shutil
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs, urlencode, urlsplit

from playwright.sync_api import sync_playwright

FRAMES, FRAME_S = 8, 0.35
SEARCHES = ("houston", "sao paulo", "springfield, il", "bogo", "san juan")
_TILES_ACROSS, _TILES_DOWN = 3, 2


@dataclass(frozen=True)
class Step:
    """Requests that the page makes together, by their kind, and the pause that follows."""

    requests: list[tuple[str, str]]
    pause_s: float = 0


def route_of(address: str) -> str:
    """Its path without numbers, and the names of its parameters."""
    parts = urlsplit(address)
    path = "/static" if parts.path.startswith("/static/") else re.sub(r"(?<=/)\d+", "N", parts.path)
    return f"{path}?{','.join(sorted(parse_qs(parts.query)))}".rstrip("?")


def requests_in_chromium(url: str) -> list[str]:
    """Open the map, add clouds, play, pause, read a point, go to a town, stay a minute, and open the scores."""
    asked: list[str] = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium") or shutil.which("chromium-browser"),
            args=["--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
        )
        page = browser.new_page(viewport={"width": 1100, "height": 640})
        page.set_default_timeout(60_000)
        page.on("request", lambda request: asked.append(request.url))
        page.goto(url)
        page.wait_for_selector("#map[data-product]")
        with page.expect_response("**/tiles/layers/**"):
            page.check("#clouds")
        with page.expect_response("**/api/trust?*"):
            page.click("#play")
            page.wait_for_timeout(1000 * FRAMES * FRAME_S)
            page.click("#play")
        with page.expect_response("**/api/point?*"):
            page.click("#map")
        with page.expect_response("**/api/places?*"):
            page.fill("#query", SEARCHES[0])
        with page.expect_response("**/api/places/labels/**"):
            page.click("#match-0")
        # The page does the same when it comes back online as it does each minute.
        with page.expect_response("**/api/series/timeline?*"):
            page.evaluate("dispatchEvent(new Event('online'))")
        page.press("#trust-link", "Enter")
        page.wait_for_selector("text=Scores through time")
    return [address.removeprefix(url) for address in asked if address.startswith(url)]


def visit(dice: random.Random, frames: list[dict], clouds: list[dict], statics: list[str]) -> list[Step]:
    """The same acts, with no browser cache, at a place and zoom of the viewer's own. `frames` are oldest first."""
    z, lat, lon = dice.randint(3, 7), dice.uniform(25, 48), dice.uniform(-120, -75)
    left = int(2**z * (lon + 180) / 360) - 1
    top = int(2**z * (1 - math.asinh(math.tan(math.radians(lat))) / math.pi) / 2)
    (west, north), (east, south) = _corner(z, left, top), _corner(z, left + _TILES_ACROSS, top + _TILES_DOWN)
    bbox, place = (
        f"{west:.2f},{south:.2f},{east:.2f},{north:.2f}",
        {"lat": round(lat, 3), "lon": round(lon, 3)},
    )
    newest, paused = frames[-1], dice.choice(frames)
    series = {name: newest[name] for name in ("domain", "algorithm", "period_hours")}
    time = datetime.fromisoformat(paused["time"])

    def ask(kind: str, path: str, /, **query: object) -> list[tuple[str, str]]:
        return [(kind, f"{path}?{urlencode(query)}".rstrip("?"))]

    def screen(kind: str, template: str) -> list[tuple[str, str]]:
        tiles = [
            (left + across, top + down) for across in range(_TILES_ACROSS) for down in range(_TILES_DOWN)
        ]
        return [(kind, template.format(z=z, x=x, y=y)) for x, y in tiles]

    def rain(frame: dict) -> list[tuple[str, str]]:
        return screen("tile", frame["tile_url"] + "&doubt=1")

    def briefing(frame: dict) -> list[tuple[str, str]]:
        trust = ask("trust", "/api/trust", **series, bbox=bbox, time=frame["time"], units="mm")
        return trust + ask("heaviest", f"/api/products/{frame['id']}/heaviest", limit=5, within_km=50)

    block = datetime.fromtimestamp(time.timestamp() // 21_600 * 21_600, UTC)
    around = {"start": block - timedelta(minutes=30), "end": block + timedelta(minutes=390)}
    layers = ask("listing", "/api/layers", domain=series["domain"], kind="infrared", period_hours=0, **around)
    base = screen("base map", "/basemap/{z}/{x}/{y}.json") + screen(
        "places", "/api/places/labels/{z}/{x}/{y}"
    )
    point = ask("point", "/api/point", **place, **series, start=time - timedelta(hours=24), end=time)
    month = {"start": f"{time - timedelta(days=30):%Y-%m-%dT%H:%M}", "end": f"{time:%Y-%m-%dT%H:%M}"}
    scores = ask(
        "validation", "/validation", **series, **month, reference="mrms", simulated="true", bbox=bbox
    )
    return [
        Step([], dice.uniform(0, 5)),
        Step(ask("page", "/")),
        Step([("static", address) for address in statics]),
        Step(base + rain(newest) + ask("listing", f"/api/products/{newest['id']}/timeline"), 0.3),
        Step(briefing(newest), 1),
        Step(layers),
        *(
            Step(rain(frame) + screen("tile", cloud["tile_url"]), FRAME_S)
            for frame, cloud in zip(frames, clouds, strict=True)
        ),
        Step(briefing(paused), 1),
        Step(point + ask("places", "/api/places/nearest", **place), 1),
        Step(ask("places", "/api/places", q=dice.choice(SEARCHES))),
        Step(ask("listing", "/api/series")),
        Step(ask("listing", "/api/series/timeline", **series, time=paused["time"]) + layers),
        Step(scores),
    ]


def _corner(z: int, x: int, y: int) -> tuple[float, float]:
    """A tile's north-west longitude and latitude."""
    return 360 * x / 2**z - 180, math.degrees(math.atan(math.sinh(math.pi * (1 - 2 * y / 2**z))))
