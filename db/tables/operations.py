"""What the flows note between runs."""

from datetime import datetime

from sqlalchemy import ARRAY, Text, func
from sqlalchemy.orm import Mapped, mapped_column

from db.tables.base import Base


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
