"""For monitors: whether the portal can serve, and whether its products are fresh."""

from collections.abc import Iterator
from datetime import UTC, datetime
from http import HTTPStatus

from django.http import HttpRequest, HttpResponse, JsonResponse
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from db.configuration_file import load_configuration
from db.status import Status, read_status
from portal.lookup import read_only_catalogue
from portal.refusals import WrongParameter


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
