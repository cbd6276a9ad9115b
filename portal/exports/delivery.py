"""Make a file in a temporary folder, and send it. `portal.http.throttle` limits how many are made at once."""

import fcntl
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from django.http import FileResponse

_PREFIX = "hydroest-export-"
_EMPTY_KEPT_S = 60


def deliver(write: Callable[[Path], None], name: str, media_type: str) -> FileResponse:
    sweep_abandoned_exports()
    with tempfile.TemporaryDirectory(prefix=_PREFIX) as folder, _locked(Path(folder), fcntl.LOCK_EX):
        path = Path(folder, "export")
        write(path)
        # The open file outlives its name, so a visitor who hangs up leaves nothing behind.
        response = FileResponse(path.open("rb"), as_attachment=True, filename=name, content_type=media_type)
    response.block_size = 1 << 18
    return response


def sweep_abandoned_exports() -> None:
    """Delete what a killed portal was making. A live one, in any process, holds its folder's lock."""
    # With no usable temporary folder there is nothing to sweep, and the map needs none.
    with suppress(OSError):
        for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
            with suppress(OSError), _locked(folder, fcntl.LOCK_EX | fcntl.LOCK_NB):
                facts = folder.lstat()
                # A new, empty one may be about to be locked.
                is_new = time.time() - facts.st_mtime < _EMPTY_KEPT_S and not any(folder.iterdir())
                if facts.st_uid == os.geteuid() and not is_new:
                    shutil.rmtree(folder)


@contextmanager
def _locked(folder: Path, how: int) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        fcntl.flock(descriptor, how)
        yield
    finally:
        os.close(descriptor)
