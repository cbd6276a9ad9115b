"""What an installation occupies on its machine: the folder that holds its state, and its TCP ports."""

import errno
import ipaddress
import os
import secrets
import socket
import tempfile
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from db.errors import SetupError

LOOPBACK = "127.0.0.1"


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


def http_url(port: int) -> str:
    return f"http://{LOOPBACK}:{port}"


def obstacle(port: int, host: str = LOOPBACK) -> str | None:
    """Why a server could not listen on this port, or None if it could."""
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            return "is in use"
        return f"cannot be opened on {host} ({os.strerror(error.errno or 0)})"
    return None


def free_port(avoid: Collection[int] = ()) -> int:
    while True:
        with socket.create_server((LOOPBACK, 0)) as probe:
            port: int = probe.getsockname()[1]
        if port not in avoid:
            return port


def require_valid(port: int, prefect_port: int) -> None:
    for flag, number in (("--port", port), ("--prefect-port", prefect_port)):
        if not 1 <= number <= 65535:
            raise SetupError(f"{flag} must be from 1 to 65535, not {number}")
    if port == prefect_port:
        raise SetupError(f"--port and --prefect-port are both {port}: change one")


def require_free(port: int, flag: str, host: str = LOOPBACK) -> None:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        raise SetupError(f"--host must be an IP address, such as 0.0.0.0, not {host}") from None
    if reason := obstacle(port, host):
        raise SetupError(f"port {port} {reason}: choose another with {flag}")
