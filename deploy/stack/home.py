"""The folder in which an installation keeps its state."""

import os
import secrets
import tempfile
from dataclasses import dataclass
from pathlib import Path

from db.errors import SetupError


@dataclass(frozen=True)
class Home:
    root: Path

    @property
    def logs(self) -> Path:
        return self.root / "logs"

    @property
    def run(self) -> Path:
        return self.root / "run"

    @property
    def postgres(self) -> Path:
        return self.root / "postgres"

    @property
    def prefect(self) -> Path:
        return self.root / "prefect"

    @property
    def secrets(self) -> Path:
        return self.root / "secrets"

    def prepare(self) -> None:
        """Make the folders that only this user may read, and see that they take a file."""
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            for folder in (self.logs, self.run, self.prefect, self.secrets):
                folder.mkdir(mode=0o700, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise SetupError(
                f"{self.root}: cannot be the home: {error.strerror}; set HYDROEST_HOME to a writable folder"
            ) from error

    def secret(self, name: str, prefix: str = "") -> str:
        """The secret of this name, generated on first use."""
        file = self.secrets / name
        if not file.exists():
            write_private(file, prefix + secrets.token_hex(32))
        return file.read_text().strip()


def write_private(file: Path, text: str) -> None:
    """Write a file of mode 0600 that appears whole, and survives a power cut."""
    draft = file.with_name(f"{file.name}.new")
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as stream:
        stream.write(text)
        stream.flush()
        os.fsync(stream.fileno())
    draft.replace(file)
