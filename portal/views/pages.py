"""The pages that are documents: About, a product's page, and a calibration's page with its files."""

import json
import logging
import math
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any
from urllib.parse import urlencode

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe
from obstore.exceptions import BaseError as StoreError
from rasterio.errors import RasterioIOError
from sqlalchemy.exc import SQLAlchemyError

from db.calibrations import matched_files, state_of
from db.errors import SetupError
from db.products.searches import stored_algorithms
from db.store import product_store
from db.tables import CalibrationRow, Product
from hecore.kinds import kind_of
from hecore.maps.palette import Legend, css_colour
from portal.api.products import ProductDetail
from portal.http.parameters import known_calibration, known_product, read_only_catalogue
from portal.http.redaction import public_values
from portal.http.refusals import DamagedProduct, Refusal, WrongParameter
from portal.labels import adjustments, extent
from portal.rasters.cells import Shares, quality_shares
from portal.skill.names import ALGORITHM_TITLES, algorithm_title

# The portal cannot import the table of algorithms, which loads numba.
DESCRIPTIONS = {
    "he": (
        "It gives rain where a cloud top is colder than the cloud around it, which spares most thin, high cloud. "
        "The colder the top and the moister the air, the heavier the rain. It follows Scofield and Kuligowski "
        "(2003), but its curves are our own, so it does not reproduce the maps of NOAA. Until it is calibrated "
        "for a region, its rates can be several times too high or too low."
    ),
    "scampr": (
        "The Self-Calibrating Multivariate Precipitation Retrieval (Kuligowski 2002; Kuligowski et al. 2016) "
        "learns from recent rain. It fits up to five infrared bands to what microwave satellites or radar have "
        "just seen, by region and type of cloud, and applies that fit to each new scan. Without such a "
        "calibration it gives no map."
    ),
    "ae": (
        "The baseline: one curve from the temperature of a cloud top to rain (Vicente, Scofield and Menzel 1998). "
        "The curve was fitted to the cores of thunderstorms, so it also gives rain under cold cloud that has "
        "none. The Hydro-Estimator was made to cure that."
    ),
    "regional": (
        "Made for warm rain on mountainous islands, after a study of Hawaii by Kuligowski and others. It learns "
        "from local radar which of the cloud's temperature, the air's moisture and the wind up the slopes tell "
        "rain from none, and how hard it falls. It understates heavy rain."
    ),
    "timelag": (
        "After a study of Puerto Rico by Ramirez, Kuligowski and Castro. It follows each cloud back through the "
        "last three scans, and learns from local radar how its growth bears on the rain, by day and by night. "
        "It flattens heavy rain: never read the peak of a flood from it."
    ),
}


@require_safe
def about(request: HttpRequest) -> HttpResponse:
    """It stays up when the catalogue does not, since its cautions matter most then."""
    try:
        stored = stored_algorithms(read_only_catalogue())
    except (SQLAlchemyError, SetupError):
        stored = {}
    algorithms = [
        {
            "title": ALGORITHM_TITLES.get(name) or stored.get(name) or name,
            "description": DESCRIPTIONS.get(
                name, "The page of each of its maps lists its inputs and settings."
            ),
            "has_maps": name in stored,
        }
        for name in dict.fromkeys([*DESCRIPTIONS, *sorted(stored)])
    ]
    return render(request, "portal/about.html", {"algorithms": algorithms})


log = logging.getLogger(__name__)

SHOWN_ABOVE = {"adjustments", "algorithm_title", "start_time", "end_time", "simulated", "units"}
SHOWN_ABOVE |= {"variable", "variable_title", "legend", "lead_minutes", "valid_time", "reference_time"}


@require_safe
def product(request: HttpRequest, product_id: str) -> HttpResponse:
    """What it is, what it was made from, and by which run."""
    row = known_product(product_id)
    product = ProductDetail.read(read_only_catalogue(), row, request)
    kind = kind_of(row)
    assert isinstance(kind.legend, Legend)  # only a layer has shades
    context = {
        "product": product,
        "kind": kind,
        "classes": list(zip(kind.legend.lower_bounds, map(css_colour, kind.legend.colours), strict=True)),
        "extent": extent(row),
        "removed_at": row.removed_at,
        "quality": _quality(row),
        "scores_query": urlencode(
            {name: getattr(row, name) for name in ("domain", "algorithm", "period_hours")}
        ),
        "adjustments": adjustments(row),
        "parameters": _spelled_out(
            {name: value for name, value in product.parameters.items() if name not in SHOWN_ABOVE}
        ),
        "sources": [(source, _spelled_out(source.details)) for source in product.sources],
    }
    return render(request, "portal/product.html", context)


def _quality(product: Product) -> Shares | None:
    """The lineage is worth showing even when the file cannot be read."""
    if product.removed_at is not None:
        return None
    try:
        return quality_shares(product)
    except (RasterioIOError, FileNotFoundError, StoreError) as error:
        log.error("The quality of product %d cannot be read: %s", product.id, error)
        return None


def _spelled_out(values: Mapping[str, Any], prefix: str = "") -> list[tuple[str, str]]:
    """A row for each value of a JSON object; those of nested objects come last, with dotted names."""
    rows = []
    for name, value in sorted(values.items(), key=lambda item: (isinstance(item[1], dict), item[0])):
        if isinstance(value, dict) and value:
            rows += _spelled_out(value, f"{prefix}{name}.")
        else:
            rows.append((prefix + name, _as_text(value)))
    return rows


def _as_text(value: Any) -> str:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return ", ".join(value) or "none"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


_SCANS_A_PAGE = 20


@require_safe
def calibration(request: HttpRequest, calibration_id: str) -> HttpResponse:
    row, engine = known_calibration(calibration_id), read_only_catalogue()
    pages, page = max(math.ceil(len(row.match_ids) / _SCANS_A_PAGE), 1), request.GET.get("page", "1")
    if page not in map(str, range(1, pages + 1)):
        raise WrongParameter("page", f"must be 1 to {pages}")
    sides = {"This fit": row.held_out.get("skill"), "What was in use": row.held_out.get("in_use")}
    context = {
        "calibration": row,
        "title": algorithm_title(row.algorithm),
        "state": state_of(engine, row),
        "skills": {side: skill for side, skill in sides.items() if skill},
        "findings": [] if row.removed_at else _findings(row),
        "matches": matched_files(engine, row, limit=_SCANS_A_PAGE, offset=(int(page) - 1) * _SCANS_A_PAGE),
        "page": int(page),
        "pages": pages,
    }
    return render(request, "portal/calibration.html", context)


@require_safe
def file(request: HttpRequest, calibration_id: str) -> HttpResponse:
    row = known_calibration(calibration_id)
    contents = _contents(row, row.store_key)
    stored = _parsed(row, contents)
    # One that was fitted elsewhere may name its files by their paths. Any other is sent byte for byte.
    if json.dumps(shown := public_values(stored)) != json.dumps(stored):
        contents = json.dumps(shown, indent=2).encode()
    return HttpResponse(contents, content_type="application/json")


@require_safe
def plots(request: HttpRequest, calibration_id: str) -> HttpResponse:
    row = known_calibration(calibration_id)
    if row.plot_key is None:
        raise Refusal(HTTPStatus.NOT_FOUND, "This calibration has no plots.")
    return HttpResponse(_contents(row, row.plot_key), content_type="image/png")


def _contents(row: CalibrationRow, key: str) -> bytes:
    if row.removed_at is not None:
        raise Refusal(
            HTTPStatus.GONE, f"The files of calibration {row.id} were removed on {row.removed_at:%Y-%m-%d}."
        )
    return b"".join(product_store().chunks(key))


def _parsed(row: CalibrationRow, contents: bytes) -> Any:
    try:
        return json.loads(contents)
    except ValueError as error:
        raise DamagedProduct(f"{row.store_key} is not a calibration") from error


def _findings(row: CalibrationRow) -> list[dict]:
    """Each as a title, headings and rows of cells."""
    try:
        findings = public_values(_parsed(row, _contents(row, row.store_key))["findings"])
    except (KeyError, TypeError) as error:
        raise DamagedProduct(f"{row.store_key} is not a calibration") from error
    tables = []
    for finding in findings:
        headings = list(dict.fromkeys(name for cells in finding["rows"] for name in cells))
        rows = [[_cell_text(cells.get(name)) for name in headings] for cells in finding["rows"]]
        tables.append({"title": finding["title"], "headings": headings, "rows": rows})
    return tables


def _cell_text(value: object) -> str:
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)
