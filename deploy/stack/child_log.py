"""A child's output, in files of bounded size. What a full disk cannot take is counted and dropped."""

import logging
import math
import sys
import threading
import time
from contextlib import suppress
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import IO

LOG_BYTES = 5_000_000
OLDER_LOGS = 2
LINE_BYTES = 65_536
# A disk that is all but full takes a line now and then, and all the logs of a home fail together.
QUIET_S = 3600.0

logger = logging.getLogger(__name__)
_last_failure_in: dict[Path, float] = {}
_failures = threading.Lock()


class _ChildLog(RotatingFileHandler):
    """Never raises, so the child never blocks on a pipe that nobody reads."""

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
