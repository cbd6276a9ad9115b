"""From ASGI to the portal's WSGI application, with no thread waiting for a client.

A request gets a thread once all of it has come, and a large reply borrows one to read each block.
The libraries' adapters keep a thread until the client has the last byte, and Django's own ASGI handler
reads a streamed file whole into memory.
"""

import asyncio
import json
import logging
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from http import HTTPStatus
from io import BytesIO
from itertools import chain
from typing import IO, Any
from urllib.parse import unquote_to_bytes

from django.conf import settings
from django.http import FileResponse, HttpResponse
from obstore.exceptions import BaseError as StoreError

from portal.server.connections import Connection

# One for each connection of the catalogue's pool. Costly requests may hold eight.
THREADS = 14
# These limits are ours. A reply up to the first is never refused, and the map needs none larger.
LARGE_REPLY_BYTES, LARGE_BODY_BYTES = 1 << 20, 1 << 16
MOST_DOWNLOAD_DISK_BYTES, MOST_UPLOAD_DISK_BYTES = 2_000_000_000, 500_000_000
_READER_THREADS = 4
_SLICE_BYTES = 1 << 17
_RETRY_S = 30
_EXPORT_ROUTES = ("/api/cut", "/api/animation")

Message = dict[str, Any]
Application = Callable[[dict[str, Any], Callable[..., Any]], Iterable[bytes]]

log = logging.getLogger(__name__)


class NoRoom(Exception):
    """The reason is shown to the visitor."""


class Places:
    """For large downloads, or for large uploads. Only the event loop uses it."""

    def __init__(self, what: str, most: int, most_disk_bytes: int) -> None:
        self._what, self._free, self._free_disk_bytes = what, most, most_disk_bytes

    def require_room(self, disk_bytes: int) -> None:
        if self._free <= 0 or disk_bytes > self._free_disk_bytes:
            raise NoRoom(f"The portal is busy with other {self._what}.")

    @contextmanager
    def taken(self, connection: Connection, disk_bytes: int) -> Iterator[None]:
        self.require_room(disk_bytes)
        self._free, self._free_disk_bytes = self._free - 1, self._free_disk_bytes - disk_bytes
        connection.has_place = True
        try:
            yield
        finally:
            connection.has_place = False
            self._free, self._free_disk_bytes = self._free + 1, self._free_disk_bytes + disk_bytes


@dataclass
class Reply:
    """Either `body` is all of it, or `blocks` gives it and `held` must be closed."""

    status: int
    headers: list[tuple[bytes, bytes]]
    body: bytes = b""
    blocks: Iterator[bytes] | None = None
    disk_bytes: int = 0
    held: ExitStack = field(default_factory=ExitStack)


class Gateway:
    """The ASGI application. It runs only on `Connection`s."""

    def __init__(self, application: Application, *, most_downloads: int, most_uploads: int) -> None:
        self._application = application
        self._downloads = Places("downloads", most_downloads, MOST_DOWNLOAD_DISK_BYTES)
        self._uploads = Places("uploads", most_uploads, MOST_UPLOAD_DISK_BYTES)
        self._threads = ThreadPoolExecutor(THREADS, "request")
        # Apart, so that many fast downloads from a slow bucket leave the map its threads.
        self._readers = ThreadPoolExecutor(_READER_THREADS, "download")

    async def __call__(self, scope: Message, receive: Callable, send: Callable) -> None:
        connection: Connection = scope["state"]["connection"]
        send = partial(connection.send_through, send)
        await connection.caught_up()
        try:
            if scope["path"] in _EXPORT_ROUTES:
                self._downloads.require_room(1)  # before the work of making it
            reply = await self._handle(scope, receive, connection)
            if reply is None:
                return
            if reply.blocks is None:
                await _send_whole(reply, send)
            else:
                await self._send_blocks(reply, reply.blocks, send, connection)
        except NoRoom as reason:
            await _send_whole(_busy(str(reason)), send)
        except asyncio.CancelledError:
            # The portal is stopping. Uvicorn would log a traceback for each paused download.
            connection.drop()

    async def _handle(self, scope: Message, receive: Callable, connection: Connection) -> Reply | None:
        """None if the client has gone."""
        environ = _environ(scope)
        with ExitStack() as held:
            if not await self._read_body(environ, receive, connection, held):
                return None
            return await connection.served_by(self._threads, partial(self._reply, environ, connection))

    async def _read_body(
        self, environ: dict[str, Any], receive: Callable, connection: Connection, held: ExitStack
    ) -> bool:
        """Into `environ`. One that is too large is left unread, and the application refuses it by its length."""
        most_bytes, is_chunked = settings.DATA_UPLOAD_MAX_MEMORY_SIZE, "HTTP_TRANSFER_ENCODING" in environ
        expected_bytes = most_bytes if is_chunked else int(environ.get("CONTENT_LENGTH", 0))
        if not 0 < expected_bytes <= most_bytes:
            return True
        body: IO[bytes] = environ["wsgi.input"]
        try:
            if expected_bytes > LARGE_BODY_BYTES:
                held.enter_context(self._uploads.taken(connection, expected_bytes))
                body = held.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            message: Message = {"more_body": True}
            while message.get("more_body") and body.tell() <= most_bytes:
                message = await receive()
                body.write(message.get("body", b""))
            environ |= {"wsgi.input": body, "CONTENT_LENGTH": str(body.tell())}
            body.seek(0)
        except OSError as error:
            raise _no_disk(error) from error
        return not connection.is_gone

    def _reply(self, environ: dict[str, Any], connection: Connection) -> Reply | None:
        """In a thread. A map that was moved on has hung up on many of the tiles in the queue."""
        if connection.is_gone:
            return None
        reply = Reply(0, [])

        def start_response(status: str, headers: list[tuple[str, str]], exc_info: object = None) -> None:
            reply.status = int(status[:3])
            reply.headers = [(name.encode("latin-1"), text.encode("latin-1")) for name, text in headers]

        with ExitStack() as held:
            response: Any = self._application(environ, start_response)
            held.callback(response.close)
            if environ["REQUEST_METHOD"] == "HEAD":
                return reply
            size_bytes, blocks = int(response.get("Content-Length", 0)), iter(response)
            first: list[bytes] = []
            if size_bytes <= LARGE_REPLY_BYTES:
                first, size_bytes = _first_blocks(blocks)
                if size_bytes <= LARGE_REPLY_BYTES:
                    reply.body = b"".join(first)
                    return reply
            reply.blocks = chain(first, blocks)
            if isinstance(response, HttpResponse):
                # All of it is in memory, where it must not wait for the client.
                reply.blocks = _from_disk(reply.blocks, reply.held)
            else:
                reply.held = held.pop_all()
            reply.disk_bytes = size_bytes if isinstance(response, HttpResponse | FileResponse) else 0
        return reply

    async def _send_blocks(
        self, reply: Reply, blocks: Iterator[bytes], send: Callable, connection: Connection
    ) -> None:
        try:
            with self._downloads.taken(connection, reply.disk_bytes):
                await send({"type": "http.response.start", "status": reply.status, "headers": reply.headers})
                read = partial(next, filter(None, blocks), b"")
                while not connection.is_gone and (block := await connection.served_by(self._readers, read)):
                    for start in range(0, len(block), _SLICE_BYTES):
                        # This waits until the client has taken most of the slice before.
                        part = block[start : start + _SLICE_BYTES]
                        await send({"type": "http.response.body", "body": part, "more_body": True})
                await send({"type": "http.response.body"})
        except (OSError, StoreError) as error:
            # The client sees that its file is short, and can ask for the rest.
            log.error("A download was cut short: %s", " ".join(str(error).split()))
            connection.drop()
        finally:
            self._readers.submit(reply.held.close)


async def _send_whole(reply: Reply, send: Callable) -> None:
    await send({"type": "http.response.start", "status": reply.status, "headers": reply.headers})
    await send({"type": "http.response.body", "body": reply.body})


def _first_blocks(blocks: Iterator[bytes]) -> tuple[list[bytes], int]:
    """All of them, or enough to show that the reply is large; and their size."""
    first, size_bytes = [], 0
    for block in blocks:
        first.append(block)
        if (size_bytes := size_bytes + len(block)) > LARGE_REPLY_BYTES:
            break
    return first, size_bytes


def _from_disk(blocks: Iterator[bytes], held: ExitStack) -> Iterator[bytes]:
    try:
        with ExitStack() as opened:
            file = opened.enter_context(tempfile.TemporaryFile())
            file.writelines(blocks)
            file.seek(0)
            held.push(opened.pop_all())
    except OSError as error:
        raise _no_disk(error) from error
    return iter(partial(file.read, 2 * _SLICE_BYTES), b"")


def _no_disk(error: OSError) -> NoRoom:
    log.error("A temporary file cannot be written: %s", error)
    return NoRoom("The portal has no room for a temporary file.")


def _busy(reason: str) -> Reply:
    body = json.dumps({"status": "error", "detail": f"{reason} Try again in {_RETRY_S} s."}).encode()
    headers = {
        "Content-Type": "application/json",
        "Content-Length": len(body),
        "Retry-After": _RETRY_S,
        "Cache-Control": "no-store",
        "Access-Control-Allow-Origin": "*",
        "Access-Control-Expose-Headers": "Retry-After",
    }
    spelled = [(name.encode(), str(text).encode()) for name, text in headers.items()]
    return Reply(HTTPStatus.SERVICE_UNAVAILABLE, spelled, body)


def _environ(scope: Message) -> dict[str, Any]:
    environ = {
        "REQUEST_METHOD": scope["method"],
        "SCRIPT_NAME": "",
        "PATH_INFO": unquote_to_bytes(scope["raw_path"]).decode("latin-1"),
        "QUERY_STRING": scope["query_string"].decode("latin-1"),
        "SERVER_NAME": scope["server"][0] if scope["server"] else "",
        "SERVER_PORT": str(scope["server"][1]) if scope["server"] else "",
        "SERVER_PROTOCOL": f"HTTP/{scope['http_version']}",
        "REMOTE_ADDR": scope["client"][0] if scope["client"] else "",
        "wsgi.version": (1, 0),
        "wsgi.url_scheme": scope["scheme"],
        "wsgi.input": BytesIO(),
        "wsgi.errors": sys.stderr,
        "wsgi.multithread": True,
        "wsgi.multiprocess": False,
        "wsgi.run_once": False,
    }
    for spelled, value in scope["headers"]:
        # Or `X_Forwarded_For` would pass for the proxy's own header.
        if b"_" in spelled:
            continue
        name, text = spelled.decode("latin-1").upper().replace("-", "_"), value.decode("latin-1")
        name = name if name in ("CONTENT_LENGTH", "CONTENT_TYPE") else f"HTTP_{name}"
        environ[name] = f"{environ[name]},{text}" if name in environ else text
    return environ
