"""What clients may hold by being slow: uvicorn itself waits for ever, and takes any number of them."""

import asyncio
import socket
import time
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from operator import attrgetter
from typing import Any, TypeVar

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol, RequestResponseCycle

# All these limits are ours.
MOST_UNSENT_BYTES = 128_000_000
_MOST_HEAD_BYTES, _MOST_HEADERS, _MOST_PIPELINED = 80_000, 200, 16
_KERNEL_UNSENT_BYTES = 1 << 16
_PATROL_S = 1

Result = TypeVar("Result")


class Connections:
    """The open ones. When there is no room, the one that has kept us waiting longest gives way."""

    def __init__(self, most: int, stall_s: float) -> None:
        self._most, self._stall_s = most, stall_s
        self._open: set[Connection] = set()
        self._is_patrolling = False

    def add(self, connection: "Connection") -> None:
        self._open.add(connection)
        if len(self._open) > self._most:
            # The newcomer is among them, and goes only if all the others are being served.
            min(self._expendable(), key=attrgetter("moved_at")).drop()
        if not self._is_patrolling:
            self._is_patrolling = True
            self._patrol()

    def discard(self, connection: "Connection") -> None:
        self._open.discard(connection)

    def _expendable(self) -> list["Connection"]:
        return [each for each in self._open if not (each.is_served or each.has_place)]

    def _patrol(self) -> None:
        asyncio.get_running_loop().call_later(_PATROL_S, self._patrol)
        now = time.monotonic()
        for connection in list(self._open):
            connection.note_unsent()
            if not connection.is_served and now - connection.moved_at > self._stall_s:
                connection.drop()
        behind = [each for each in self._expendable() if each.unsent_bytes]
        excess_bytes = sum(each.unsent_bytes for each in behind) - MOST_UNSENT_BYTES
        for connection in sorted(behind, key=attrgetter("moved_at")):
            if excess_bytes <= 0:
                break
            excess_bytes -= connection.unsent_bytes
            connection.drop()


class Connection(HttpToolsProtocol):
    """Uvicorn's, which also knows when its client last made progress. A request finds it in its `state`."""

    def __init__(self, connections: Connections, *, app_state: dict[str, Any], **uvicorn_s: Any) -> None:
        super().__init__(app_state={**app_state, "connection": self}, **uvicorn_s)
        self._all = connections
        self._unanswered: list[RequestResponseCycle] = []
        self._head_bytes: int | None = None
        self.moved_at = time.monotonic()
        self.unsent_bytes = 0
        self.is_served = False  # the client waits for us, and not we for it
        self.has_place = False  # among the large downloads or uploads
        self.is_gone = False

    async def served_by(self, threads: Executor, work: Callable[[], Result]) -> Result:
        self.is_served = True
        try:
            return await self.loop.run_in_executor(threads, work)
        finally:
            self.is_served, self.moved_at = False, time.monotonic()

    async def caught_up(self) -> None:
        """A client that has not taken its last reply gets no work done on the next."""
        if self.flow.write_paused:
            await self.flow.drain()

    async def send_through(self, send: Callable, message: dict[str, Any]) -> None:
        # Uvloop refuses a write to a broken socket a moment before it says that the socket is lost.
        if self.transport.is_closing():
            self.drop()
        await send(message)

    def note_unsent(self) -> None:
        if (unsent_bytes := self.transport.get_write_buffer_size()) != self.unsent_bytes:
            self.unsent_bytes, self.moved_at = unsent_bytes, time.monotonic()

    def drop(self) -> None:
        self._forget()
        self.transport.abort()

    def _forget(self) -> None:
        self.is_gone = True
        # Uvicorn tells only the last of pipelined requests, and only once the socket has closed.
        for cycle in self._unanswered:
            cycle.disconnected = True
            cycle.message_event.set()
        self._unanswered = []
        self._all.discard(self)

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        # Or the kernel takes megabytes for each client, behind which a slow one seems to have stopped.
        with suppress(AttributeError, OSError):
            own = transport.get_extra_info("socket")
            own.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _KERNEL_UNSENT_BYTES)
        self._all.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._forget()
        super().connection_lost(exc)

    def resume_writing(self) -> None:
        self.moved_at = time.monotonic()
        super().resume_writing()

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if self._head_bytes is not None:
            self._head_bytes += len(data)
        if (self._head_bytes or 0) > _MOST_HEAD_BYTES or len(self.headers or ()) > _MOST_HEADERS:
            self.drop()

    def on_message_begin(self) -> None:
        # The rest of a head is no progress: all of it must come within the time.
        self._head_bytes, self.moved_at = 0, time.monotonic()
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._head_bytes, self.moved_at = None, time.monotonic()
        if self.is_gone:
            return
        super().on_headers_complete()
        self._unanswered = [*(each for each in self._unanswered if not each.response_complete), self.cycle]
        if len(self._unanswered) > _MOST_PIPELINED:
            self.drop()

    def on_body(self, body: bytes) -> None:
        self.moved_at = time.monotonic()
        super().on_body(body)
