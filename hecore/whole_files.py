"""Make output files appear whole, and together, or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from hecore.errors import FileError


@contextmanager
def written_whole(*targets: Path) -> Iterator[list[Path]]:
    """Yield a draft beside each target, and rename them all if the block succeeds.

    The drafts are created at once, so a target that cannot be written is refused before any work.
    """
    drafts = [target.parent / f".{uuid4().hex}.part" for target in targets]
    try:
        for target, draft in zip(targets, drafts, strict=True):
            _create(target, draft)
        try:
            yield drafts
        except FileError as error:
            if error.path in drafts:
                raise FileError(targets[drafts.index(Path(error.path))], error.cause) from error
            raise
        for target, draft in zip(targets, drafts, strict=True):
            with writing(target):
                draft.replace(target)
    finally:
        for draft in drafts:
            with suppress(OSError):
                draft.unlink()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name the file in a failure to write it."""
    try:
        yield
    except OSError as error:
        raise FileError(path, f"cannot be written: {error.strerror or error}") from error


def _create(target: Path, draft: Path) -> None:
    with writing(target):
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            reason = "it is a folder" if target.is_dir() else "it is read-only, or no ordinary file"
            raise FileError(target, f"cannot be written: {reason}")
        if not target.parent.exists():
            raise FileError(target, f"cannot be written: the folder {target.parent} does not exist")
        draft.touch()
