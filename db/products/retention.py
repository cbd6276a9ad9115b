"""Delete the files of old products, matches and calibrations. Their rows, statistics and lineage stay."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from enum import IntEnum
from itertools import accumulate
from typing import Any, NamedTuple

from sqlalchemy import (
    ARRAY,
    BigInteger,
    ColumnElement,
    Engine,
    any_,
    case,
    delete,
    func,
    literal,
    or_,
    select,
    update,
)
from sqlalchemy.orm import Session

from db.products.publishing import Recipe, in_slot
from db.products.queries import SERIES
from db.settings.configuration import Retention
from db.store import ProductStore
from db.tables import (
    ALL_PRODUCTS,
    LAYERS,
    AnyProduct,
    CalibrationRow,
    Failure,
    LineageEdge,
    LooseFile,
    Match,
    SettledScan,
)

# Far longer than any publication takes.
UPLOAD_GRACE = timedelta(hours=1)
_FAILURES_KEPT = timedelta(days=30)
# Ours. The floor never takes the maps of these last hours, the sums that the 24-hour totals need,
# or what a backfill has just published and has still to add up.
_NEWEST, _NEWEST_SUMS, _JUST_PUBLISHED = timedelta(hours=8), timedelta(hours=26), timedelta(hours=1)


class Tier(IntEnum):
    """In the order of what is cheapest to lose."""

    SUPERSEDED_VERSIONS = 0
    LONGER_TOTALS = 1  # their hours add up to them again
    RATES_AND_LAYERS = 2  # each takes a download and a retrieval
    HOURLY_SUMS = 3  # each takes an hour of rates, and every longer total needs them


class Stored(NamedTuple):
    id: int
    size_bytes: int
    published_at: datetime
    tier: Tier
    is_newest: bool


class Eviction(NamedTuple):
    """With `is_rationed`, what can be remade would not have restored the floor."""

    evicted: list[Stored]
    is_rationed: bool

    def __str__(self) -> str:
        sizes = {tier: [each.size_bytes for each in self.evicted if each.tier is tier] for tier in Tier}
        return ", ".join(
            f"{tier.name.lower().replace('_', ' ')} ({len(found)}, {sum(found) / 1e9:.2f} GB)"
            for tier, found in sizes.items()
            if found
        )


def remove_expired(
    engine: Engine, store: ProductStore, retention: Retention, now: datetime
) -> tuple[int, int]:
    """Those past their age, then the cheapest to lose while the rest exceed `max_gb`.

    Returns the number of products, and their bytes.
    """
    too_old = or_(
        expiry_of(retention) < now,
        AnyProduct.superseded_at < now - timedelta(hours=retention.superseded_hours),
    )
    removed = _let_go(engine, ALL_PRODUCTS, too_old, now)
    stored = _cheapest_first(engine, now)
    excess_bytes = _bytes_of(stored) - retention.max_gb * 1e9
    removed += _let_all_go(engine, _first_bytes(stored, excess_bytes), now)
    _let_go(engine, Match.__table__, _expired_matches(retention, now), now)
    _let_go(engine, CalibrationRow.__table__, _expired_calibrations(retention, now), now)
    _delete_loose_files(engine, store, now)
    _forget_old_notes(engine, retention, now)
    return len(removed), sum(removed)


def expiry_of(retention: Retention) -> ColumnElement[datetime]:
    """Of `AnyProduct`."""
    days = {"rates": retention.rates_days, "totals": retention.totals_days}
    kept = {name: timedelta(days=count) for name, count in days.items()}
    return AnyProduct.published_at + case(kept, value=AnyProduct.kept_as)


def evict(
    engine: Engine, store: ProductStore, wanted_bytes: int, every: timedelta, now: datetime
) -> Eviction:
    """Make room on a disk that is under its floor. `every` is the time between two calls.

    If all that can be remade would not make enough, something else may be filling the disk, and would take
    whatever was freed. Then only as much goes as was published since the last removal, so that the service
    runs on and grows no more. That is the only way in which hourly sums go.
    """
    stored = _cheapest_first(engine, now)
    spare = [each for each in stored if not each.is_newest]
    is_rationed = _bytes_of(each for each in spare if each.tier < Tier.HOURLY_SUMS) < wanted_bytes
    if is_rationed:
        wanted_bytes = min(wanted_bytes, _growth_bytes(engine, now - 2 * every, now))
    evicted = _first_bytes(spare, wanted_bytes)
    _let_all_go(engine, evicted, now)
    _delete_loose_files(engine, store, now)
    return Eviction(evicted, is_rationed)


def was_removed(engine: Engine, recipe: Recipe) -> bool:
    """Whether retention took this very product, or a better one. A schedule that remade it would do so forever."""
    query = select(AnyProduct.recipe, AnyProduct.input_rank).where(*in_slot(recipe.slot))
    with engine.connect() as connection:
        gone = connection.execute(
            query.where(AnyProduct.superseded_at.is_(None), AnyProduct.removed_at.is_not(None))
        ).first()
    return gone is not None and (
        gone.recipe == recipe.fingerprint or gone.input_rank > list(recipe.input_rank)
    )


def _cheapest_first(engine: Engine, now: datetime) -> list[Stored]:
    """By tier, and then oldest first. The newest come after all others."""
    tier = case(
        (AnyProduct.superseded_at.is_not(None), int(Tier.SUPERSEDED_VERSIONS)),
        (AnyProduct.kept_as != "totals", int(Tier.RATES_AND_LAYERS)),
        (AnyProduct.period_hours == 1, int(Tier.HOURLY_SUMS)),
        else_=int(Tier.LONGER_TOTALS),
    )
    is_newest = AnyProduct.superseded_at.is_(None) & or_(
        AnyProduct.time == func.max(AnyProduct.time).over(partition_by=SERIES),
        AnyProduct.time > now - _NEWEST,
        (tier == int(Tier.HOURLY_SUMS)) & (AnyProduct.time > now - _NEWEST_SUMS),
        AnyProduct.published_at > now - _JUST_PUBLISHED,
    )
    query = select(AnyProduct.id, AnyProduct.size_bytes, AnyProduct.published_at, tier, is_newest)
    with engine.connect() as connection:
        rows = connection.execute(query.where(AnyProduct.removed_at.is_(None)))
        stored = [
            Stored(id, size_bytes, at, Tier(number), newest) for id, size_bytes, at, number, newest in rows
        ]
    # Among the newest, age alone decides: the latest rate must not go before yesterday's sums.
    return sorted(stored, key=lambda each: (len(Tier) if each.is_newest else each.tier, each.published_at))


def _bytes_of(stored: Iterable[Stored]) -> int:
    return sum(each.size_bytes for each in stored)


def _first_bytes(stored: list[Stored], wanted_bytes: float) -> list[Stored]:
    """The fewest from the start that hold so much, or else all."""
    before = accumulate((each.size_bytes for each in stored), initial=0)
    return [each for each, held in zip(stored, before, strict=False) if held < wanted_bytes]


def _growth_bytes(engine: Engine, earliest: datetime, now: datetime) -> int:
    """What was published since an earlier run last removed anything, less what this run has removed."""
    with engine.connect() as connection:

        def bytes_where(condition: ColumnElement[bool]) -> int:
            return int(connection.scalar(select(func.sum(AnyProduct.size_bytes)).where(condition)) or 0)

        removal = connection.scalar(
            select(func.max(AnyProduct.removed_at)).where(AnyProduct.removed_at < now)
        )
        since = max(earliest, removal or earliest)
        return bytes_where(AnyProduct.published_at > since) - bytes_where(AnyProduct.removed_at >= now)


def _let_all_go(engine: Engine, stored: list[Stored], now: datetime) -> list[int]:
    ids = literal([each.id for each in stored], ARRAY(BigInteger))
    return _let_go(engine, ALL_PRODUCTS, AnyProduct.id == any_(ids), now)


def _let_go(engine: Engine, table: Any, expired: ColumnElement[bool], now: datetime) -> list[int]:
    """The rows first: nothing is ever listed as stored once a file of it is gone. Returns the bytes of each."""
    statement = update(table).where(table.c.removed_at.is_(None), expired).values(removed_at=now)
    names = [column.name for column in table.c if column.name.endswith("_key")]
    with Session(engine) as session, session.begin():
        rows = session.connection().execute(statement.returning(table)).mappings().all()
        keys = (row[name] for row in rows for name in names)
        session.add_all(LooseFile(store_key=key, noted_at=now - UPLOAD_GRACE) for key in keys if key)
    return [row.get("size_bytes", 0) for row in rows]


def _expired_matches(retention: Retention, now: datetime) -> ColumnElement[bool]:
    """Each domain has `matches_gb` to itself."""
    held = func.sum(Match.size_bytes).over(partition_by=Match.domain, order_by=Match.id.desc())
    running = select(Match.id, held.label("bytes")).filter_by(removed_at=None, superseded_at=None).subquery()
    return or_(
        Match.recorded_at < now - timedelta(days=retention.matches_days),
        # A fit that is under way may still read it.
        Match.superseded_at < now - UPLOAD_GRACE,
        Match.id.in_(select(running.c.id).where(running.c.bytes > retention.matches_gb * 1e9)),
    )


def _expired_calibrations(retention: Retention, now: datetime) -> ColumnElement[bool]:
    """Never one that is pinned, brought by a user, used by a stored product, in use, or next in line."""
    row = CalibrationRow
    place = func.row_number().over(
        partition_by=(row.domain, row.algorithm), order_by=(row.valid_from.desc(), row.id.desc())
    )
    promoted = select(row.id, place.label("place")).filter_by(promoted=True, withdrawn_at=None).subquery()
    used = select(LineageEdge.id).join(AnyProduct, AnyProduct.id == LineageEdge.product_id)
    return (
        (row.recorded_at < now - timedelta(days=retention.calibrations_days))
        & row.pinned_at.is_(None)
        & row.valid_from.is_not(None)
        & row.id.not_in(select(promoted.c.id).where(promoted.c.place <= 2))
        & ~used.where(LineageEdge.calibration_id == row.id, AnyProduct.removed_at.is_(None)).exists()
    )


def _delete_loose_files(engine: Engine, store: ProductStore, now: datetime) -> None:
    with engine.connect() as connection:
        keys = connection.scalars(
            select(LooseFile.store_key).where(LooseFile.noted_at <= now - UPLOAD_GRACE)
        ).all()
    for key in keys:
        with engine.begin() as connection:
            # The row settles a race with a publication that was very slow.
            if connection.execute(delete(LooseFile).filter_by(store_key=key)).rowcount:
                store.delete(key)


def _forget_old_notes(engine: Engine, retention: Retention, now: datetime) -> None:
    with engine.begin() as connection:
        # A layer has no lineage to keep.
        old_layers = delete(ALL_PRODUCTS).filter_by(algorithm=LAYERS)
        connection.execute(old_layers.where(ALL_PRODUCTS.c.removed_at < now - _FAILURES_KEPT))
        connection.execute(delete(Failure).where(Failure.last_at < now - _FAILURES_KEPT))
        connection.execute(
            delete(SettledScan).where(SettledScan.settled_at < now - timedelta(days=retention.rates_days))
        )
