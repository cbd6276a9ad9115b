from pathlib import Path

import numpy as np
import pytest

from db.products.queries import find_product
from tests.portal.replies import strict_json

FILE_ROUTES = (
    "/products/{}/rain.tif",
    "/products/{}/quality.tif",
    "/tiles/{}/6/16/26.png",
    "/api/products/{}/point?lat=28.1&lon=-89",
)
VIEWING_ROUTES = (*FILE_ROUTES, "/?product={}", "/api/products/{}/timeline")
RECORD_ROUTES = ("/products/{}", "/api/products/{}")


def statuses(client, routes, product_id):
    return {client.get(route.format(product_id)).status_code for route in routes}


def test_an_unknown_id_is_404_whatever_it_looks_like(client, publish):
    publish()

    for unknown in ("2", "0", "-1", "abc", "1.0", "9" * 19, "9" * 40, "%00", "²"):
        assert statuses(client, VIEWING_ROUTES + RECORD_ROUTES, unknown) == {404}, unknown


def test_a_removed_product_is_410_but_its_lineage_stays(client, publish):
    product = publish()
    publish.mark_removed(product)

    assert statuses(client, VIEWING_ROUTES, product) == {410}
    assert statuses(client, RECORD_ROUTES, product) == {200}


def test_a_wrong_parameter_is_400_with_its_name(client, publish):
    product = publish()
    listings = ["limit=0", "limit=many", "offset=-1", f"offset={10**30}", "start=yesterday", "domain=%00"]
    listings += ["end=2020-01-01&start=2021-01-01", "start=0001-01-01T00:00:00%2B10:00", "domian=gulf"]
    listings += [f"period_hours={10**30}", "simulated=perhaps"]
    points = ["lat=91&lon=0", "lat=nan&lon=0", "lon=inf&lat=0", "lon=west&lat=0"]
    cases = {f"/api/products?{query}": query.split("=")[0] for query in listings}
    cases |= {f"/api/products/{product}/point?{query}": query.split("=")[0] for query in points}
    cases |= {f"/api/products/{product}/point?lat=1": "lon", "/basemap/1/0/2.json": "y"}
    cases |= {
        f"/tiles/{product}/{tile}.png": name
        for tile, name in [("99/0/0", "z"), ("1/2/0", "x"), ("1/0/-1", "y")]
    }

    for address, name in cases.items():
        assert strict_json(client.get(address), 400)["detail"].startswith(f"{name}: "), address


def test_a_client_s_own_parameters_do_not_cost_it_a_product(client, publish):
    product = publish()

    for route in (*VIEWING_ROUTES, *RECORD_ROUTES):
        address = route.format(product) + ("&" if "?" in route else "?") + "_=1&v=a&v=b"
        assert client.get(address).status_code == 200, address
    assert client.get("/api/products?limit=1&limit=2").status_code == 200


def test_the_api_and_stac_answer_head(client):
    for address in ("/stac", "/stac/search", "/api/products"):
        reply = client.head(address)
        assert (reply.status_code, reply.content) == (200, b""), address


def test_without_its_database_the_portal_is_503_and_keeps_the_address_to_itself(client, monkeypatch):
    assert strict_json(client.get("/healthz"))["status"] == "ok"
    monkeypatch.setenv("HYDROEST_DATABASE_URL", "postgresql://reader:secret@127.0.0.1:9/gone")

    for route in ("/", "/healthz", "/api/products", *VIEWING_ROUTES, *RECORD_ROUTES):
        response = client.get(route.format(1))
        assert response.status_code == 503, route
        assert "127.0.0.1" not in response.text


@pytest.mark.parametrize("kept", [None, 0, 0.5])
def test_a_lost_or_truncated_file_is_503(client, publish, catalogue, store, kept):
    product = find_product(catalogue, publish(np.random.default_rng(0).random((100, 100))))
    for key in (product.store_key, product.quality_key):
        file = Path(store.gdal_path(key))
        if kept is None:
            file.unlink()
        else:
            file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])

    assert statuses(client, FILE_ROUTES, product.id) == {503}


def test_the_portal_takes_no_writes(client):
    assert {client.post(route).status_code for route in ("/", "/api/products", "/products/1")} == {405}


def test_an_unlisted_host_is_told_the_setting(client):
    assert (
        "HYDROEST_ALLOWED_HOSTS"
        in strict_json(client.get("/healthz", headers={"host": "x.test"}), 400)["detail"]
    )
