"""`/api/series`, `/api/variables` and `/api/trust`: what there is to look at, how fresh it is, and how good."""

from datetime import UTC, datetime, timedelta
from http import HTTPStatus
from typing import Any, Literal, Self

from django.http import HttpRequest
from ninja import Query, Router, Schema
from pydantic import BaseModel, Field

from db.products import queries
from db.scores import Selection
from db.settings.configuration import Configuration, Domain, load_configuration
from db.tables import Product
from hecore.kinds import kind_of
from hecore.maps.palette import Legend, css_colour
from portal.api.products import ProductSummary, Timeline, timeline_around
from portal.http.parameters import (
    BoundedTime,
    Hours,
    Name,
    Time,
    VariableChoice,
    just_after,
    read_only_catalogue,
)
from portal.http.refusals import Refusal, refuse_unknown
from portal.skill.names import touched_by
from portal.skill.trust import RECENT, Trust, read_trust

# Ours. Totals longer than a day end once a day, the others each hour; each may take an hour more.
LONGEST_ROLLING_HOURS = 24
TOTAL_SLACK = timedelta(hours=1)
# Ours. No live run publishes this long after it has stopped catching up.
REPLAY_MARGIN = timedelta(hours=6)

router = Router(tags=["series"])


class Series(BaseModel):
    domain: str
    algorithm: str
    algorithm_title: str
    period_hours: int = Field(description="0 for rates.")
    newest: ProductSummary
    late_after_s: float = Field(description="The age of `newest.time` beyond which a live series is late.")
    past_event: bool = Field(description="`newest` was made long after its time: nothing newer is due.")

    @classmethod
    def of(cls, newest: Product, configuration: Configuration) -> Self:
        late_after = configuration.domains.get(newest.domain, Domain()).late_after
        if kind_of(newest).is_total:
            late_after = (
                timedelta(hours=1 if newest.period_hours <= LONGEST_ROLLING_HOURS else 24) + TOTAL_SLACK
            )
        catch_up = timedelta(hours=configuration.schedule.catch_up_hours)
        return cls(
            domain=newest.domain,
            algorithm=newest.algorithm,
            algorithm_title=str(newest.parameters.get("algorithm_title", newest.algorithm)),
            period_hours=newest.period_hours,
            newest=ProductSummary.of(newest),
            late_after_s=late_after.total_seconds(),
            past_event=newest.published_at - newest.time > catch_up + REPLAY_MARGIN,
        )


class SeriesList(BaseModel):
    time: datetime = Field(description="The server's clock.")
    items: list[Series]

    @classmethod
    def read(cls, **kind: Any) -> Self:
        configuration = load_configuration()
        latest = queries.latest_of_each_series(read_only_catalogue(), **kind)
        return cls(time=datetime.now(UTC), items=[Series.of(newest, configuration) for newest in latest])


class TimelineQuery(VariableChoice):
    domain: Name
    algorithm: Name
    period_hours: Hours = Field(0, description="0 for rates.")
    time: Time | None = Field(None, description="The newest, if left out.")


@router.get("", response=SeriesList)
def list_series(request: HttpRequest, wanted: Query[VariableChoice]) -> SeriesList:
    """Each domain, algorithm and period that has a product, with its newest."""
    refuse_unknown(request, VariableChoice.model_fields)
    return SeriesList.read(**wanted.model_dump())


@router.get("/timeline", response=Timeline)
def get_series_timeline(request: HttpRequest, wanted: Query[TimelineQuery]) -> Timeline:
    """The current product nearest to a time, among its neighbours."""
    refuse_unknown(request, TimelineQuery.model_fields)
    product = queries.nearest_in_series(read_only_catalogue(), **wanted.model_dump())
    if product is None:
        raise Refusal(HTTPStatus.NOT_FOUND, "No product has this domain, algorithm and period.")
    return timeline_around(product)


class Variable(BaseModel):
    variable: str
    lead_minutes: int
    title: str
    units: str
    lower_bounds: list[float] = Field(description="Of the classes in which tiles draw it. Less is clear.")
    colours: list[str] = Field(description="One for each class, as `#rrggbbaa`.")

    @classmethod
    def of(cls, product: Product) -> Self:
        legend = kind_of(product).legend
        assert isinstance(legend, Legend)  # only a layer has shades
        fields: dict[str, Any] = vars(legend) | {"colours": list(map(css_colour, legend.colours))}
        return cls(variable=product.variable, lead_minutes=product.lead_minutes, **fields)


class VariableList(BaseModel):
    items: list[Variable]


variables_router = Router(tags=["series"])


@variables_router.get("", response=VariableList)
def list_variables(request: HttpRequest) -> VariableList:
    """Each variable and lead that has a product, with its legend. Rain has one for rates and one for totals."""
    refuse_unknown(request, ())
    return VariableList(items=list(map(Variable.of, queries.latest_of_each_variable(read_only_catalogue()))))


trust_router = Router(tags=["validation"])


class TrustQuery(Schema):
    domain: Name
    algorithm: Name
    period_hours: Hours = Field(0, description="0 for rates.")
    bbox: str | None = Field(None, description="`W,S,E,N` in degrees. Without it, everywhere.")
    time: BoundedTime | None = Field(None, description="The time shown, which is included. Without it, now.")
    units: Literal["mm", "in"] = "mm"


@trust_router.get("", response=Trust)
def get_trust(request: HttpRequest, query: Query[TrustQuery]) -> Trust:
    """In plain words, the score of the 30 days up to `time`, in the 10° boxes that `bbox` touches."""
    refuse_unknown(request, TrustQuery.model_fields)
    end = just_after(query.time or datetime.now(UTC))
    bbox = None if query.bbox is None else touched_by(query.bbox)
    selection = Selection(query.domain, query.period_hours, end - RECENT, end, query.algorithm, bbox=bbox)
    return read_trust(read_only_catalogue(), selection, inches=query.units == "in")
