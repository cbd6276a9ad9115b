"""Keep children running, and stop them in the reverse of the order in which they started."""

import logging
import time
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Self

from db.errors import SetupError
from deploy.stack.child import Child
from deploy.stack.interrupts import uninterruptible

FIRST_DELAY_S = 1.0
# A child that has run for this long starts again from the first delay.
LONGEST_DELAY_S = 60.0

logger = logging.getLogger(__name__)


@dataclass
class _Watch:
    child: Child
    started_at: float
    delay_s: float = 0.0
    restart_at: float | None = None

    def tend(self, now: float) -> None:
        child = self.child
        if self.restart_at is None:
            if (status := child.exit_status) is not None:
                child.stop()
                self._postpone(now, f"{child.name} ended with status {status} (see {child.log})")
        elif now >= self.restart_at:
            self.started_at, self.restart_at = now, None
            try:
                child.start()
            except SetupError as error:
                self._postpone(now, str(error))

    def _postpone(self, now: float, reason: str) -> None:
        if now - self.started_at > LONGEST_DELAY_S:
            self.delay_s = 0.0
        self.delay_s = min(max(2 * self.delay_s, FIRST_DELAY_S), LONGEST_DELAY_S)
        self.restart_at = now + self.delay_s
        logger.warning("%s: restarting it in %.0f s", reason, self.delay_s)


class Supervisor:
    """A context manager: leaving it stops every child."""

    def __init__(self) -> None:
        self._watches: list[_Watch] = []
        self._stops = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with uninterruptible():
            self._stops.close()

    def has_child(self, name: str) -> bool:
        return any(watch.child.name == name for watch in self._watches)

    def start(self, child: Child) -> None:
        if self.has_child(child.name):
            raise ValueError(f"there is already a child named {child.name}")
        self._stops.callback(child.stop)
        child.start()
        self._watches.append(_Watch(child, time.monotonic()))

    def run_once(self, child: Child) -> None:
        """Run a child that is meant to end, and require that it ends well."""
        try:
            child.start()
            child.wait_until(lambda: child.exit_status == 0)
        finally:
            with uninterruptible():
                child.stop()

    def tend(self, now: float) -> None:
        """Note the children that have died, and restart those that are due. `now` is monotonic."""
        for watch in self._watches:
            watch.tend(now)
