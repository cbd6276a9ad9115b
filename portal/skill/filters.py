"""The validation page's form, and from it one series, period and region. What is left blank is chosen to have data."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Self
from urllib.parse import urlencode

from django.http import HttpRequest
from pydantic import BaseModel, ValidationError, field_validator

from db.scores import ScoredSeries, Selection
from hecore.kinds import rain_over
from hecore.validation.scores import HEADLINE_THRESHOLD, SUFFIXES, THRESHOLDS
from portal.http.parameters import BoundedTime, Hours, Name, just_after
from portal.http.refusals import WrongParameter, cause_of, refuse_unknown
from portal.skill import names
from portal.skill.trust import RECENT

LONGEST_PERIOD = timedelta(days=1100)
_SERIES_FIELDS = ("domain", "algorithm", "reference", "period_hours", "simulated")


class Filters(BaseModel):
    domain: Name | None = None
    algorithm: Name | None = None
    reference: Name | None = None
    period_hours: Hours | None = None
    simulated: bool | None = None
    start: BoundedTime | None = None
    end: BoundedTime | None = None
    bbox: str | None = None
    threshold: float = HEADLINE_THRESHOLD

    @field_validator("threshold")
    @classmethod
    def _is_counted(cls, threshold: float) -> float:
        if threshold not in THRESHOLDS:
            raise ValueError(f"must be one of {', '.join(f'{each:g}' for each in THRESHOLDS)}")
        return threshold

    @classmethod
    def of(cls, request: HttpRequest) -> Self:
        refuse_unknown(request, cls.model_fields)
        try:
            filters = cls.model_validate({name: text for name, text in request.GET.items() if text.strip()})
        except ValidationError as error:
            fault = error.errors()[0]
            raise WrongParameter(str(fault["loc"][0]), cause_of(fault)) from None
        if filters.start and filters.end:
            if filters.end <= filters.start:
                raise WrongParameter("end", "must be after start")
            if filters.end - filters.start > LONGEST_PERIOD:
                raise WrongParameter("end", f"must be within {LONGEST_PERIOD.days:,} days of start")
        filters.bbox = filters.bbox and names.touched_by(filters.bbox)
        return filters

    @property
    def is_long(self) -> bool:
        """Whether the period may be longer than the usual one."""
        return self.start is not None and (self.end is None or self.end - self.start > RECENT)

    def candidates(self, everything: list[ScoredSeries]) -> list["Choice"]:
        """Each series that fits, the one to show first."""
        given = {name: getattr(self, name) for name in _SERIES_FIELDS if getattr(self, name) is not None}
        fitting = [each for each in everything if all(getattr(each, name) == given[name] for name in given)]
        choices = []
        for series in sorted(fitting, key=preference):
            start, end = self._period(series.last)
            if series.first < end and series.last >= start:
                keys = {name: getattr(series, name) for name in _SERIES_FIELDS}
                selection = Selection(start=start, end=end, bbox=self.bbox, **keys)
                choices.append(Choice(series, selection, self.threshold))
        return choices

    def _period(self, last: datetime) -> tuple[datetime, datetime]:
        end = self.end or just_after(last)
        if self.start and not self.end:
            end = min(end, self.start + LONGEST_PERIOD)
        return self.start or end - RECENT, end


@dataclass(frozen=True)
class Choice:
    series: ScoredSeries
    selection: Selection
    threshold: float

    @property
    def suffix(self) -> str:
        """Of the scores at this threshold."""
        return SUFFIXES[THRESHOLDS.index(self.threshold)]

    @property
    def units(self) -> str:
        return rain_over(self.series.period_hours).units

    @property
    def event(self) -> str:
        return f"{self.threshold:g} {self.units}"


def preference(series: ScoredSeries) -> tuple:
    """Real before simulated, ours before NOAA's, rates before totals, and then the best reference."""
    return (
        series.simulated,
        series.algorithm == names.PEER,
        series.period_hours,
        names.reference_rank(series.reference, series.standing),
        -series.last.toordinal(),
        names.algorithm_rank(series.algorithm),
        series.domain,
    )


# The validation page's lists of choices, and the links that fill them in.


def selects(filters: Filters, choice: Choice | None, everything: list[ScoredSeries]) -> list[dict[str, Any]]:
    """A list that was left on its first option stays there, so that changing another leads to data again."""
    algorithms = {each.algorithm: names.algorithm_title(each.algorithm) for each in everything}
    periods = {hours: names.quantity(hours) for hours in sorted({each.period_hours for each in everything})}
    references = {each.reference: names.reference_title(each.reference, each.standing) for each in everything}
    thresholds = {each: f"{each:g} {choice.units if choice else ''}" for each in THRESHOLDS}
    options: dict[str, tuple[str, str, dict]] = {
        "domain": ("Domain", "", {each.domain: each.domain for each in everything}),
        "algorithm": ("Algorithm", "", algorithms),
        "period_hours": ("Rate or total", "", periods),
        "reference": ("Reference", "Best available", references),
        "threshold": ("Rain means at least", "", thresholds),
        "simulated": ("Data", "Real, if any", {False: "Real", True: "Simulated"}),
    }
    lists = []
    for name, (label, blank, titles) in options.items():
        chosen = getattr(filters, name)
        if chosen is None and not blank and choice:
            chosen = getattr(choice.series, name)
        if chosen is not None:
            titles.setdefault(chosen, str(chosen))
        listed = [("", blank or "Any")] if blank or chosen is None else []
        listed += [(_spelled(value), title) for value, title in titles.items()]
        lists.append({"name": name, "label": label, "options": listed, "chosen": _spelled(chosen)})
    return lists


def query_of(fields: dict[str, Any]) -> str:
    return urlencode({name: _spelled(value) for name, value in fields.items() if value is not None})


def _spelled(value: object) -> str:
    if isinstance(value, datetime):
        return value.replace(tzinfo=None).isoformat()
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
