"""`/api/layers`."""

from collections import defaultdict
from datetime import UTC, datetime, timedelta
from typing import Literal

from django.http import HttpRequest
from ninja import Query, Router, Schema
from pydantic import BaseModel, Field

from db.products.queries import current_layers, mosaic_parts
from db.tables import Product
from portal.http.parameters import BoundedTime, Hours, Name, read_only_catalogue, require_in_order
from portal.http.refusals import refuse_unknown
from portal.rasters.datasets import bounds_around
from portal.rasters.tile import tile_etag

# A mosaic's rates are labelled by the start of the five minutes in which their scans began.
_MOSAIC_SLOT, _EPOCH = timedelta(minutes=5), datetime(2000, 1, 1, tzinfo=UTC)

router = Router(tags=["layers"])


class LayerListing(Schema):
    domain: Name
    kind: Literal["infrared", "radar"]
    period_hours: Hours = Field(0, description="0 for infrared, and for radar's rates.")
    start: BoundedTime | None = Field(None, description="The earliest `time`, included.")
    end: BoundedTime | None = Field(None, description="The latest `time`, included.")
    limit: int = Field(1000, ge=1, le=5000, description="If there are more, the newest are listed.")


class LayerSummary(BaseModel):
    id: int
    kind: str
    source: str = Field(description="The band, or the radar product.")
    time: datetime = Field(description="That of the products that it goes with.")
    period_hours: int
    units: str
    simulated: bool
    bounds: list[float] = Field(description="West, south, east, north. Longitudes may run past ±180°.")
    tile_url: str


class LayerList(BaseModel):
    items: list[LayerSummary] = Field(description="Oldest first.")


@router.get("", response=LayerList)
def list_layers(request: HttpRequest, wanted: Query[LayerListing]) -> LayerList:
    """Infrared clouds and radar, to show beside the rain. A mosaic that has none of its own joins its parts'."""
    refuse_unknown(request, LayerListing.model_fields)
    require_in_order(wanted.start, wanted.end)
    layers = _stored([wanted.domain], wanted, wanted.end)
    slots = {layer.time: [layer] for layer in layers} or _slots_of_parts(wanted)
    return LayerList(items=[_summary(time, joined) for time, joined in slots.items()][-wanted.limit :])


def _stored(domains: list[str], wanted: LayerListing, end: datetime | None) -> list[Product]:
    engine, limit = read_only_catalogue(), wanted.limit * len(domains)
    return current_layers(
        engine, domains, wanted.kind, wanted.period_hours, start=wanted.start, end=end, limit=limit
    )


def _slots_of_parts(wanted: LayerListing) -> dict[datetime, list[Product]]:
    parts = mosaic_parts(read_only_catalogue(), wanted.domain)
    end = wanted.end and wanted.end + _MOSAIC_SLOT
    slots: dict[datetime, dict[str, Product]] = defaultdict(dict)
    for layer in _stored(parts, wanted, end) if parts else []:
        slots[layer.time - (layer.time - _EPOCH) % _MOSAIC_SLOT].setdefault(layer.domain, layer)
    return {
        time: [layers[name] for name in sorted(layers)]
        for time, layers in slots.items()
        if (wanted.start or time) <= time <= (wanted.end or time)
    }


def _summary(time: datetime, layers: list[Product]) -> LayerSummary:
    first, ids = layers[0], [layer.layer_id or layer.id for layer in layers]
    etag = tile_etag(*(layer.store_key for layer in layers))
    return LayerSummary(
        id=ids[0],
        kind=first.variable,
        source=first.parameters["source"],
        period_hours=first.period_hours,
        units=first.units,
        time=time,
        simulated=any(layer.simulated for layer in layers),
        bounds=list(bounds_around(layers)),
        tile_url=f"/tiles/layers/{'-'.join(map(str, ids))}/{{z}}/{{x}}/{{y}}.png?v={etag}",
    )
