"""The catalogue's tables: products, calibrations, scores, and the flows' own notes. A change needs a migration.

`Product` reads the view `products`, which holds observed rain alone. So a query that forgets about kinds can
never take a forecast, a probability or a layer for that. `AnyProduct` reads the whole table, and gives `Product`s.
"""

from datetime import date, datetime, timedelta
from typing import Any, ClassVar
from uuid import UUID

from sqlalchemy import (
    BigInteger,
    CheckConstraint,
    Computed,
    DateTime,
    Double,
    ForeignKey,
    Identity,
    Index,
    MetaData,
    PrimaryKeyConstraint,
    Text,
    UniqueConstraint,
    func,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB
from sqlalchemy.orm import DeclarativeBase, Mapped, aliased, mapped_column

UTC_DAY = "(timezone('UTC'::text, \"time\")::date)"


class Base(DeclarativeBase):
    metadata = MetaData()
    type_annotation_map: ClassVar = {
        int: BigInteger,
        float: Double,
        str: Text,
        datetime: DateTime(timezone=True),
        dict[str, Any]: JSONB,
        list[float]: ARRAY(Double),
        list[int]: ARRAY(BigInteger),
    }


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


class Match(Base):
    """One scan matched with its references. With no `store_key`, they had nothing in common."""

    __tablename__ = "matches"
    __table_args__ = (
        Index(
            "matches_current", "domain", "time", unique=True, postgresql_where=text("superseded_at IS NULL")
        ),
    )

    id: Mapped[int] = mapped_column(Identity(), primary_key=True)
    domain: Mapped[str]
    time: Mapped[datetime]
    inputs: Mapped[str]
    store_key: Mapped[str | None]
    size_bytes: Mapped[int]
    samples: Mapped[int]
    raining: Mapped[int]
    flow_run_id: Mapped[UUID]
    code_version: Mapped[str]
    recorded_at: Mapped[datetime] = mapped_column(server_default=func.clock_timestamp())
    superseded_at: Mapped[datetime | None]
    removed_at: Mapped[datetime | None]


class MatchSource(Base):
    """A file that went into a match."""

    __tablename__ = "match_sources"

    match_id: Mapped[int] = mapped_column(ForeignKey("matches.id"), primary_key=True)
    role: Mapped[str] = mapped_column(primary_key=True)
    source_file_id: Mapped[int] = mapped_column(ForeignKey("source_files.id"), primary_key=True)


class CalibrationRow(Base):
    """One version of one algorithm's calibration in one domain. Its parameters are in its file."""

    __tablename__ = "calibrations"
    __table_args__ = (
        UniqueConstraint("domain", "algorithm", "version", name="calibrations_version"),
        Index(
            "calibrations_pinned",
            "domain",
            "algorithm",
            unique=True,
            postgresql_where=text("pinned_at IS NOT NULL"),
        ),
        Index("calibrations_valid", "domain", "algorithm", "valid_from"),
    )

    id: Mapped[int] = mapped_column(Identity(), primary_key=True)
    domain: Mapped[str]
    algorithm: Mapped[str]
    version: Mapped[int]
    content_id: Mapped[str]
    inputs: Mapped[str]
    store_key: Mapped[str]
    plot_key: Mapped[str | None]
    valid_from: Mapped[datetime | None]  # one that a user brought serves only when it is named or pinned
    promoted: Mapped[bool]
    verdict: Mapped[str]
    fitted_on: Mapped[dict[str, Any]]
    held_out: Mapped[dict[str, Any]]  # empty if no time could be held out
    match_ids: Mapped[list[int]]  # newest first
    flow_run_id: Mapped[UUID | None]
    code_version: Mapped[str]
    recorded_at: Mapped[datetime] = mapped_column(server_default=func.clock_timestamp())
    pinned_at: Mapped[datetime | None]
    withdrawn_at: Mapped[datetime | None]
    removed_at: Mapped[datetime | None]

    @property
    def keys(self) -> list[str]:
        return [key for key in (self.store_key, self.plot_key) if key is not None]


COMPARISON_COLUMNS = ("domain", "time", "algorithm", "reference", "part", "period_hours")
SCORED_SERIES_COLUMNS = ("domain", "algorithm", "reference", "standing", "period_hours", "simulated")


class ComparisonRow(Base):
    """The latest scoring of one map against one reference. With no tallies, there was nothing to score."""

    __tablename__ = "comparisons"
    __table_args__ = (
        UniqueConstraint(*COMPARISON_COLUMNS, name="comparisons_once"),
        Index("comparisons_day", text(UTC_DAY)),
    )

    id: Mapped[int] = mapped_column(Identity(), primary_key=True)
    domain: Mapped[str]
    algorithm: Mapped[str]
    reference: Mapped[str]
    part: Mapped[str]
    standing: Mapped[str]
    period_hours: Mapped[int]
    time: Mapped[datetime]
    simulated: Mapped[bool]
    product_id: Mapped[int | None] = mapped_column(ForeignKey("all_products.id"), index=True)
    inputs: Mapped[str]
    flow_run_id: Mapped[UUID]
    code_version: Mapped[str]
    recorded_at: Mapped[datetime]


class ComparisonSource(Base):
    """A file that went into a comparison."""

    __tablename__ = "comparison_sources"

    comparison_id: Mapped[int] = mapped_column(
        ForeignKey("comparisons.id", ondelete="CASCADE"), primary_key=True
    )
    role: Mapped[str] = mapped_column(primary_key=True)
    source_file_id: Mapped[int] = mapped_column(ForeignKey("source_files.id"), primary_key=True, index=True)


class _Series:
    """Repeated from the comparison, so that a period is one range of one index, with no join."""

    domain: Mapped[str]
    algorithm: Mapped[str]
    reference: Mapped[str]
    standing: Mapped[str]
    period_hours: Mapped[int]
    simulated: Mapped[bool]


class _OfComparison(_Series):
    comparison_id: Mapped[int] = mapped_column(ForeignKey("comparisons.id", ondelete="CASCADE"))
    time: Mapped[datetime]
    day: Mapped[date] = mapped_column(Computed(UTC_DAY, persisted=True), index=True)


class _Statistics:
    """The fields of `hecore.validation.scores.Tally`."""

    west: Mapped[int]
    south: Mapped[int]
    n: Mapped[int]
    sum_estimate: Mapped[float]
    sum_reference: Mapped[float]
    sum_estimate_squared: Mapped[float]
    sum_reference_squared: Mapped[float]
    sum_product: Mapped[float]
    sum_absolute_error: Mapped[float]
    hits: Mapped[list[int]]
    misses: Mapped[list[int]]
    false_alarms: Mapped[list[int]]
    fraction_errors: Mapped[list[float]]
    fraction_norms: Mapped[list[float]]
    n_10: Mapped[int]
    sum_error_10: Mapped[float]
    bins_10: Mapped[list[int]]
    counts_10: Mapped[list[int]]
    n_10_direct: Mapped[int]
    sum_error_10_direct: Mapped[float]
    bins_10_direct: Mapped[list[int]]
    counts_10_direct: Mapped[list[int]]
    joint_counts: Mapped[list[int]]


class TallyRow(_OfComparison, _Statistics, Base):
    """A comparison's sums in one 10° box."""

    __tablename__ = "tallies"
    __table_args__ = (PrimaryKeyConstraint("comparison_id", "west", "south"),)


class FoldedTallies(_OfComparison, Base):
    """All the tallies of an old comparison, packed without loss. The view `all_tallies` unpacks them."""

    __tablename__ = "folded_tallies"
    __table_args__ = (PrimaryKeyConstraint("comparison_id"),)

    sums: Mapped[list[float]]
    counts: Mapped[str]


class DailyTally(_Series, _Statistics, Base):
    """The sum of a series' tallies, folded or not, in one UTC day and box. Only triggers write it."""

    __tablename__ = "daily_tallies"
    __table_args__ = (PrimaryKeyConstraint("day", *SCORED_SERIES_COLUMNS, "west", "south", "has_pairs"),)

    day: Mapped[date]
    has_pairs: Mapped[bool]  # tallies with no pair are summed apart, as their maps do not count as scored
    first_time: Mapped[datetime]
    last_time: Mapped[datetime]
    times: Mapped[list[datetime]] = mapped_column(ARRAY(DateTime(timezone=True)))
    stamp: Mapped[int]  # random, and new at each change: it tells a cache that its answer is out of date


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
    """A series or a source that is late now, or whose recovery some address has yet to hear of."""

    __tablename__ = "alerts"

    subject: Mapped[str] = mapped_column(primary_key=True)
    since: Mapped[datetime]
    announced: Mapped[bool]  # as a Prefect event
    delivered: Mapped[bool]  # to the webhook
    recovered: Mapped[bool] = mapped_column(server_default="false")
    notified: Mapped[list[str]] = mapped_column(ARRAY(Text), server_default="{}")  # a key for each address


class Pause(Base):
    """A deployment or a work pool that is paused in Prefect."""

    __tablename__ = "pauses"

    name: Mapped[str] = mapped_column(primary_key=True)
    since: Mapped[datetime]


class AlgorithmRow(Base):
    """What the status must know of an algorithm. The flows copy it here, for readers that load no science."""

    __tablename__ = "algorithms"

    name: Mapped[str] = mapped_column(primary_key=True)
    needs_calibration: Mapped[bool]  # no rate is due before its first
