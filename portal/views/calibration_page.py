"""A calibration's page: how it did on held-out times, what it chose, and the files that it was fitted on."""

import json
import math
from http import HTTPStatus
from typing import Any

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe

from db.calibration_status import state_of
from db.calibrations import matched_files
from db.store import product_store
from db.tables import CalibrationRow
from portal.lookup import known_calibration, read_only_catalogue
from portal.redaction import public_values
from portal.refusals import DamagedProduct, Refusal, WrongParameter
from portal.skill.names import algorithm_title

_SCANS_A_PAGE = 20


@require_safe
def show(request: HttpRequest, calibration_id: str) -> HttpResponse:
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
        rows = [[_as_text(cells.get(name)) for name in headings] for cells in finding["rows"]]
        tables.append({"title": finding["title"], "headings": headings, "rows": rows})
    return tables


def _as_text(value: object) -> str:
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)
