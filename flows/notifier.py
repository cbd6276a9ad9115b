"""Send an alert to the operator's webhook and, through Apprise, to email and chat.

An address holds a password or a token, so no message repeats one.
"""

import hashlib
from typing import TYPE_CHECKING, Any

import httpx
from pydantic import SecretStr

from db.configuration import Alerts

if TYPE_CHECKING:
    from apprise import NotifyBase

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
