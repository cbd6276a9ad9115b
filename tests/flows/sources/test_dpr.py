"""The real earthaccess against a simulated catalogue and file server on loopback."""

import json
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import pytest

from flows.sources.bucket import SourceError
from flows.sources.dpr import DprArchive, login_problem
from flows.sources.settings import SourceSettings

DAY = datetime(2014, 3, 8, tzinfo=UTC), datetime(2014, 3, 9, tzinfo=UTC)
V7 = "2A.GPM.DPR.V9-20211125.20140308-S220950-E234217.000144.V07A.HDF5"
V8 = "2A.GPM.DPR.V10-20260310.20140308-S220950-E234217.000144.V08A.nc"
EARLIER = "2A.GPM.DPR.V9-20211125.20140308-S203717-E220949.000143.V07A.HDF5"
BODY = bytes(range(256)) * 5000
SECRET = "not-a-real-secret"
NETRC = f"machine urs.earthdata.nasa.gov login me password {SECRET}"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        query = parse_qs(url.query)
        server.requests.append((query, self.headers["Authorization"]))
        fault = server.faults.pop(0) if server.faults else ""
        if server.refuses_downloads and url.path.startswith("/data/"):
            fault = "401"
        if fault == "silence":
            server.closing.wait()
            return
        body = BODY
        if url.path == "/search/granules.umm_json":
            assert query["short_name"] == ["GPM_2ADPR"]
            names = [name for name in server.names if f".V{query['version'][0]}" in name]
            body = json.dumps({"items": [{"meta": {}, "umm": self.record(name)} for name in names]}).encode()
        body = {"short": body[:1000], "long": body * 2, "page": b"<html>"}.get(fault, body)
        with suppress(ConnectionError):
            self.send_response(int(fault) if fault.isdigit() else 302 if "//" in fault else 200)
            self.send_header("Location", fault)
            self.send_header("Content-Type", "text/html" if fault == "page" else "application/octet-stream")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[:-1] if fault == "cut" else body)

    def record(self, name):
        day, start, end = name.split(".")[4].split("-")
        period = {"BeginningDateTime": f"{day}T{start[1:]}Z", "EndingDateTime": f"{day}T{end[1:]}Z"}
        return {
            "TemporalExtent": {"RangeDateTime": period},
            "DataGranule": {"ArchiveAndDistributionInformation": [{"Size": 1.220703125, "SizeUnit": "MB"}]},
            "RelatedUrls": [
                {"Type": "USE SERVICE API", "URL": f"{self.server.url}/opendap/{name}"},
                {"Type": "GET DATA", "URL": f"{self.server.url}/data/{name}"},
            ],
        }

    def log_message(self, *_):
        pass


@contextmanager
def serving():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.closing = f"http://127.0.0.1:{server.server_port}", threading.Event()
        server.names, server.faults, server.requests = [V7], [], []
        server.refuses_downloads = False
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()


@pytest.fixture(autouse=True)
def netrc(monkeypatch, tmp_path):
    """The user's own login and proxy are out of reach."""
    for name in ("EARTHDATA_TOKEN", "EARTHDATA_USERNAME", "EARTHDATA_PASSWORD"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    return tmp_path / "netrc"


@pytest.fixture
def nasa(monkeypatch):
    import earthaccess

    with serving() as server:
        addresses = dict.fromkeys(("cmr_base_url", "status_url", "status_api_url"), f"{server.url}/search/")
        system = replace(earthaccess.PROD, edl_hostname=urlsplit(server.url).netloc, **addresses)
        monkeypatch.setattr(earthaccess, "PROD", system)
        monkeypatch.setenv("EARTHDATA_TOKEN", SECRET)
        yield server


def archive(cache, **changes):
    return DprArchive(SourceSettings(first_backoff_s=0, **changes), cache)


def test_an_orbit_in_two_versions_is_listed_once_in_the_newer(nasa, cache):
    nasa.names = [V7, V8, EARLIER]
    earlier, later = archive(cache).list_files(*DAY, None)
    assert (earlier.uri, later.uri) == (f"{nasa.url}/data/{EARLIER}", f"{nasa.url}/data/{V8}")
    assert (later.start, later.size_bytes) == (datetime(2014, 3, 8, 22, 9, 50, tzinfo=UTC), 1_280_000)
    assert nasa.requests[0][0]["temporal[]"] == ["2014-03-08T00:00:00Z,2014-03-09T00:00:00Z"]


@pytest.mark.parametrize(
    ("box", "asked"),
    [
        ((170, -10, 190, 10), [170, -10, -170, 10]),
        ((-218, -81, -56, 81), [142, -81, -56, 81]),
        ((100, 0, 180, 10), [100, 0, 180, 10]),
        ((0, -60, 360, 60), [-180, -60, 180, 60]),
    ],
)
def test_the_catalogue_is_asked_in_longitudes_within_180(nasa, cache, box, asked):
    archive(cache).list_files(*DAY, box)
    assert [float(edge) for edge in nasa.requests[0][0]["bounding_box"][0].split(",")] == asked


def test_granules_that_are_not_understood_are_never_taken_for_no_overpass(nasa, cache, caplog):
    nasa.names = [f"{EARLIER}.zip"]
    with pytest.raises(SourceError, match="1 of version 07's granules"):
        archive(cache).list_files(*DAY, None)
    nasa.names.append(V7)
    assert len(archive(cache).list_files(*DAY, None)) == 1
    assert "Passing over" in caplog.text


def test_a_granule_comes_whole_after_passing_faults_and_only_once(nasa, cache):
    dpr = archive(cache)
    nasa.faults = ["503", "page"]
    (file,) = dpr.list_files(*DAY, None)
    nasa.faults = ["cut", "503"]
    assert dpr.fetch(file).path.read_bytes() == BODY
    assert dpr.fetch(file).uri == file.uri
    assert [login for _, login in nasa.requests] == [None] * 4 + [f"Bearer {SECRET}"] * 3


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("cut", "cut short"),
        ("short", "1,000 bytes came of 1,280,000"),
        ("long", "more came"),
        ("page", "a web page"),
        ("401", "401: check the Earthdata login"),
        ("404", "answered 404$"),
        ("silence", "stalled"),
    ],
)
def test_a_failed_download_says_why_and_leaves_nothing(nasa, cache, fault, cause):
    (file,) = archive(cache).list_files(*DAY, None)
    nasa.faults = [fault]
    with pytest.raises(SourceError, match=cause):
        archive(cache, attempts=1, timeout_s=0.2 if fault == "silence" else 30).fetch(file)
    assert list(cache.folder.iterdir()) == []


@pytest.mark.parametrize("status", [200, 401])
def test_a_password_is_traded_for_a_token_and_never_shown(nasa, cache, monkeypatch, caplog, status):
    import earthaccess
    import requests

    # earthaccess insists on HTTPS for this one request.
    answer = requests.Response()
    answer.status_code, answer._content = status, b'{"access_token": "issued", "expiration_date": "soon"}'
    monkeypatch.setattr(earthaccess.Auth, "_find_or_create_token", lambda _: answer)
    for name, value in {"TOKEN": "", "USERNAME": "me", "PASSWORD": SECRET}.items():
        monkeypatch.setenv(f"EARTHDATA_{name}", value)
    caplog.set_level("DEBUG")
    (file,) = archive(cache).list_files(*DAY, None)
    if status == 200:
        archive(cache).fetch(file)
        assert nasa.requests[-1][1] == "Bearer issued"
    else:
        with pytest.raises(SourceError, match=r"did not accept the login$"):
            archive(cache).fetch(file)
    assert SECRET not in caplog.text


def test_with_the_buckets_on_a_mirror_dpr_is_off_despite_a_login(nasa, cache):
    (file,) = archive(cache).list_files(*DAY, None)
    nasa.requests.clear()
    dpr = archive(cache, endpoint=nasa.url)
    for call in (lambda: dpr.list_files(*DAY, None), lambda: dpr.fetch(file)):
        with pytest.raises(SourceError, match="names a mirror"):
            call()
    assert "names a mirror" in login_problem()
    assert nasa.requests == []


def test_a_mirror_of_dpr_gets_no_login_and_cannot_send_us_elsewhere(nasa, cache, netrc):
    netrc.write_text(f"default login me password {SECRET}")
    with serving() as mirror:
        dpr = archive(cache, endpoint=mirror.url, dpr_endpoint=mirror.url)
        (file,) = dpr.list_files(*DAY, None)
        mirror.faults = [f"{nasa.url}/data/{V7}"]
        with pytest.raises(SourceError, match="not followed"):
            dpr.fetch(file)
        assert dpr.fetch(file).path.read_bytes() == BODY
    assert {login for _, login in mirror.requests} == {None}
    assert nasa.requests == []


@pytest.mark.parametrize(
    ("variables", "text", "problem"),
    [
        ([], None, "set EARTHDATA_TOKEN"),
        (["USERNAME"], None, "set EARTHDATA_TOKEN"),
        (["TOKEN"], None, None),
        (["USERNAME", "PASSWORD"], None, None),
        ([], NETRC, None),
        ([], f"default login me password {SECRET}", "add urs.earthdata.nasa.gov"),
        ([], f"{NETRC} {SECRET}", "not a valid netrc file"),
    ],
)
def test_a_login_is_found_or_its_lack_explained_without_a_secret(
    monkeypatch, netrc, variables, text, problem
):
    for name in variables:
        monkeypatch.setenv(f"EARTHDATA_{name}", SECRET)
    if text:
        netrc.write_text(text)
    said = login_problem(SourceSettings())
    assert said is None if problem is None else problem in said and SECRET not in said


def test_asking_about_the_login_does_not_import_earthaccess():
    code = "import sys, flows.sources.dpr as dpr; dpr.login_problem(); sys.exit('earthaccess' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
