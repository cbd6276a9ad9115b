"""The files in a folder, at any depth, by names that every library can open."""

import atexit
import hashlib
import os
import tempfile
from functools import cache
from pathlib import Path

from hecore.errors import FileError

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
