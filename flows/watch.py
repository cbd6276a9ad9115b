"""Say so, once, when a product is late or a source has stopped, and again when it is back."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from prefect import flow
from prefect.events import emit_event
from prefect.states import State
from sqlalchemy import select
from sqlalchemy.orm import Session

from db.configuration import Alerts, Configuration
from db.configuration_file import load_configuration
from db.connection import catalogue
from db.status import Status, read_status
from db.status.times import minute
from db.tables import Alert
from flows.liveness import FLOW_PREFIX
from flows.notifier import address_key, notify, post_to_webhook
from flows.report import Report
from flows.runs import reported
from hecore.times import iso

LATE, RECOVERED = "hydroest.product.late", "hydroest.product.recovered"
SOURCE_LATE, SOURCE_RECOVERED = "hydroest.source.late", "hydroest.source.recovered"
# Ours. A source that fails for less than this, and is not late, wakes nobody.
_SOURCE_PATIENCE = timedelta(minutes=30)


class _Watched(NamedTuple):
    """A series or a source. Its `trouble`, if it has any, is announced once it has lasted for `patience`."""

    subject: str
    resource: str
    events: tuple[str, str]
    name: str
    trouble: str | None
    patience: timedelta
    facts: dict[str, Any]


@flow(name=f"{FLOW_PREFIX}watch", flow_run_name="watch", persist_result=False)
def watch_products() -> State:
    """Emit an event, and send the alerts, when a product or a source becomes late or recovers."""
    return reported("watch", _watch, any_failure=True)


def _watch(report: Report) -> None:
    configuration, now = load_configuration(), datetime.now(UTC)
    status = read_status(catalogue(), configuration, now)
    with Session(catalogue()) as session, session.begin():
        open_alerts = {alert.subject: alert for alert in session.scalars(select(Alert).with_for_update())}
        for watched in (*_sources(status), *_series(status, configuration)):
            alert = open_alerts.pop(watched.subject, None)
            if watched.trouble is None:
                if alert and (not alert.announced or _recover(alert, watched, configuration.alerts, report)):
                    session.delete(alert)
                continue
            if alert is None or alert.recovered:
                alert = session.merge(Alert(subject=watched.subject, since=now, announced=False))
                _start_telling(alert, recovered=False)
            if alert.announced or now - alert.since >= watched.patience:
                _announce(alert, watched, status, configuration.alerts, report)
        for alert in open_alerts.values():  # of a domain or a source that is no longer in use
            session.delete(alert)


def _series(status: Status, configuration: Configuration) -> Iterator[_Watched]:
    for series in status.products:
        subject, name = f"{series.domain}.{series.algorithm}", f"{series.domain} {series.algorithm}"
        yield _Watched(
            subject,
            f"hydroest.product.{subject}",
            (LATE, RECOVERED),
            name,
            f"{name} is late" if series.late or series.total_late else None,
            # A new installation has the usual time for its first product.
            timedelta(0) if series.newest_time else configuration.domains[series.domain].late_after,
            series.model_dump(
                mode="json", include={"domain", "algorithm", "newest_time", "age_s", "total_late"}
            ),
        )


def _sources(status: Status) -> Iterator[_Watched]:
    for source in (each for each in status.sources if not each.is_off):
        # With a product's keys, so that a webhook that was written for those can read it.
        facts = {"domain": source.domain or "", "algorithm": "", "total_late": False}
        yield _Watched(
            f"source {source.source}",
            f"hydroest.source.imagery.{source.domain}"
            if source.domain
            else f"hydroest.source.{source.source}",
            (SOURCE_LATE, SOURCE_RECOVERED),
            source.title,
            source.problem,
            timedelta(0) if source.late else _SOURCE_PATIENCE,
            facts | source.model_dump(mode="json", include={"source", "newest_time", "age_s"}),
        )


def _announce(alert: Alert, watched: _Watched, status: Status, alerts: Alerts, report: Report) -> None:
    problems = status.problems[:20]
    payload = {"event": watched.events[0], "text": watched.trouble, **watched.facts, "problems": problems}
    if not alert.announced:
        _emit(watched, payload, report)
        alert.announced = True
    _deliver(alert, alerts, payload, "\n".join(["Problems:", *(f"- {each}" for each in problems)]), report)


def _recover(alert: Alert, watched: _Watched, alerts: Alerts, report: Report) -> bool:
    """Whether all have been told. The outage may have kept some from hearing of it at all."""
    text = f"{watched.name} is on time again"
    payload = {"event": watched.events[1], "text": text, **watched.facts, "late_since": iso(alert.since)}
    if not alert.recovered:
        _emit(watched, payload, report)
        _start_telling(alert, recovered=True)
    return _deliver(alert, alerts, payload, f"The trouble was first seen at {minute(alert.since)}.", report)


def _start_telling(alert: Alert, *, recovered: bool) -> None:
    alert.recovered, alert.delivered, alert.notified = recovered, False, []


def _emit(watched: _Watched, payload: dict[str, Any], report: Report) -> None:
    emit_event(payload["event"], {"prefect.resource.id": watched.resource}, payload=payload)
    report.notes.append(payload["text"])


def _deliver(alert: Alert, alerts: Alerts, payload: dict[str, Any], body: str, report: Report) -> bool:
    """Whether all have it now. An address that fails does not make the others hear it again."""
    causes = []
    if not alert.delivered:
        causes.append(post_to_webhook(alerts.webhook_url, payload) if alerts.webhook_url else None)
        alert.delivered = causes[-1] is None
    for number, url in enumerate(alerts.urls, 1):
        if address_key(url) not in alert.notified:
            causes.append(notify(url, number, payload["text"], body, is_recovery=alert.recovered))
            if causes[-1] is None:
                alert.notified = [*alert.notified, address_key(url)]
    report.add(Report(failed=list(filter(None, causes))))
    return not any(causes)
