"""`/api/places`, and a product's heaviest values by place."""

from django.http import HttpRequest, HttpResponse
from ninja import Query, Router, Schema
from pydantic import BaseModel, Field

from hecore.kinds import kind_of
from portal.http.parameters import Position, stored_product
from portal.http.refusals import WrongParameter, refuse_unknown
from portal.places.gazetteer import Town, search
from portal.places.nearby import Peak, heaviest, nearest_town, towns_to_label
from portal.rasters.tile import parse_tile

NEAR_KM = 300  # ours
CREDIT = "Places from GeoNames (geonames.org), CC BY 4.0"

router = Router(tags=["places"])


class PlaceSearch(Schema):
    q: str = Field(
        min_length=1, max_length=200, description="A name or its start, and perhaps a US state or a country."
    )
    limit: int = Field(10, ge=1, le=50)


class PeakChoice(Schema):
    limit: int = Field(10, ge=1, le=50)
    within_km: float | None = Field(
        None, ge=25, le=20_000, allow_inf_nan=False, description="Only cells so near to a town."
    )


class Towns(BaseModel):
    items: list[Town]
    credit: str = CREDIT


class Nearest(BaseModel):
    """All but the credit is null if no town is within 300 km."""

    name: str | None = None
    region: str | None = None
    country: str | None = None
    lat: float | None = None
    lon: float | None = None
    population: int | None = None
    distance_km: float | None = None
    direction: str | None = Field(default=None, description="Of the point from the town.")
    credit: str = CREDIT


class Heaviest(BaseModel):
    units: str
    simulated: bool
    items: list[Peak]
    credit: str = CREDIT


@router.get("/places", response=Towns)
def search_places(request: HttpRequest, wanted: Query[PlaceSearch]) -> Towns:
    """Towns of 5,000 people or more, by name. Whole names come first, and larger towns."""
    refuse_unknown(request, PlaceSearch.model_fields)
    return Towns(items=search(wanted.q, wanted.limit))


@router.get("/places/nearest", response=Nearest)
def get_nearest_place(request: HttpRequest, position: Query[Position]) -> Nearest:
    """The town nearest to a point."""
    refuse_unknown(request, Position.model_fields)
    town = nearest_town(position.lat, position.lon)
    return Nearest(**vars(town)) if town.distance_km <= NEAR_KM else Nearest()


@router.get("/places/labels/{z}/{x}/{y}", response=Towns)
def get_place_labels(request: HttpRequest, response: HttpResponse, z: str, x: str, y: str) -> Towns:
    """The few towns worth labelling in a map tile, largest first."""
    refuse_unknown(request, ())
    response["Cache-Control"] = "public, max-age=86400"
    return Towns(items=towns_to_label(parse_tile(z, x, y)))


@router.get("/products/{product_id}/heaviest", response=Heaviest)
def get_heaviest(request: HttpRequest, product_id: str, wanted: Query[PeakChoice]) -> Heaviest:
    """The heaviest cells, at least 50 km apart, each by its nearest town, and each town once."""
    product = stored_product(product_id)
    if not kind_of(product).is_observed_rain:
        raise WrongParameter("product_id", "is no product of observed rain")
    refuse_unknown(request, PeakChoice.model_fields)
    peaks = heaviest(product, wanted.limit, wanted.within_km)
    return Heaviest(units=product.units, simulated=product.simulated, items=peaks)
