"""The API's routers, and one OpenAPI document for all that programs use: the API, STAC, files and tiles."""

import re
from typing import Any

from ninja import NinjaAPI, Swagger
from ninja.errors import ValidationError
from ninja.openapi.schema import OpenAPISchema

from portal.api import exports, layers, places, point_and_area, products, series
from portal.http.refusals import name_wrong_parameters
from portal.stac.routes import stac_api
from portal.views.downloads import COG_TYPE

INTRODUCTION = """\
Satellite rainfall as numbers, files and map tiles. No account or key is needed. \
These are estimates, not official warnings.

- A **product** is one map: a rain rate in mm/h, or a total in mm. \
A **series** is the products of one `domain`, `algorithm` and `period_hours` (0 for rates).
- Lists give observed rain. `variable` and `lead_minutes` ask for another of `/api/variables`, or for a forecast.
- **Times** are ISO 8601, and UTC unless they have an offset. A rate's time is its scan's start; a total's is its end.
- **No data** is null or NaN, never 0. Simulated data is marked `simulated`.
- A **box** is `W,S,E,N` in degrees. West may exceed east, across the antimeridian.

The [downloads page](/downloads) writes these requests for you.
"""
TAGS = {
    "products": "What there is, and what each product was made from.",
    "series": "A domain's products of one algorithm and period, through time.",
    "points and areas": "Rain through time at a place or over a polygon, as JSON or CSV.",
    "downloads": "Whole files, cuts and animations.",
    "tiles": "Coloured Web Mercator tiles, for a web map or a GIS.",
    "layers": "The infrared and radar pictures that the map shows beside the rain.",
    "places": "Towns, from GeoNames (CC BY 4.0).",
    "validation": "How well an algorithm has done.",
    "stac": "The same products as a STAC API 1.0.",
}
REFUSAL = {
    "type": "object",
    "required": ["status", "detail"],
    "properties": {
        "status": {"const": "error"},
        "detail": {"type": "string", "examples": ["end: is before start"]},
    },
}
REFUSALS = {
    "4XX": "400: a wrong parameter, with which `detail` begins. 404: nothing has this id, or lies in this period. "
    "410: the files were removed. 429: too many requests; see `Retry-After`.",
    "503": "The catalogue or the store cannot be read.",
}


class SitePage(Swagger):
    template = "portal/api_docs.html"

    def __init__(self) -> None:
        # It would send the schema's address to an outside validator, and put a link inside each button.
        unwanted = {"validatorUrl": None, "deepLinking": False, "syntaxHighlight": False}
        super().__init__({**unwanted, "defaultModelsExpandDepth": -1})


class DescribedAPI(NinjaAPI):
    def get_openapi_schema(self, **options: Any) -> OpenAPISchema:
        schema, stac = super().get_openapi_schema(**options), stac_api.get_openapi_schema(path_prefix="/")
        schema["info"]["description"] = INTRODUCTION
        schema["paths"] |= stac["paths"]
        schema["components"]["schemas"] |= stac["components"]["schemas"] | {"Refusal": REFUSAL}
        content = {"application/json": {"schema": {"$ref": "#/components/schemas/Refusal"}}}
        refusals = {status: {"description": text, "content": content} for status, text in REFUSALS.items()}
        operations = [operation for path in schema["paths"].values() for operation in path.values()]
        for operation in operations:
            _tidy(operation)
            operation["responses"] = {
                str(code): reply for code, reply in operation["responses"].items()
            } | refusals
        schema["paths"] |= _plain_views()
        schema["tags"] = [{"name": name, "description": text} for name, text in TAGS.items()]
        return schema


def _tidy(operation: dict[str, Any]) -> None:
    # Ninja's own summary is the function's name; a docstring's first sentence says more.
    if operation["operationId"].endswith(operation["summary"].lower().replace(" ", "_")):
        sentence = re.split(r"[.:]\s|\.$", operation.get("description") or operation["summary"])[0]
        operation["summary"] = " ".join(sentence.replace("`", "").split())
    # A query has no null: an optional parameter is left out.
    for parameter in operation.get("parameters", []):
        own = parameter["schema"]
        kinds = [kind for kind in own.get("anyOf", []) if kind != {"type": "null"}]
        if len(kinds) == 1:
            parameter["schema"] = {name: value for name, value in own.items() if name != "anyOf"} | kinds[0]


def _plain_views() -> dict[str, Any]:
    def number(name: str, place: str = "path", description: str = "") -> dict[str, Any]:
        schema = {"type": "integer", "minimum": 0}
        return {
            "name": name,
            "in": place,
            "required": place == "path",
            "schema": schema,
            "description": description,
        }

    def view(
        tag: str, summary: str, description: str, media_type: str, *more: dict[str, Any]
    ) -> dict[str, Any]:
        responses = {"200": {"description": "OK", "content": {media_type: {}}}}
        return {
            "get": {
                "tags": [tag],
                "summary": summary,
                "description": description,
                "parameters": [number("product_id"), *more],
                "responses": responses | {status: {"description": text} for status, text in REFUSALS.items()},
            }
        }

    part = {
        "name": "Range",
        "in": "header",
        "schema": {"type": "string"},
        "description": "Such as `bytes=0-16383`.",
    }
    ranges = "GDAL and QGIS open it by address: it answers HEAD, one byte range (206, or 416), and If-Range."
    doubt = number("doubt", "query", "1 hatches doubtful cells.")
    return {
        "/products/{product_id}/rain.tif": view(
            "downloads",
            "A product as a COG",
            f"EPSG:4326, float32, NaN for no data. {ranges}",
            COG_TYPE,
            part,
        ),
        "/products/{product_id}/quality.tif": view(
            "downloads",
            "A product's quality as a COG",
            f"A rate's flags, or the percentage of a total's period that was observed. {ranges}",
            COG_TYPE,
            part,
        ),
        "/tiles/{product_id}/{z}/{x}/{y}.png": view(
            "tiles",
            "An XYZ tile",
            "256 pixels; clear where it is dry.",
            "image/png",
            *map(number, "zxy"),
            doubt,
        ),
        "/tiles/{product_id}/tilejson.json": view(
            "tiles", "A product's TileJSON", "The tiles' address, bounds and credit.", "application/json"
        ),
    }


api = DescribedAPI(
    title="Hydro-Estimator API",
    docs=SitePage(),
)
api.add_router("", point_and_area.router)
api.add_router("/products", products.router)
api.add_router("/series", series.router)
api.add_router("/layers", layers.router)
api.add_router("", places.router)
api.add_router("/trust", series.trust_router)
api.add_router("/variables", series.variables_router)
api.add_router("", exports.router)
api.exception_handler(ValidationError)(name_wrong_parameters)
