"""Limits on each client's requests, on their size, and on how many costly ones run at once."""

import ipaddress
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import lru_cache
from http import HTTPStatus
from threading import BoundedSemaphore

from django.conf import settings
from django.http import HttpRequest, HttpResponse
from limits import RateLimitItem
from limits.storage import MemoryStorage
from limits.strategies import FixedWindowRateLimiter

from portal.http.middleware import View
from portal.http.refusals import TooMany, refuse

# Costly requests. Running or waiting, each holds a thread, and the rest must be left for tiles.
RUNNING, WAITING = 2, 6
_LONGEST_WAIT_S, _RETRY_S = 30, 5
_admitted, _running = BoundedSemaphore(RUNNING + WAITING), BoundedSemaphore(RUNNING)
_holds_slot = ContextVar("holds_slot", default=False)


@contextmanager
def costly_slot(is_costly: bool = True) -> Iterator[None]:
    """Raises `TooMany` if the queue is full or slow. A request that holds a slot does not wait for another."""
    with ExitStack() as held:
        if is_costly and not _holds_slot.get():
            for places, wait_s in ((_admitted, 0), (_running, _LONGEST_WAIT_S)):
                if not places.acquire(timeout=wait_s):
                    raise TooMany("The portal is busy with other areas and downloads.", _RETRY_S)
                held.callback(places.release)
            held.callback(_holds_slot.reset, _holds_slot.set(True))
        yield


COSTLY_ROUTES = ("/api/area", "/api/cut", "/api/animation")
_LONGEST_QUERY_BYTES = 32_000
_FORWARDING_HEADERS = ("HTTP_X_FORWARDED_FOR", "HTTP_FORWARDED", "HTTP_X_REAL_IP")


class Throttle:
    """Middleware. It counts in this process's memory."""

    def __init__(self, get_response: View) -> None:
        self._respond = get_response
        self._limiter = FixedWindowRateLimiter(MemoryStorage())

    def __call__(self, request: HttpRequest) -> HttpResponse:
        is_costly = request.path.startswith(COSTLY_ROUTES)
        refusal = _too_large(request) or self._too_frequent(request, "requests", settings.RATE_LIMIT)
        if refusal is None and is_costly:
            refusal = self._too_frequent(request, "areas, cuts and animations", settings.COSTLY_RATE_LIMIT)
        try:
            with costly_slot(is_costly and refusal is None):
                return refusal or self._respond(request)
        except TooMany as busy:
            return busy.response(request)

    def _too_frequent(
        self, request: HttpRequest, what: str, limit: RateLimitItem | None
    ) -> HttpResponse | None:
        if limit is None or (client := client_of(request)) is None or self._limiter.hit(limit, what, client):
            return None
        wait_s = max(
            math.ceil(self._limiter.get_window_stats(limit, what, client).reset_time - time.time()), 1
        )
        return TooMany(f"Too many {what}: the limit is {limit}.", wait_s).response(request)


def client_of(request: HttpRequest) -> str | None:
    """Whose allowance a request uses. None for this machine's own, which has no limit."""
    peer = request.META.get("REMOTE_ADDR", "")
    forwarded = request.META.get("HTTP_X_FORWARDED_FOR", "").split(",")
    # Each proxy appends the address that it saw. What stands further left is the client's own word.
    if 0 < settings.PROXIES <= len(forwarded) and (address := _address(forwarded[-settings.PROXIES][:100])):
        return _network(address)
    if (address := _address(peer)) is None:
        return str(peer)
    is_own = address.is_loopback and not any(name in request.META for name in _FORWARDING_HEADERS)
    return None if is_own and not settings.LIMIT_LOOPBACK else _network(address)


@lru_cache(maxsize=1024)
def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    """Some proxies add the port."""
    text = text.strip()
    host = text.rpartition(":")[0] if text.count(":") == 1 or "]:" in text else text
    try:
        address = ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def _network(address: ipaddress.IPv4Address | ipaddress.IPv6Address) -> str:
    """One IPv6 subscriber has a whole /64."""
    return address.packed[:8].hex()


def _too_large(request: HttpRequest) -> HttpResponse | None:
    if len(request.META.get("QUERY_STRING", "")) > _LONGEST_QUERY_BYTES:
        reason = f"The query is longer than {_LONGEST_QUERY_BYTES:,} characters."
        return refuse(request, HTTPStatus.REQUEST_URI_TOO_LONG, reason)
    length, most_bytes = str(request.META.get("CONTENT_LENGTH") or 0), settings.DATA_UPLOAD_MAX_MEMORY_SIZE
    if not length.isdecimal():
        return refuse(request, HTTPStatus.BAD_REQUEST, "Content-Length: must be a whole number")
    if float(length) > most_bytes:
        return refuse(request, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"body: is over {most_bytes / 1e6:g} MB")
    return None
