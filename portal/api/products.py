"""`/api/products`."""

from django.http import HttpRequest
from ninja import Query, Router, Schema
from pydantic import Field

from db import queries
from db.tables import Product
from portal.api.schemas import ProductDetail, ProductPage, ProductSummary, Timeline
from portal.lookup import known_product, read_only_catalogue, stored_product
from portal.parameters import Hours, Name, Position, Time, require_in_order
from portal.rasters.point import Reading, read_point
from portal.refusals import refuse_unknown

TIMELINE_REACH = 72  # twelve hours of full disks on each side

router = Router(tags=["products"])


class Listing(Schema):
    domain: Name | None = None
    algorithm: Name | None = None
    period_hours: Hours | None = Field(None, description="0 for rates.")
    simulated: bool | None = None
    superseded: bool | None = Field(None, description="`false` leaves only each slot's current version.")
    removed: bool | None = None
    start: Time | None = Field(
        None, description="The earliest `time`, included. UTC unless it has an offset."
    )
    end: Time | None = Field(None, description="The latest `time`, included.")
    limit: int = Field(1000, ge=1, le=5000)
    offset: int = Field(0, ge=0, le=1_000_000_000)


@router.get("", response=ProductPage)
def list_products(request: HttpRequest, listing: Query[Listing]) -> ProductPage:
    """Every product, newest first. Superseded and removed ones are included, and marked."""
    refuse_unknown(request, Listing.model_fields, may_repeat=True)
    require_in_order(listing.start, listing.end)
    engine = read_only_catalogue()
    wanted = queries.ProductFilter(**listing.model_dump(exclude={"limit", "offset"}))
    products = queries.list_products(engine, wanted, limit=listing.limit, offset=listing.offset)
    count = queries.count_products(engine, wanted)
    following = request.GET.copy()
    following["offset"] = listing.offset + listing.limit
    return ProductPage(
        count=count,
        next=f"{request.path}?{following.urlencode()}" if following["offset"] < count else None,
        items=[ProductSummary.of(product) for product in products],
    )


@router.get("/{product_id}", response=ProductDetail)
def get_product(request: HttpRequest, product_id: str) -> ProductDetail:
    """One product and its lineage."""
    return ProductDetail.read(read_only_catalogue(), known_product(product_id), request)


@router.get("/{product_id}/point", response=Reading)
def get_point(request: HttpRequest, product_id: str, place: Query[Position]) -> Reading:
    """The value and quality of the cell at a place."""
    return read_point(stored_product(product_id), place.lat, place.lon)


@router.get("/{product_id}/timeline", response=Timeline)
def get_timeline(request: HttpRequest, product_id: str) -> Timeline:
    """A product among the nearest current ones of its series."""
    return timeline_around(stored_product(product_id))


def timeline_around(product: Product) -> Timeline:
    earlier, later = queries.neighbours(read_only_catalogue(), product, reach=TIMELINE_REACH + 1)
    shown = [*earlier[-TIMELINE_REACH:], product, *later[:TIMELINE_REACH]]
    return Timeline(
        items=[ProductSummary.of(item) for item in shown],
        has_earlier=len(earlier) > TIMELINE_REACH,
        has_later=len(later) > TIMELINE_REACH,
    )
