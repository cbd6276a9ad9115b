"""Find products. Rows come back detached: their columns can be read with no connection.

A query gives observed rain unless it is asked for an id, a variable or a lead. Only those for layers give layers.
"""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from threading import Lock
from typing import Any, TypeVar

import psycopg
from sqlalchemy import ColumnElement, Engine, PoolProxiedConnection, Select, func, select
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from db.products.publishing import in_slot
from db.tables import (
    LAYERS,
    RAIN,
    SERIES_COLUMNS,
    AnyProduct,
    Base,
    CalibrationRow,
    LineageEdge,
    Product,
    SourceFile,
)

Row = TypeVar("Row", bound=Base)

LARGEST_ID = 2**63 - 1
# A mosaic's newest rates may each lack a part.
_MOSAIC_RATES_ASKED = 50
SERIES = tuple(getattr(AnyProduct, name) for name in SERIES_COLUMNS)
IS_LAYER = AnyProduct.algorithm == LAYERS
IS_STORED = AnyProduct.superseded_at.is_(None) & AnyProduct.removed_at.is_(None)
# Of one time's products, the rate comes before the totals.
_NEWEST_FIRST = (AnyProduct.time.desc(), AnyProduct.period_hours, AnyProduct.id.desc())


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
    variable: str = RAIN
    lead_minutes: int = 0

    def conditions(self) -> list[ColumnElement[bool]]:
        """On `AnyProduct`."""
        equalities = (
            (IS_LAYER, False),
            (AnyProduct.variable, self.variable),
            (AnyProduct.lead_minutes, self.lead_minutes),
            (AnyProduct.domain, self.domain),
            (AnyProduct.algorithm, self.algorithm),
            (AnyProduct.period_hours, self.period_hours),
            (AnyProduct.simulated, self.simulated),
            (AnyProduct.superseded_at.is_not(None), self.superseded),
            (AnyProduct.removed_at.is_not(None), self.removed),
        )
        given = [column == wanted for column, wanted in equalities if wanted is not None]
        return [*given, *_between(self.start, self.end)]


def viewable(**wanted: Any) -> list[ColumnElement[bool]]:
    """The conditions of a `ProductFilter` for current products whose files are stored."""
    return [IS_STORED, *ProductFilter(**wanted).conditions()]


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
    query = select(AnyProduct).where(AnyProduct.id == product_id, ~IS_LAYER)
    return next(iter(_rows(engine, query)), None) if 0 < product_id <= LARGEST_ID else None


def count_products(engine: Engine, wanted: ProductFilter) -> int:
    with Session(engine) as session:
        return session.scalars(select(func.count(AnyProduct.id)).where(*wanted.conditions())).one()


def list_products(engine: Engine, wanted: ProductFilter, *, limit: int, offset: int = 0) -> list[Product]:
    """Newest first."""
    query = select(AnyProduct).where(*wanted.conditions()).order_by(*_NEWEST_FIRST)
    return _rows(engine, query.limit(limit).offset(offset))


def newest_of_each_series(engine: Engine, *, rain_from: float) -> list[Product]:
    """For each domain, algorithm and period, its newest viewable product with rain, or else its newest.

    Those with rain come first, then the newest, then a domain's first algorithm, which is published first.
    Rain is a value of `rain_from` or more.
    """
    rain_first = func.coalesce(AnyProduct.max_value >= rain_from, False).desc()
    query = _first_of_each_series(viewable(), rain_first, AnyProduct.time.desc())
    return _rows(engine, query.order_by(rain_first, *_NEWEST_FIRST[:-1], AnyProduct.id))


def latest_of_each_series(engine: Engine, **wanted: Any) -> list[Product]:
    """For each domain, algorithm and period, its newest viewable product, wet or dry."""
    return _rows(engine, _first_of_each_series(viewable(**wanted), AnyProduct.time.desc()).order_by(*SERIES))


def latest_of_each_variable(engine: Engine) -> list[Product]:
    """A viewable product for each variable, units and lead."""
    keys = (AnyProduct.variable, AnyProduct.units, AnyProduct.lead_minutes)
    latest = select(func.max(AnyProduct.id)).where(IS_STORED, ~IS_LAYER).group_by(*keys).correlate(None)
    return _rows(engine, select(AnyProduct).where(AnyProduct.id.in_(latest)).order_by(*keys))


def _first_of_each_series(conditions: list[ColumnElement[bool]], *order: ColumnElement) -> Select:
    place = func.row_number().over(partition_by=SERIES, order_by=order)
    ranked = select(AnyProduct.id, place.label("place")).where(*conditions).subquery()
    return select(AnyProduct).join(ranked, ranked.c.id == AnyProduct.id).where(ranked.c.place == 1)


def nearest_in_series(
    engine: Engine, domain: str, algorithm: str, period_hours: int, time: datetime | None, **wanted: Any
) -> Product | None:
    """The viewable product nearest to `time`; with no time, the newest."""
    conditions = viewable(domain=domain, algorithm=algorithm, period_hours=period_hours, **wanted)
    series, at = select(AnyProduct).where(*conditions).limit(1), AnyProduct.time
    with Session(engine) as session:
        if time is None:
            return session.scalar(series.order_by(at.desc()))
        before = session.scalar(series.where(at <= time).order_by(at.desc()))
        after = session.scalar(series.where(at > time).order_by(at))
    return min(filter(None, (before, after)), key=lambda product: abs(product.time - time), default=None)


def neighbours(engine: Engine, product: Product, *, reach: int) -> tuple[list[Product], list[Product]]:
    """Up to `reach` viewable products of the same series before this one, and after it; each oldest first."""
    conditions = viewable(**{name: getattr(product, name) for name in SERIES_COLUMNS})
    series, at = select(AnyProduct).where(*conditions).limit(reach), AnyProduct.time
    earlier = _rows(engine, series.where(at < product.time).order_by(at.desc()))
    return earlier[::-1], _rows(engine, series.where(at > product.time).order_by(at))


def lineage(engine: Engine, product: Product) -> Lineage:
    versions = select(AnyProduct).where(*in_slot(product)).order_by(AnyProduct.version.desc())
    edges = select(LineageEdge.role).where(LineageEdge.product_id == product.id)
    sources = edges.add_columns(SourceFile).join(SourceFile, SourceFile.id == LineageEdge.source_file_id)
    parents = edges.add_columns(AnyProduct).join(AnyProduct, AnyProduct.id == LineageEdge.parent_product_id)
    with Session(engine) as session:
        return Lineage(
            versions=list(session.scalars(versions)),
            sources=[
                (row[0], row[1])
                for row in session.execute(sources.order_by(LineageEdge.role, SourceFile.uri))
            ],
            parents=[
                (row[0], row[1]) for row in session.execute(parents.order_by(AnyProduct.time, AnyProduct.id))
            ],
            calibration=session.scalar(
                select(CalibrationRow).join(LineageEdge).where(LineageEdge.product_id == product.id)
            ),
        )


def mosaic_parts(engine: Engine, domain: str) -> list[str]:
    """The domains that its newest rates were blended from. None, if it is no mosaic."""
    rates = select(Product.id).filter_by(domain=domain, period_hours=0, superseded_at=None)
    parents = select(LineageEdge.parent_product_id).where(
        LineageEdge.product_id.in_(rates.order_by(Product.time.desc()).limit(_MOSAIC_RATES_ASKED))
    )
    with engine.connect() as connection:
        return sorted(connection.scalars(select(Product.domain).where(Product.id.in_(parents)).distinct()))


def find_layer(engine: Engine, layer_id: int) -> Product | None:
    """By the id that the layers' routes give it."""
    has_id = (AnyProduct.layer_id == layer_id) | (AnyProduct.layer_id.is_(None) & (AnyProduct.id == layer_id))
    return next(iter(_rows(engine, select(AnyProduct).where(IS_LAYER, has_id))), None)


def current_layers(
    engine: Engine,
    domains: Collection[str],
    variable: str,
    period_hours: int = 0,
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    limit: int | None = None,
) -> list[Product]:
    """The newest `limit` of those from `start` to `end` inclusive, oldest first."""
    query = select(AnyProduct).filter_by(variable=variable, period_hours=period_hours, lead_minutes=0)
    query = query.where(IS_LAYER, IS_STORED, AnyProduct.domain.in_(domains), *_between(start, end))
    return _rows(engine, query.order_by(*_NEWEST_FIRST).limit(limit))[::-1]


def _between(start: datetime | None, end: datetime | None) -> list[ColumnElement[bool]]:
    return [*([AnyProduct.time >= start] if start else []), *([AnyProduct.time <= end] if end else [])]


def _rows(engine: Engine, query: Select) -> list[Product]:
    with Session(engine) as session:
        return list(session.scalars(query))


# The look-up that every tile needs keeps a connection of its own, which threads share.
# The pool's ping and the ORM would cost more than the query.
_QUERY = (
    f"SELECT store_key FROM all_products WHERE id = %s AND removed_at IS NULL AND algorithm <> '{LAYERS}'"
)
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
