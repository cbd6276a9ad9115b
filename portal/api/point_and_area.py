"""`/api/point` and `/api/area`."""

from collections.abc import Callable
from http import HTTPStatus

import shapely
from django.http import HttpRequest, HttpResponse
from django.http.multipartparser import MultiPartParserError
from ninja import Query, Router
from pydantic import Field
from shapely.errors import GEOSException

from portal.http.parameters import Latitude, Longitude
from portal.http.refusals import Refusal, WrongParameter
from portal.polygons.files import FORMATS, read_corners, read_file
from portal.polygons.region import MOST_BYTES, BadPolygon, Outlines, region_of
from portal.rasters.area import footprint_of
from portal.rasters.cells import Footprint
from portal.series.answer import answer
from portal.series.replies import AreaSeries, PointSeries, Question, as_csv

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


class PointQuestion(Question):
    lat: Latitude
    lon: Longitude


class DrawnQuestion(Question):
    polygon: str = Field(max_length=4000, description="Its corners: `lon,lat;lon,lat;lon,lat`.")


@router.get("/point", response=PointSeries, openapi_extra=_OR_CSV)
def get_point_series(request: HttpRequest, asked: Query[PointQuestion]) -> PointSeries | HttpResponse:
    """The rain at a place through time, with its running total."""
    asked.check(request)
    found = answer(Footprint.of_point(asked.lat, asked.lon), asked)
    series = PointSeries(lat=asked.lat, lon=asked.lon, **found)
    return as_csv(series) if asked.format == "csv" else series


@router.get("/area", response=AreaSeries, openapi_extra=_OR_CSV)
def get_area_series(request: HttpRequest, asked: Query[DrawnQuestion]) -> AreaSeries | HttpResponse:
    """The area-weighted mean, the maximum and the coverage of a small polygon through time."""
    asked.check(request)
    return _area_series("polygon", lambda: read_corners(asked.polygon), asked)


@router.post("/area", response=AreaSeries, openapi_extra={**_OR_CSV, "requestBody": _BODY})
def post_area_series(request: HttpRequest, asked: Query[Question]) -> AreaSeries | HttpResponse:
    """The same for a file, sent as the body or as a form's `file`. Its polygons are united. It is not kept."""
    asked.check(request)
    name, contents = _upload(request)
    return _area_series(name, lambda: read_file(contents), asked)


def _area_series(name: str, read: Callable[[], Outlines], asked: Question) -> AreaSeries | HttpResponse:
    try:
        region = region_of(read())
        footprint = footprint_of(region)
    except BadPolygon as error:
        raise WrongParameter(name, str(error)) from error
    except GEOSException as error:
        raise WrongParameter(name, "has an outline that cannot be mended") from error
    found = answer(footprint, asked)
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
    return as_csv(series) if asked.format == "csv" else series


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
