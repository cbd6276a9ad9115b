"""`/api/point` and `/api/area`, and a series as they spell it in JSON and CSV."""

from collections.abc import Callable
from datetime import datetime
from http import HTTPStatus
from typing import Any, Literal

import shapely
from django.http import HttpRequest, HttpResponse
from django.http.multipartparser import MultiPartParserError
from ninja import Query, Router
from pydantic import BaseModel, Field
from shapely.errors import GEOSException

from hecore.accumulation.areas import area_weights
from hecore.errors import InputError
from portal.http.csv_files import csv_attachment
from portal.http.parameters import Latitude, Longitude
from portal.http.refusals import Refusal, WrongParameter
from portal.polygons.files import FORMATS, read_corners, read_file
from portal.polygons.region import MOST_BYTES, BadPolygon, Outlines, region_of
from portal.rasters.cells import Footprint
from portal.series import SeriesQuery, read_series

router = Router(tags=["points and areas"])

_FILE = {"type": "string", "format": "binary", "description": f"{FORMATS}, of up to 20 MB."}
_OR_CSV = {"responses": {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}}
_BODY = {
    "required": True,
    "content": {
        "multipart/form-data": {
            "schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}
        },
        "application/json": {"schema": {"type": "object", "description": "GeoJSON."}},
    },
}


class Observation(BaseModel):
    time: datetime = Field(description="A scan's start, or a total's end.")
    product_id: int
    value: float | None = Field(description="For an area, the mean of the part with data. Null is missing.")
    status: Literal["rain", "no_rain", "no_data", "outside", "unreadable"]
    flags: list[str] = Field(description="A rate's quality flags, in any cell.")
    observed_percent: float | None = Field(description="How much of a total's own period was observed.")


class Running(BaseModel):
    running_total: float | None = Field(
        description="What fell since `start` in the observed time. Null until some time has been observed."
    )
    running_observed_percent: float | None = Field(description="Of the time since `start`, and of the area.")


class Spread(BaseModel):
    mean: float | None = Field(description="The same as `value`.")
    max: float | None = Field(description="The highest cell that the area touches.")
    coverage_percent: float = Field(description="The share of the area that has data.")


class PointRow(Running, Observation):
    pass


class AreaRow(Running, Spread, Observation):
    pass


class PointTotal(Observation):
    period_hours: int


class AreaTotal(Spread, PointTotal):
    pass


class Series(BaseModel):
    covered: bool = Field(description="False if no product of the period sees the place.")
    domain: str | None
    algorithm: str | None
    period_hours: int
    title: str | None = None
    simulated: bool | None = None
    start: datetime | None
    end: datetime | None
    units: str = Field(description="Of the items' values.")
    total_units: str
    total: float | None = Field(default=None, description="The running total at `end`.")
    observed_percent: float | None = Field(default=None, description="Of the period, and of the area.")
    scaled_total: float | None = Field(
        default=None, description="The total scaled up to the whole period. Null if under 75% was observed."
    )
    notes: list[str] = []
    flag_meanings: dict[str, str] = {}


class PointSeries(Series):
    lat: float
    lon: float
    published_totals: list[PointTotal] = Field(description="The newest of 1, 3, 6 and 24 hours by `end`.")
    items: list[PointRow] = Field(description="Oldest first.")


class AreaSeries(Series):
    area_km2: float
    cells: int
    centre: list[float] = Field(description="The longitude and latitude of a place inside.")
    outline: dict[str, Any] = Field(description="GeoJSON, simplified for display. It may run past 180°.")
    published_totals: list[AreaTotal] = Field(description="The newest of 1, 3, 6 and 24 hours by `end`.")
    items: list[AreaRow] = Field(description="Oldest first.")


class PointQuery(SeriesQuery):
    lat: Latitude
    lon: Longitude


class PolygonQuery(SeriesQuery):
    polygon: str = Field(max_length=4000, description="Its corners: `lon,lat;lon,lat;lon,lat`.")


@router.get("/point", response=PointSeries, openapi_extra=_OR_CSV)
def get_point_series(request: HttpRequest, query: Query[PointQuery]) -> PointSeries | HttpResponse:
    """The rain at a place through time, with its running total."""
    query.check(request)
    found = read_series(Footprint.of_point(query.lat, query.lon), query)
    series = PointSeries(lat=query.lat, lon=query.lon, **found)
    return _as_csv(series) if query.format == "csv" else series


@router.get("/area", response=AreaSeries, openapi_extra=_OR_CSV)
def get_area_series(request: HttpRequest, query: Query[PolygonQuery]) -> AreaSeries | HttpResponse:
    """The area-weighted mean, the maximum and the coverage of a small polygon through time."""
    query.check(request)
    return _area_series("polygon", lambda: read_corners(query.polygon), query)


@router.post("/area", response=AreaSeries, openapi_extra={**_OR_CSV, "requestBody": _BODY})
def post_area_series(request: HttpRequest, query: Query[SeriesQuery]) -> AreaSeries | HttpResponse:
    """The same for a file, sent as the body or as a form's `file`. Its polygons are united. It is not kept."""
    query.check(request)
    name, contents = _upload(request)
    return _area_series(name, lambda: read_file(contents), query)


def _area_series(name: str, read: Callable[[], Outlines], query: SeriesQuery) -> AreaSeries | HttpResponse:
    try:
        region = region_of(read())
        footprint = Footprint(*area_weights(region.shape), region.shape.bounds)
    except BadPolygon as error:
        raise WrongParameter(name, str(error)) from error
    except (GEOSException, InputError) as error:
        raise WrongParameter(name, "has an outline that cannot be mended") from error
    found = read_series(footprint, query)
    found["notes"] += region.notes
    west, south, east, north = region.shape.bounds
    inside = region.shape.representative_point()
    series = AreaSeries(
        area_km2=float(f"{region.area_km2:.6g}"),
        cells=footprint.weights.size,
        centre=[round((inside.x + 180) % 360 - 180, 5), round(inside.y, 5)],
        outline=shapely.geometry.mapping(region.shape.simplify(max(east - west, north - south) / 2000)),
        **found,
    )
    return _as_csv(series) if query.format == "csv" else series


def _as_csv(series: PointSeries | AreaSeries) -> HttpResponse:
    """Every row says where it is from, so that it can be pasted anywhere."""
    units = series.units.replace("/", "_per_")
    if isinstance(series, AreaSeries):
        kind, place = "area", {"area_km2": series.area_km2}
        columns = {f"mean_{units}": "mean", f"max_{units}": "max", "coverage_percent": "coverage_percent"}
    else:
        kind, place = "point", {"lat": series.lat, "lon": series.lon}
        columns = {f"value_{units}": "value"}
    columns[f"running_total_{series.total_units}"] = "running_total"
    columns |= {
        name: name for name in ("running_observed_percent", "status", "observed_percent", "product_id")
    }
    origin = place | {
        name: getattr(series, name) for name in ("domain", "algorithm", "period_hours", "simulated")
    }
    stem = f"{'simulated-' if series.simulated else ''}rain-{kind}"
    stem += f"-{series.end:%Y%m%dT%H%MZ}" if series.end else ""
    rows = (
        [
            row.time,
            *(getattr(row, field) for field in columns.values()),
            " ".join(row.flags),
            *origin.values(),
        ]
        for row in series.items
    )
    return csv_attachment(stem, ["time", *columns, "flags", *origin], rows)


def _upload(request: HttpRequest) -> tuple[str, bytes]:
    length = request.META.get("CONTENT_LENGTH") or "0"
    if length.isdecimal() and int(length) > MOST_BYTES:
        raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"file: is over {MOST_BYTES // 10**6} MB")
    if request.content_type != "multipart/form-data":
        return "body", request.read(MOST_BYTES)
    try:
        files = [file for _, sent in request.FILES.lists() for file in sent]
    except MultiPartParserError as error:
        raise WrongParameter("file", "the form cannot be read") from error
    for name in request.POST:
        raise WrongParameter(name[:60], "the form takes only a file: parameters belong in the address")
    if len(files) != 1:
        raise WrongParameter("file", f"send one file: {FORMATS}")
    return f"file {files[0].name}", files[0].read()
