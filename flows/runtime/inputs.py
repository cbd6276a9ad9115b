"""Input files as flows hand them on, and as the lineage records them."""

import hashlib
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from db.products.publishing import Source
from db.settings.installation import Settings
from hecore.errors import FileError
from hecore.files import uri_of
from hecore.formats.rain import Rain
from hecore.times import iso


class InputFile(BaseModel, frozen=True):
    """A file on this machine, and where it came from."""

    path: Path
    uri: str

    @classmethod
    def local(cls, path: Path) -> "InputFile":
        return cls(path=path, uri=uri_of(path))

    @property
    def name(self) -> str:
        """As its user knows it."""
        return str(self.path) if self.uri.startswith("file:") else self.uri

    def sha256(self) -> str:
        return self._size_and_sha256()[1]

    def as_source(self, role: str, kind: str, details: Mapping[str, Any]) -> Source:
        return Source(role, self.uri, *self._size_and_sha256(), kind, details)

    def as_rain_source(self, role: str, rain: Rain) -> Source:
        return self.as_source(role, rain.kind, {"start": iso(rain.start), "end": iso(rain.end)})

    def _size_and_sha256(self) -> tuple[int, str]:
        try:
            with self.path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
                return file.tell(), digest
        except OSError as error:
            raise FileError(self.path, f"cannot be read: {error.strerror}") from error


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Room for files on their way to the store. It is in the home, where retention finds what a killed run leaves."""
    Settings().scratch.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=Settings().scratch) as folder:
        yield Path(folder)
