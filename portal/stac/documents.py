"""The landing page, collections and items, with absolute links under `site`."""

import math
from typing import Any
from urllib.parse import quote

import pystac
import shapely
from shapely.geometry import mapping

from db.products.searches import Bounds, SeriesExtent, series_name
from db.tables import Product
from hecore.kinds import RAIN, kind_of
from portal.labels import CAUTION, product_title
from portal.rasters.tile import tile_url


def geojson_bbox(bounds: Bounds) -> list[float]:
    """Within ±180°: across the antimeridian, west exceeds east (RFC 7946, 3.1.9 and 5.2)."""
    west, south, east, north = bounds
    if east - west >= 360:
        return [-180, south, 180, north]
    west -= 360 * math.floor((west + 180) / 360)
    east -= 360 * math.ceil((east - 180) / 360)
    return [round(edge, 6) for edge in (west, south, east, north)]


def footprint(bounds: Bounds) -> shapely.Geometry:
    return bbox_shape(*geojson_bbox(bounds))


def bbox_shape(west: float, south: float, east: float, north: float) -> shapely.Geometry:
    if west <= east:
        return shapely.box(west, south, east, north)
    return shapely.MultiPolygon([shapely.box(west, south, 180, north), shapely.box(-180, south, east, north)])


def bbox_around(footprints: list[Bounds]) -> list[float]:
    boxes = [geojson_bbox(bounds) for bounds in footprints]
    if len(boxes) == 1:
        return boxes[0]
    west, south, east, north = shapely.total_bounds([bbox_shape(*box) for box in boxes]).tolist()
    return [west, south, east, north]


Document = dict[str, Any]

JSON, GEOJSON, COG = "application/json", "application/geo+json", pystac.MediaType.COG.value
CONFORMANCE = [
    *(
        f"https://api.stacspec.org/v1.0.0/{part}"
        for part in ("core", "collections", "ogcapi-features", "item-search")
    ),
    *(f"http://www.opengis.net/spec/ogcapi-features-1/1.0/conf/{part}" for part in ("core", "geojson")),
]
EXTENSIONS = [
    "https://stac-extensions.github.io/projection/v2.0.0/schema.json",
    "https://stac-extensions.github.io/version/v1.2.0/schema.json",
]
FORECAST_EXTENSION = "https://stac-extensions.github.io/forecast/v0.2.0/schema.json"


def link(rel: str, href: str, media_type: str = JSON, **more: Any) -> Document:
    return {"rel": rel, "href": href, "type": media_type, **more}


def collection_url(site: str, product: Product) -> str:
    return f"{site}/stac/collections/{quote(series_name(product), safe='')}"


def landing_page(site: str, extents: list[SeriesExtent]) -> Document:
    description = f"Rainfall from geostationary satellites. {CAUTION}"
    catalog = pystac.Catalog(
        "hydro-estimator", description, "Hydro-Estimator", None, {"conformsTo": CONFORMANCE}
    )
    return _linked(
        catalog,
        site,
        link("self", f"{site}/stac"),
        link("conformance", f"{site}/stac/conformance"),
        link("data", f"{site}/stac/collections"),
        *(link("search", f"{site}/stac/search", GEOJSON, method=method) for method in ("GET", "POST")),
        link("service-desc", f"{site}/api/openapi.json", "application/vnd.oai.openapi+json;version=3.1"),
        link("service-doc", f"{site}/api/docs", "text/html"),
        *(link("child", collection_url(site, each.newest), title=_series_title(each)) for each in extents),
    )


def collection(site: str, extent: SeriesExtent) -> Document:
    product, url = extent.newest, collection_url(site, extent.newest)
    record = pystac.Collection(
        id=series_name(product),
        title=_series_title(extent),
        description=f"{_series_title(extent)}, in {product.units}, on cells of 0.02°. {CAUTION}",
        extent=pystac.Extent(
            pystac.SpatialExtent([bbox_around(extent.footprints)]),
            pystac.TemporalExtent([[extent.start, extent.end]]),
        ),
        keywords=["precipitation", "satellite", *(["simulated"] if extent.simulated else [])],
        extra_fields=_series_fields(product, extent.simulated),
    )
    links = link("self", url), link("parent", f"{site}/stac"), link("items", f"{url}/items", GEOJSON)
    return _linked(record, site, *links)


def item(site: str, product: Product) -> Document:
    bounds = (product.west, product.south, product.east, product.north)
    maximum = product.max_value
    forecast = {
        "forecast:reference_datetime": pystac.utils.datetime_to_str(product.reference_time),
        "forecast:horizon": f"PT{product.lead_minutes}M",
    }
    record = pystac.Item(
        id=str(product.id),
        geometry=mapping(footprint(bounds)),
        bbox=geojson_bbox(bounds),
        datetime=product.time,
        start_datetime=product.start_time,
        end_datetime=product.end_time,
        collection=series_name(product),
        stac_extensions=[*EXTENSIONS, *([FORECAST_EXTENSION] if product.lead_minutes else [])],
        properties={
            "title": product_title(product) + (" (simulated)" if product.simulated else ""),
            "created": pystac.utils.datetime_to_str(product.published_at),
            "version": str(product.version),
            "proj:code": "EPSG:4326",
            "proj:bbox": list(bounds),
            **_series_fields(product, product.simulated),
            **(forecast if product.lead_minutes else {}),
            "hydroest:max_value": maximum if maximum is not None and math.isfinite(maximum) else None,
        },
        assets=_assets(site, product),
    )
    url = collection_url(site, product)
    return _linked(
        record,
        site,
        link("self", f"{url}/items/{product.id}", GEOJSON),
        link("parent", url),
        link("collection", url),
        link("alternate", f"{site}/products/{product.id}", "text/html", title="Lineage"),
        link("xyz", site + tile_url(product), "image/png", title="Map tiles"),
    )


def _assets(site: str, product: Product) -> dict[str, pystac.Asset]:
    kind, files = kind_of(product), f"{site}/products/{product.id}"
    values = {"data_type": "float32", "nodata": "nan", "unit": product.units}
    quality = "Percentage of the period observed" if kind.quality == "percent" else "Quality flags"
    tilejson = f"{site}/tiles/{product.id}/tilejson.json"
    key, title = product.variable, "Rain" if product.variable == RAIN else kind.legend.title
    return {
        key: pystac.Asset(f"{files}/rain.tif", f"{title} ({product.units})", None, COG, ["data"], values),
        "quality": pystac.Asset(
            f"{files}/quality.tif", quality, None, COG, ["quality"], {"data_type": "uint8"}
        ),
        "tiles": pystac.Asset(tilejson, "Coloured map tiles, as TileJSON", None, JSON, ["tiles"]),
    }


def _series_title(extent: SeriesExtent) -> str:
    return (
        f"{product_title(extent.newest)}, {extent.newest.domain}{' (simulated)' if extent.simulated else ''}"
    )


def _series_fields(product: Product, simulated: bool) -> Document:
    fields = {
        name: getattr(product, name)
        for name in ("domain", "algorithm", "period_hours", "variable", "lead_minutes", "units")
    }
    return {f"hydroest:{name}": value for name, value in {**fields, "simulated": simulated}.items()}


def _linked(record: pystac.STACObject, site: str, *links: Document) -> Document:
    # Set afterwards: pystac would fetch a root link to resolve the others.
    document = record.to_dict(include_self_link=False, transform_hrefs=False)
    return document | {"links": [link("root", f"{site}/stac"), *links]}
