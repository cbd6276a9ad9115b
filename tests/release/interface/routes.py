"""The portal's routes with their parameters and replies, and its metrics."""

import inspect
import re

from django.test import Client
from django.urls import URLPattern
from prometheus_client.parser import text_string_to_metric_families

import portal.wsgi  # noqa: F401  (it sets Django up)
from portal.skill.filters import Filters
from portal.skill.tables import COLUMNS
from portal.urls import urlpatterns
from portal.views.downloads_page import PARAMETERS
from portal.views.map_page import MapAddress
from tests.portal.products import NOON, Publisher
from tests.release.interface.listing import entry
from tests.release.interface.shapes import given, keys, taken


def _documented(document):
    definitions = document["components"]["schemas"]
    yield from given("a refusal", definitions["Refusal"], definitions)
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            yield (name := f"{method.upper()} {path}")
            for each in operation.get("parameters", []):
                yield from taken(
                    f"{name} > {each['name']}", each["schema"], definitions, each.get("required")
                )
            for media, body in operation.get("requestBody", {}).get("content", {}).items():
                yield from taken(f"{name} > body {media}", body.get("schema", {}), definitions)
            for media, reply in operation["responses"]["200"].get("content", {}).items():
                yield from given(
                    f"{name} > reply {media.split(';')[0]}", reply.get("schema", {}), definitions
                )


def _pages():
    for route in (each for each in urlpatterns if isinstance(each, URLPattern)):
        yield (name := "GET /" + re.sub(r"<(?:\w+:)?(\w+)>", r"{\1}", str(route.pattern)))
        view = inspect.getsource(inspect.unwrap(route.callback))
        yield from (f"{name} > {each}" for each in re.findall(r'GET\.get\("(\w+)"', view))
    for page, names in (
        ("", MapAddress.model_fields),
        ("validation", Filters.model_fields),
        ("downloads", PARAMETERS),
    ):
        yield from (f"GET /{page} > {name}" for name in names)
    for sheet, columns in COLUMNS.items():
        yield from (f"GET /validation/{sheet}.csv > column {column}" for column in columns)


def entries(catalogue, store, tmp_path):
    client = Client(headers={"host": "localhost"})
    product = Publisher(catalogue, store, tmp_path)(domain="east")

    def get(address):
        reply = client.get(address)
        assert reply.status_code == 200, address
        return reply

    yield from (f"GET {route}" for route in ("/api/docs", "/api/openapi.json") if get(route))
    yield from _documented(get("/api/openapi.json").json())
    yield from _pages()
    for route in (
        "/healthz",
        "/tiles/{product_id}/tilejson.json",
        "/stac/collections/{collection_id}",
        "/stac/collections/{collection_id}/items/{item_id}",
    ):
        address = route.format(product_id=product, item_id=product, collection_id="east_he_rate")
        yield from keys(f"GET {route} > reply", get(address).json())
    series = get(f"/api/point?lat=29&lon=-89&format=csv&start={NOON:%F}T00:00Z&end={NOON:%F}T23:00Z")
    for position, column in enumerate(series.getvalue().decode("utf-8-sig").splitlines()[0].split(","), 1):
        yield entry(f"GET /api/point > column {column}", f"position {position}")
    for family in text_string_to_metric_families(get("/metrics").content.decode()):
        labels = sorted({label for sample in family.samples for label in sample.labels})
        yield entry(f"metric {family.name}", family.type, *(f"label {label}" for label in labels))
