"""Delete old products' files. Their rows, statistics and lineage stay."""

from datetime import datetime, timedelta

from sqlalchemy import Engine, case, delete, func, or_, select, update
from sqlalchemy.orm import Session

from db.configuration import Retention
from db.store import ProductStore
from db.tables import Failure, LooseFile, Product, SettledScan

# Far longer than any publication takes.
UPLOAD_GRACE = timedelta(hours=1)
_FAILURES_KEPT = timedelta(days=30)


def remove_expired(
    engine: Engine, store: ProductStore, retention: Retention, now: datetime
) -> tuple[int, int]:
    """Those past their age, then the oldest of the rest while they exceed `max_gb`. Returns their number and bytes."""
    kept_for = case(
        (Product.period_hours == 0, timedelta(days=retention.rates_days)),
        else_=timedelta(days=retention.totals_days),
    )
    too_old = or_(
        Product.published_at + kept_for < now,
        Product.superseded_at < now - timedelta(hours=retention.superseded_hours),
    )
    stored = Product.removed_at.is_(None)
    # The superseded count last, and so go first.
    order = (Product.superseded_at.is_not(None), Product.published_at.desc(), Product.id.desc())
    running = (
        select(Product.id, func.sum(Product.size_bytes).over(order_by=order).label("bytes"))
        .where(stored)
        .subquery()
    )
    over_the_limit = Product.id.in_(select(running.c.id).where(running.c.bytes > retention.max_gb * 1e9))
    count = size_bytes = 0
    for expired in (too_old, over_the_limit):
        # The rows first: a product is never listed as stored once a file of it is gone.
        with Session(engine) as session, session.begin():
            statement = update(Product).where(stored, expired).values(removed_at=now).returning(Product)
            for product in session.scalars(statement, execution_options={"synchronize_session": False}).all():
                count, size_bytes = count + 1, size_bytes + product.size_bytes
                session.add_all(LooseFile(store_key=key, noted_at=now - UPLOAD_GRACE) for key in product.keys)
    _delete_loose_files(engine, store, now)
    _forget_old_notes(engine, retention, now)
    return count, size_bytes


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
        connection.execute(delete(Failure).where(Failure.last_at < now - _FAILURES_KEPT))
        connection.execute(
            delete(SettledScan).where(SettledScan.settled_at < now - timedelta(days=retention.rates_days))
        )
