"""Layers: rasters that the map shows, but that are no products. No total, score or view reads them."""

from collections.abc import Collection
from datetime import datetime
from pathlib import Path
from uuid import uuid4

from sqlalchemy import Engine, func, select
from sqlalchemy.orm import Session

from db.products.publishing import claim, discard, take_turn, upload
from db.store import ProductStore
from db.tables import LAYER_COLUMNS, Layer, LineageEdge, Product

# A mosaic's newest rates may each lack a part.
_RATES_ASKED = 50


def is_layer_wanted(engine: Engine, layer: Layer) -> bool:
    """It needs only the layer's slot, `inputs` and `input_rank`."""
    with Session(engine) as session:
        return _improves_on(_current(session, layer), layer)


def publish_layer(engine: Engine, store: ProductStore, layer: Layer, file: Path) -> int | None:
    """Store the file, then commit the row. Returns the new id, or None if the slot needs nothing."""
    period = f"_{layer.period_hours}h" if layer.period_hours else ""
    name = f"{layer.domain}_{layer.kind}{period}_{layer.time:%Y%m%dT%H%M%SZ}_{uuid4().hex[:8]}"
    # Not `.tif`: whoever gathers the store's `*.tif` expects products.
    layer.store_key = f"{layer.domain}/layers/{layer.time:%Y/%m/%d}/{name}.tiff"
    layer.size_bytes = file.stat().st_size
    upload(engine, store, {layer.store_key: file})
    with Session(engine) as session, session.begin():
        take_turn(session, f"{layer.domain} layers")
        claim(session, layer.keys)
        current = _current(session, layer)
        if not _improves_on(current, layer):
            discard(store, layer.keys)
            return None
        if current is not None:
            current.superseded_at = func.clock_timestamp()
            session.flush()
        session.add(layer)
        session.flush()
        return layer.id


def current_layers(
    engine: Engine,
    domains: Collection[str],
    kind: str,
    period_hours: int = 0,
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    limit: int | None = None,
) -> list[Layer]:
    """The newest `limit` of those from `start` to `end` inclusive, oldest first."""
    query = select(Layer).filter_by(kind=kind, period_hours=period_hours, superseded_at=None, removed_at=None)
    query = query.where(Layer.domain.in_(domains))
    if start is not None:
        query = query.where(Layer.time >= start)
    if end is not None:
        query = query.where(Layer.time <= end)
    with Session(engine) as session:
        return list(session.scalars(query.order_by(Layer.time.desc(), Layer.id.desc()).limit(limit)))[::-1]


def mosaic_parts(engine: Engine, domain: str) -> list[str]:
    """The domains that its newest rates were blended from. None, if it is no mosaic."""
    rates = select(Product.id).filter_by(domain=domain, period_hours=0, superseded_at=None)
    parents = select(LineageEdge.parent_product_id).where(
        LineageEdge.product_id.in_(rates.order_by(Product.time.desc()).limit(_RATES_ASKED))
    )
    with engine.connect() as connection:
        return sorted(connection.scalars(select(Product.domain).where(Product.id.in_(parents)).distinct()))


def _current(session: Session, layer: Layer) -> Layer | None:
    slot = {name: getattr(layer, name) for name in LAYER_COLUMNS}
    return session.scalar(select(Layer).filter_by(**slot, superseded_at=None))


def _improves_on(current: Layer | None, layer: Layer) -> bool:
    if current is None or current.removed_at is not None:
        return True
    return layer.inputs != current.inputs and layer.input_rank >= current.input_rank
