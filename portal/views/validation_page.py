"""`/validation` and its five CSV files."""

from concurrent.futures import ThreadPoolExecutor
from http import HTTPStatus
from typing import Any

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe
from sqlalchemy import Engine

from db.scores import ScoredSeries, Scores, pool, scored_series
from hecore.validation.scores import FEWEST_FOR_A_VERDICT
from portal.http.parameters import read_only_catalogue
from portal.http.refusals import Refusal
from portal.http.throttle import costly_slot
from portal.skill import names, tables
from portal.skill.charts import box_maps, density_chart, history_charts, performance_chart
from portal.skill.filters import Choice, Filters, preference, query_of, selects
from portal.skill.names import region
from portal.skill.trust import FEWEST_WET_PAIRS, in_words


@require_safe
def show(request: HttpRequest) -> HttpResponse:
    filters, engine = Filters.of(request), read_only_catalogue()
    everything = sorted(scored_series(engine), key=preference)
    with costly_slot(filters.is_long):
        choice = _first_with_pairs(engine, filters.candidates(everything))
        results = _results(engine, choice) if choice else {}
    context = {
        "filters": filters,
        "selects": selects(filters, choice, everything),
        "available": [_described(series) for series in everything],
    }
    return render(request, "portal/validation/page.html", context | results)


@require_safe
def sheet(request: HttpRequest, name: str) -> HttpResponse:
    if name not in tables.COLUMNS:
        raise Refusal(HTTPStatus.NOT_FOUND, f"The tables are {', '.join(tables.COLUMNS)}.")
    filters, engine = Filters.of(request), read_only_catalogue()
    with costly_slot(filters.is_long):
        choice = _first_with_pairs(engine, filters.candidates(scored_series(engine)))
        return tables.sheet(engine, name, choice, tables.algorithms(engine, choice) if choice else [])


def _first_with_pairs(engine: Engine, choices: list[Choice]) -> Choice | None:
    return next((choice for choice in choices if pool(engine, choice.selection, ["n"])), None)


def _results(engine: Engine, choice: Choice) -> dict[str, Any]:
    # The table of algorithms takes longer than the other two together, and each query keeps one core busy.
    with ThreadPoolExecutor(1) as beside:
        table = beside.submit(tables.algorithms, engine, choice)
        boxes, density = tables.boxes(engine, choice), tables.density(engine, choice.selection)
    series, everyone = choice.series, table.result()
    rows = [_titled(tables.at_threshold(row, choice.threshold)) for row in everyone]
    overall = next(row for row in rows if row["algorithm"] == series.algorithm)
    steps, step = tables.through_time(engine, choice, overall), tables.step_for(overall)
    points = tables.performance(everyone)
    pinned = vars(choice.selection) | {"threshold": choice.threshold}
    return {
        "choice": choice,
        "series": _described(series),
        "overall": overall,
        "words": "" if overall["small_sample"] else in_words(overall, choice.event),
        "period": names.period(overall["first"], overall["last"]),
        "region": region(overall["boxes"]),
        "step": step,
        "steps": steps,
        "history": history_charts(steps, step, choice.units),
        "density": density_chart(density, choice.units),
        "points": [_titled(row) for row in points],
        "performance": performance_chart(points, series.algorithm, choice.units),
        "boxes": [row | {"title": region([(row["west"], row["south"])])} for row in boxes],
        "maps": box_maps(boxes),
        "algorithms": rows,
        "has_peer": any(row["algorithm"] == names.PEER for row in rows),
        "samples_differ": len({(row["n"], row["maps"]) for row in rows}) > 1,
        "required": tables.REQUIRED,
        "published": tables.published_beside(choice),
        "fewest_wet": FEWEST_WET_PAIRS,
        "fewest_at_10": FEWEST_FOR_A_VERDICT,
        "query": query_of(pinned),
    }


def _titled(row: Scores) -> Scores:
    return row | {"title": names.algorithm_title(row["algorithm"])}


def _described(series: ScoredSeries) -> dict[str, Any]:
    return vars(series) | {
        "title": f"{names.algorithm_title(series.algorithm)} {names.quantity(series.period_hours)}",
        "against": names.reference_title(series.reference, series.standing),
        "is_measured": series.standing == names.MEASUREMENT,
        "period": names.period(series.first, series.last),
        "query": query_of(
            {name: value for name, value in vars(series).items() if name in Filters.model_fields}
        ),
    }
