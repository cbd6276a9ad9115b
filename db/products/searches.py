"""Search the current, stored products by series, time and footprint, and sum up what the catalogue holds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median_low
from typing import Any, NamedTuple

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Engine,
    Text,
    any_,
    case,
    cast,
    func,
    literal,
    or_,
    select,
    text,
    tuple_,
)
from sqlalchemy.dialects.postgresql import ARRAY, distinct_on
from sqlalchemy.orm import Session

from db.products.publishing import series_label
from db.products.queries import IS_LAYER, IS_STORED, SERIES, ProductFilter, viewable
from db.status.series import LOOK_BACK, gaps
from db.tables import ALL_PRODUCTS, RAIN, AnyProduct, CalibrationRow, Product, SourceFile

Bounds = tuple[float, float, float, float]  # west, south, east, north

_EDGES = ("west", "south", "east", "north")
_FOOTPRINT = [getattr(AnyProduct, edge) for edge in _EDGES]
_STORED_RAIN = Product.superseded_at.is_(None) & Product.removed_at.is_(None)
_PERIOD = func.nullif(cast(AnyProduct.period_hours, Text) + "h", "0h")
_LEAD = func.nullif("lead" + cast(AnyProduct.lead_minutes, Text) + "m", "lead0m")
# `series_name`, in SQL.
_SERIES_NAME = func.concat_ws(
    "_",
    AnyProduct.domain,
    AnyProduct.algorithm,
    case(
        ((AnyProduct.variable == RAIN) & _LEAD.is_(None), func.coalesce(_PERIOD, "rate")),
        else_=func.concat_ws("_", AnyProduct.variable, _PERIOD, _LEAD),
    ),
)


def series_name(product: Product) -> str:
    return f"{product.domain}_{product.algorithm}_{series_label(product)}"


@dataclass(frozen=True)
class Search:
    """None admits all. A product matches a period that its own touches.

    Only a series' name or an id finds what is not observed rain.
    """

    series_names: Sequence[str] | None = None
    ids: Sequence[int] | None = None
    start: datetime | None = None
    end: datetime | None = None
    touches: Callable[[Bounds], bool] | None = None


@dataclass(frozen=True)
class SeriesExtent:
    newest: Product
    start: datetime
    end: datetime
    simulated: bool
    footprints: list[Bounds]


def search_products(
    engine: Engine, search: Search, *, limit: int, after: tuple[datetime, int] | None = None
) -> tuple[list[Product], int]:
    """A page, newest first, and the count of all pages.

    A page starts after a time and id, not at an offset, so that products that arrive meanwhile move nothing.
    """
    with Session(engine) as session:
        conditions = _conditions(session, search)
        count = session.scalars(select(func.count(AnyProduct.id)).where(*conditions)).one()
        if after is not None:
            conditions.append(
                tuple_(AnyProduct.time, AnyProduct.id) < tuple_(after[0], literal(after[1], BigInteger))
            )
        page = (
            select(AnyProduct)
            .where(*conditions)
            .order_by(AnyProduct.time.desc(), AnyProduct.id.desc())
            .limit(limit)
        )
        return list(session.scalars(page)), count


def series_extents(engine: Engine, name: str | None = None, **kind: Any) -> list[SeriesExtent]:
    """Of the series with this name, or else of each one of a `variable` and `lead_minutes`."""
    wanted = viewable(**kind) if name is None else [IS_STORED, ~IS_LAYER, name == _SERIES_NAME]
    figures = (
        func.min(AnyProduct.start_time),
        func.max(AnyProduct.end_time),
        func.bool_or(AnyProduct.simulated),
    )
    parts = select(func.max(AnyProduct.id), *figures).where(*wanted).group_by(*SERIES, *_FOOTPRINT)
    with Session(engine) as session:
        spans = {row[0]: row[1:] for row in session.execute(parts)}
        samples = (
            select(AnyProduct).where(AnyProduct.id == _any_of(list(spans))).order_by(*SERIES, AnyProduct.time)
        )
        by_series: dict[str, list[Product]] = {}
        for product in session.scalars(samples):
            by_series.setdefault(series_name(product), []).append(product)
    return [
        SeriesExtent(
            newest=products[-1],
            start=min(spans[each.id][0] for each in products),
            end=max(spans[each.id][1] for each in products),
            simulated=any(spans[each.id][2] for each in products),
            footprints=[(each.west, each.south, each.east, each.north) for each in products],
        )
        for products in by_series.values()
    ]


def _conditions(session: Session, search: Search) -> list[ColumnElement[bool]]:
    is_named = search.series_names is not None or search.ids is not None
    conditions = [IS_STORED, ~IS_LAYER] if is_named else viewable()
    if search.series_names is not None:
        conditions.append(_SERIES_NAME.in_(search.series_names))
    if search.ids is not None:
        conditions.append(AnyProduct.id == _any_of(search.ids))
    if search.start is not None:
        conditions.append(AnyProduct.end_time >= search.start)
    if search.end is not None:
        conditions.append(AnyProduct.start_time <= search.end)
    if search.touches is not None:
        # Products share few footprints, so each is tested once, here, and the database needs no geometry.
        footprints = select(func.min(AnyProduct.id), *_FOOTPRINT).where(*conditions).group_by(*_FOOTPRINT)
        touched = [row[0] for row in session.execute(footprints) if search.touches(tuple(row[1:]))]
        sample = ALL_PRODUCTS.alias().c
        edges = select(*(getattr(sample, edge) for edge in _EDGES)).where(sample.id == _any_of(touched))
        conditions.append(tuple_(*_FOOTPRINT).in_(edges))
    return conditions


def _any_of(ids: Sequence[int]) -> ColumnElement:
    return any_(literal(list(ids), ARRAY(BigInteger)))


class SeriesCount(NamedTuple):
    newest: Product
    products: int


def series_over(
    engine: Engine, wanted: ProductFilter, box: tuple[float, float, float, float]
) -> list[SeriesCount]:
    """Each series with a product that touches the box: west, south, east, north. Simulated ones stand apart."""
    west, south, east, north = box
    turns = [(AnyProduct.west <= east + turn) & (AnyProduct.east >= west + turn) for turn in (-360, 0, 360)]
    series = (AnyProduct.domain, AnyProduct.algorithm, AnyProduct.period_hours, AnyProduct.simulated)
    newest = (
        select(AnyProduct.id, func.count().over(partition_by=series).label("products"))
        .where(*wanted.conditions(), AnyProduct.south <= north, AnyProduct.north >= south, or_(*turns))
        .ext(distinct_on(*series))
        .order_by(*series, AnyProduct.time.desc())
        .subquery()
    )
    query = select(AnyProduct, newest.c.products).join(newest, newest.c.id == AnyProduct.id)
    with Session(engine) as session:
        return [SeriesCount(*row) for row in session.execute(query)]


def known_values(engine: Engine, column: str) -> list[str | int]:
    """Every domain, algorithm or period_hours in the catalogue."""
    values = getattr(Product, column)
    with Session(engine) as session:
        return list(session.scalars(select(values).distinct().order_by(values)))


@dataclass(frozen=True)
class Holding:
    """The current maps of one algorithm in one domain. `gaps` are of the 24 hours up to its newest rate."""

    domain: str
    algorithm: str
    simulated: bool
    rates: int
    totals: int
    newest: Product
    gaps: list[tuple[datetime, datetime]]


def holdings(engine: Engine) -> list[Holding]:
    keys = (Product.domain, Product.algorithm, Product.simulated)
    is_rate = Product.period_hours == 0
    counts = select(*keys, func.count().filter(is_rate), func.count().filter(~is_rate))
    found = []
    with Session(engine) as session:
        for domain, algorithm, simulated, rates, totals in session.execute(
            counts.where(_STORED_RAIN).group_by(*keys).order_by(*keys)
        ).all():
            own = (
                select(Product)
                .where(_STORED_RAIN)
                .filter_by(domain=domain, algorithm=algorithm, simulated=simulated)
            )
            newest = session.scalar(own.order_by(Product.period_hours, Product.time.desc()).limit(1))
            if newest is not None:  # retention may have taken it meanwhile
                recent = own.where(is_rate, Product.time >= newest.time - LOOK_BACK).order_by(Product.time)
                times = list(session.scalars(recent.with_only_columns(Product.time)))
                found.append(
                    Holding(domain, algorithm, simulated, rates, totals, newest, _gaps(times, newest))
                )
    return found


def stored_algorithms(engine: Engine) -> dict[str, str | None]:
    """Each one's title, if its maps carry one."""
    title = func.max(Product.parameters["algorithm_title"].astext)
    with Session(engine) as session:
        return {
            row[0]: row[1]
            for row in session.execute(
                select(Product.algorithm, title).where(_STORED_RAIN).group_by(Product.algorithm)
            )
        }


def recent_latencies_s(engine: Engine, now: datetime) -> dict[tuple[str, str, bool], list[float]]:
    """By domain, algorithm and whether simulated, for the rates of the last 24 hours. Each list rises."""
    query = text("""
        SELECT domain, algorithm, simulated, array_agg(latency_s ORDER BY latency_s) FROM product_latency
        WHERE period_hours = 0 AND time >= :start AND latency_s >= 0 GROUP BY 1, 2, 3 ORDER BY 1, 2, 3""")
    with engine.connect() as connection:
        return {
            (row[0], row[1], row[2]): row[3] for row in connection.execute(query, {"start": now - LOOK_BACK})
        }


def files_read(engine: Engine) -> list[tuple[str, int, datetime]]:
    """For each kind of input, how many files, and when the last was first seen."""
    query = select(SourceFile.kind, func.count(), func.max(SourceFile.first_seen_at)).group_by(
        SourceFile.kind
    )
    with Session(engine) as session:
        return [(row[0], row[1], row[2]) for row in session.execute(query.order_by(SourceFile.kind))]


def newest_calibrations(engine: Engine) -> list[CalibrationRow]:
    """One for each domain and algorithm, in use or not."""
    keys = (CalibrationRow.domain, CalibrationRow.algorithm)
    newest = select(func.max(CalibrationRow.id)).group_by(*keys)
    with Session(engine) as session:
        return list(
            session.scalars(select(CalibrationRow).where(CalibrationRow.id.in_(newest)).order_by(*keys))
        )


def _gaps(times: list[datetime], newest: Product) -> list[tuple[datetime, datetime]]:
    """With no settings to give the cadence, it is the usual step."""
    cadence = median_low([after - before for before, after in pairwise(times)] or [timedelta()])
    return gaps(times, cadence, is_himawari=newest.parameters.get("platform", "").startswith("Himawari"))
