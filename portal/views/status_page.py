"""`/status`. It names no cause of a failure: those may hold paths and hosts, and are for `hydroest status`."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from datetime import UTC, datetime
from http import HTTPStatus
from itertools import pairwise
from typing import Any

from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import render
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy import Engine

from db.calibrations import calibration_for, state_of
from db.products import searches
from db.settings.configuration import load_configuration
from db.status import SeriesStatus, SourceStatus, Status, read_status
from portal.http.parameters import read_only_catalogue
from portal.http.refusals import WrongParameter
from portal.skill.names import algorithm_title

# How long rates took to appear, beside the requirement.

REQUIRED_LATENCY_S = 266
_LATENCY_EDGES_S = (60, 120, REQUIRED_LATENCY_S, 600, 1800)


def latency_summary(domain: str, algorithm: str, simulated: bool, rising_s: list[float]) -> dict[str, Any]:
    maps = len(rising_s)
    below = [0, *(bisect_right(rising_s, edge) for edge in _LATENCY_EDGES_S), maps]
    labels = [
        *(f"{low}\N{EN DASH}{high} s" for low, high in pairwise((0, *_LATENCY_EDGES_S))),
        f"over {_LATENCY_EDGES_S[-1]} s",
    ]
    return {
        "domain": domain,
        "title": algorithm_title(algorithm),
        "simulated": simulated,
        "maps": maps,
        "median_s": (rising_s[(maps - 1) // 2] + rising_s[maps // 2]) / 2,
        "p90_s": rising_s[math.ceil(9 * maps / 10) - 1],
        "in_time": bisect_right(rising_s, REQUIRED_LATENCY_S) / maps,
        "classes": [
            {
                "label": label,
                "maps": high - low,
                "percent": f"{100 * (high - low) / maps:.1f}",
                "is_late": edge >= REQUIRED_LATENCY_S,
            }
            for label, edge, (low, high) in zip(labels, (0, *_LATENCY_EDGES_S), pairwise(below), strict=True)
        ],
    }


_SOURCE_TITLES = {
    "gfs": "GFS weather model",
    "mrms": "MRMS ground radar",
    "dpr": "GPM radar in orbit",
    "mirs": "MiRS microwave rain",
    "noaa": "NOAA\N{RIGHT SINGLE QUOTATION MARK}s own rain rate",
}


@require_safe
@never_cache
def show(request: HttpRequest) -> HttpResponse:
    engine, now, configuration = read_only_catalogue(), datetime.now(UTC), load_configuration()
    status, held = read_status(engine, configuration, now), searches.holdings(engine)
    is_live = any(source.checked_at for source in status.sources if source.source.startswith("goes"))
    is_live = is_live or any(series.newest_time for series in status.products)
    context = {
        "now": now,
        "is_live": is_live,
        "late": [series for series in status.products if series.late or series.total_late],
        "awaiting": all(series.awaits_calibration for series in status.products),
        "failures": len(status.failures),
        "products": _products(status, held, is_live),
        "sources": [_source(source) for source in status.sources],
        "troubled": [_source(source) for source in status.sources if source.checked_at and source.problem],
        "paused": status.paused,
        "set_aside": [failure for failure in status.failures if failure.set_aside],
        "files": searches.files_read(engine),
        "latencies": [
            latency_summary(*key, each) for key, each in searches.recent_latencies_s(engine, now).items()
        ],
        "required_s": REQUIRED_LATENCY_S,
        "calibrations": _calibrations(engine, status),
    }
    return render(request, "portal/status.html", context)


def _products(status: Status, held: list[searches.Holding], is_live: bool) -> list[dict[str, Any]]:
    """Only a series that the settings name is due, and so can be late."""
    due = {(series.domain, series.algorithm): series for series in status.products}
    pairs: list[tuple[searches.Holding | None, SeriesStatus | None]] = [
        (each, due.get((each.domain, each.algorithm))) for each in held
    ]
    stored = {(each.domain, each.algorithm) for each in held}
    pairs += [(None, series) for key, series in due.items() if key not in stored]
    rows = []
    for holding, series in sorted(pairs, key=lambda pair: (pair[1] is None) == is_live):
        named = holding or series
        assert named is not None
        newest_time = series.newest_time if series else holding and holding.newest.time
        rows.append(
            {
                "domain": named.domain,
                "title": algorithm_title(named.algorithm),
                "holding": holding,
                "series": series,
                "state": _state(series, is_live),
                "newest_time": newest_time,
                "age_s": (status.time - newest_time).total_seconds() if newest_time else None,
                "gaps": (series or named).gaps,
            }
        )
    return rows


def _state(series: SeriesStatus | None, is_live: bool) -> tuple[str, str]:
    """The words and their badge's colour."""
    if series is None:
        return "not live", ""
    if not is_live:
        return "not started", ""
    if series.awaits_calibration:
        return "awaits calibration", "warn"
    if series.late:
        return "late", "bad"
    return ("totals late", "warn") if series.total_late else ("on time", "good")


def _source(source: SourceStatus) -> dict[str, Any]:
    if source.checked_at is None:
        state = "not checked yet", ""
    elif source.is_off:
        state = "switched off", ""
    elif source.unchecked:
        state = "not checked lately", "warn"
    elif source.late:
        state = "partly stopped" if source.late_feeds else "stopped", "bad"
    else:
        state = ("failing", "bad") if source.error else ("answering", "good")
    title = _SOURCE_TITLES.get(source.source, source.source.replace("goes for", "Imagery for", 1))
    # A mirror's buckets are the operator's to know.
    feeds = {
        feed if source.source != "mirs" else "one satellite": time for feed, time in source.late_feeds.items()
    }
    return source.model_dump(exclude={"error"}) | {"title": title, "state": state, "late_feeds": feeds}


def _calibrations(engine: Engine, status: Status) -> list[dict[str, Any]]:
    """The one in use, or else the newest; or the matches gathered for the first."""
    found: dict[tuple[str, str], dict[str, Any]] = {
        (each.domain, each.algorithm): {"matched_scans": each.matched_scans} for each in status.calibrations
    }
    for newest in searches.newest_calibrations(engine):
        row = calibration_for(engine, newest.domain, newest.algorithm, status.time) or newest
        found[row.domain, row.algorithm] = {"row": row, "state": state_of(engine, row)}
    return [
        {"domain": domain, "title": algorithm_title(name), **each} for (domain, name), each in found.items()
    ]


# For monitors: whether the portal can serve, and whether its products are fresh.


@require_safe
@never_cache
def check(request: HttpRequest) -> JsonResponse:
    """It names no cause: those may hold paths and hosts, and are for `hydroest status`."""
    needs_fresh = request.GET.get("fresh", "false")
    if needs_fresh not in ("true", "false"):
        raise WrongParameter("fresh", "must be true or false")
    products = _status().products
    is_fresh = not any(series.late or series.total_late for series in products)
    fails = needs_fresh == "true" and not is_fresh
    shown = [series.model_dump(mode="json") for series in products]
    body = {"status": "late" if fails else "ok", "fresh": is_fresh, "products": shown}
    return JsonResponse(body, status=HTTPStatus.SERVICE_UNAVAILABLE if fails else HTTPStatus.OK)


@require_safe
@never_cache
def metrics(request: HttpRequest) -> HttpResponse:
    registry = CollectorRegistry()
    registry.register(_Gauges(_status()))
    return HttpResponse(generate_latest(registry), content_type=CONTENT_TYPE_LATEST)


def _status() -> Status:
    return read_status(read_only_catalogue(), load_configuration(), datetime.now(UTC))


class _Gauges(Collector):
    """An age that is not known is left out: zero would look fresh."""

    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[GaugeMetricFamily]:
        status = self._status
        series = {(each.domain, each.algorithm): each for each in status.products}
        for name, meaning, value_of in (
            (
                "product_late",
                "1 if the newest rate or total is late",
                lambda each: each.late or each.total_late,
            ),
            ("product_age_seconds", "Since the newest rate's scan started", lambda each: each.age_s),
            (
                "product_latency_seconds",
                "From the newest scan's end to its publication",
                lambda each: each.latency_s,
            ),
            ("product_has_gfs", "1 if the newest rate used GFS", lambda each: each.has_gfs),
            ("product_gaps", "Gaps between the scans of the last 24 hours", lambda each: len(each.gaps)),
            (
                "product_blanks",
                "Scans of the last 24 hours with next to no data",
                lambda each: len(each.blanks),
            ),
        ):
            yield _gauge(
                name, meaning, ["domain", "algorithm"], {key: value_of(each) for key, each in series.items()}
            )
        sources = {(each.source,): each for each in status.sources}
        answered = {key: each.error is None and each.problem is None for key, each in sources.items()}
        yield _gauge("source_up", "1 if it was looked at lately, and had recent data", ["source"], answered)
        late = {key: each.late for key, each in sources.items()}
        yield _gauge("source_late", "1 if its newest data is past its greatest age", ["source"], late)
        ages_s = {key: each.age_s for key, each in sources.items()}
        yield _gauge("source_age_seconds", "Since the newest scan or cycle that was seen", ["source"], ages_s)
        yield _gauge("problems", "Problems that hydroest status lists", [], {(): len(status.problems)})
        yield _gauge("stored_bytes", "The size of the stored products", [], {(): status.stored_bytes})


def _gauge(name: str, meaning: str, labels: list[str], values: dict) -> GaugeMetricFamily:
    gauge = GaugeMetricFamily(f"hydroest_{name}", meaning, labels=labels)
    for key, value in values.items():
        if value is not None:
            gauge.add_metric(key, float(value))
    return gauge
