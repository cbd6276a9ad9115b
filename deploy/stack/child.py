"""One server process, which does not outlive the command that started it."""

import ctypes
import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from db.errors import SetupError
from deploy.stack.account import Account, run_as
from deploy.stack.child_log import copy_to_log
from deploy.stack.home import Home

# Generous, because Prefect's first start migrates its database, perhaps on a busy machine.
START_TIMEOUT_S = 300.0
STOP_TIMEOUT_S = 30.0
PR_SET_PDEATHSIG = 1


@dataclass
class Child:
    """Start it from a thread that lasts: Linux signals it when that thread ends."""

    name: str
    argv: Sequence[str]
    home: Home
    environment: Mapping[str, str] = field(repr=False)
    folder: Path | None = None
    account: Account | None = None
    stop_signal: signal.Signals = signal.SIGTERM
    stop_timeout_s: float = STOP_TIMEOUT_S
    _process: subprocess.Popen[bytes] | None = field(default=None, init=False)
    _copier: threading.Thread | None = field(default=None, init=False)

    @property
    def log(self) -> Path:
        return self.home.logs / f"{self.name}.log"

    @property
    def exit_status(self) -> int | None:
        """None while it runs, and before it starts."""
        return None if self._process is None else self._process.poll()

    @property
    def _pid_file(self) -> Path:
        return self.home.run / f"{self.name}.pid"

    def start(self) -> None:
        try:
            self._process = process = subprocess.Popen(
                self.argv,
                env=self.environment,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                # Out of the terminal's reach, so that Ctrl-C stops the children in our order.
                start_new_session=True,
                preexec_fn=_signal_when_orphaned(self.stop_signal),
                **run_as(self.account),
            )
        except OSError as error:
            raise SetupError(f"{self.name} cannot start: {self.argv[0]}: {error.strerror}") from error
        assert process.stdout is not None
        self._copier = copy_to_log(process.stdout, self.log)
        # A full disk must not keep a server from restarting.
        with suppress(OSError, psutil.Error):
            born = psutil.Process(process.pid).create_time()
            self._pid_file.write_text(json.dumps([process.pid, born, self.stop_signal]))

    def wait_until(self, ready: Callable[[], bool], timeout_s: float = START_TIMEOUT_S) -> None:
        deadline = time.monotonic() + timeout_s
        while True:
            status = self.exit_status
            if ready():
                return
            if status is not None:
                raise SetupError(f"{self.name} failed to start (exit status {status}): see {self.log}")
            if time.monotonic() > deadline:
                raise SetupError(f"{self.name} was not ready after {timeout_s:.0f} s: see {self.log}")
            time.sleep(0.1)

    def stop(self) -> None:
        """Ask, then insist. Also clears up after a child that died."""
        if self._process is None:
            return
        self._process.send_signal(self.stop_signal)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(self.stop_timeout_s)
        _kill_group(self._process.pid)
        self._process.wait()
        self._process = None
        if self._copier is not None:
            # The output ends when the last descendant has gone.
            self._copier.join(self.stop_timeout_s)
        self._pid_file.unlink(missing_ok=True)


def stop_leftovers(home: Home) -> None:
    """End the children of an owner that was killed. Only the home's next owner may call this."""
    for pid_file in home.run.glob("*.pid"):
        with suppress(ValueError, psutil.Error):
            pid, born, stop_signal = json.loads(pid_file.read_text())
            process = psutil.Process(pid)
            # The number may be another program's by now.
            if process.create_time() == born:
                process.send_signal(stop_signal)
                deadline = time.monotonic() + STOP_TIMEOUT_S
                with suppress(psutil.NoSuchProcess):
                    while process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                        time.sleep(0.1)
                _kill_group(pid)
        pid_file.unlink()


def _kill_group(leader: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)


def _signal_when_orphaned(stop_signal: signal.Signals) -> Callable[[], None] | None:
    if sys.platform != "linux":
        return None
    # Looked up before the fork: after it, another thread's lock on the loader would never be released.
    prctl = ctypes.CDLL(None).prctl
    parent = os.getpid()

    def arrange() -> None:
        prctl(PR_SET_PDEATHSIG, int(stop_signal))
        if os.getppid() != parent:
            os._exit(1)

    return arrange
