"""An algorithm with a variable of its own and a forecast needs one folder and one line."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from django.test import Client
from rasterio.io import MemoryFile

import portal.wsgi  # noqa: F401  (it sets Django up)
from db.products.retention import remove_expired
from db.settings.configuration import Retention
from db.status import read_status
from flows.rates.live import update_rates
from flows.sources.settings import load_configuration
from flows.totals import update_totals
from flows.validation.scheduled import validate_with_mrms
from hecore.algorithms.table import ALGORITHMS
from hecore.errors import FileError
from hecore.formats.cog import RATE_UNITS, read_header
from hecore.formats.rain_files import open_rain
from hecore.maps.palette import RATE, css_colour
from hecore.times import iso
from tests.flows import toy_algorithm
from tests.flows.test_validation import LAT, LON, radar, scan
from tests.portal.replies import colour_at, point, strict_json
from tests.tally_rows import rows
from tests.weather import HOUR, recent_slots

LEAD = timedelta(minutes=30)


def test_a_toy_algorithm_s_outputs_are_carried_everywhere_and_never_pass_for_observed_rain(
    live, noaa, catalogue, store, tmp_path, monkeypatch
):
    live.configure(
        '[schedule]\ncatch_up_hours = 4\n[domains.east]\nalgorithms = ["toy"]\nbox = [-82.1, 23.9, -81.9, 24.1]'
    )
    # Each forecast is valid at the very time of the next scan.
    end = recent_slots(1)[0].replace(minute=0) - HOUR
    for start in (end - HOUR, end - LEAD, end):
        noaa.put_scan(scan(tmp_path, start))
    noaa.put_mrms(radar(tmp_path, end, 2.0))

    with monkeypatch.context() as table:
        table.setitem(ALGORITHMS, "toy", toy_algorithm.ALGORITHM)  # the one line
        assert len(live.run(update_rates, "east").published) == 9
        for flow in (update_totals, validate_with_mrms):
            assert not live.run(flow, "east").failed

    # The portal knows nothing of the algorithm.
    client = Client(headers={"host": "localhost"})
    scanned = live.products()[0].time
    check_the_chance(client)
    check_the_forecast(client, store, scanned)
    check_that_old_routes_give_observed_rain(client)
    check_that_views_totals_and_scores_hold_observed_rain(catalogue, store, scanned)

    remove_expired(catalogue, store, Retention(), datetime.now(UTC) + timedelta(days=3.1))
    assert rows(catalogue, "SELECT variable, period_hours FROM product_series") == [
        {"variable": "rain", "period_hours": 1}
    ]
    assert not list(Path(store.gdal_path("")).rglob("*.tiff"))


def listed(client, route="/api/products", **query):
    return strict_json(client.get(route, query))["items"]


def downloaded(client, product):
    with MemoryFile(b"".join(client.get(product["download_url"]))) as file, file.open() as cog:
        return cog.tags(), np.nanmax(cog.read(1))


def check_the_chance(client):
    chance, *_ = listed(client, variable="chance")
    assert colour_at(client, chance["id"], LAT, LON) == css_colour(toy_algorithm.RED)
    said = {"status": "value", "value": 80, "units": "%", "variable": "chance", "lead_minutes": 0}
    assert point(client, chance["id"], LAT, LON).items() >= said.items()
    tags, highest = downloaded(client, chance)
    assert (tags["variable"], tags["units"], highest) == ("chance", "%", 80)
    [collection] = strict_json(client.get("/stac/collections?variable=chance"))["collections"]
    item, *_ = strict_json(client.get("/stac/search", {"collections": collection["id"]}))["features"]
    assert (item["collection"], item["assets"]["chance"]["unit"]) == ("east_toy_chance", "%")
    assert "Chance of heavy rain" in client.get(chance["page_url"]).text
    assert listed(client, "/api/variables")[0]["lower_bounds"] == [10, 50]


def check_the_forecast(client, store, scanned):
    forecast, *_ = listed(client, lead_minutes=30)
    assert colour_at(client, forecast["id"], LAT, LON) == css_colour(RATE.rgba(40))
    tags, _ = downloaded(client, forecast)
    tilejson = strict_json(client.get(f"/tiles/{forecast['id']}/tilejson.json"))
    for said in (tags, tilejson, point(client, forecast["id"], LAT, LON)):
        times = [datetime.fromisoformat(said[name]) for name in ("reference_time", "valid_time")]
        assert (times, int(said["lead_minutes"])) == ([scanned, scanned + LEAD], 30)
    item = strict_json(client.get(f"/stac/collections/east_toy_rain_lead30m/items/{forecast['id']}"))
    assert item["properties"]["forecast:horizon"] == "PT30M"
    assert "with a lead of 30 min" in client.get(forecast["page_url"]).text
    assert client.get("/", {"product": forecast["id"]}).status_code == 400
    file = next(Path(store.gdal_path("")).rglob("*lead30m*Z_????????.tiff"))
    for read in (open_rain, lambda path: read_header(path, RATE_UNITS)):
        with pytest.raises(FileError, match="its lead 30 min"):
            read(file)


def check_that_old_routes_give_observed_rain(client):
    newest = [series["newest"] for series in listed(client, "/api/series")]
    timeline = listed(client, "/api/series/timeline", domain="east", algorithm="toy")
    for products, count in ((listed(client), 4), (newest, 2), (timeline, 3)):
        assert [product["max_value"] for product in products] == pytest.approx([3] * count)
    assert strict_json(client.get("/stac/search"))["numberMatched"] == 4
    collections = strict_json(client.get("/stac/collections"))["collections"]
    assert [each["id"] for each in collections] == ["east_toy_rate", "east_toy_1h"]


def check_that_views_totals_and_scores_hold_observed_rain(catalogue, store, scanned):
    highest = [row["max_value"] for row in rows(catalogue, "SELECT max_value FROM products")]
    assert highest == pytest.approx([3] * 4)
    for view in ("product_latency", "product_lineage"):
        assert len(rows(catalogue, f"SELECT DISTINCT product_id FROM {view}")) == 4
    assert rows(catalogue, "SELECT bias FROM validation_scores") == [{"bias": pytest.approx(1, abs=1e-3)}]
    [series] = read_status(catalogue, load_configuration(), datetime.now(UTC)).products
    assert iso(series.newest_time) == iso(scanned)
    folders = {path.parents[3].name for path in Path(store.gdal_path("")).rglob("*.tif")}
    assert folders == {"rate", "1h"}
