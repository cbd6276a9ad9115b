"""A product's two files, whole or by byte range. Only keys that the catalogue names are served."""

import hashlib
import re
from functools import lru_cache
from http import HTTPStatus
from pathlib import PurePosixPath

from django.http import HttpRequest, HttpResponse, HttpResponseBase, StreamingHttpResponse
from django.utils.cache import get_conditional_response
from django.utils.http import content_disposition_header, http_date
from django.views.decorators.http import require_safe

from db.store import product_store
from db.tables import Product
from portal.http.parameters import stored_product
from portal.http.refusals import DamagedProduct

# RFC 9110, section 14.
_ONE_RANGE = re.compile(r"bytes=[ \t]*([0-9]{0,30})-([0-9]{0,30})[ \t]*", re.IGNORECASE)


def wanted_bytes(header: str, size_bytes: int) -> range | None:
    """Empty if the file holds none of them. None for the whole file: a server may ignore several ranges."""
    match = _ONE_RANGE.fullmatch(header)
    if match is None or not any(match.groups()):
        return None
    first, last = match.groups()
    if not first:
        return range(max(size_bytes - int(last), 0), size_bytes)
    if last and int(last) < int(first):
        return None
    return range(int(first), min(int(last) + 1, size_bytes) if last else size_bytes)


COG_TYPE = "image/tiff; application=geotiff; profile=cloud-optimized"


@require_safe
def rain(request: HttpRequest, product_id: str) -> HttpResponseBase:
    product = stored_product(product_id)
    return _attachment(request, product, product.store_key)


@require_safe
def quality(request: HttpRequest, product_id: str) -> HttpResponseBase:
    product = stored_product(product_id)
    return _attachment(request, product, product.quality_key)


def _attachment(request: HttpRequest, product: Product, key: str) -> HttpResponseBase:
    store = product_store()
    size_bytes = store.size_bytes(key)
    _require_size(tuple(each for each in product.keys if each != key), product.size_bytes - size_bytes)
    # A key is written once. An id is not enough: a rebuilt catalogue reuses them.
    etag = f'"{hashlib.sha256(key.encode()).hexdigest()[:24]}"'
    published_s = int(product.published_at.timestamp())
    headers = {
        "ETag": etag,
        "Last-Modified": http_date(published_s),
        "Accept-Ranges": "bytes",
        "Cache-Control": "no-cache",
    }
    unconditional = HttpResponse(headers=headers)
    conditional = get_conditional_response(request, etag, published_s, unconditional)
    if conditional is not unconditional:
        return conditional

    part = None
    if request.method == "GET" and request.headers.get("If-Range", etag) in (etag, headers["Last-Modified"]):
        part = wanted_bytes(request.headers.get("Range", ""), size_bytes)
    if part is not None and not part:
        headers["Content-Range"] = f"bytes */{size_bytes}"
        return HttpResponse(status=HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE, headers=headers)
    if part:
        headers["Content-Range"] = f"bytes {part.start}-{part.stop - 1}/{size_bytes}"
    name = ("simulated_" if product.simulated else "") + PurePosixPath(key).name
    headers |= {
        "Content-Type": COG_TYPE,
        "Content-Length": str(len(part) if part else size_bytes),
        "Content-Disposition": content_disposition_header(True, name),
    }
    return StreamingHttpResponse(
        store.chunks(key, part) if request.method == "GET" else (),
        status=HTTPStatus.PARTIAL_CONTENT if part else HTTPStatus.OK,
        headers=headers,
    )


@lru_cache(maxsize=1024)
def _require_size(other_keys: tuple[str, ...], rest_bytes: int) -> None:
    """The catalogue knows only the size of all a product's files. Remembered, as GDAL asks for many ranges."""
    if sum(map(product_store().size_bytes, other_keys)) != rest_bytes:
        raise DamagedProduct(f"the files beside {other_keys[0]} are not the size that was published")
