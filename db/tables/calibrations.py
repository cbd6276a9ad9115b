"""Matched scans, and the calibrations that were fitted on them."""

from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import ForeignKey, Identity, Index, UniqueConstraint, func, text
from sqlalchemy.orm import Mapped, mapped_column

from db.tables.base import Base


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
