"""`/stac`."""

from collections.abc import Collection
from http import HTTPStatus

from django.http import HttpRequest, HttpResponse, JsonResponse
from ninja import Body, NinjaAPI, Query, Router
from ninja.errors import HttpError, ValidationError

from db.products.searches import SeriesExtent, search_products, series_extents, series_name
from portal.http.parameters import VariableChoice, known_product, read_only_catalogue, site_of
from portal.http.refusals import Refusal, WrongParameter, name_wrong_parameters, refuse, refuse_unknown
from portal.stac import documents
from portal.stac.documents import GEOJSON, Document, link
from portal.stac.parameters import LARGEST_PAGE, SearchBody, SearchQuery, place_of, search_of, token_after

AS_GEOJSON = {
    "responses": {200: {"description": "GeoJSON.", "content": {GEOJSON: {"schema": {"type": "object"}}}}}
}

router = Router(tags=["stac"])


@router.get("/stac", response=Document, summary="The landing page")
def stac_landing_page(request: HttpRequest) -> Document:
    """Give this address to a STAC client, such as pystac-client or QGIS."""
    return documents.landing_page(_site(request), series_extents(read_only_catalogue()))


@router.get("/stac/conformance", response=Document, summary="The standards that it follows")
def stac_conformance(request: HttpRequest) -> Document:
    """STAC API 1.0: core, collections, features and item search."""
    _site(request)
    return {"conformsTo": documents.CONFORMANCE}


@router.get("/stac/collections", response=Document, summary="Every collection")
def stac_collections(request: HttpRequest, wanted: Query[VariableChoice]) -> Document:
    """One for each series: a domain, an algorithm and a period. Any collection can be searched by its id."""
    site = _site(request, VariableChoice.model_fields)
    extents = series_extents(read_only_catalogue(), **wanted.model_dump())
    return {
        "collections": [documents.collection(site, each) for each in extents],
        "links": [link("root", f"{site}/stac"), link("self", f"{site}/stac/collections")],
    }


@router.get("/stac/collections/{collection_id}", response=Document, summary="One collection")
def stac_collection(request: HttpRequest, collection_id: str) -> Document:
    """Its id is such as `east_he_rate` or `east_he_24h`."""
    return documents.collection(_site(request), _extent(collection_id))


@router.get(
    "/stac/collections/{collection_id}/items", summary="A collection's items", openapi_extra=AS_GEOJSON
)
def stac_items(request: HttpRequest, collection_id: str, query: Query[SearchQuery]) -> JsonResponse:
    """Newest first, in pages."""
    site = _site(request, SearchQuery.model_fields)
    parent = link("collection", documents.collection_url(site, _extent(collection_id).newest))
    # pystac-client names the collection twice.
    if query.collections not in (None, "", collection_id):
        raise WrongParameter("collections", "is not the collection in the address")
    return _page(request, site, query.model_copy(update={"collections": collection_id}), parent)


@router.get("/stac/collections/{collection_id}/items/{item_id}", summary="One item", openapi_extra=AS_GEOJSON)
def stac_item(request: HttpRequest, collection_id: str, item_id: str) -> JsonResponse:
    """An item's id is its product's. One that was superseded or removed is no longer an item."""
    site, product = _site(request), known_product(item_id)
    if series_name(product) != collection_id or product.superseded_at or product.removed_at:
        raise Refusal(HTTPStatus.NOT_FOUND, "This collection has no current item with this id.")
    return JsonResponse(documents.item(site, product), content_type=GEOJSON)


@router.get("/stac/search", summary="Search the items", openapi_extra=AS_GEOJSON)
def stac_search(request: HttpRequest, query: Query[SearchQuery]) -> JsonResponse:
    """Newest first. Products that arrive while you follow the `next` links repeat and hide nothing."""
    return _page(request, _site(request, SearchQuery.model_fields), query)


@router.post("/stac/search", summary="Search the items, with a JSON body", openapi_extra=AS_GEOJSON)
def stac_search_by_post(request: HttpRequest, body: Body[SearchBody]) -> JsonResponse:
    """As the GET, for a geometry that is too long for an address."""
    return _page(request, _site(request), body)


def _site(request: HttpRequest, parameters: Collection[str] = ()) -> str:
    """This server's address, once the query is known to hold only these parameters."""
    refuse_unknown(request, parameters)
    return site_of(request)


def _extent(collection_id: str) -> SeriesExtent:
    extents = series_extents(read_only_catalogue(), collection_id) if collection_id.isprintable() else []
    if not extents:
        raise Refusal(HTTPStatus.NOT_FOUND, "No collection has this id.")
    return extents[0]


def _page(request: HttpRequest, site: str, wanted: SearchQuery | SearchBody, *more: Document) -> JsonResponse:
    limit = min(wanted.limit, LARGEST_PAGE)
    search, after = search_of(wanted), place_of(wanted.token)
    products, count = search_products(read_only_catalogue(), search, limit=limit + 1, after=after)
    links = [link("root", f"{site}/stac"), link("self", request.build_absolute_uri(), GEOJSON), *more]
    if len(products) > limit:
        address, token = request.build_absolute_uri(request.path), token_after(products[limit - 1])
        if isinstance(wanted, SearchBody):
            body = wanted.model_dump(exclude_none=True, mode="json") | {"token": token}
            links.append(link("next", address, GEOJSON, method="POST", body=body))
        else:
            query = request.GET.copy()
            query["token"] = token
            links.append(link("next", f"{address}?{query.urlencode()}", GEOJSON, method="GET"))
    features = [documents.item(site, product) for product in products[:limit]]
    counts = {"numberMatched": count, "numberReturned": len(features)}
    page = {"type": "FeatureCollection", "features": features, "links": links, **counts}
    return JsonResponse(page, content_type=GEOJSON)


# STAC is an API of its own, as it lies outside `/api`. `/api/docs` describes both.
stac_api = NinjaAPI(urls_namespace="stac", openapi_url=None, docs_url=None, default_router=router)
stac_api.exception_handler(ValidationError)(name_wrong_parameters)


@stac_api.exception_handler(HttpError)
def refuse_unreadable_body(request: HttpRequest, error: HttpError) -> HttpResponse:
    return refuse(request, HTTPStatus.BAD_REQUEST, "body: is not JSON, or is too large")
