"""A bounded folder of downloads, shared by processes. A file's modification time is its last use."""

import fcntl
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from db.errors import SetupError

# Ours: longer than a scan takes from its download to its product.
IN_USE_S = 600
_DRAFT = ".part"
# Ours. A trim looks at every file, so among many it waits for this long, or for this share of the limit.
_MANY_FILES, _TRIM_EVERY_S, _TRIM_EVERY_SHARE = 200, 30, 0.01


class DownloadCache:
    def __init__(self, folder: Path, limit_bytes: int) -> None:
        self.folder, self.limit_bytes = folder, limit_bytes
        self._files_at_trim, self._trimmed_at_s, self._bytes_since_trim = 0, 0.0, 0

    def get(self, name: str) -> Path | None:
        """The file, which then stays for at least `IN_USE_S`."""
        with self._locked():
            try:
                os.utime(self.folder / name)
            except FileNotFoundError:
                return None
        return self.folder / name

    def names(self) -> list[str]:
        """Does not count as a use."""
        with self._locked():
            return [path.name for path in self.folder.iterdir() if path.suffix != _DRAFT]

    @contextmanager
    def adding(self, name: str) -> Iterator[Path]:
        """Yield a draft to write, which becomes the file if the block succeeds."""
        self._trim_if_due()
        draft = self.folder / f".{uuid4().hex}{_DRAFT}"
        with self._as_setup_error(), ExitStack() as stack:
            with self._locked():
                stack.callback(draft.unlink, missing_ok=True)
                # The lock dies with its process, which is how a sweep knows an abandoned draft.
                held = stack.enter_context(draft.open("xb"))
                fcntl.flock(held, fcntl.LOCK_EX)
            yield draft
            os.fsync(held.fileno())
            with self._locked():
                os.utime(draft)
                self._bytes_since_trim += draft.stat().st_size
                draft.replace(self.folder / name)
        self._trim_if_due()

    def discard(self, path: Path) -> None:
        """Forget a file that proved bad. One that is not the cache's is left alone."""
        if path.parent.resolve() == self.folder.resolve():
            with self._locked():
                path.unlink(missing_ok=True)

    def trim(self) -> None:
        """Sweep abandoned drafts, then remove the least recently used files down to the limit."""
        self._remove(lambda held_bytes: held_bytes - self.limit_bytes)

    def evict(self, wanted_bytes: int, unused_for_s: float = IN_USE_S) -> int:
        """Free so much for a disk that is short of room, of what is unused for so long. Returns the bytes freed."""
        return self._remove(lambda held_bytes: wanted_bytes, unused_for_s)

    def _remove(self, excess_of: Callable[[int], int], unused_for_s: float = IN_USE_S) -> int:
        with self._locked():
            files = []
            for path in self.folder.iterdir():
                with suppress(FileNotFoundError):
                    if path.suffix == _DRAFT:
                        _sweep(path)
                    elif path.is_file():
                        status = path.stat()
                        files.append((status.st_mtime, status.st_size, path))
            excess_bytes, freed_bytes = excess_of(sum(size for _, size, _ in files)), 0
            for used_at, size, path in sorted(files):
                # A use far in the future is a clock that was set back.
                if freed_bytes < excess_bytes and abs(time.time() - used_at) > unused_for_s:
                    path.unlink(missing_ok=True)
                    freed_bytes += size
            self._files_at_trim, self._trimmed_at_s, self._bytes_since_trim = len(files), time.monotonic(), 0
        return freed_bytes

    def _trim_if_due(self) -> None:
        if (
            self._files_at_trim < _MANY_FILES
            or time.monotonic() - self._trimmed_at_s > _TRIM_EVERY_S
            or self._bytes_since_trim > _TRIM_EVERY_SHARE * self.limit_bytes
        ):
            self.trim()

    @contextmanager
    def _locked(self) -> Iterator[None]:
        # The folder itself is the lock: taking it needs no room on the disk.
        with self._as_setup_error():
            self.folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.folder, os.O_RDONLY)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX)
                yield
            finally:
                os.close(descriptor)

    @contextmanager
    def _as_setup_error(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise SetupError(f"{self.folder}: cannot keep downloads: {error.strerror}") from error


def _sweep(draft: Path) -> None:
    with draft.open("rb") as file, suppress(BlockingIOError):
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        draft.unlink()
