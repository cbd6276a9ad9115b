"""What a command knows of the stack, and what its owner can do with it."""

import os
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from deploy.stack.child import Child
from deploy.stack.home import Home
from deploy.stack.supervisor import Supervisor


@dataclass(frozen=True)
class Stack:
    """Addresses for printing. `portal_url` is None if the stack was started for one job alone."""

    portal_url: str | None
    prefect_ui_url: str
    prefect_api_url: str
    database: str


@dataclass(frozen=True)
class OwnedStack(Stack):
    """A stack whose servers are this process's children."""

    portal_url: str
    home: Home
    supervisor: Supervisor

    def add_child(self, name: str, argv: Sequence[str]) -> None:
        """Start one more supervised process, in the stack's environment. It stops before the servers do."""
        self.supervisor.start(Child(name, argv, self.home, dict(os.environ)))

    def supervise(self) -> None:
        """Restart any child that dies, until Ctrl-C, SIGTERM or SIGHUP. Then return."""
        with suppress(KeyboardInterrupt):
            while True:
                self.supervisor.tend(time.monotonic())
                time.sleep(0.25)
