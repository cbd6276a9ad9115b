"""Server processes that do not outlive their command: started, logged, restarted, and stopped in good order."""

import ctypes
import json
import logging
import math
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from logging.handlers import RotatingFileHandler
from pathlib import Path
from types import FrameType
from typing import IO, Self

import psutil

from db.errors import SetupError
from deploy.stack.account import Account, run_as
from deploy.stack.home import Home

LOG_BYTES = 5_000_000
OLDER_LOGS = 2
LINE_BYTES = 65_536
# A disk that is all but full takes a line now and then, and all the logs of a home fail together.
QUIET_S = 3600.0

# Generous, because Prefect's first start migrates its database, perhaps on a busy machine.
START_TIMEOUT_S = 300.0
STOP_TIMEOUT_S = 30.0
PR_SET_PDEATHSIG = 1

# `timeout` signals both the process and its group: that is one request, not two.
ECHO_S = 1.0

FIRST_DELAY_S = 1.0
# A child that has run for this long starts again from the first delay.
LONGEST_DELAY_S = 60.0

logger = logging.getLogger(__name__)
_last_failure_in: dict[Path, float] = {}
_failures = threading.Lock()


@dataclass
class Child:
    """One server process. Start it from a thread that lasts: Linux signals it when that thread ends."""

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


class Supervisor:
    """Keeps children running. Leaving its context stops them, the last started first."""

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


def interruptible() -> AbstractContextManager[None]:
    """Each of Ctrl-C, SIGTERM and SIGHUP raises KeyboardInterrupt."""
    raised_at = -math.inf

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal raised_at
        if time.monotonic() - raised_at > ECHO_S:
            raised_at = time.monotonic()
            raise KeyboardInterrupt

    return _handled_by(interrupt)


def uninterruptible() -> AbstractContextManager[None]:
    """Ctrl-C, SIGTERM and SIGHUP do nothing."""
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


def copy_to_log(output: IO[bytes], file: Path) -> threading.Thread:
    """Copy `output` until it ends, then close it."""
    log = _ChildLog(file)

    def copy() -> None:
        with output:
            while line := output.readline(LINE_BYTES):
                log.write(line.decode(errors="replace").rstrip())
        log.close()

    thread = threading.Thread(target=copy, name=f"log {file.stem}", daemon=True)
    thread.start()
    return thread


class _ChildLog(RotatingFileHandler):
    """Files of bounded size. What a full disk cannot take is counted and dropped.

    It never raises, so the child never blocks on a pipe that nobody reads.
    """

    def __init__(self, file: Path) -> None:
        super().__init__(file, maxBytes=LOG_BYTES, backupCount=OLDER_LOGS, encoding="utf-8", delay=True)
        self._folder, self._lost = file.parent, 0

    def write(self, line: str) -> None:
        if lost := self._lost:
            # On a line of its own, since the last write may have been cut short.
            line = f"\n[lines lost while this log could not be written: {lost:,}]\n{line}"
        self.handle(logging.makeLogRecord({"msg": line}))
        if self._lost == lost:
            self._lost = 0

    def handleError(self, record: logging.LogRecord) -> None:
        error = sys.exception()
        self._lost += 1
        # Its buffer holds the line that failed. The next line opens the file again.
        stream, self.stream = self.stream, None
        if stream is not None:
            with suppress(OSError):
                stream.close()
        with _failures:
            earlier = _last_failure_in.get(self._folder, -math.inf)
            _last_failure_in[self._folder] = now = time.monotonic()
        if now - earlier > QUIET_S:
            cause = getattr(error, "strerror", None) or error
            logger.warning(
                "Cannot write the logs in %s (%s): they resume when that is mended", self._folder, cause
            )
