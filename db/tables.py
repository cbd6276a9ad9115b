"""The catalogue's tables. A change here needs a migration."""

from datetime import datetime
from typing import Any, ClassVar
from uuid import UUID

from sqlalchemy import (
    BigInteger,
    CheckConstraint,
    DateTime,
    Double,
    ForeignKey,
    Identity,
    Index,
    MetaData,
    Text,
    UniqueConstraint,
    func,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

SLOT_COLUMNS = ("domain", "algorithm", "period_hours", "time")


class Base(DeclarativeBase):
    metadata = MetaData()
    type_annotation_map: ClassVar = {
        int: BigInteger,
        float: Double,
        str: Text,
        datetime: DateTime(timezone=True),
        dict[str, Any]: JSONB,
        list[float]: ARRAY(Double),
    }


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
    """One version of one map. Its slot is its domain, algorithm, period and time."""

    __tablename__ = "products"
    __table_args__ = (
        UniqueConstraint(*SLOT_COLUMNS, "version", name="products_slot_version"),
        Index("products_current", *SLOT_COLUMNS, unique=True, postgresql_where=text("superseded_at IS NULL")),
        Index("products_time", "time"),
        Index("products_stored", "published_at", postgresql_where=text("removed_at IS NULL")),
    )

    id: Mapped[int] = mapped_column(Identity(), primary_key=True)
    domain: Mapped[str]
    algorithm: Mapped[str]
    period_hours: Mapped[int]  # 0 for a rate
    time: Mapped[datetime]  # a scan's start, a total's end
    version: Mapped[int]
    start_time: Mapped[datetime]
    end_time: Mapped[datetime]
    units: Mapped[str]
    simulated: Mapped[bool]
    store_key: Mapped[str] = mapped_column(unique=True)
    quality_key: Mapped[str]
    size_bytes: Mapped[int]
    # Across the antimeridian, west or east lies past ±180°.
    west: Mapped[float]
    south: Mapped[float]
    east: Mapped[float]
    north: Mapped[float]
    valid_cells: Mapped[int]
    max_value: Mapped[float | None]
    mean_value: Mapped[float | None]
    recipe: Mapped[str]
    input_rank: Mapped[list[float]]
    parameters: Mapped[dict[str, Any]]
    code_version: Mapped[str]
    flow_run_id: Mapped[UUID]
    published_at: Mapped[datetime] = mapped_column(server_default=func.clock_timestamp())
    superseded_at: Mapped[datetime | None]
    removed_at: Mapped[datetime | None]  # the files are gone; the row and its lineage stay
    sums_key: Mapped[str | None]  # what longer totals add up; only an hour's total has it

    @property
    def keys(self) -> list[str]:
        return [key for key in (self.quality_key, self.sums_key, self.store_key) if key is not None]


class LineageEdge(Base):
    """A product was made from a source file, or from another product."""

    __tablename__ = "lineage_edges"
    __table_args__ = (
        CheckConstraint("num_nonnulls(source_file_id, parent_product_id) = 1", name="lineage_one_input"),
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
    product_id: Mapped[int] = mapped_column(ForeignKey("products.id"))
    role: Mapped[str]
    source_file_id: Mapped[int | None] = mapped_column(ForeignKey("source_files.id"), index=True)
    parent_product_id: Mapped[int | None] = mapped_column(ForeignKey("products.id"), index=True)


class LooseFile(Base):
    """A stored file that no product needs: not yet, or no longer. Retention deletes only these."""

    __tablename__ = "loose_files"

    store_key: Mapped[str] = mapped_column(primary_key=True)
    noted_at: Mapped[datetime] = mapped_column(server_default=func.now())


class SettledScan(Base):
    """A scan in the bucket has given all that it can with these inputs."""

    __tablename__ = "settled_scans"

    domain: Mapped[str] = mapped_column(primary_key=True)
    time: Mapped[datetime] = mapped_column(primary_key=True)
    inputs: Mapped[str]
    gfs_gap_s: Mapped[float]  # from the forecast's valid time; infinite if there was none
    settled_at: Mapped[datetime]


class SourceCheck(Base):
    """The last look at a bucket."""

    __tablename__ = "source_checks"

    source: Mapped[str] = mapped_column(primary_key=True)
    checked_at: Mapped[datetime]
    newest_time: Mapped[datetime | None]
    error: Mapped[str | None]


class Failure(Base):
    """A file or a flow whose last attempt did not succeed. An attempt under way, or killed, has no reason."""

    __tablename__ = "failures"

    domain: Mapped[str] = mapped_column(primary_key=True)  # empty for what serves all domains
    subject: Mapped[str] = mapped_column(primary_key=True)
    attempts: Mapped[int]
    reason: Mapped[str | None]
    last_at: Mapped[datetime]


class Alert(Base):
    """A series that is late now."""

    __tablename__ = "alerts"

    subject: Mapped[str] = mapped_column(primary_key=True)
    since: Mapped[datetime]
    announced: Mapped[bool]  # as a Prefect event
    delivered: Mapped[bool]  # to the webhook
