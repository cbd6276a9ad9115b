"""Products as the API spells them."""

import math
from datetime import datetime
from typing import Annotated, Any, Self
from uuid import UUID

from django.http import HttpRequest
from django.urls import reverse
from pydantic import AfterValidator, BaseModel, Field
from sqlalchemy import Engine

from db.queries import lineage
from db.tables import CalibrationRow, Product
from portal.labels import product_title, series_key
from portal.rasters.tile import tile_url
from portal.redaction import public_name, public_values
from portal.run_links import run_link

# PostgreSQL can hold NaN and infinity, and JSON cannot.
Amount = Annotated[float | None, AfterValidator(lambda value: value if math.isfinite(value or 0) else None)]
PublicValues = Annotated[dict[str, Any], AfterValidator(public_values)]


class ProductSummary(BaseModel):
    id: int
    title: str
    series: str = Field(description="Domain, algorithm and period.")
    domain: str
    algorithm: str
    period_hours: int = Field(description="0 for a rate.")
    time: datetime = Field(description="A scan's start, or a total's end.")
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
