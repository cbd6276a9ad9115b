"""What requests hold: times, positions, boxes, and the ids of products and calibrations."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from http import HTTPStatus
from typing import Annotated, TypeVar

from django.http import HttpRequest
from ninja import Schema
from pydantic import AfterValidator, BeforeValidator, Field
from sqlalchemy import Engine

from db.calibrations import find_calibration
from db.connection import catalogue
from db.products.queries import find_product
from db.tables import CalibrationRow, Product
from hecore.errors import InputError
from hecore.geometry.box import Box
from hecore.kinds import RAIN
from hecore.times import as_utc
from portal.http.refusals import Refusal, WrongParameter


def read_time(given: datetime | str) -> datetime:
    """ISO 8601 alone: pydantic would take 20240601 for seconds since 1970."""
    # An offset's + reaches us as a space, unless it was escaped.
    text = re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", str(given))
    try:
        return as_utc(text.upper())
    except InputError:
        raise ValueError("must be a time such as 2024-06-01T12:00Z") from None


def bounded(time: datetime) -> datetime:
    """So far from the calendar's ends that any period can be added to it."""
    if not 1900 <= time.year <= 2999:
        raise ValueError("must lie in the years 1900 to 2999")
    return time


Row = TypeVar("Row")
Time = Annotated[datetime, BeforeValidator(read_time)]
BoundedTime = Annotated[Time, AfterValidator(bounded)]
# PostgreSQL's text cannot hold a zero byte.
Name = Annotated[str, Field(pattern=r"^[^\x00]*$")]
Hours = Annotated[int, Field(ge=0, le=1_000_000)]
Latitude = Annotated[float, Field(ge=-90, le=90, allow_inf_nan=False)]
Longitude = Annotated[
    float, Field(ge=-360, le=360, allow_inf_nan=False, description="-175 and 185 are the same place.")
]


class VariableChoice(Schema):
    """Observed rain, unless a request says otherwise."""

    variable: Name = Field(RAIN, description="One of `/api/variables`.")
    lead_minutes: int = Field(
        0, ge=0, le=1_000_000, description="0 for what was observed, or a forecast's lead."
    )


class Position(Schema):
    lat: Latitude
    lon: Longitude


def site_of(request: HttpRequest) -> str:
    """This server's address, as the visitor knows it."""
    return request.build_absolute_uri("/").removesuffix("/")


def require_in_order(start: datetime | None, end: datetime | None) -> None:
    if start and end and end < start:
        raise WrongParameter("end", "is before start")


def just_after(time: datetime) -> datetime:
    """The end of a period that includes `time`: a whole minute, as a form holds it."""
    return time.replace(second=0, microsecond=0) + timedelta(minutes=1)


def strict_box(bbox: str) -> Box:
    """For a file to download, as on the command line: what looks like swapped edges is refused."""
    try:
        return Box.parse(bbox)
    except InputError as error:
        raise WrongParameter("bbox", str(error)) from error


def box_edges(
    bbox: str | list[float], *, may_have_heights: bool = False
) -> tuple[float, float, float, float]:
    """For a search, which may be of any width. The caller has its own rule for the longitudes."""
    try:
        edges = [
            float(edge) for edge in (bbox.replace("−", "-").split(",") if isinstance(bbox, str) else bbox)
        ]
        west, south, east, north = (
            [*edges[:2], *edges[3:5]] if may_have_heights and len(edges) == 6 else edges
        )
    except ValueError:
        cause = "must be four numbers W,S,E,N, such as -100,20,-70,40"
        raise WrongParameter("bbox", cause + ", or six with heights" * may_have_heights) from None
    if not -90 <= south <= north <= 90:
        raise WrongParameter("bbox", "needs south before north, both within ±90; the order is W,S,E,N")
    return west, south, east, north


def read_only_catalogue() -> Engine:
    return catalogue(read_only=True)


def known_product(product_id: str) -> Product:
    return _known(find_product, product_id, "product")


def known_calibration(calibration_id: str) -> CalibrationRow:
    return _known(find_calibration, calibration_id, "calibration")


def _known(find: Callable[[Engine, int], Row | None], spelled_id: str, what: str) -> Row:
    row = find(read_only_catalogue(), int(spelled_id)) if re.fullmatch(r"[0-9]{1,19}", spelled_id) else None
    if row is None:
        raise Refusal(HTTPStatus.NOT_FOUND, f"No {what} has this id.")
    return row


def stored_product(product_id: str) -> Product:
    """A product whose files are still kept."""
    product = known_product(product_id)
    if product.removed_at is not None:
        reason = f"The files of product {product.id} were removed on {product.removed_at:%Y-%m-%d}."
        raise Refusal(HTTPStatus.GONE, reason)
    return product
