"""The map. The page names the series and the view to open; its script fetches the rest."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Annotated, Literal

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from db.products.queries import nearest_in_series, newest_of_each_series
from db.tables import Product
from hecore.kinds import kind_of
from hecore.maps.outlines import CREDIT
from hecore.maps.palette import CLOUDS, DRY, LEGENDS, MISSING, RATE, css_colour
from portal.api.products import ProductSummary
from portal.api.series import SeriesList
from portal.http.parameters import Latitude, Name, Time, read_only_catalogue, stored_product
from portal.http.refusals import cause_of

# What social sites and mailers add to a shared link.
TRACKERS = ("utm_", "fbclid", "gclid", "igshid", "mc_")

Longitude = Annotated[float, Field(ge=-720, le=720)]
Zoom = Annotated[int, Field(ge=1, le=11)]
WithCommas = BeforeValidator(lambda text: text.split(","))
UNKNOWN = "the map has no such setting"


class MapAddress(BaseModel):
    """The view that an address holds. A wrong part is named and left out, so that the rest still opens."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    product: str | None = None
    domain: Name | None = None
    algorithm: Name | None = None
    period_hours: int | None = Field(None, ge=0, serialization_alias="periodHours")
    time: Time | None = None
    units: Literal["mm", "in"] | None = None
    zone: Literal["utc", "local"] | None = None
    point: Annotated[tuple[Latitude, Longitude], WithCommas] | None = None
    area: Name | None = None
    at: Annotated[tuple[Latitude, Longitude, Zoom], WithCommas] | None = None
    clouds: bool | None = None
    doubt: bool | None = None
    opacity: int | None = Field(None, ge=20, le=100)
    compare: Name | None = None
    split: int | None = Field(None, ge=0, le=100)


_FORMS = {
    "point": "must be latitude,longitude",
    "at": "must be latitude,longitude,zoom, with a zoom from 1 to 11",
}


def read_address(query: Mapping[str, str]) -> tuple[MapAddress, list[str]]:
    """The parts that are right, and a line for each that is not."""
    given = {name: text for name, text in query.items() if not name.startswith(TRACKERS)}
    try:
        return MapAddress.model_validate(given), []
    except ValidationError as error:
        causes = {
            str(fault["loc"][0]): UNKNOWN
            if fault["type"] == "extra_forbidden"
            else _FORMS.get(str(fault["loc"][0]), cause_of(fault).removeprefix("Input "))
            for fault in error.errors()
        }
    right = {name: text for name, text in given.items() if name not in causes}
    return MapAddress.model_validate(right), [f"{name[:40]}: {cause}" for name, cause in causes.items()]


_LEAST_RAIN = RATE.lower_bounds[0]


def newest_rains() -> list[Product]:
    """Each series' newest product with rain, or else its newest. Real ones come first, then wet, then new."""
    newest = newest_of_each_series(read_only_catalogue(), rain_from=_LEAST_RAIN)
    return sorted(newest, key=lambda product: product.simulated)


def first_to_show(choices: list[Product]) -> Product:
    """A total's period may end after the last scan, which does not make its rain the newer."""
    first = choices[0]
    beside = (each for each in choices if (each.domain, each.algorithm) == (first.domain, first.algorithm))
    return next(
        (each for each in beside if not kind_of(each).is_total and (each.max_value or 0) >= _LEAST_RAIN),
        first,
    )


SERIES_PARTS = ("domain", "algorithm", "period_hours")


@require_safe
@never_cache
def show(request: HttpRequest) -> HttpResponse:
    address, problems = read_address({name: request.GET[name] for name in request.GET})
    opening = _opening(address, problems)
    series = SeriesList.read()
    setup = {
        "productId": opening.id if opening else None,
        "product": ProductSummary.of(opening).model_dump(mode="json") if opening else None,
        "view": address.model_dump(mode="json", by_alias=True, exclude_none=True),
        "problems": problems,
        "series": series.model_dump(mode="json"),
        "credit": CREDIT,
        "dry": css_colour(DRY),
        "missing": css_colour(MISSING),
        "clouds": [css_colour(colour) for _, colour in CLOUDS.stops],
        "legends": {
            units: {
                "title": legend.title,
                "bounds": legend.lower_bounds,
                "colours": list(map(css_colour, legend.colours)),
            }
            for units, legend in LEGENDS.items()
        },
    }
    domains = {each.domain: each.newest.simulated for each in series.items}
    context = {"setup": setup, "opening": opening, "domains": domains.items()}
    # Links gather parameters of their own as they are passed on, and must still open.
    is_wrong = any(not problem.endswith(UNKNOWN) for problem in problems)
    status = HTTPStatus.BAD_REQUEST if is_wrong else HTTPStatus.OK
    return render(request, "portal/map.html", context, status=status)


def _opening(address: MapAddress, problems: list[str]) -> Product | None:
    """The product to show first. A part of a series that the catalogue lacks is added to `problems`."""
    if address.product is not None:
        if kind_of(product := stored_product(address.product)).is_observed_rain:
            return product
        problems.append("product: the map shows observed rain alone")
    choices = newest_rains()
    if not choices:
        return None
    for part in SERIES_PARTS:
        if (wanted := getattr(address, part)) is None:
            continue
        matching = [product for product in choices if getattr(product, part) == wanted]
        if not matching:
            offered = ", ".join(map(str, sorted({getattr(product, part) for product in choices})))
            problems.append(f"{part}: not one of {offered}")
        choices = matching or choices
    first = first_to_show(choices)
    # An address that names a series and no time means its newest, even if that is dry.
    if address.time is None and address.domain is None:
        return first
    return nearest_in_series(
        read_only_catalogue(), first.domain, first.algorithm, first.period_hours, address.time
    )
