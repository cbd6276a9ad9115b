"""What the catalogue holds, fit for the public: no folder of the server, and no secret in an address."""

import ipaddress
import re
from datetime import UTC, datetime
from typing import Any
from urllib.parse import unquote, urlsplit

from django.conf import settings
from django.http import HttpRequest

from db.errors import SetupError
from db.settings.configuration import load_configuration
from db.tables import Product

_SUFFIX = r"\.(?i:nc4?|tiff?|gz|bz2|zip|gri?b2?|idx|json|toml|csv|h5|hdf5?|dat|nat|parquet|npz|log|png)"
_ADDRESS = re.compile(r"(?P<scheme>[A-Za-z][\w+.-]*)://(?P<rest>.*)", re.DOTALL)
# A folder's name may hold spaces. So a path runs to its last slash before a colon, a file's name or another path.
_FOLDER = rf'(?:(?!: |{_SUFFIX}[\s,;)\'])[^/"\n])*[^/"\s,]/+'
_PRIVATE = re.compile(
    r"(?<![\w+.-])(?P<address>[A-Za-z][\w+.-]*://[^\s\"<>]*[^\s\"<>.,;:')])"
    rf"|(?<![\w/.~%)\]°-])(?:~\w*|\.\.?)?/+(?!\s)(?:{_FOLDER})+"
    rf"|(?<![\w/.-])(?:[\w.-]+/)+(?=[\w.-]+{_SUFFIX}\b)"
)


def public_name(uri: str) -> str:
    """An object in a bucket keeps its address. Any other file has only its name: its folders and host are private."""
    if not (address := _ADDRESS.fullmatch(uri)):
        return re.split(r"[/\\]", uri.rstrip("/"))[-1]
    # A password may hold any of the marks that end a host's name.
    rest = address["rest"] if address["scheme"] == "file" else re.sub(r"^[^/@]*:[^@]*@", "", address["rest"])
    host, _, path = re.split(r"[?#]", rest)[0].partition("/")
    if address["scheme"] == "s3":
        return f"s3://{host.rpartition('@')[2]}/{path}".rstrip("/")
    return unquote(path).rstrip("/").rpartition("/")[2].partition(";")[0]


def public_text(text: str) -> str:
    """With each path or address in it cut down to its file's name: `/srv/in/a.nc: is empty` gives `a.nc: is empty`."""
    return _PRIVATE.sub(_shortened, text) if "/" in text else text


def public_values(value: Any) -> Any:
    """The same for every text in what JSON can hold, the names in its objects included."""
    if isinstance(value, dict):
        return {public_values(name): public_values(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [public_values(each) for each in value]
    return public_text(value) if isinstance(value, str) else value


def _shortened(found: re.Match[str]) -> str:
    if not (address := found["address"]):
        return ""
    name = public_name(address)
    # The end of a webhook's address is its secret.
    is_file = address.startswith(("s3://", "file://")) or re.search(f"{_SUFFIX}$", name)
    return name if is_file else "[address]"


# Ours. Retention counts from when a run was due, which is a little before it published.
_DUE_BEFORE_PUBLISHING_S = 3600
_PROXY_HEADERS = ("Forwarded", "Via", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Real-IP")


def run_link(request: HttpRequest, product: Product) -> str | None:
    """To the product's run in Prefect, for a visitor who can follow it."""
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
