"""Who runs a home's stack, and who is using it.

All rests on `flock`, which the kernel releases when a process dies: nothing here goes stale.
"""

import fcntl
import json
import logging
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from typing import IO

from deploy.stack.child import Child, Supervisor
from deploy.stack.environment import Changes
from deploy.stack.home import Home, write_private

logger = logging.getLogger(__name__)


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


@dataclass(frozen=True)
class Notice:
    """What an owner tells other commands. `stack` is None until its servers are healthy."""

    portal_url: str | None
    stack: Stack | None = None
    variables: Changes = field(default_factory=dict, repr=False)


@contextmanager
def claim(home: Home) -> Iterator[bool]:
    """Try to become the home's one owner. Yields whether that succeeded."""
    with (home.run / "owner.lock").open("a") as lock:
        yield _try_lock(lock, fcntl.LOCK_EX)


@contextmanager
def posted(home: Home, notice: Notice) -> Iterator[None]:
    """Show the notice, in place of any earlier one, for as long as the context and this process last."""
    draft, file = home.run / "stack.draft", home.run / "stack.json"
    write_private(draft, json.dumps(asdict(notice)))
    with draft.open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        draft.replace(file)
        try:
            yield
        finally:
            file.unlink(missing_ok=True)


def read_notice(home: Home) -> Notice | None:
    """The notice of a living owner."""
    try:
        with (home.run / "stack.json").open() as file:
            if _try_lock(file, fcntl.LOCK_SH):
                return None
            fields = json.load(file)
    except FileNotFoundError:
        return None
    return Notice(fields["portal_url"], fields["stack"] and Stack(**fields["stack"]), fields["variables"])


@contextmanager
def visit(home: Home) -> Iterator[Notice | None]:
    """Be a guest, for whom a temporary owner waits. Yields the notice as it stands after that is assured."""
    with (home.run / "guests.lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_SH)
        yield read_notice(home)


def close_after_guests(home: Home, posting: ExitStack) -> None:
    """Wait for the last guest to leave, and take the notice down before another can come."""
    with (home.run / "guests.lock").open("a") as lock:
        if not _try_lock(lock, fcntl.LOCK_EX):
            logger.info("Waiting for another command that is using these servers")
            fcntl.flock(lock, fcntl.LOCK_EX)
        posting.close()


def _try_lock(file: IO[str], kind: int) -> bool:
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
