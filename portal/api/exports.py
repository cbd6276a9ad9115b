"""`/api/cut` and `/api/animation`."""

from functools import partial
from typing import Any, Literal

from django.http import HttpRequest, HttpResponseBase
from ninja import Query, Router, Schema
from pydantic import Field

from portal.exports.animation import write_gif
from portal.exports.cuts import write_geotiff, write_netcdf
from portal.exports.delivery import deliver
from portal.exports.selection import MOST_CELLS, MOST_FRAMES, MOST_TIMES, Layer, Selection, select
from portal.http.parameters import Hours, Name, Time
from portal.http.refusals import refuse_unknown

GEOTIFF, NETCDF, GIF = "image/tiff; application=geotiff", "application/netcdf", "image/gif"

router = Router(tags=["downloads"])


class Wanted(Schema):
    domain: Name = Field(description="As in `/api/products`.")
    algorithm: Name = "he"
    period_hours: Hours = Field(0, description="0 for rates.")
    start: Time | None = Field(
        None, description="The earliest `time`, included. UTC unless it has an offset."
    )
    end: Time | None = Field(None, description="The latest `time`, included. A total's `time` is its end.")
    bbox: str | None = Field(
        None,
        max_length=200,
        description="`W,S,E,N` in degrees; `170,-20,-170,0` crosses the antimeridian. By default, everything.",
    )


class Cut(Wanted):
    format: Literal["geotiff", "netcdf"] = "geotiff"
    layer: Layer = Field("rain", description="What a GeoTIFF holds. A NetCDF holds both.")


class Animation(Wanted):
    size: int = Field(720, ge=200, le=1000, description="The map's longer side, in pixels.")
    frame_ms: int = Field(250, ge=20, le=5000, description="How long each frame shows.")


def _file_of(*media_types: str) -> dict[str, Any]:
    content = {name: {"schema": {"type": "string", "format": "binary"}} for name in media_types}
    return {"responses": {200: {"description": "The file, as an attachment.", "content": content}}}


@router.get(
    "/cut",
    summary="A box and period as GeoTIFF or NetCDF",
    description="The products' own 0.02° cells that the box touches, not resampled, with NaN for no data. "
    f"A band or a step for each stored time. At most {MOST_TIMES:,} times, and {MOST_CELLS:,} cells in all.",
    openapi_extra=_file_of(GEOTIFF, NETCDF),
)
def get_cut(request: HttpRequest, cut: Query[Cut]) -> HttpResponseBase:
    selection = _selection(request, cut)
    if fault := selection.fault_as_cut():
        raise fault
    if cut.format == "netcdf":
        return deliver(partial(write_netcdf, selection), f"{selection.file_stem}.nc", NETCDF)
    name = f"{selection.file_stem}{'.quality' if cut.layer == 'quality' else ''}.tif"
    return deliver(partial(write_geotiff, selection, cut.layer), name, GEOTIFF)


@router.get(
    "/animation",
    summary="A box and period as an animated GIF",
    description=f"A frame for each stored time, with coasts, the time and a legend. At most {MOST_FRAMES} frames.",
    openapi_extra=_file_of(GIF),
)
def get_animation(request: HttpRequest, animation: Query[Animation]) -> HttpResponseBase:
    selection = _selection(request, animation)
    if fault := selection.fault_as_animation():
        raise fault
    write = partial(write_gif, selection, animation.size, animation.frame_ms)
    return deliver(write, f"{selection.file_stem}.gif", GIF)


def _selection(request: HttpRequest, wanted: Wanted) -> Selection:
    refuse_unknown(request, type(wanted).model_fields)
    return select(**wanted.model_dump(include=set(Wanted.model_fields)))
