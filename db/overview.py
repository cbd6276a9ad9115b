"""What the catalogue holds, whether or not the settings name its domain."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median_low

from sqlalchemy import Engine, func, select, text
from sqlalchemy.orm import Session

from db.queries import VIEWABLE
from db.status.times import LOOK_BACK, gaps
from db.tables import CalibrationRow, Product, SourceFile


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
            counts.where(VIEWABLE).group_by(*keys).order_by(*keys)
        ).all():
            own = (
                select(Product)
                .where(VIEWABLE)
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
                select(Product.algorithm, title).where(VIEWABLE).group_by(Product.algorithm)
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
