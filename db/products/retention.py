"""Delete the files of old products, layers, matches and calibrations. Their rows, statistics and lineage stay."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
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
    true,
    update,
)
from sqlalchemy.orm import Session

from db.products.publishing import Recipe
from db.settings.configuration import Retention
from db.store import ProductStore
from db.tables import CalibrationRow, Failure, Layer, LineageEdge, LooseFile, Match, Product, SettledScan

# Far longer than any publication takes.
UPLOAD_GRACE = timedelta(hours=1)
_FAILURES_KEPT = timedelta(days=30)
# Ours. The floor never takes the maps of these last hours, the sums that the 24-hour totals need,
# or what a backfill has just published and has still to add up.
_NEWEST, _NEWEST_SUMS, _JUST_PUBLISHED = timedelta(hours=8), timedelta(hours=26), timedelta(hours=1)


class Kind(IntEnum):
    """In the order of what is cheapest to lose."""

    SUPERSEDED_VERSIONS = 0
    LONGER_TOTALS = 1  # their hours add up to them again
    RATES_AND_LAYERS = 2  # each takes a download and a retrieval
    HOURLY_SUMS = 3  # each takes an hour of rates, and every longer total needs them


class Stored(NamedTuple):
    is_layer: bool
    id: int
    size_bytes: int
    published_at: datetime
    kind: Kind
    is_newest: bool


class Eviction(NamedTuple):
    """With `is_rationed`, what can be remade would not have restored the floor."""

    evicted: list[Stored]
    is_rationed: bool

    def __str__(self) -> str:
        sizes = {kind: [each.size_bytes for each in self.evicted if each.kind is kind] for kind in Kind}
        return ", ".join(
            f"{kind.name.lower().replace('_', ' ')} ({len(found)}, {sum(found) / 1e9:.2f} GB)"
            for kind, found in sizes.items()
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
        Product.superseded_at < now - timedelta(hours=retention.superseded_hours),
    )
    removed = [*_let_go(engine, Product, too_old, now)]
    _let_go(engine, Layer, _expired_layers(retention, now), now)
    stored = _cheapest_first(engine, now)
    excess_bytes = _bytes_of(stored) - retention.max_gb * 1e9
    removed += _let_all_go(engine, _first_bytes(stored, excess_bytes), now)
    _let_go(engine, Match, _expired_matches(retention, now), now)
    _let_go(engine, CalibrationRow, _expired_calibrations(retention, now), now)
    _delete_loose_files(engine, store, now)
    _forget_old_notes(engine, retention, now)
    return len(removed), sum(product.size_bytes for product in removed)


def expiry_of(retention: Retention) -> ColumnElement[datetime]:
    return Product.published_at + case(
        (Product.period_hours == 0, timedelta(days=retention.rates_days)),
        else_=timedelta(days=retention.totals_days),
    )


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
    is_rationed = _bytes_of(each for each in spare if each.kind < Kind.HOURLY_SUMS) < wanted_bytes
    if is_rationed:
        wanted_bytes = min(wanted_bytes, _growth_bytes(engine, now - 2 * every, now))
    evicted = _first_bytes(spare, wanted_bytes)
    _let_all_go(engine, evicted, now)
    _delete_loose_files(engine, store, now)
    return Eviction(evicted, is_rationed)


def was_removed(engine: Engine, recipe: Recipe) -> bool:
    """Whether retention took this very product, or a better one. A schedule that remade it would do so forever."""
    query = select(Product.recipe, Product.input_rank).filter_by(**asdict(recipe.slot), superseded_at=None)
    with engine.connect() as connection:
        gone = connection.execute(query.where(Product.removed_at.is_not(None))).first()
    return gone is not None and (
        gone.recipe == recipe.fingerprint or gone.input_rank > list(recipe.input_rank)
    )


def _cheapest_first(engine: Engine, now: datetime) -> list[Stored]:
    """Products and layers, by kind and then oldest first. The newest come after all others."""
    stored = []
    for table, series in ((Product, Product.algorithm), (Layer, Layer.kind)):
        is_rate = true() if table is Layer else table.period_hours == 0
        kind = case(
            (table.superseded_at.is_not(None), int(Kind.SUPERSEDED_VERSIONS)),
            (is_rate, int(Kind.RATES_AND_LAYERS)),
            (table.period_hours == 1, int(Kind.HOURLY_SUMS)),
            else_=int(Kind.LONGER_TOTALS),
        )
        last_time = func.max(table.time).over(partition_by=(table.domain, series, table.period_hours))
        is_newest = table.superseded_at.is_(None) & or_(
            table.time == last_time,
            table.time > now - _NEWEST,
            (kind == int(Kind.HOURLY_SUMS)) & (table.time > now - _NEWEST_SUMS),
            table.published_at > now - _JUST_PUBLISHED,
        )
        query = select(table.id, table.size_bytes, table.published_at, kind, is_newest)
        with engine.connect() as connection:
            rows = connection.execute(query.where(table.removed_at.is_(None)))
            stored += [
                Stored(table is Layer, id, size_bytes, published_at, Kind(number), newest)
                for id, size_bytes, published_at, number, newest in rows
            ]
    # Among the newest, age alone decides: the latest rate must not go before yesterday's sums.
    return sorted(stored, key=lambda each: (len(Kind) if each.is_newest else each.kind, each.published_at))


def _bytes_of(stored: Iterable[Stored]) -> int:
    return sum(each.size_bytes for each in stored)


def _first_bytes(stored: list[Stored], wanted_bytes: float) -> list[Stored]:
    """The fewest from the start that hold so much, or else all."""
    before = accumulate((each.size_bytes for each in stored), initial=0)
    return [each for each, held in zip(stored, before, strict=False) if held < wanted_bytes]


def _growth_bytes(engine: Engine, earliest: datetime, now: datetime) -> int:
    """What was published since an earlier run last removed anything, less what this run has removed."""
    tables = (Product, Layer)
    with engine.connect() as connection:

        def bytes_where(table: Any, condition: ColumnElement[bool]) -> int:
            return int(connection.scalar(select(func.sum(table.size_bytes)).where(condition)) or 0)

        removals = (select(func.max(table.removed_at)).where(table.removed_at < now) for table in tables)
        since = max([earliest, *filter(None, map(connection.scalar, removals))])
        return sum(
            bytes_where(table, table.published_at > since) - bytes_where(table, table.removed_at >= now)
            for table in tables
        )


def _let_all_go(engine: Engine, stored: list[Stored], now: datetime) -> Sequence[Product]:
    def ids(*, of_layers: bool) -> ColumnElement[Any]:
        return literal([each.id for each in stored if each.is_layer == of_layers], ARRAY(BigInteger))

    _let_go(engine, Layer, Layer.id == any_(ids(of_layers=True)), now)
    return _let_go(engine, Product, Product.id == any_(ids(of_layers=False)), now)


def _expired_layers(retention: Retention, now: datetime) -> ColumnElement[bool]:
    return or_(
        Layer.published_at < now - timedelta(days=retention.rates_days),
        Layer.superseded_at < now - timedelta(hours=retention.superseded_hours),
    )


def _let_go(engine: Engine, table: Any, expired: ColumnElement[bool], now: datetime) -> Sequence[Any]:
    """The rows first: nothing is ever listed as stored once a file of it is gone."""
    statement = update(table).where(table.removed_at.is_(None), expired).values(removed_at=now)
    with Session(engine, expire_on_commit=False) as session, session.begin():
        rows = session.scalars(
            statement.returning(table), execution_options={"synchronize_session": False}
        ).all()
        session.add_all(
            LooseFile(store_key=key, noted_at=now - UPLOAD_GRACE) for row in rows for key in row.keys
        )
    return rows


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
    used = select(LineageEdge.id).join(Product, Product.id == LineageEdge.product_id)
    return (
        (row.recorded_at < now - timedelta(days=retention.calibrations_days))
        & row.pinned_at.is_(None)
        & row.valid_from.is_not(None)
        & row.id.not_in(select(promoted.c.id).where(promoted.c.place <= 2))
        & ~used.where(LineageEdge.calibration_id == row.id, Product.removed_at.is_(None)).exists()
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
        connection.execute(delete(Layer).where(Layer.removed_at < now - _FAILURES_KEPT))
        connection.execute(delete(Failure).where(Failure.last_at < now - _FAILURES_KEPT))
        connection.execute(
            delete(SettledScan).where(SettledScan.settled_at < now - timedelta(days=retention.rates_days))
        )
