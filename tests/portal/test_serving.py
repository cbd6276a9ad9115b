import gzip
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from threading import Event, Semaphore

import limits
import numpy as np
import pytest
from django.http import HttpResponse
from django.test import Client, RequestFactory, override_settings

from db.errors import SetupError
from portal.http.throttle import Throttle
from portal.serving_settings import ServingSettings

TWO_A_DAY = limits.parse("2/day")
ELSEWHERE = {"origin": "https://example.org"}
BEHIND_TLS = """
import sys
import portal.wsgi
print("loaded:", *{"numba", "matplotlib", "prefect"} & set(sys.modules))
from django.core.management import call_command
from django.test import Client
call_command("check", deploy=True, fail_level="WARNING")
client = Client(headers={"host": "localhost"})
assert client.get("/api/openapi.json")["Location"] == "https://localhost/api/openapi.json"
assert client.get("/nothing", headers={"x-forwarded-proto": "https"})["Strict-Transport-Security"]
assert client.get("/healthz").status_code != 301
"""


def statuses(peers, path="/api/products", forwarded=None):
    throttle = Throttle(lambda request: HttpResponse())
    headers = [{"x-forwarded-for": each} for each in forwarded] if forwarded else [{}] * len(peers)
    requests = (
        RequestFactory().get(path, REMOTE_ADDR=p, headers=h) for p, h in zip(peers, headers, strict=True)
    )
    return [throttle(request).status_code for request in requests]


@override_settings(RATE_LIMIT=TWO_A_DAY)
def test_each_client_has_its_own_allowance_and_this_machine_has_no_limit():
    assert statuses(["192.0.2.1"] * 3 + ["192.0.2.2"]) == [200, 200, 429, 200]
    assert statuses(["2001:db8::1", "2001:db8::2", "2001:db8::3", "2001:db8:1::1"]) == [200, 200, 429, 200]
    assert statuses(["127.0.0.1"] * 3) == [200] * 3


@override_settings(RATE_LIMIT=TWO_A_DAY)
def test_a_forwarded_address_counts_only_behind_a_declared_proxy():
    proxy, three = ["127.0.0.1"] * 3, ["192.0.2.1", "192.0.2.2", "192.0.2.3"]
    assert statuses(proxy, forwarded=three) == [200, 200, 429]
    with override_settings(PROXIES=1):
        assert statuses(proxy, forwarded=three) == [200] * 3
        assert statuses(proxy, forwarded=[f"{claimed}, 192.0.2.9:80" for claimed in three]) == [200, 200, 429]


@override_settings(COSTLY_RATE_LIMIT=TWO_A_DAY, LIMIT_LOOPBACK=True)
def test_costly_routes_have_a_lower_limit_that_says_when_to_return(client):
    *_, refused = (client.get("/api/cut", headers=ELSEWHERE) for _ in range(3))

    assert (refused.status_code, refused["Access-Control-Allow-Origin"]) == (429, "*")
    assert 0 < int(refused["Retry-After"]) <= 86400 and "2 per 1 day" in refused.json()["detail"]
    assert client.get("/api/products").status_code == 200


def test_costly_requests_past_the_queue_are_refused_and_tiles_still_pass():
    finish = Event()
    throttle = Throttle(lambda request: ("tiles" in request.path or finish.wait(20)) and HttpResponse())
    with ThreadPoolExecutor(9) as threads:
        cuts = [threads.submit(throttle, RequestFactory().get("/api/cut")) for _ in range(9)]
        assert next(as_completed(cuts)).result().status_code == 429
        assert throttle(RequestFactory().get("/tiles/1/0/0/0.png")).status_code == 200
        finish.set()
    assert sorted(cut.result().status_code for cut in cuts) == [200] * 8 + [429]


def test_a_full_queue_refuses_a_new_list_of_peaks_and_a_year_of_scores_but_no_known_list(
    client, publish, monkeypatch
):
    known, new = (f"/api/products/{publish(np.nan, minute=minute)}/heaviest" for minute in (0, 10))
    client.get(known)
    monkeypatch.setattr("portal.http.throttle._admitted", Semaphore(0))

    replies = [client.get(each) for each in (known, "/validation", new, "/validation?start=2024-01-01")]

    assert [reply.status_code for reply in replies] == [200, 200, 429, 429]
    assert replies[2]["Retry-After"] == "5"


def test_an_oversized_request_is_refused_unread(client):
    assert client.post("/stac/search", "{}", "application/json", CONTENT_LENGTH="30000000").status_code == 413
    assert client.get("/api/products?domain=" + "a" * 40_000).status_code == 414


def test_other_sites_may_read_data_but_not_pages(client, publish):
    product = publish()
    asking = ELSEWHERE | {"access-control-request-method": "GET"}
    for address in (f"/products/{product}/rain.tif", f"/tiles/{product}/0/0/0.png", "/api/products"):
        assert "Range" in client.options(address, headers=asking)["Access-Control-Allow-Headers"]
        assert client.head(address, headers=ELSEWHERE)["Access-Control-Allow-Origin"] == "*"
    assert "POST" in client.options("/api/area", headers=asking)["Access-Control-Allow-Methods"]
    assert "Access-Control-Allow-Origin" not in client.get(f"/products/{product}", headers=ELSEWHERE)


def test_stateless_posts_need_no_token_and_pages_take_none(catalogue):
    strict = Client(enforce_csrf_checks=True, headers={"host": "localhost"})
    for path in ("/api/area", "/stac/search"):
        assert strict.post(path, "{}", "application/json").status_code not in (403, 405)
    assert [strict.post(path).status_code for path in ("/", "/tiles/1/0/0/0.png", "/api/products")] == [
        405
    ] * 3


def test_text_is_compressed_and_rasters_are_not(client, publish):
    product, accepting = publish(), {"accept-encoding": "gzip"}
    packed = client.get("/api/products", headers=accepting)
    assert gzip.decompress(packed.content) == client.get("/api/products").content
    assert "Content-Encoding" not in client.get(f"/products/{product}/rain.tif", headers=accepting)


def test_a_limit_can_be_lifted_and_a_misspelt_one_is_named(monkeypatch):
    monkeypatch.setenv("HYDROEST_RATE_LIMIT", "none")
    assert ServingSettings.read().rate_limit is None
    monkeypatch.setenv("HYDROEST_RATE_LIMIT", "lots")
    with pytest.raises(SetupError, match="HYDROEST_RATE_LIMIT: must be a rate"):
        ServingSettings.read()


@pytest.fixture(scope="module")
def started_behind_tls():
    environment = os.environ | {"HYDROEST_BEHIND_TLS": "1", "HYDROEST_DATABASE_URL": ""}
    return subprocess.run([sys.executable, "-c", BEHIND_TLS], env=environment, capture_output=True, text=True)


def test_behind_tls_django_s_deployment_check_has_no_warning(started_behind_tls):
    result = started_behind_tls
    assert result.returncode == 0 and "no issues (0 silenced)" in result.stdout, result.stderr


def test_the_portal_loads_none_of_the_science_stack(started_behind_tls):
    assert started_behind_tls.stdout.splitlines()[0] == "loaded:"
