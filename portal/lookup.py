"""From the id in an address to its product."""

import re
from http import HTTPStatus

from sqlalchemy import Engine

from db.connection import catalogue
from db.queries import find_product
from db.tables import Product
from portal.refusals import Refusal


def read_only_catalogue() -> Engine:
    return catalogue(read_only=True)


def known_product(product_id: str) -> Product:
    is_number = re.fullmatch(r"[0-9]{1,19}", product_id)
    product = find_product(read_only_catalogue(), int(product_id)) if is_number else None
    if product is None:
        raise Refusal(HTTPStatus.NOT_FOUND, "No product has this id.")
    return product


def stored_product(product_id: str) -> Product:
    """A product whose files are still kept."""
    product = known_product(product_id)
    if product.removed_at is not None:
        reason = f"The files of product {product.id} were removed on {product.removed_at:%Y-%m-%d}."
        raise Refusal(HTTPStatus.GONE, reason)
    return product
