"""A child's output, in files of bounded size."""

import logging
import threading
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import IO

LOG_BYTES = 5_000_000
OLDER_LOGS = 2
LINE_BYTES = 65_536


def copy_to_log(output: IO[bytes], file: Path) -> threading.Thread:
    """Copy `output` until it ends, then close it."""
    # A handler survives a full disk, so the child never blocks on a pipe that nobody reads.
    handler = RotatingFileHandler(
        file, maxBytes=LOG_BYTES, backupCount=OLDER_LOGS, encoding="utf-8", delay=True
    )

    def copy() -> None:
        with output:
            while line := output.readline(LINE_BYTES):
                handler.handle(logging.makeLogRecord({"msg": line.decode(errors="replace").rstrip()}))
        handler.close()

    thread = threading.Thread(target=copy, name=f"log {file.stem}", daemon=True)
    thread.start()
    return thread
