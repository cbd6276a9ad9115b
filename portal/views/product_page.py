"""A product's page: what it is, what it was made from, and by which run."""

import json
import logging
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe
from obstore.exceptions import BaseError as StoreError
from rasterio.errors import RasterioIOError

from db.tables import Product
from portal.api.schemas import ProductDetail
from portal.labels import adjustments, extent
from portal.lookup import known_product, read_only_catalogue
from portal.rasters.quality_shares import Shares, quality_shares

log = logging.getLogger(__name__)

SHOWN_ABOVE = {"adjustments", "algorithm_title", "start_time", "end_time", "simulated", "units"}


@require_safe
def show(request: HttpRequest, product_id: str) -> HttpResponse:
    row = known_product(product_id)
    product = ProductDetail.read(read_only_catalogue(), row, request)
    context = {
        "product": product,
        "extent": extent(row),
        "removed_at": row.removed_at,
        "quality": _quality(row),
        "scores_query": urlencode(
            {name: getattr(row, name) for name in ("domain", "algorithm", "period_hours")}
        ),
        "adjustments": adjustments(row),
        "parameters": _spelled_out(
            {name: value for name, value in product.parameters.items() if name not in SHOWN_ABOVE}
        ),
        "sources": [(source, _spelled_out(source.details)) for source in product.sources],
    }
    return render(request, "portal/product.html", context)


def _quality(product: Product) -> Shares | None:
    """The lineage is worth showing even when the file cannot be read."""
    if product.removed_at is not None:
        return None
    try:
        return quality_shares(product)
    except (RasterioIOError, FileNotFoundError, StoreError) as error:
        log.error("The quality of product %d cannot be read: %s", product.id, error)
        return None


def _spelled_out(values: Mapping[str, Any], prefix: str = "") -> list[tuple[str, str]]:
    """A row for each value of a JSON object; those of nested objects come last, with dotted names."""
    rows = []
    for name, value in sorted(values.items(), key=lambda item: (isinstance(item[1], dict), item[0])):
        if isinstance(value, dict) and value:
            rows += _spelled_out(value, f"{prefix}{name}.")
        else:
            rows.append((prefix + name, _as_text(value)))
    return rows


def _as_text(value: Any) -> str:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return ", ".join(value) or "none"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
