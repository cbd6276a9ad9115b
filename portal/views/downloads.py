"""A product's two files. Only keys that the catalogue names are served."""

from pathlib import PurePosixPath

from django.http import HttpRequest, StreamingHttpResponse
from django.utils.http import content_disposition_header
from django.views.decorators.http import require_safe

from db.store import product_store
from portal.lookup import stored_product


@require_safe
def rain(request: HttpRequest, product_id: str) -> StreamingHttpResponse:
    return _attachment(request, stored_product(product_id).store_key)


@require_safe
def quality(request: HttpRequest, product_id: str) -> StreamingHttpResponse:
    return _attachment(request, stored_product(product_id).quality_key)


def _attachment(request: HttpRequest, key: str) -> StreamingHttpResponse:
    store = product_store()
    headers = {
        "Content-Type": "image/tiff; application=geotiff; profile=cloud-optimized",
        "Content-Length": store.size_bytes(key),
        "Content-Disposition": content_disposition_header(True, PurePosixPath(key).name),
    }
    return StreamingHttpResponse(store.chunks(key) if request.method == "GET" else (), headers=headers)
