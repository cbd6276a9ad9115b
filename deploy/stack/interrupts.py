"""Ctrl-C, SIGTERM and SIGHUP all mean the same: stop, in good order."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType

# `timeout` signals both the process and its group: that is one request, not two.
ECHO_S = 1.0


def interruptible() -> AbstractContextManager[None]:
    """Each of the three signals raises KeyboardInterrupt."""
    raised_at = -math.inf

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal raised_at
        if time.monotonic() - raised_at > ECHO_S:
            raised_at = time.monotonic()
            raise KeyboardInterrupt

    return _handled_by(interrupt)


def uninterruptible() -> AbstractContextManager[None]:
    """The three signals do nothing."""
    return _handled_by(lambda number, frame: None)


@contextmanager
def _handled_by(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup keeps its meaning
        numbers.append(signal.SIGHUP)
    previous = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)
