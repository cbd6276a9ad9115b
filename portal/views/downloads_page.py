"""`/downloads`: choose a series, a period and a box, and get its files."""

import json
import shlex
from dataclasses import dataclass
from datetime import datetime, timedelta
from http import HTTPStatus
from typing import Any
from urllib.parse import urlencode

from django.http import HttpRequest, HttpResponse, QueryDict
from django.shortcuts import render
from django.views.decorators.http import require_safe

from db.products.queries import ProductFilter, list_products
from db.products.searches import series_name
from db.tables import Product
from hecore.geometry.box import Box
from hecore.kinds import kind_of
from portal.exports.selection import MOST_CELLS, MOST_FRAMES, MOST_TIMES, Block, Selection, select
from portal.http.parameters import bounded, read_only_catalogue, read_time, site_of, strict_box
from portal.http.refusals import Refusal, WrongParameter, refuse_unknown
from portal.labels import product_title, series_key, stamp
from portal.rasters.tile import tile_url
from portal.stac.documents import geojson_bbox
from portal.views.map_page import first_to_show, newest_rains

# Lines to copy into a shell, Python or QGIS.


@dataclass(frozen=True)
class Snippet:
    name: str
    title: str
    hint: str
    text: str


def snippets(site: str, selection: Selection, cut_path: str | None) -> list[Snippet]:
    """`cut_path` is None for a choice past the limits."""
    first, last, box = selection.products[0], selection.products[-1], selection.block.box
    cog = f"{site}/products/{last.id}/rain.tif"
    addresses = [cog, *([site + cut_path] if cut_path else [])]
    curl = "\n".join(f"curl -fOJ {shlex.quote(address)}" for address in addresses)
    # JSON's strings and lists are also Python's.
    rasterio = (
        "import rasterio\n\n"
        f"with rasterio.open({json.dumps(cog)}) as cog:\n"
        f"    rain = cog.read(1, masked=True)  # {last.units}\n"
        "print(rain.max())"
    )
    period = f"{stamp(first.time if kind_of(first).is_total else first.end_time)}/{stamp(last.end_time)}"
    pystac = (
        "from pystac_client import Client\n\n"
        f"search = Client.open({json.dumps(f'{site}/stac')}).search(\n"
        f"    collections={json.dumps([series_name(last)])},\n"
        f"    bbox={json.dumps(geojson_bbox((box.west, box.south, box.east, box.north)))},\n"
        f"    datetime={json.dumps(period)},\n"
        ")\n"
        "for item in search.items():\n"
        '    print(item.datetime, item.assets["rain"].href)'
    )
    return [
        Snippet("curl", "curl", "The period's last file" + (", then the cut." if cut_path else "."), curl),
        Snippet("rasterio", "Python: rasterio", "Opens the last file by its address.", rasterio),
        Snippet(
            "pystac", "Python: pystac-client", "Finds the files whose scan or period touches yours.", pystac
        ),
        Snippet(
            "gdal",
            "GDAL",
            "Reads only the bytes that it needs.",
            f"gdalinfo {shlex.quote(f'/vsicurl/{cog}')}",
        ),
        Snippet(
            "qgis-cog", "QGIS: values", "Layer → Add Layer → Add Raster Layer, then Protocol: HTTP(S).", cog
        ),
        Snippet(
            "qgis-xyz",
            "QGIS: coloured tiles",
            "Browser → XYZ Tiles → New Connection.",
            site + tile_url(last),
        ),
    ]


SERIES_PARAMETERS = ("domain", "algorithm", "period_hours")
PARAMETERS = ("series", *SERIES_PARAMETERS, "start", "end", "bbox")
OPENING_TIMES, OPENING_PERIOD, LISTED = 12, timedelta(days=1), 300
MINUTE = timedelta(minutes=1)


@require_safe
def show(request: HttpRequest) -> HttpResponse:
    offered = newest_rains()
    in_order = sorted(offered, key=lambda each: (each.domain, each.algorithm, each.period_hours))
    context: dict[str, Any] = {
        "options": [
            {"key": series_key(each), "title": product_title(each), "product": each} for each in in_order
        ],
        "form": {name: request.GET.get(name, "") for name in ("series", "start", "end", "bbox")},
        "limits": {"times": MOST_TIMES, "million_cells": MOST_CELLS // 10**6, "frames": MOST_FRAMES},
    }
    status = HTTPStatus.OK
    try:
        refuse_unknown(request, PARAMETERS)
        if offered:
            context |= _files(request, _chosen(request.GET, offered), context["form"])
    except WrongParameter as wrong:
        # The form stays, so that the visitor can mend it.
        context["fault"], status = str(wrong), wrong.status
    except Refusal as nothing:
        context["nothing"] = str(nothing)
    return render(request, "portal/downloads.html", context, status=status)


def _chosen(query: QueryDict, offered: list[Product]) -> Product:
    """The series' newest product with rain."""
    for name in ("series", *SERIES_PARAMETERS):
        if wanted := query.get(name):
            offered = [
                each
                for each in offered
                if wanted == (series_key(each) if name == "series" else str(getattr(each, name)))
            ]
            if not offered:
                raise WrongParameter(name, "no stored series matches. Choose one from the list.")
    return first_to_show(offered)


def _files(request: HttpRequest, newest: Product, form: dict[str, str]) -> dict[str, Any]:
    """Also writes into the form what was chosen for the visitor."""
    form["series"], bbox = series_key(newest), form["bbox"].strip()
    series = {name: getattr(newest, name) for name in SERIES_PARAMETERS}
    start, end = _time("start", form["start"]), _time("end", form["end"])
    if start is None and end is None:
        start, end = _opening_start(newest, series, bbox), newest.time
    # The form holds whole minutes, and a scan starts some seconds after one.
    start = start and start.replace(second=0, microsecond=0)
    end = end and (end + MINUTE - timedelta.resolution).replace(second=0, microsecond=0)
    period = {name: stamp(time) for name, time in (("start", start), ("end", end)) if time}
    form |= {name: text.removesuffix(":00Z") for name, text in period.items()}
    selection = select(**series, start=start, end=end, bbox=bbox)
    query = urlencode(series | period | ({"bbox": bbox} if bbox else {}), safe=":,")
    return _offers(request, selection, query)


def _offers(request: HttpRequest, selection: Selection, query: str) -> dict[str, Any]:
    cut_fault = selection.fault_as_cut()
    site = site_of(request)
    return {
        "selection": selection,
        "query": query,
        "cut_fault": cut_fault,
        "animation_fault": selection.fault_as_animation(),
        "products": selection.products[::-1][:LISTED],
        "snippets": snippets(site, selection, None if cut_fault else f"/api/cut?{query}&format=netcdf"),
    }


def _opening_start(newest: Product, series: dict[str, Any], bbox: str) -> datetime:
    """A few times, and no more than fit in a cut."""
    block = Block.over(
        strict_box(bbox) if bbox else Box(newest.west, newest.south, newest.east, newest.north)
    )
    times = min(OPENING_TIMES, max(MOST_CELLS // (block.height * block.width), 1))
    recent = ProductFilter(
        **series, superseded=False, removed=False, start=newest.time - OPENING_PERIOD, end=newest.time
    )
    return min(each.time for each in [newest, *list_products(read_only_catalogue(), recent, limit=times)])


def _time(name: str, text: str) -> datetime | None:
    if not text:
        return None
    try:
        return bounded(read_time(text))
    except ValueError as error:
        raise WrongParameter(name, str(error)) from None
