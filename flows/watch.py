"""Say so, once, when a product is late, and again when it is back."""

from datetime import UTC, datetime
from typing import Any

import httpx
from prefect import flow
from prefect.events import emit_event
from prefect.states import State
from sqlalchemy import select
from sqlalchemy.orm import Session

from db.configuration import Alerts
from db.configuration_file import load_configuration
from db.connection import catalogue
from db.status import SeriesStatus, Status, read_status
from db.tables import Alert
from flows.liveness import FLOW_PREFIX
from flows.report import Report
from flows.runs import reported
from hecore.times import iso

LATE, RECOVERED = "hydroest.product.late", "hydroest.product.recovered"


@flow(name=f"{FLOW_PREFIX}watch", flow_run_name="watch", persist_result=False)
def watch_products() -> State:
    """Emit an event, and call the webhook, when a domain's newest product becomes late or recovers."""
    return reported("watch", _watch, any_failure=True)


def _watch(report: Report) -> None:
    configuration, now = load_configuration(), datetime.now(UTC)
    status = read_status(catalogue(), configuration, now)
    with Session(catalogue()) as session, session.begin():
        open_alerts = {alert.subject: alert for alert in session.scalars(select(Alert).with_for_update())}
        for series in status.products:
            subject = f"{series.domain}.{series.algorithm}"
            alert = open_alerts.pop(subject, None)
            if not (series.late or series.total_late):
                if alert is not None and (
                    not alert.announced or _recover(alert, series, configuration.alerts, report)
                ):
                    session.delete(alert)
                continue
            if alert is None:
                session.add(alert := Alert(subject=subject, since=now, announced=False, delivered=False))
            # A new installation has the usual time for its first product.
            if (
                series.newest_time is not None
                or now - alert.since > configuration.domains[series.domain].late_after
            ):
                _announce(alert, series, status, configuration.alerts, report)
        for alert in open_alerts.values():  # of a domain that is gone
            session.delete(alert)


def _announce(alert: Alert, series: SeriesStatus, status: Status, alerts: Alerts, report: Report) -> None:
    payload = _payload(LATE, series, f"{series.domain} {series.algorithm} is late") | {
        "problems": status.problems[:20]
    }
    if not alert.announced:
        _emit(alert, payload, report)
        alert.announced = True
    alert.delivered = alert.delivered or _deliver(alerts, payload, report)


def _recover(alert: Alert, series: SeriesStatus, alerts: Alerts, report: Report) -> bool:
    """Whether it has been told. The outage may have kept the webhook from hearing of it at all."""
    payload = _payload(RECOVERED, series, f"{series.domain} {series.algorithm} is on time again")
    payload["late_since"] = iso(alert.since)
    if not _deliver(alerts, payload, report):
        return False
    _emit(alert, payload, report)
    return True


def _payload(event: str, series: SeriesStatus, text: str) -> dict[str, Any]:
    facts = series.model_dump(
        mode="json", include={"domain", "algorithm", "newest_time", "age_s", "total_late"}
    )
    return {"event": event, "text": text, **facts}


def _emit(alert: Alert, payload: dict[str, Any], report: Report) -> None:
    emit_event(
        payload["event"], {"prefect.resource.id": f"hydroest.product.{alert.subject}"}, payload=payload
    )
    report.notes.append(payload["text"])


def _deliver(alerts: Alerts, payload: dict[str, Any], report: Report) -> bool:
    if alerts.webhook_url is None:
        return True
    try:
        answer = httpx.post(alerts.webhook_url.get_secret_value(), json=payload, timeout=10)
        cause = None if answer.is_success else f"it answered {answer.status_code}"
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        cause = type(error).__name__  # its message may hold the address, which is a secret
    if cause:
        report.failed.append(f"the webhook was not delivered ({cause}), and will be tried again")
    return cause is None
