"""Files on disk: finding them, writing them whole, going on without a damaged one, and where caches go."""

import atexit
import hashlib
import os
import stat
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Protocol, TypeVar
from uuid import uuid4

from hecore.errors import FileError

# The files in a folder, at any depth, by names that every library can open.

_LINKS_PREFIX = "hydroest-links-"


def files_under(folder: Path) -> list[Path]:
    """Sorted, without what is hidden. A file stands for itself, and so does a folder that cannot be listed."""
    if not folder.is_dir():
        if not folder.exists():
            raise FileError(folder, "no such folder")
        return [with_utf8_name(folder)]
    files: list[Path] = []
    visited = set()
    walk = os.walk(folder, onerror=lambda error: files.append(Path(error.filename)), followlinks=True)
    for parent, folders, names in walk:
        if (place := Path(parent).resolve()) in visited:  # a link may lead back up
            folders.clear()
            continue
        visited.add(place)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        files += [Path(parent, name) for name in names if not name.startswith(".")]
    if not files:
        raise FileError(folder, "the folder is empty")
    return [with_utf8_name(file) for file in sorted(files)]


def is_utf8(path: Path) -> bool:
    """A name from an old archive or a Windows share may be in Latin-1."""
    return os.fsencode(path).decode(errors="replace") == str(path)


def with_utf8_name(path: Path) -> Path:
    """The path itself, or else a link to it that lasts as long as this process.

    netCDF, GDAL, PostgreSQL and Prefect take only UTF-8. The link's name is the file's, read as Windows-1252.
    """
    if is_utf8(path):
        return path
    name = path.name if is_utf8(Path(path.name)) else os.fsencode(path.name).decode("cp1252", "replace")
    place = hashlib.sha256(os.fsencode(path.absolute())).hexdigest()[:12]
    link = Path(_links().name, place, name)
    if not link.is_symlink():
        link.parent.mkdir()
        link.symlink_to(path.absolute())
    return link


def uri_of(path: Path) -> str:
    """That of the file itself, where the path goes through one of our links."""
    is_linked = any(part.startswith(_LINKS_PREFIX) for part in path.parts)
    return (path.resolve() if is_linked else path.absolute()).as_uri()


@cache
def _links() -> tempfile.TemporaryDirectory:
    folder = tempfile.TemporaryDirectory(prefix=_LINKS_PREFIX)
    atexit.register(folder.cleanup)
    return folder


# Make output files appear whole, and together, or not at all.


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


# Where caches go when neither the installation nor the user's home folder can be written.


def spare_cache_folder(name: str) -> Path | None:
    """Under `HYDROEST_HOME`, else in a temporary folder that lasts and is this user's alone, else None."""
    if home := os.environ.get("HYDROEST_HOME"):
        with suppress(OSError, RuntimeError):
            return _writable(Path(home).expanduser().absolute() / "cache" / name)
    with suppress(OSError):
        private = Path(tempfile.gettempdir(), f"hydroest-cache-{os.geteuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        found = private.lstat()
        # A cached kernel is code, and anyone could have made a folder of this name.
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid() and not found.st_mode & 0o077:
            return _writable(private / name)
    return None


def give_matplotlib_a_folder() -> None:
    """With no home to write in, it would warn, and list the fonts again, in every process."""
    has_folder = os.environ.get("MPLCONFIGDIR") or os.access(os.path.expanduser("~"), os.W_OK)  # noqa: PTH111
    if not has_folder and (folder := spare_cache_folder("matplotlib")):
        os.environ["MPLCONFIGDIR"] = str(folder)


def _writable(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return folder


class _OfAFile(Protocol):
    @property
    def path(self) -> Path | str: ...


_File = TypeVar("_File", bound=_OfAFile)
_Result = TypeVar("_Result")


def without_damaged(
    files: Iterable[_File],
    attempt: Callable[[list[_File]], _Result],
    blame: Callable[[_File, FileError], object],
) -> _Result:
    """Try with all the files. When one proves damaged, blame it, and try again without it.

    An error that names none of them is raised.
    """
    sound = list(files)
    while True:
        try:
            return attempt(sound)
        except FileError as error:
            if not (damaged := [file for file in sound if Path(file.path) == Path(error.path)]):
                raise
            blame(damaged[0], error)
            sound = [file for file in sound if Path(file.path) != Path(error.path)]
