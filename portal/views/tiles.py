"""Map tiles: of any product, of the layers, and of coasts and borders. Also a product's TileJSON."""

import json
import os
import re
from collections.abc import Callable
from functools import lru_cache
from http import HTTPStatus
from threading import Condition

import numpy as np
from cachetools import LRUCache, cached
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.utils.cache import get_conditional_response
from django.views.decorators.cache import cache_control
from django.views.decorators.http import require_safe
from morecantile import Tile

from db.connection import engine_for
from db.products.queries import find_layer, stored_key
from db.tables import Product
from hecore.kinds import kind_of
from hecore.maps.outlines import Points, outlines
from hecore.maps.palette import CloudShades
from hecore.times import iso
from portal.http.parameters import read_only_catalogue, site_of, stored_product
from portal.http.refusals import Refusal, WrongParameter
from portal.labels import product_title
from portal.rasters.tile import (
    GRID,
    MERCATOR_LIMIT_DEG,
    TILE_PX,
    draw_tile,
    is_flagged,
    is_poorly_observed,
    parse_tile,
    tile_etag,
    tile_url,
    to_pixels,
)

CACHE_BYTES = 64_000_000
_ENTRY_BYTES = 500  # a key and its bookkeeping, which outweigh an empty tile
_SHARPEST_ZOOM = 12  # a cell is 58 pixels wide
_LOW_QUALITY = {"flags": is_flagged, "percent": is_poorly_observed}


@require_safe
def product_tile(request: HttpRequest, product_id: str, z: str, x: str, y: str) -> HttpResponse:
    etag, tile, hatched = tile_etag(_product_key(product_id)), parse_tile(z, x, y), _wants_hatching(request)
    return _png(request, etag, tile, hatched, lambda: _draw([stored_product(product_id)], tile, hatched))


@require_safe
def layer_tile(request: HttpRequest, layer_ids: str, z: str, x: str, y: str) -> HttpResponse:
    """A mosaic's parts are joined by hyphens. A layer has no flags, so nothing is hatched."""
    layers, tile = _stored_layers(layer_ids), parse_tile(z, x, y)
    etag = tile_etag(*(layer.store_key for layer in layers))
    return _png(request, etag, tile, False, lambda: _draw(layers, tile, False))


def _draw(products: list[Product], tile: Tile, hatched: bool) -> bytes:
    kind = kind_of(products[0])
    hatch = _LOW_QUALITY[kind.quality] if hatched and kind.quality else None
    smooth = isinstance(kind.legend, CloudShades)
    return draw_tile(
        products, tile, kind.legend, smooth=smooth, outside_is_missing=kind.is_layer, hatch=hatch
    )


@require_safe
def tilejson(request: HttpRequest, product_id: str) -> HttpResponse:
    """TileJSON 3.0, whose bounds may not cross the antimeridian: such a product claims every longitude."""
    product = stored_product(product_id)
    address = site_of(request) + tile_url(product) + ("&doubt=1" if _wants_hatching(request) else "")
    south, north = (
        max(min(lat, MERCATOR_LIMIT_DEG), -MERCATOR_LIMIT_DEG) for lat in (product.south, product.north)
    )
    west, east = (product.west, product.east) if -180 <= product.west < product.east <= 180 else (-180, 180)
    label = "Simulated: " if product.simulated else ""
    kind = kind_of(product)
    what = "Satellite rainfall" if kind.is_observed_rain else product_title(product)
    described = {
        "tilejson": "3.0.0",
        "name": f"{label}{product_title(product)}, {iso(product.time)}",
        "description": f"{label}{what} in {product.units}. This is no official warning.",
        "attribution": f"{label}Hydro-Estimator",
        "scheme": "xyz",
        "tiles": [address],
        "minzoom": 0,
        "maxzoom": _SHARPEST_ZOOM,
        "bounds": [west, south, east, north],
        "center": [((product.west + product.east) / 2 + 180) % 360 - 180, (south + north) / 2, 5],
        **{name: getattr(product, name) for name in ("variable", "units", "lead_minutes")},
        "valid_time": iso(product.time),
        "reference_time": iso(product.reference_time),
    }
    return JsonResponse(described, headers={"Cache-Control": "no-cache"})


def _wants_hatching(request: HttpRequest) -> bool:
    # Other parameters pass: map clients add their own, to keep caches apart.
    if (doubt := request.GET.get("doubt", "0")) not in ("0", "1"):
        raise WrongParameter("doubt", "must be 0 or 1")
    return doubt == "1"


def _product_key(product_id: str) -> str:
    """Asked of the catalogue each time, so that no cached tile outlives its product."""
    # Reading all the settings would take longer than the query.
    if (url := os.environ.get("HYDROEST_DATABASE_URL")) and re.fullmatch(r"[0-9]{1,18}", product_id):
        key = stored_key(engine_for(url, read_only=True), int(product_id))
        if key is not None:
            return key
    return stored_product(product_id).store_key


def _stored_layers(layer_ids: str) -> list[Product]:
    ids = layer_ids.split("-") if re.fullmatch(r"[0-9]{1,18}(-[0-9]{1,18}){0,7}", layer_ids) else []
    layers = [layer for each in ids if (layer := find_layer(read_only_catalogue(), int(each)))]
    if len(layers) != len(ids) or len({kind_of(layer) for layer in layers}) != 1:
        raise Refusal(HTTPStatus.NOT_FOUND, "No layer has this id.")
    if any(layer.removed_at for layer in layers):
        raise Refusal(HTTPStatus.GONE, "The file of this layer was removed.")
    return layers


def _png(
    request: HttpRequest, tag: str, tile: Tile, hatched: bool, draw: Callable[[], bytes]
) -> HttpResponse:
    etag = f'"{tag}-doubt"' if hatched else f'"{tag}"'
    response = get_conditional_response(request, etag=etag)
    if response is None:
        response = HttpResponse(drawn_once((tag, tile, hatched), draw), content_type="image/png")
    response["ETag"] = etag
    # Only an address that names the ETag can never come to mean other pixels.
    response["Cache-Control"] = "public, max-age=86400" if request.GET.get("v") == tag else "no-cache"
    return response


@cached(
    LRUCache(CACHE_BYTES, getsizeof=lambda png: len(png) + _ENTRY_BYTES),
    key=lambda key, draw: key,
    condition=Condition(),
)
def drawn_once(key: tuple, draw: Callable[[], bytes]) -> bytes:
    """Viewers who ask for a new tile at once wait for one drawing."""
    return draw()


MARGIN_PX = 4  # a line just outside the tile still shows its edge inside


@require_safe
@cache_control(public=True, max_age=86400)
def outline_tile(request: HttpRequest, z: str, x: str, y: str) -> HttpResponse:
    """Land, coasts and borders, for the browser to draw."""
    return HttpResponse(_shapes_json(parse_tile(z, x, y)), content_type="application/json")


@lru_cache(maxsize=256)
def _shapes_json(tile: Tile) -> str:
    """Each of `Outlines`' layers, as lists of [column, row] in the tile's pixels."""
    west, south, east, north = GRID.bounds(tile)
    pixel_deg = (east - west) / TILE_PX
    margin_deg = MARGIN_PX * pixel_deg
    box = (west - margin_deg, south - margin_deg, east + margin_deg, north + margin_deg)

    def in_pixels(shape: Points) -> list:
        return np.column_stack(to_pixels(tile, *shape.T)).round(1).tolist()

    layers = {name: list(map(in_pixels, shapes)) for name, shapes in vars(outlines(box, pixel_deg)).items()}
    return json.dumps(layers, separators=(",", ":"))
