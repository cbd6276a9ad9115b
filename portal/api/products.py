"""`/api/products`, and products as the whole API spells them."""

import math
from datetime import datetime
from typing import Annotated, Any, Literal, Self
from uuid import UUID

from django.http import HttpRequest
from django.urls import reverse
from ninja import Query, Router
from pydantic import AfterValidator, BaseModel, Field
from sqlalchemy import Engine

from db.products import queries
from db.products.queries import lineage
from db.tables import CalibrationRow, Product
from hecore.kinds import RAIN
from portal.http.parameters import (
    Hours,
    Name,
    Position,
    Time,
    VariableChoice,
    known_product,
    read_only_catalogue,
    require_in_order,
    stored_product,
)
from portal.http.redaction import public_name, public_values, run_link
from portal.http.refusals import refuse_unknown
from portal.labels import product_title, series_key
from portal.rasters.cells import Reading, read_point
from portal.rasters.tile import tile_url

# PostgreSQL can hold NaN and infinity, and JSON cannot.
Amount = Annotated[float | None, AfterValidator(lambda value: value if math.isfinite(value or 0) else None)]
PublicValues = Annotated[dict[str, Any], AfterValidator(public_values)]


class ProductSummary(BaseModel):
    id: int
    title: str
    series: str = Field(
        description="Domain, algorithm and period; then the variable and lead, if it is no observed rain."
    )
    domain: str
    algorithm: str
    period_hours: int = Field(description="0 for a rate.")
    variable: str = Field(description="`rain`, or another of `/api/variables`.")
    lead_minutes: int = Field(description="0 for what was observed, or a forecast's lead.")
    time: datetime = Field(description="The valid time: a scan's start plus any lead, or a total's end.")
    reference_time: datetime = Field(description="`time` less the lead: when a forecast was issued.")
    start_time: datetime
    end_time: datetime
    units: str
    simulated: bool
    version: int
    superseded: bool = Field(description="A later version of this slot exists.")
    removed: bool = Field(description="The files are gone; the lineage stays.")
    published_at: datetime
    bounds: list[float] = Field(description="West, south, east, north. Longitudes may run past ±180°.")
    max_value: Amount
    page_url: str
    tile_url: str | None
    download_url: str | None
    quality_url: str | None

    @classmethod
    def of(cls, product: Product, **more: Any) -> Self:
        stored = product.removed_at is None
        return cls(
            **{
                name: getattr(product, name) for name in cls.model_fields if name in Product.__table__.columns
            },
            reference_time=product.reference_time,
            title=product_title(product),
            series=series_key(product),
            superseded=product.superseded_at is not None,
            removed=not stored,
            bounds=[product.west, product.south, product.east, product.north],
            page_url=reverse("product", args=[product.id]),
            tile_url=tile_url(product) if stored else None,
            download_url=reverse("download", args=[product.id]) if stored else None,
            quality_url=reverse("quality-download", args=[product.id]) if stored else None,
            **more,
        )


class SourceFile(BaseModel):
    role: str
    uri: Annotated[str, AfterValidator(public_name)] = Field(
        description="An `s3://` address, or else only the file's name."
    )
    size_bytes: int
    sha256: str
    kind: str
    details: PublicValues


class Parent(ProductSummary):
    role: str


class Calibration(BaseModel):
    id: int
    version: int
    fitted_on: PublicValues
    held_out: PublicValues = Field(
        description="Its skill on times that the fit did not see. Empty if there were none."
    )
    page_url: str = Field(description="It lists the matched files.")
    download_url: str

    @classmethod
    def of(cls, row: CalibrationRow) -> Self:
        urls = {"page_url": "calibration", "download_url": "calibration-file"}
        return cls.model_validate(
            vars(row) | {name: reverse(route, args=[row.id]) for name, route in urls.items()}
        )


class ProductDetail(ProductSummary):
    mean_value: Amount
    valid_cells: int
    size_bytes: int = Field(description="Of both files.")
    parameters: PublicValues
    code_version: str
    flow_run_id: UUID
    flow_run_url: str | None = Field(
        description="The run in Prefect's UI, if this visitor can reach that and the run is still kept."
    )
    sources: list[SourceFile]
    parents: list[Parent]
    calibration: Calibration | None = None
    versions: list[ProductSummary] = Field(description="Every version of this slot, newest first.")

    @classmethod
    def read(cls, engine: Engine, product: Product, request: HttpRequest | None = None) -> Self:
        found = lineage(engine, product)
        return cls.of(
            product,
            flow_run_url=run_link(request, product) if request else None,
            sources=[SourceFile.model_validate({**vars(file), "role": role}) for role, file in found.sources],
            parents=[Parent.of(parent, role=role) for role, parent in found.parents],
            calibration=Calibration.of(found.calibration) if found.calibration else None,
            versions=[ProductSummary.of(version) for version in found.versions],
        )


class ProductPage(BaseModel):
    count: int = Field(description="Of all pages.")
    next: str | None = Field(description="The next page's address; null on the last.")
    items: list[ProductSummary]


class Timeline(BaseModel):
    items: list[ProductSummary] = Field(description="Oldest first, and among them the product asked for.")
    has_earlier: bool
    has_later: bool


class PointReading(Reading):
    status: Literal["rain", "no_rain", "value", "no_data", "outside"] = Field(  # type: ignore[assignment]
        description="`value` is for a variable other than rain."
    )
    variable: str
    lead_minutes: int
    valid_time: datetime
    reference_time: datetime


TIMELINE_REACH = 72  # twelve hours of full disks on each side

router = Router(tags=["products"])


class Listing(VariableChoice):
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
    """Every product of a variable and lead, newest first. Superseded and removed ones are included, and marked."""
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


@router.get("/{product_id}/point", response=PointReading)
def get_point(request: HttpRequest, product_id: str, place: Query[Position]) -> PointReading:
    """The value and quality of the cell at a place."""
    product = stored_product(product_id)
    reading = read_point(product, place.lat, place.lon).model_dump()
    if product.variable != RAIN and reading["value"] is not None:
        reading["status"] = "value"
    return PointReading(
        **reading,
        variable=product.variable,
        lead_minutes=product.lead_minutes,
        valid_time=product.time,
        reference_time=product.reference_time,
    )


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
