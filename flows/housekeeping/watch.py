"""Say so, once, when a product is late or a source has stopped, and again when it is back."""

import hashlib
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any, NamedTuple

import httpx
from prefect import flow
from prefect.events import emit_event
from prefect.states import State
from pydantic import SecretStr
from sqlalchemy import select
from sqlalchemy.orm import Session

from db.connection import catalogue
from db.settings.configuration import Alerts
from db.status import Status, read_status
from db.status.series import minute
from db.tables import Alert
from flows.runtime.report import Report
from flows.runtime.runs import FLOW_PREFIX, reported
from flows.sources.settings import Configuration, load_configuration
from hecore.times import iso

if TYPE_CHECKING:
    from apprise import NotifyBase


# Send an alert to the operator's webhook and, through Apprise, to email and chat.
#
# An address holds a password or a token, so no message repeats one.

# Ours. Discord refuses a message of over 2,000 characters, its title included.
_LONGEST_BODY = 1500


def address_problems(alerts: Alerts) -> list[str]:
    """One for each of `alerts.urls` that Apprise does not understand. Nothing is sent."""
    return [_not_understood(number) for number, url in enumerate(alerts.urls, 1) if _service(url) is None]


def address_key(url: SecretStr) -> str:
    """What the catalogue knows an address by."""
    return hashlib.sha256(url.get_secret_value().encode()).hexdigest()[:8]


def post_to_webhook(url: SecretStr, payload: dict[str, Any]) -> str | None:
    """Why it failed, if it did."""
    try:
        answer = httpx.post(url.get_secret_value(), json=payload, timeout=10)
        cause = None if answer.is_success else f"it answered {answer.status_code}"
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        cause = type(error).__name__  # its message may hold the address
    return cause and f"the webhook was not delivered ({cause}), and will be tried again"


def notify(url: SecretStr, number: int, title: str, body: str, *, is_recovery: bool) -> str | None:
    """Why it failed, if it did. `number` is the address's place in `alerts.urls`."""
    from apprise import Apprise, NotifyFormat, NotifyType

    if (service := _service(url)) is None:
        return _not_understood(number)
    if len(body) > (longest := min(service.body_maxlen, _LONGEST_BODY)):
        body = body[: longest - 1] + "…"
    kind = NotifyType.SUCCESS if is_recovery else NotifyType.FAILURE
    # As text, so that Apprise escapes it for a service that takes HTML or Markdown.
    if Apprise([service]).notify(body, title, kind, body_format=NotifyFormat.TEXT):
        return None
    return f"address {number} of alerts.urls ({service.service_name}) did not take the alert, and will be tried again"


def _service(url: SecretStr) -> "NotifyBase | None":
    from apprise import Apprise, AppriseAsset  # it takes seconds to find its plugins

    asset = AppriseAsset(
        app_id="hydroest", app_desc="Satellite rainfall", image_url_mask="", image_url_logo=""
    )
    return Apprise.instantiate(url.get_secret_value().strip(), asset=asset)


def _not_understood(number: int) -> str:
    return f"address {number} of alerts.urls is not one that Apprise knows, such as mailtos://… or tgram://…"


LATE, RECOVERED = "hydroest.product.late", "hydroest.product.recovered"
SOURCE_LATE, SOURCE_RECOVERED = "hydroest.source.late", "hydroest.source.recovered"
# Ours. A source that fails for less than this, and is not late, wakes nobody.
_SOURCE_PATIENCE = timedelta(minutes=30)


class _Watched(NamedTuple):
    """A series or a source. Its `trouble`, if it has any, is announced once it has lasted for `patience`.

    `subject` may end in ` | ` and the feeds that are late. When those change, it is announced again.
    """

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
        stored = session.scalars(select(Alert).with_for_update())
        open_alerts = {alert.subject.partition(" | ")[0]: alert for alert in stored}
        for watched in (*_sources(status), *_series(status, configuration)):
            alert = open_alerts.pop(watched.subject.partition(" | ")[0], None)
            if watched.trouble is None:
                if alert and (not alert.announced or _recover(alert, watched, configuration.alerts, report)):
                    session.delete(alert)
                continue
            if alert is None:
                session.add(alert := Alert(recovered=True))
            if alert.recovered or alert.subject != watched.subject:
                alert.since = now if alert.recovered else alert.since
                alert.subject, alert.announced = watched.subject, False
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
            " | ".join([f"source {source.source}", *source.late_feeds]),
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
