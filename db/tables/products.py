"""Products of every kind, and what they were made from.

`Product` reads the view `products`, which holds observed rain alone. So a query that forgets about kinds can
never take a forecast, a probability or a layer for that. `AnyProduct` reads the whole table, and gives the same rows.
"""

from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from sqlalchemy import CheckConstraint, ForeignKey, Identity, Index, MetaData, UniqueConstraint, func, text
from sqlalchemy.orm import Mapped, aliased, mapped_column

from db.tables.base import UTC_DAY, Base

RAIN = "rain"
# What stands for the algorithm of a layer: a scan's infrared, or the radar that scored a map.
LAYERS = "layers"
SERIES_COLUMNS = ("domain", "algorithm", "period_hours", "variable", "lead_minutes")
SLOT_COLUMNS = (*SERIES_COLUMNS, "time")


class SourceFile(Base):
    """An input, known by its contents: a copy under another name is the same file."""

    __tablename__ = "source_files"

    id: Mapped[int] = mapped_column(Identity(), primary_key=True)
    uri: Mapped[str]
    size_bytes: Mapped[int]
    sha256: Mapped[str] = mapped_column(unique=True)
    kind: Mapped[str]
    details: Mapped[dict[str, Any]]
    first_seen_at: Mapped[datetime] = mapped_column(server_default=func.now())


class Product(Base):
    """One version of one map. Its slot is its domain, algorithm, period, variable, lead and time.

    Only a layer has no `quality_key`, and only a layer with a `layer_id` no `valid_cells` or `flow_run_id`.
    """

    __tablename__ = "products"
    metadata = MetaData()  # a view: the columns and constraints here are those of ALL_PRODUCTS
    __table_args__ = (
        CheckConstraint(
            f"algorithm = '{LAYERS}' OR num_nulls(quality_key, valid_cells, flow_run_id) = 0",
            name="products_whole",
        ),
        UniqueConstraint(*SLOT_COLUMNS, "version", name="products_slot_version"),
        Index("products_current", *SLOT_COLUMNS, unique=True, postgresql_where=text("superseded_at IS NULL")),
        Index("products_time", "time"),
        Index("products_day", text(UTC_DAY)),
        Index("products_stored", "published_at", postgresql_where=text("removed_at IS NULL")),
    )

    id: Mapped[int] = mapped_column(Identity(), primary_key=True)
    domain: Mapped[str]
    algorithm: Mapped[str]
    period_hours: Mapped[int]  # 0 for an instant
    time: Mapped[datetime]  # the valid time: a scan's start plus any lead, or a total's end
    version: Mapped[int]
    start_time: Mapped[datetime]
    end_time: Mapped[datetime]
    units: Mapped[str]
    simulated: Mapped[bool]
    store_key: Mapped[str] = mapped_column(unique=True)
    quality_key: Mapped[str] = mapped_column(nullable=True)
    size_bytes: Mapped[int]
    # Across the antimeridian, west or east lies past ±180°.
    west: Mapped[float]
    south: Mapped[float]
    east: Mapped[float]
    north: Mapped[float]
    valid_cells: Mapped[int] = mapped_column(nullable=True)
    max_value: Mapped[float | None]
    mean_value: Mapped[float | None]
    recipe: Mapped[str]
    input_rank: Mapped[list[float]]
    parameters: Mapped[dict[str, Any]]
    code_version: Mapped[str]
    flow_run_id: Mapped[UUID] = mapped_column(nullable=True)
    published_at: Mapped[datetime] = mapped_column(server_default=func.clock_timestamp())
    superseded_at: Mapped[datetime | None]
    removed_at: Mapped[datetime | None]  # the files are gone; the row and its lineage stay
    sums_key: Mapped[str | None]  # what longer totals add up; only an hour's total has it
    variable: Mapped[str] = mapped_column(server_default=RAIN)
    lead_minutes: Mapped[int] = mapped_column(server_default="0")
    kept_as: Mapped[str] = mapped_column(server_default="rates")  # for `retention.rates_days`, and so on
    layer_id: Mapped[int | None] = mapped_column(unique=True)  # that of a layer from before schema 8

    @property
    def reference_time(self) -> datetime:
        """When a forecast was issued. For what was observed, its own time."""
        return self.time - timedelta(minutes=self.lead_minutes)

    @property
    def keys(self) -> list[str]:
        return [key for key in (self.quality_key, self.sums_key, self.store_key) if key is not None]


ALL_PRODUCTS = Product.metadata.tables["products"].to_metadata(Base.metadata, name="all_products")
AnyProduct = aliased(Product, ALL_PRODUCTS, adapt_on_names=True)


class LineageEdge(Base):
    """A product was made from a source file, from another product, or with a calibration."""

    __tablename__ = "lineage_edges"
    __table_args__ = (
        CheckConstraint(
            "num_nonnulls(source_file_id, parent_product_id, calibration_id) = 1", name="lineage_one_input"
        ),
        UniqueConstraint(
            "product_id",
            "role",
            "source_file_id",
            "parent_product_id",
            name="lineage_once",
            postgresql_nulls_not_distinct=True,
        ),
    )

    id: Mapped[int] = mapped_column(Identity(), primary_key=True)
    product_id: Mapped[int] = mapped_column(ForeignKey("all_products.id"))
    role: Mapped[str]
    source_file_id: Mapped[int | None] = mapped_column(ForeignKey("source_files.id"), index=True)
    parent_product_id: Mapped[int | None] = mapped_column(ForeignKey("all_products.id"), index=True)
    calibration_id: Mapped[int | None] = mapped_column(ForeignKey("calibrations.id"), index=True)
