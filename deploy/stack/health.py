"""Ask a child over HTTP whether it is ready."""

import httpx


def is_healthy(url: str) -> bool:
    try:
        # Plain HTTP on loopback needs no proxy, and loading the certificates would slow each poll.
        return httpx.get(url, timeout=5, trust_env=False, verify=False).status_code == httpx.codes.OK
    except httpx.TransportError:
        return False
