"""Read the catalogue. Rows come back detached: their columns can be read with no connection."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from threading import Lock
from typing import TypeVar

import psycopg
from sqlalchemy import ColumnElement, Engine, PoolProxiedConnection, Select, func, select
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from db.tables import SLOT_COLUMNS, Base, CalibrationRow, LineageEdge, Product, SourceFile

Row = TypeVar("Row", bound=Base)

LARGEST_ID = 2**63 - 1
SERIES_COLUMNS = (Product.domain, Product.algorithm, Product.period_hours)
VIEWABLE = Product.superseded_at.is_(None) & Product.removed_at.is_(None)
# Of one moment's products, the rate comes before the totals.
NEWEST_FIRST = (Product.time.desc(), Product.period_hours, Product.id.desc())


@dataclass(frozen=True)
class ProductFilter:
    """None admits all. `start` and `end` bound the product's time, and both are included."""

    domain: str | None = None
    algorithm: str | None = None
    period_hours: int | None = None
    simulated: bool | None = None
    superseded: bool | None = None
    removed: bool | None = None
    start: datetime | None = None
    end: datetime | None = None

    def conditions(self) -> list[ColumnElement[bool]]:
        equalities = (
            (Product.domain, self.domain),
            (Product.algorithm, self.algorithm),
            (Product.period_hours, self.period_hours),
            (Product.simulated, self.simulated),
            (Product.superseded_at.is_not(None), self.superseded),
            (Product.removed_at.is_not(None), self.removed),
        )
        conditions = [column == wanted for column, wanted in equalities if wanted is not None]
        if self.start is not None:
            conditions.append(Product.time >= self.start)
        if self.end is not None:
            conditions.append(Product.time <= self.end)
        return conditions


@dataclass(frozen=True)
class Lineage:
    """A product's inputs, each after its role, and every version of its slot, newest first."""

    versions: list[Product]
    sources: list[tuple[str, SourceFile]]
    parents: list[tuple[str, Product]]
    calibration: CalibrationRow | None = None


def find_row(engine: Engine, table: type[Row], row_id: int) -> Row | None:
    """PostgreSQL would refuse an id that its column cannot hold."""
    with Session(engine) as session:
        return session.get(table, row_id) if 0 < row_id <= LARGEST_ID else None


def find_product(engine: Engine, product_id: int) -> Product | None:
    return find_row(engine, Product, product_id)


def count_products(engine: Engine, wanted: ProductFilter) -> int:
    with Session(engine) as session:
        return session.scalars(select(func.count(Product.id)).where(*wanted.conditions())).one()


def list_products(engine: Engine, wanted: ProductFilter, *, limit: int, offset: int = 0) -> list[Product]:
    """Newest first."""
    query = select(Product).where(*wanted.conditions()).order_by(*NEWEST_FIRST).limit(limit).offset(offset)
    with Session(engine) as session:
        return list(session.scalars(query))


def newest_of_each_series(engine: Engine, *, rain_from: float) -> list[Product]:
    """For each domain, algorithm and period, its newest viewable product with rain, or else its newest.

    Those with rain come first, then the newest, then a domain's first algorithm, which is published first.
    Rain is a value of `rain_from` or more.
    """
    rain_first = func.coalesce(Product.max_value >= rain_from, False).desc()
    query = _first_of_each_series(rain_first, Product.time.desc())
    with Session(engine) as session:
        return list(session.scalars(query.order_by(rain_first, *NEWEST_FIRST[:-1], Product.id)))


def latest_of_each_series(engine: Engine) -> list[Product]:
    """For each domain, algorithm and period, its newest viewable product, wet or dry."""
    with Session(engine) as session:
        return list(session.scalars(_first_of_each_series(Product.time.desc()).order_by(*SERIES_COLUMNS)))


def _first_of_each_series(*order: ColumnElement) -> Select:
    place = func.row_number().over(partition_by=SERIES_COLUMNS, order_by=order)
    ranked = select(Product.id, place.label("place")).where(VIEWABLE).subquery()
    return select(Product).join(ranked, ranked.c.id == Product.id).where(ranked.c.place == 1)


def nearest_in_series(
    engine: Engine, domain: str, algorithm: str, period_hours: int, time: datetime | None
) -> Product | None:
    """The viewable product nearest to `time`; with no time, the newest."""
    series = select(Product).filter_by(domain=domain, algorithm=algorithm, period_hours=period_hours)
    series = series.where(VIEWABLE).limit(1)
    with Session(engine) as session:
        if time is None:
            return session.scalar(series.order_by(Product.time.desc()))
        before = session.scalar(series.where(Product.time <= time).order_by(Product.time.desc()))
        after = session.scalar(series.where(Product.time > time).order_by(Product.time))
    return min(filter(None, (before, after)), key=lambda product: abs(product.time - time), default=None)


def neighbours(engine: Engine, product: Product, *, reach: int) -> tuple[list[Product], list[Product]]:
    """Up to `reach` viewable products of the same series before this one, and after it; each oldest first."""
    same_series = (column == getattr(product, column.key) for column in SERIES_COLUMNS)
    series = select(Product).where(VIEWABLE, *same_series).limit(reach)
    with Session(engine) as session:
        earlier = list(
            session.scalars(series.where(Product.time < product.time).order_by(Product.time.desc()))
        )
        later = list(session.scalars(series.where(Product.time > product.time).order_by(Product.time)))
    return earlier[::-1], later


def lineage(engine: Engine, product: Product) -> Lineage:
    slot = {name: getattr(product, name) for name in SLOT_COLUMNS}
    versions = select(Product).filter_by(**slot).order_by(Product.version.desc())
    edges = select(LineageEdge.role).where(LineageEdge.product_id == product.id)
    sources = edges.add_columns(SourceFile).join(SourceFile, SourceFile.id == LineageEdge.source_file_id)
    parents = edges.add_columns(Product).join(Product, Product.id == LineageEdge.parent_product_id)
    with Session(engine) as session:
        return Lineage(
            versions=list(session.scalars(versions)),
            sources=[
                (row[0], row[1])
                for row in session.execute(sources.order_by(LineageEdge.role, SourceFile.uri))
            ],
            parents=[(row[0], row[1]) for row in session.execute(parents.order_by(Product.time, Product.id))],
            calibration=session.scalar(
                select(CalibrationRow).join(LineageEdge).where(LineageEdge.product_id == product.id)
            ),
        )


# The one look-up that every tile needs.
#
# It keeps a connection of its own, which threads share. The pool's ping and the ORM would cost more than the query.

_QUERY = "SELECT store_key FROM products WHERE id = %s AND removed_at IS NULL"
_held: dict[Engine, PoolProxiedConnection] = {}
_lock = Lock()


def stored_key(engine: Engine, product_id: int) -> str | None:
    """None if there is no such product, its files are gone, or the catalogue fails. `find_product` tells which."""
    with suppress(psycopg.Error, SQLAlchemyError):
        row = _connection(engine).execute(_QUERY, (product_id,)).fetchone()
        return row[0] if row else None
    return None


def _connection(engine: Engine) -> psycopg.Connection:
    """A new one once the last has failed."""
    with _lock:
        if engine not in _held or _driver(_held[engine]).closed:
            while _held:
                _held.popitem()[1].invalidate()
            _held[engine] = engine.raw_connection()
            _driver(_held[engine]).autocommit = True
        return _driver(_held[engine])


def _driver(pooled: PoolProxiedConnection) -> psycopg.Connection:
    assert pooled.driver_connection is not None
    return pooled.driver_connection
