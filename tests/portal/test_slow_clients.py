"""The portal's own server, as a process on loopback, and clients that dawdle."""

import hashlib
import os
import socket
import time
from contextlib import ExitStack, contextmanager, suppress
from http.client import HTTPResponse, IncompleteRead

import httpx
import numpy as np
import psutil
import pytest

from db.store import product_store
from deploy.stack.child import Child, Supervisor
from deploy.stack.home import LOOPBACK, Home, free_port, http_url
from deploy.stack.launch import is_healthy, portal_command
from portal.server.gateway import LARGE_REPLY_BYTES, THREADS
from tests.portal.products import Publisher

# Noise does not compress, so its COG and its cuts are several megabytes.
NOISE = np.random.default_rng(0).uniform(0, 50, (900, 900))
MORE_THAN_THREADS = THREADS + 2
SCRIPT = "/static/ninja/swagger-ui-bundle.js"


class Portal:
    def __init__(self, port, held, child):
        self.port, self.held, self.log = port, held, child.log
        self.process = psutil.Process(child._process.pid)
        self.client = held.enter_context(httpx.Client(base_url=http_url(port), trust_env=False, timeout=60))

    def connect(self, first_words=""):
        connection = self.held.enter_context(socket.socket())
        # Or the kernel would take a whole file on the client's behalf.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 14)
        connection.settimeout(60)
        connection.connect((LOOPBACK, self.port))
        connection.sendall(first_words.encode())
        return connection

    def begin(self, path, header=""):
        """A reply of which only the head has been read."""
        connection = self.connect(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n{header}\r\n")
        reply = self.held.enter_context(HTTPResponse(connection))
        reply.begin()
        connection.close()  # the reply keeps it open
        return reply

    def begin_upload(self, length):
        head = "POST /stac/search HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
        return self.connect(f"{head}Content-Length: {length}\r\n\r\n{{")

    def assert_map_answers(self, product):
        assert self.client.get(f"/tiles/{product}/5/8/13.png").content.startswith(b"\x89PNG")
        for path in ("/healthz", "/", "/static/leaflet/leaflet.js"):
            assert self.client.get(path).status_code == 200


@contextmanager
def serving(folder, open_files=None, **settings):
    home, port = Home(folder / "server"), free_port()
    home.prepare()
    (folder / "tmp").mkdir(exist_ok=True)
    variables = {f"HYDROEST_{name.upper()}": str(value) for name, value in settings.items()}
    argv = portal_command(LOOPBACK, port)
    if open_files:
        argv = ["sh", "-c", f'ulimit -Sn {open_files} && exec "$@"', "sh", *argv]
    child = Child("portal", argv, home, {**os.environ, **variables, "TMPDIR": str(folder / "tmp")})
    # The portal is stopped first, with its slow clients still there.
    with ExitStack() as held, Supervisor() as supervisor:
        supervisor.start(child)
        child.wait_until(lambda: is_healthy(f"{http_url(port)}/healthz"))
        yield Portal(port, held, child)
    assert "Traceback" not in child.log.read_text()


def eventually(is_true):
    deadline = time.monotonic() + 60
    while not is_true():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_closed(connection):
    with suppress(ConnectionError):
        return connection.recv(1) == b""
    return True


def digest(contents):
    return hashlib.sha256(contents).hexdigest()


def test_stalled_clients_of_every_kind_leave_the_map_answering_and_can_resume(catalogue, publish, tmp_path):
    product = publish(NOISE, note="x" * 2 * LARGE_REPLY_BYTES)
    cog = f"/products/{product}/rain.tif"
    (left := tmp_path / "tmp" / "hydroest-export-killed").mkdir(parents=True)
    (left / "export").write_bytes(b"half a cut")
    kinds = [(cog, ""), (cog, "Range: bytes=1000-\r\n"), (SCRIPT, ""), (f"/api/products/{product}", "")]
    kinds += [("/api/cut?domain=gulf", "")]
    most = len(kinds) * MORE_THAN_THREADS
    with serving(tmp_path, open_files=100, max_downloads=most, max_connections=200) as portal:
        assert not left.exists()
        wholes = [
            portal.client.get(path, headers={"accept-encoding": "identity"}).content for path, _ in kinds
        ]
        wholes[1], at_rest = wholes[1][1000:], portal.process.num_fds()
        stalled = [[portal.begin(*kind) for _ in range(MORE_THAN_THREADS)] for kind in kinds]
        assert [{each.status for each in kind} for kind in stalled] == [{200}, {206}, {200}, {200}, {200}]
        uploads = [portal.begin_upload(2) for _ in range(MORE_THAN_THREADS)]
        for _ in range(MORE_THAN_THREADS):
            portal.connect("GET /healthz HT")

        portal.assert_map_answers(product)
        with catalogue.connect() as connection:
            busy = (
                "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND state != 'idle'"
            )
            assert connection.exec_driver_sql(f"{busy} AND backend_type = 'client backend'").scalar() == 1
        for path in (cog, "/api/cut?domain=gulf", "/api/animation?domain=gulf"):
            refused = portal.client.get(path)
            assert (refused.status_code, refused.headers["Retry-After"]) == (503, "30")
        assert portal.client.get(cog, headers={"range": "bytes=0-99"}).content == wholes[0][:100]
        uploads[0].sendall(b"}")
        assert uploads[0].recv(12) == b"HTTP/1.1 200"

        # More idle connections than it keeps: the oldest give way, and no download does.
        idle = [portal.connect() for _ in range(300)]
        portal.assert_map_answers(product)
        assert is_closed(idle[0]) and portal.process.num_fds() < 200 + most + 60
        for kind, whole in zip(stalled, wholes, strict=True):
            assert digest(kind[0].read()) == digest(whole)
            for reply in kind:
                reply.close()
        for connection in idle:
            connection.close()
        eventually(lambda: portal.process.num_fds() < at_rest + 10)
        assert portal.client.get(cog).content == wholes[0]
        assert not list((tmp_path / "tmp").iterdir())


def test_from_a_bucket_a_stopped_client_is_dropped_and_a_slow_one_gets_all(
    catalogue, s3_bucket, tmp_path, monkeypatch
):
    monkeypatch.setenv("HYDROEST_STORE_URL", f"s3://{s3_bucket}/products")
    product = Publisher(catalogue, product_store(), tmp_path)(NOISE)
    cog, whole = f"/products/{product}/rain.tif", (tmp_path / "rain.tif").read_bytes()
    # The bucket's client gives up on a request sooner than the slow reader finishes.
    monkeypatch.setenv("AWS_TIMEOUT", "3s")
    with serving(tmp_path, stall_seconds=2, max_connections=32) as portal:
        stopped = [portal.begin(cog) for _ in range(MORE_THAN_THREADS - 1)]
        senders = [portal.begin_upload(10**6), portal.begin_upload(10**6), portal.connect("GET /he")]
        portal.assert_map_answers(product)
        slow, got = portal.begin(cog), b""
        for _ in range(40):
            got += slow.read(1 << 15)
            time.sleep(0.1)
        assert digest(got + slow.read()) == digest(whole)

        assert all(map(is_closed, senders))
        with pytest.raises(IncompleteRead) as short:
            stopped[0].read()
        part = short.value.partial
        rest = portal.client.get(cog, headers={"range": f"bytes={len(part)}-"})
        assert digest(part + rest.content) == digest(whole)

        assert portal.begin(cog).status == 200

        # What another server would see to.
        assert portal.client.post("/stac/search", content=iter([b"{", b"}"])).status_code == 200
        assert portal.client.post("/stac/search", content=b" " * 10**6 + b"{}").status_code == 200
        assert portal.begin_upload(30_000_000).recv(12) == b"HTTP/1.1 413"
        assert portal.client.get("/api/products?domain=" + "a" * 40_000).status_code == 414
        assert portal.client.head(cog).headers["Content-Length"] == str(len(whole))
        assert is_closed(portal.connect("GET /healthz HTTP/1.1\r\n" + "A: b\r\n" * 300 + "\r\n"))
