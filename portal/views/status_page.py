"""`/status`. It names no cause of a failure: those may hold paths and hosts, and are for `hydroest status`."""

from datetime import UTC, datetime
from typing import Any

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe
from sqlalchemy import Engine

from db import overview
from db.calibration_status import state_of
from db.calibrations import calibration_for
from db.configuration_file import load_configuration
from db.status import SeriesStatus, SourceStatus, Status, read_status
from portal.latency import REQUIRED_LATENCY_S, latency_summary
from portal.lookup import read_only_catalogue
from portal.skill.names import algorithm_title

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
    status, held = read_status(engine, configuration, now), overview.holdings(engine)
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
        "files": overview.files_read(engine),
        "latencies": [
            latency_summary(*key, each) for key, each in overview.recent_latencies_s(engine, now).items()
        ],
        "required_s": REQUIRED_LATENCY_S,
        "calibrations": _calibrations(engine, status),
    }
    return render(request, "portal/status.html", context)


def _products(status: Status, held: list[overview.Holding], is_live: bool) -> list[dict[str, Any]]:
    """Only a series that the settings name is due, and so can be late."""
    due = {(series.domain, series.algorithm): series for series in status.products}
    pairs: list[tuple[overview.Holding | None, SeriesStatus | None]] = [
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
    for newest in overview.newest_calibrations(engine):
        row = calibration_for(engine, newest.domain, newest.algorithm, status.time) or newest
        found[row.domain, row.algorithm] = {"row": row, "state": state_of(engine, row)}
    return [
        {"domain": domain, "title": algorithm_title(name), **each} for (domain, name), each in found.items()
    ]
