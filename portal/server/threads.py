"""Threads that work for the event loop. Asyncio's executors would add a tenth to a cached tile's time."""

import asyncio
from collections.abc import Callable
from queue import SimpleQueue
from threading import Thread
from typing import Any


class Threads:
    def __init__(self, count: int, name: str) -> None:
        self._queue: SimpleQueue[tuple[asyncio.Future, Callable[[], Any]]] = SimpleQueue()
        for _ in range(count):
            Thread(target=self._work, name=name, daemon=True).start()

    def run(self, work: Callable[[], Any]) -> asyncio.Future:
        outcome = asyncio.get_running_loop().create_future()
        self._queue.put((outcome, work))
        return outcome

    def _work(self) -> None:
        while True:
            _do(*self._queue.get())


def _do(outcome: asyncio.Future, work: Callable[[], Any]) -> None:
    try:
        settle, value = outcome.set_result, work()
    except BaseException as error:  # a panic in a library's Rust is no Exception, and must not end the thread
        settle, value = outcome.set_exception, error
    if not (loop := outcome.get_loop()).is_closed():
        loop.call_soon_threadsafe(lambda: outcome.done() or settle(value))
