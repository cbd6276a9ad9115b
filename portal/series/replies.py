"""A series as the API spells it: the question, and the answer as JSON and as CSV."""

from datetime import datetime, timedelta
from typing import Any, Literal

from django.http import HttpRequest, HttpResponse
from ninja import Schema
from pydantic import BaseModel, Field

from portal.http.csv_files import csv_attachment
from portal.http.parameters import BoundedTime, Hours, Name, require_in_order
from portal.http.refusals import WrongParameter, refuse_unknown

# A series as the API spells it.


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


# A series as CSV. Every row says where it is from, so that it can be pasted anywhere.


def as_csv(series: PointSeries | AreaSeries) -> HttpResponse:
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


# The parameters that a point and an area share, and the limits on them. The limits are ours.

USUAL_PERIOD = timedelta(days=1)
LONGEST_PERIOD = timedelta(days=31)
MOST_PRODUCTS = 10_000
MOST_CELL_READS = 250_000_000
MM_PER_INCH = 25.4


class Question(Schema):
    start: BoundedTime | None = Field(
        None, description="UTC unless it has an offset. Default: a day before `end`."
    )
    end: BoundedTime | None = Field(
        None, description="At most 31 days on. Default: the series' newest product."
    )
    domain: Name | None = Field(None, description="Default: one that sees the place, real before simulated.")
    algorithm: Name | None = Field(None, description="Default: `he`, if the domain has it.")
    period_hours: Hours = Field(0, description="0 for rates, or the length of the totals.")
    units: Literal["mm", "in"] = "mm"
    format: Literal["json", "csv"] = "json"

    def check(self, request: HttpRequest) -> None:
        refuse_unknown(request, type(self).model_fields)
        require_in_order(self.start, self.end)
        if self.start and self.end and self.end - self.start > LONGEST_PERIOD:
            raise WrongParameter("end", f"is more than {LONGEST_PERIOD.days} days after start")

    def depth(self, mm: float | None) -> float | None:
        """In the units asked for, to the seven digits that a product holds."""
        return None if mm is None else float(f"{mm / (MM_PER_INCH if self.units == 'in' else 1):.7g}")
