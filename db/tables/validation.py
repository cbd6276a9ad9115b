"""Comparisons with references, and their sums."""

from datetime import date, datetime
from uuid import UUID

from sqlalchemy import (
    ARRAY,
    Computed,
    DateTime,
    ForeignKey,
    Identity,
    Index,
    PrimaryKeyConstraint,
    UniqueConstraint,
    text,
)
from sqlalchemy.orm import Mapped, mapped_column

from db.tables.base import UTC_DAY, Base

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
