"""Rain tiles."""

from django.http import HttpRequest, HttpResponse
from django.utils.cache import get_conditional_response
from django.views.decorators.http import require_safe

from portal.lookup import stored_product
from portal.rasters.tile import draw_tile, tile_edition
from portal.tile_grid import parse_tile


@require_safe
def rain_tile(request: HttpRequest, product_id: str, z: str, x: str, y: str) -> HttpResponse:
    product = stored_product(product_id)
    tile = parse_tile(z, x, y)
    edition = tile_edition(product)
    etag = f'"{edition}"'
    response = get_conditional_response(request, etag=etag)
    if response is None:
        response = HttpResponse(draw_tile(product, tile), content_type="image/png")
    response["ETag"] = etag
    # Only an address that names the edition can never come to mean other pixels.
    response["Cache-Control"] = "public, max-age=86400" if request.GET.get("v") == edition else "no-cache"
    return response
