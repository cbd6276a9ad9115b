import re
import time
import tomllib
from datetime import UTC, datetime
from pathlib import Path

import httpx

from db.settings.configuration import Alerts
from flows.housekeeping.watch import address_problems, watch_products
from tests.catalogue_rows import publish_stand_in
from tests.weather import HOUR, MINUTE


def events(api_url, count, since):
    """The server stores events in batches."""
    for _ in range(100):
        query = {"filter": {"event": {"prefix": ["hydroest.product."]}, "order": "ASC"}}
        query["filter"]["occurred"] = {"since": since.isoformat()}
        if len(found := httpx.post(f"{api_url}/events/filter", json=query).json()["events"]) >= count:
            break
        time.sleep(0.2)
    return [(event["event"], event["resource"]["prefect.resource.id"]) for event in found]


def test_lateness_is_told_once_even_if_the_webhook_first_fails(
    live, catalogue, store, tmp_path, receiver, prefect_api_url
):
    started = datetime.now(UTC)
    live.configure(f"[alerts]\nwebhook_url = '{receiver.url}/secret'")
    live.run(watch_products)
    assert receiver.received == []  # a new installation is not late yet

    publish_stand_in(catalogue, store, tmp_path, datetime.now(UTC) - HOUR)
    receiver.broken.add("/secret")
    [failure] = live.run(watch_products).failed
    assert "500" in failure and "secret" not in failure
    receiver.broken.clear()
    for _ in range(2):
        live.run(watch_products)
    publish_stand_in(catalogue, store, tmp_path, datetime.now(UTC) - 12 * MINUTE)
    for _ in range(2):
        live.run(watch_products)
    told = ["hydroest.product.late", "hydroest.product.recovered"]
    assert [body["event"] for body in receiver.received] == told
    released = {"path", "event", "text", "domain", "algorithm", "newest_time", "age_s", "total_late"}
    assert [set(body) ^ released for body in receiver.received] == [{"problems"}, {"late_since"}]
    assert events(prefect_api_url, 2, started) == [(event, "hydroest.product.east.he") for event in told]


def test_an_address_that_fails_makes_no_other_hear_an_alert_twice(live, catalogue, store, tmp_path, receiver):
    urls = [receiver.url.replace("http", "json") + path for path in ("/sound", "/secret")]
    live.configure(f"[alerts]\nurls = {urls}")
    receiver.broken.add("/secret")
    publish_stand_in(catalogue, store, tmp_path, datetime.now(UTC) - HOUR)
    for _ in range(2):
        [failure] = live.run(watch_products).failed
        assert "address 2 of alerts.urls" in failure and "secret" not in failure
    publish_stand_in(catalogue, store, tmp_path, datetime.now(UTC) - 12 * MINUTE)
    live.run(watch_products)
    receiver.broken.clear()
    assert not live.run(watch_products).failed
    assert [(body["path"], body["type"], body["title"]) for body in receiver.received] == [
        ("/sound", "failure", "east he is late"),
        ("/sound", "success", "east he is on time again"),
        ("/secret", "success", "east he is on time again"),
    ]
    assert "east he is late: its newest rate is of" in receiver.received[0]["message"]


def test_the_documented_addresses_are_understood_and_a_mistyped_one_is_named_by_its_place():
    manual = (Path(__file__).parents[2] / "docs/monitoring.md").read_text()
    urls = tomllib.loads(re.search(r"```toml\n(\[alerts].*?)```", manual, re.DOTALL)[1])["alerts"]["urls"]
    [problem] = address_problems(Alerts(urls=[*urls, "telegram:/hunter2"]))
    assert len(urls) == 5 and problem.startswith("address 6 ") and "hunter2" not in problem
