"""A product's two files. Only keys that the catalogue names are served."""

from pathlib import PurePosixPath

from django.http import HttpRequest, StreamingHttpResponse
from django.utils.http import content_disposition_header
from django.views.decorators.http import require_safe

from db.store import product_store
from db.tables import Product
from portal.lookup import stored_product
from portal.refusals import DamagedProduct


@require_safe
def rain(request: HttpRequest, product_id: str) -> StreamingHttpResponse:
    product = stored_product(product_id)
    return _attachment(request, product, product.store_key)


@require_safe
def quality(request: HttpRequest, product_id: str) -> StreamingHttpResponse:
    product = stored_product(product_id)
    return _attachment(request, product, product.quality_key)


def _attachment(request: HttpRequest, product: Product, key: str) -> StreamingHttpResponse:
    store = product_store()
    sizes_bytes = {each: store.size_bytes(each) for each in (product.store_key, product.quality_key)}
    if sum(sizes_bytes.values()) != product.size_bytes:
        raise DamagedProduct(f"the files of {product.store_key} are not the size that was published")
    name = ("simulated_" if product.simulated else "") + PurePosixPath(key).name
    headers = {
        "Content-Type": "image/tiff; application=geotiff; profile=cloud-optimized",
        "Content-Length": sizes_bytes[key],
        "Content-Disposition": content_disposition_header(True, name),
    }
    return StreamingHttpResponse(store.chunks(key) if request.method == "GET" else (), headers=headers)
