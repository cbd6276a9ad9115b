"""PostgreSQL's programs: those that are installed, or else conda-forge's, which are fetched once."""

import fcntl
import logging
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from db.errors import SetupError
from db.settings import Settings

# No other opens the clusters that users have: a release that raises it must convert them.
MAJOR_VERSION = "18"
FETCHED_VERSION = "18.6"
# Where packages put them, off the PATH: Debian, the PostgreSQL project's RPMs, Homebrew and Postgres.app.
PACKAGED = (
    f"/usr/lib/postgresql/{MAJOR_VERSION}/bin",
    f"/usr/pgsql-{MAJOR_VERSION}/bin",
    f"/opt/homebrew/opt/postgresql@{MAJOR_VERSION}/bin",
    f"/usr/local/opt/postgresql@{MAJOR_VERSION}/bin",
    f"/home/linuxbrew/.linuxbrew/opt/postgresql@{MAJOR_VERSION}/bin",
    f"/Applications/Postgres.app/Contents/Versions/{MAJOR_VERSION}/bin",
)
INSTALLER = [sys.executable, "-P", "-m", "deploy.conda_forge"]
FETCH_TIMEOUT_S = 1800
WHAT_TO_INSTALL = (
    f"install PostgreSQL {MAJOR_VERSION} with pg_trgm (apt install postgresql-{MAJOR_VERSION}, "
    f"or brew install postgresql@{MAJOR_VERSION}), or name a server in HYDROEST_DATABASE_URL"
)

logger = logging.getLogger(__name__)


def postgres_binaries(home: Path | None = None) -> Path:
    """The folder of `postgres`, `initdb`, `psql` and `pg_dump`. Only the first call may need the network."""
    if found := present_binaries(home):
        return found
    *shared, own = _fetched_folders(home)
    folder = next((each for each in shared if os.access(each.parent, os.W_OK)), own)
    try:
        _fetch(folder)
    except OSError as error:
        raise _not_fetched(f"{folder.parent}: {error.strerror}") from None
    if not _serves(folder / "bin"):
        raise SetupError(f"{folder}: this PostgreSQL does not run: delete the folder, or {WHAT_TO_INSTALL}")
    return folder / "bin"


def present_binaries(home: Path | None = None) -> Path | None:
    """Without fetching any."""
    installed = [Path(folder) for folder in (*os.get_exec_path(), *PACKAGED) if Path(folder).is_absolute()]
    for folder in (*installed, *(each / "bin" for each in _fetched_folders(home))):
        # One on the PATH may be a link, away from the rest.
        if (server := shutil.which("postgres", path=folder)) and _serves(
            real := Path(server).resolve().parent
        ):
            return real
    return None


def _fetched_folders(home: Path | None) -> list[Path]:
    """A virtual environment's copy serves all homes. Where it is read-only, each home has its own."""
    shared = [Path(sys.prefix).resolve()] if sys.prefix != sys.base_prefix else []
    return [parent / f"postgresql-{FETCHED_VERSION}" for parent in (*shared, home or Settings().home)]


def _serves(folder: Path) -> bool:
    """Prefect's database needs pg_trgm, which some systems package apart."""
    if not all(shutil.which(name, path=folder) for name in ("initdb", "psql")):
        return False
    if not re.search(rf"\(PostgreSQL\) {MAJOR_VERSION}\.\d", _output(folder / "postgres", "--version")):
        return False
    if named := _output(folder / "pg_config", "--sharedir"):
        shared = [Path(named)]
    else:
        shared = [folder.parent / "share", *folder.parent.glob("share/p*sql*")]
    return any(os.access(each / "extension" / "pg_trgm.control", os.R_OK) for each in shared)


def _output(program: Path, option: str) -> str:
    try:
        return subprocess.check_output(
            [program, option], stderr=subprocess.DEVNULL, text=True, errors="replace", timeout=60
        ).strip()
    except (OSError, subprocess.SubprocessError):
        return ""


def _fetch(folder: Path) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
    draft = folder.with_name(f"{folder.name}.new")
    with folder.with_name(f"{folder.name}.lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if folder.exists():
            return
        logger.info("Fetching PostgreSQL %s from conda-forge, once, into %s", FETCHED_VERSION, folder)
        shutil.rmtree(draft, ignore_errors=True)
        try:
            result = subprocess.run(
                [*INSTALLER, f"postgresql=={FETCHED_VERSION}", folder, draft],
                capture_output=True,
                text=True,
                errors="replace",
                timeout=FETCH_TIMEOUT_S,
                # Root's server runs under another account.
                umask=0o022,
                # If this process is killed, the installer keeps others out until it ends.
                pass_fds=[lock.fileno()],
            )
        except subprocess.TimeoutExpired:
            raise _not_fetched(f"it took over {FETCH_TIMEOUT_S // 60} minutes") from None
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        if not folder.exists():
            raise _not_fetched(result.stderr.strip().rpartition("\n")[2] or f"status {result.returncode}")


def _not_fetched(cause: str) -> SetupError:
    return SetupError(
        f"PostgreSQL {MAJOR_VERSION} is not installed, and cannot be fetched from conda-forge ({cause}): "
        f"try again, or {WHAT_TO_INSTALL}"
    )
