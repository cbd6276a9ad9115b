"""The parameters of a STAC search, from a query string or a JSON body."""

import json
import re
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import shapely
from pydantic import BaseModel, ConfigDict, Field
from shapely.errors import ShapelyError

from db.products.queries import LARGEST_ID
from db.products.searches import Search
from db.tables import Product
from portal.http.parameters import Name, box_edges
from portal.http.refusals import WrongParameter
from portal.stac.documents import bbox_shape, footprint

USUAL_PAGE, LARGEST_PAGE, MOST_NAMES, MOST_VERTICES = 100, 1000, 1000, 50_000
EPOCH, MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)", re.ASCII)


class Paged(BaseModel):
    datetime: str | None = Field(
        None,
        description="An RFC 3339 time, or `start/end` with `..` for an open end. "
        "An item matches if its scan or its total's period touches it.",
    )
    limit: int = Field(USUAL_PAGE, ge=1, description=f"Items on a page. More is taken as {LARGEST_PAGE:,}.")
    token: str | None = Field(None, description="From the `next` link.")


class SearchQuery(Paged):
    bbox: str | None = Field(None, description="`W,S,E,N`. West exceeds east across the antimeridian.")
    intersects: str | None = Field(None, description="A GeoJSON geometry. Not with `bbox`.")
    ids: Name | None = Field(None, description="Product ids, with commas between.")
    collections: Name | None = Field(None, description="Collection ids, with commas between.")


class SearchBody(Paged):
    model_config = ConfigDict(extra="forbid")

    bbox: list[float] | None = Field(None, description="West exceeds east across the antimeridian.")
    intersects: dict[str, Any] | None = Field(None, description="A GeoJSON geometry. Not with `bbox`.")
    ids: list[str] | None = None
    collections: list[Name] | None = None


def search_of(wanted: SearchQuery | SearchBody) -> Search:
    if wanted.bbox and wanted.intersects:
        raise WrongParameter("intersects", "cannot be given with bbox")
    shape = None
    if wanted.bbox not in (None, ""):
        shape = _box(wanted.bbox)
    elif wanted.intersects not in (None, ""):
        shape = _geometry(wanted.intersects)
    shapely.prepare(shape)
    ids = _names("ids", wanted.ids)
    return Search(
        _names("collections", wanted.collections),
        None if ids is None else [int(each) for each in ids if _is_id(each)],
        *_period(wanted.datetime),
        touches=None if shape is None else lambda bounds: shape.intersects(footprint(bounds)),
    )


def token_after(product: Product) -> str:
    return f"{(product.time - EPOCH) // MICROSECOND}_{product.id}"


def place_of(token: str | None) -> tuple[datetime, int] | None:
    if not token:
        return None
    match = re.fullmatch(r"([0-9]{1,17})_([0-9]+)", token)
    if match is None or not _is_id(match[2]):
        raise WrongParameter("token", "is not from a next link")
    return EPOCH + int(match[1]) * MICROSECOND, int(match[2])


def _is_id(text: str) -> bool:
    return bool(re.fullmatch(r"[1-9][0-9]{0,18}", text)) and int(text) <= LARGEST_ID


def _names(parameter: str, given: str | list[str] | None) -> list[str] | None:
    if not given:
        return None
    names = given.split(",") if isinstance(given, str) else given
    if len(names) > MOST_NAMES:
        raise WrongParameter(parameter, f"holds more than {MOST_NAMES:,}")
    return names


def _period(text: str | None) -> tuple[datetime | None, datetime | None]:
    if not text:
        return None, None
    times = [None if part in ("", "..") else _time(part) for part in text.split("/", 1)]
    start, end = times[0], times[-1]
    if start is None and end is None:
        raise WrongParameter("datetime", "needs a start or an end")
    if start and end and end < start:
        raise WrongParameter("datetime", "ends before it starts")
    return start, end


def _time(text: str) -> datetime:
    try:
        if _RFC_3339.fullmatch(text.upper()):
            return datetime.fromisoformat(text.upper()).astimezone(UTC)
    except (ValueError, OverflowError):
        pass
    raise WrongParameter("datetime", "must be a time such as 2024-06-01T12:00:00Z, or two with / between")


def _box(given: str | list[float]) -> shapely.Geometry:
    west, south, east, north = box_edges(given, may_have_heights=True)
    if not (abs(west) <= 180 and abs(east) <= 180):
        raise WrongParameter("bbox", "needs longitudes within ±180")
    return bbox_shape(west, south, east, north)


def _geometry(given: Any) -> shapely.Geometry:
    try:
        shape = shapely.from_geojson(given if isinstance(given, str) else json.dumps(given))
    except (ShapelyError, ValueError, RecursionError):
        raise WrongParameter("intersects", "is not a GeoJSON geometry") from None
    points = shapely.get_coordinates(shape)
    if len(points) > MOST_VERTICES:
        raise WrongParameter("intersects", f"has more than {MOST_VERTICES:,} vertices")
    if not (np.abs(points) <= (180, 90)).all():
        raise WrongParameter("intersects", "needs longitudes within ±180 and latitudes within ±90")
    return shapely.make_valid(shape)
