"""The files in a folder, at any depth."""

import os
from pathlib import Path

from hecore.errors import FileError


def files_under(folder: Path) -> list[Path]:
    """Sorted, without what is hidden. A file stands for itself, and so does a folder that cannot be listed."""
    if not folder.is_dir():
        if not folder.exists():
            raise FileError(folder, "no such folder")
        return [folder]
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
    return sorted(files)
