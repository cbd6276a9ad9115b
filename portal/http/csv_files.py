"""A table as a CSV file to download."""

import csv
from collections.abc import Iterable, Sequence
from datetime import datetime

from django.http import HttpResponse

from hecore.times import iso


def csv_attachment(stem: str, headings: Sequence[str], rows: Iterable[Iterable[object]]) -> HttpResponse:
    """None is an empty cell."""
    response = HttpResponse(content_type="text/csv; charset=utf-8")
    response["Content-Disposition"] = f'attachment; filename="{stem}.csv"'
    table = csv.writer(response)
    table.writerow(headings)
    table.writerows(map(_cell, row) for row in rows)
    return response


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, datetime):
        return iso(value)
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n")):
        return f"'{value}"
    return value
