"""NOAA's buckets on moto's server, behind a loopback front that logs requests and can misbehave.

Outside pytest: `with NoaaBuckets(moto_endpoint) as noaa: ...`.
"""

import gzip
import re
import threading
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit
from uuid import uuid4

import httpx
import pytest

from flows.sources.settings import SourceSettings

GFS_BUCKET = "noaa-gfs-bdp-pds"
MRMS_BUCKET = "noaa-mrms-pds"
BLEND_BUCKET = "noaa-enterprise-rainrate-pds"
MIRS_BUCKETS = ("noaa-nesdis-n20-pds", "noaa-nesdis-n21-pds")
BUCKETS = (
    *(f"noaa-goes{number}" for number in (16, 17, 18, 19)),
    GFS_BUCKET,
    MRMS_BUCKET,
    BLEND_BUCKET,
    *MIRS_BUCKETS,
)
GFS_KEYS = {
    "v15": "gfs.{day}/{hour}/gfs.t{hour}z.pgrb2.0p25.f{step}",
    "v16": "gfs.{day}/{hour}/atmos/gfs.t{hour}z.pgrb2.0p25.f{step}",
    "v17": "gfs.{day}/{hour}/products/atmos/grib2/0p25/gfs.t{hour}z.pres_a.0p25.f{step}.grib2",
}
FAULTS = (
    *("403", "500", "503"),
    "stall",  # half of the body, then silence
    "silence",  # no answer at all
    "cut",  # half of the body, then the connection closes
    "short",  # half of the body, with a Content-Length to match
    "ignore-range",
)
_PUBLIC = {"x-amz-acl": "public-read"}
_PASSED_ON = ("content-type", "content-range", "etag", "last-modified")


class Request(NamedTuple):
    """`target` is /bucket/key, or /bucket?list-type=2&prefix=... with its escapes undone."""

    target: str
    range: str | None
    fault: str | None
    signed: bool

    @property
    def is_listing(self):
        return "list-type=" in self.target


@dataclass
class _Fault:
    kind: str
    matching: str
    times: int | None
    on: str | None

    def applies(self, request):
        kinds = {"listing" if request.is_listing else "key", "range" if request.range else None, None}
        return self.times != 0 and self.matching in request.target and self.on in kinds


class NoaaBuckets:
    def __init__(self, s3_endpoint):
        assert urlsplit(s3_endpoint).hostname == "127.0.0.1"
        self.requests: list[Request] = []
        self.keys_per_page = 1000  # as in S3
        self._moto = httpx.Client(base_url=s3_endpoint, trust_env=False, timeout=120)
        # moto's buckets outlive a test, so each set has its own, which the front knows by NOAA's names.
        self._suffix = uuid4().hex[:12]
        self._faults, self._lock, self._healed = [], threading.Lock(), threading.Event()
        self._recorded, self._sizes, self._made = {}, {}, set()
        self._front = _Server(("127.0.0.1", 0), _Front)
        self._front.buckets = self
        self.endpoint = f"http://127.0.0.1:{self._front.server_port}"

    def __enter__(self):
        self._no_key, self._empty_listing = _answers_of_an_empty_bucket(str(self._moto.base_url))
        threading.Thread(target=self._front.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.heal()
        self._front.shutdown()
        self._front.server_close()
        # moto holds every file until it is deleted. Small ones are not worth a request each.
        for uri in [uri for uri, size in self._sizes.items() if size > 100_000]:
            self.remove(uri)
        self._moto.close()

    def settings(self, **changes):
        """Settings that name these buckets, and do not wait between attempts."""
        return SourceSettings(**{"endpoint": self.endpoint, "first_backoff_s": 0, **changes})

    def put(self, uri, content):
        if (bucket := urlsplit(uri).netloc) not in self._made:
            self._moto.put(self._behind(bucket), headers=_PUBLIC).raise_for_status()
            self._made.add(bucket)
        headers = {**_PUBLIC, "content-type": "application/octet-stream"}
        self._moto.put(self._behind(uri), content=content, headers=headers).raise_for_status()
        self._sizes[uri] = len(content)
        return uri

    def put_scan(self, path, content=None):
        """File an ABI file by its name, or `content` under that name. Returns the URI."""
        name = Path(path).name
        parts = re.search(r"(ABI-L1b-Rad[FCM]).*_G(\d\d)_s(\d{4})(\d{3})(\d\d)", name)
        product, satellite, *folders = parts.groups()
        uri = f"s3://noaa-goes{satellite}/{product}/{'/'.join(folders)}/{name}"
        return self.put(uri, Path(path).read_bytes() if content is None else content)

    def put_gfs(self, path, layout="v16"):
        """File a GRIB2 file by its contents, and then its index, at the returned URI + ".idx"."""
        from hecore.formats.grib import INSTANT, list_fields

        first = next(field for field in list_fields(Path(path)) if field.template == INSTANT)
        cycle, step = first.reference_time, first.lead // timedelta(hours=1)
        key = GFS_KEYS[layout].format(day=f"{cycle:%Y%m%d}", hour=f"{cycle:%H}", step=f"{step:03}")
        uri = self.put(f"s3://{GFS_BUCKET}/{key}", Path(path).read_bytes())
        self.put(f"{uri}.idx", index_of(path).encode())
        return uri

    def put_mrms(self, path, region="CONUS", content=None):
        """File an MRMS file by its name, gzipped and prefixed as NOAA's are, or `content` as it is."""
        stem, product, day = re.search(r"(?:MRMS_)?((\w+_00\.00)_(\d{8})-\d{6})", Path(path).name).groups()
        if content is None:
            content = Path(path).read_bytes()
            if not content.startswith(b"\x1f\x8b"):
                content = gzip.compress(content, compresslevel=1, mtime=0)
        return self.put(f"s3://{MRMS_BUCKET}/{region}/{product}/{day}/MRMS_{stem}.grib2.gz", content)

    def put_peer(self, path, content=None):
        """File an RRQPE file or an enterprise blend by its name, or `content` under that name."""
        name = Path(path).name
        if blend := re.search(r"_blend_s(\d{4})(\d\d)(\d\d)(\d\d)", name):
            uri = f"s3://{BLEND_BUCKET}/BLEND/RainRate-Blend-INST/{'/'.join(blend.groups())}/{name}"
        else:
            satellite, *folders = re.search(r"RRQPEF.*_G(\d\d)_s(\d{4})(\d{3})(\d\d)", name).groups()
            # A receiving station's file starts with CG_, and the bucket's with OR_.
            uri = f"s3://noaa-goes{satellite}/ABI-L2-RRQPEF/{'/'.join(folders)}/OR_{name.partition('_')[2]}"
        return self.put(uri, Path(path).read_bytes() if content is None else content)

    def put_mirs(self, path, content=None):
        """File a MiRS granule or aggregate of NOAA-20 or NOAA-21 by its name, or `content` under that name."""
        name = Path(path).name
        satellite, *day = re.search(r"_(n2[01])_s(\d{4})(\d\d)(\d\d)", name).groups()
        product = "NPR_MIRS_IMG_33min" if "_33min_" in name else "NPR_MIRS_IMG"
        uri = f"s3://noaa-nesdis-{satellite}-pds/{product}/{'/'.join(day)}/{name}"
        return self.put(uri, Path(path).read_bytes() if content is None else content)

    def remove(self, uri):
        # moto lets only a request that names some account delete.
        headers = {"authorization": "AWS test:test"}
        self._moto.delete(self._behind(uri), headers=headers).raise_for_status()
        self._sizes.pop(uri, None)

    def replay(self, folder_uri, listing):
        """Answer a folder's listing with recorded XML."""
        bucket, _, prefix = folder_uri.removeprefix("s3://").partition("/")
        self._recorded[f"/{bucket}?list-type=2&prefix={prefix}"] = listing

    def fail(self, kind, matching="", *, times=None, on=None):
        """Spoil requests whose target holds `matching`: the next `times`, or all until `heal`.

        `on` narrows them to "listing", "key" or "range" requests.
        """
        assert str(kind) in FAULTS and on in (None, "listing", "key", "range")
        with self._lock:
            self._faults.append(_Fault(str(kind), matching.removeprefix("s3:/"), times, on))

    def heal(self):
        """End every fault, and drop the connections that are stalled."""
        with self._lock:
            self._faults.clear()
            self._healed.set()
            self._healed = threading.Event()

    def _behind(self, target):
        return re.sub(r"^(?:s3://|/)?([^/?]+)", rf"/\1-{self._suffix}", target)

    def _answer(self, path, headers):
        """Most requests are for what is not there. moto takes long to say so, so its first such answer is repeated."""
        address = urlsplit(path)
        uri, query = f"s3:/{unquote(address.path)}", dict(parse_qsl(address.query))
        if urlsplit(uri).netloc in BUCKETS:
            if "list-type" in query:
                prefix = f"{uri.rstrip('/')}/{query.get('prefix', '')}"
                if not any(each.startswith(prefix) for each in list(self._sizes)):
                    return self._empty_listing
                path += "" if "max-keys" in query else f"&max-keys={self.keys_per_page}"
            elif uri not in self._sizes:
                return self._no_key
        return self._moto.get(self._behind(path), headers=headers)

    def _admit(self, request):
        with self._lock:
            fault = next((fault for fault in self._faults if fault.applies(request)), None)
            if fault and fault.times is not None:
                fault.times -= 1
            self.requests.append(request._replace(fault=fault and fault.kind))
            return fault and fault.kind, self._healed


@cache
def _answers_of_an_empty_bucket(s3_endpoint):
    """To a request for a key, and to one for a listing."""
    with httpx.Client(base_url=s3_endpoint, trust_env=False, timeout=120) as moto:
        moto.put(bucket := f"/empty-{uuid4().hex}", headers=_PUBLIC).raise_for_status()
        return moto.get(f"{bucket}/key"), moto.get(f"{bucket}?list-type=2").raise_for_status()


class _Server(ThreadingHTTPServer):
    request_queue_size = 64


class _Front(BaseHTTPRequestHandler):
    def do_GET(self):
        noaa, wanted = self.server.buckets, self.headers["Range"]
        fault, healed = noaa._admit(
            Request(unquote(self.path), wanted, None, "Authorization" in self.headers)
        )
        if fault == "silence":
            healed.wait()
            return
        if fault and fault.isdigit():
            answer = httpx.Response(int(fault), text="<Error><Code>Injected</Code></Error>")
        elif recorded := noaa._recorded.get(unquote(self.path)):
            answer = httpx.Response(200, content=recorded)
        else:
            headers = {"Range": wanted} if wanted and fault != "ignore-range" else {}
            answer = noaa._answer(self.path, headers)
        body = answer.content
        sent = body[: len(body) // 2] if fault in ("stall", "cut", "short") else body
        with suppress(ConnectionError):
            self.send_response(answer.status_code)
            for name in _PASSED_ON:
                if name in answer.headers:
                    self.send_header(name, answer.headers[name])
            self.send_header("Content-Length", str(len(sent if fault == "short" else body)))
            self.send_header("Connection", "close")
            self.end_headers()
            self.wfile.write(sent)
        if fault == "stall":
            healed.wait()

    def log_message(self, *_):
        pass


def index_of(path):
    """A GRIB2 file's inventory in wgrib2's form. What we have no name for goes by its codes."""
    from hecore.formats.gfs import quantity_of
    from hecore.formats.grib import INSTANT, list_fields

    fields, lines, number = list_fields(Path(path)), [], 0
    shared = {field.offset for field in fields if field.band > 1}
    for field in fields:
        number += field.band == 1
        label = f"{number}.{field.band}" if field.offset in shared else number
        name, level = quantity_of(field) or (
            "var{}_{}_{}".format(*field.parameter),
            f"level {field.level_type}",
        )
        hours = (field.lead or timedelta(0)) // timedelta(hours=1)
        step = f"{hours} hour fcst" if hours else "anl"
        if field.template != INSTANT:
            step = f"{hours}-{hours + 6} hour ave fcst"
        lines.append(f"{label}:{field.offset}:d={field.reference_time:%Y%m%d%H}:{name}:{level}:{step}:\n")
    return "".join(lines)


@pytest.fixture
def noaa(s3_endpoint):
    """Empty buckets. Give `noaa.endpoint` to the settings, or to HYDROEST_SOURCE_ENDPOINT."""
    with NoaaBuckets(s3_endpoint) as buckets:
        yield buckets
