"""The link from a product to its run in Prefect, for a visitor who can follow it."""

import ipaddress
from datetime import UTC, datetime
from urllib.parse import urlsplit

from django.conf import settings
from django.http import HttpRequest

from db.configuration_file import load_configuration
from db.errors import SetupError
from db.tables import Product

# Ours. Retention counts from when a run was due, which is a little before it published.
_DUE_BEFORE_PUBLISHING_S = 3600
_PROXY_HEADERS = ("Forwarded", "Via", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Real-IP")


def run_link(request: HttpRequest, product: Product) -> str | None:
    address = settings.PREFECT_UI_URL
    if not address or _is_this_machine(urlsplit(address).hostname):
        address = (address or settings.LOCAL_PREFECT_UI_URL) if _is_local_visitor(request) else ""
    if not address or not _run_is_kept(product):
        return None
    parts = urlsplit(address)
    # Without any login or token that the address holds.
    site = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"
    return f"{site}/runs/flow-run/{product.flow_run_id}"


def _is_local_visitor(request: HttpRequest) -> bool:
    """A proxy on this machine comes from loopback too, and need not say that it is one."""
    if (
        settings.PROXIES
        or settings.SECURE_SSL_REDIRECT
        or any(name in request.headers for name in _PROXY_HEADERS)
    ):
        return False
    asked_for = urlsplit(f"//{request.get_host()}").hostname
    return _is_this_machine(request.META.get("REMOTE_ADDR")) and _is_this_machine(asked_for)


def _is_this_machine(host: str | None) -> bool:
    try:
        address = ipaddress.ip_address(host or "")
    except ValueError:
        return f".{host}".rstrip(".").endswith(".localhost")
    address = getattr(address, "ipv4_mapped", None) or address
    return address.is_loopback or address.is_unspecified


def _run_is_kept(product: Product) -> bool:
    try:
        kept_s = load_configuration().retention.runs_days * 86400
    except SetupError:
        return False  # the lineage is worth showing all the same
    return (datetime.now(UTC) - product.published_at).total_seconds() + _DUE_BEFORE_PUBLISHING_S < kept_s
