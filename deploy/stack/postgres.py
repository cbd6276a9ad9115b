"""Embedded PostgreSQL: the home's own cluster, on loopback, with passwords.

Its programs are those that are installed, or else conda-forge's, which are fetched once.
"""

import fcntl
import logging
import os
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from psycopg import pq
from sqlalchemy import URL

from db.errors import SetupError
from db.settings.installation import Settings
from deploy.stack.account import Account, database_account
from deploy.stack.child import Child, Supervisor
from deploy.stack.home import LOOPBACK, Home, free_port, obstacle, write_private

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

SUPERUSER = "hydroest"
# The user's PGDATA, PGPORT and locale are meant for some other server.
ENVIRONMENT = {"PATH": os.defpath, "LC_ALL": "C", "TZ": "UTC"}

logger = logging.getLogger(__name__)


def start_postgres(home: Home, supervisor: Supervisor, reserved_ports: Collection[int] = ()) -> URL:
    """Start the home's server, making it first if need be. Returns the superuser's address."""
    if home.postgres.exists():
        _require_own_version(home)
    binaries = postgres_binaries(home.root)
    account = database_account()
    if account is not None:
        _admit(account, home, binaries)
    password = home.secret("postgres-password")
    if not home.postgres.exists():
        _initialise(home, binaries, account, password, supervisor)
    port = _choose_port(home, reserved_ports)
    settings = {"listen_addresses": LOOPBACK, "port": port, "unix_socket_directories": ""}
    argv = [str(binaries / "postgres"), "-D", str(home.postgres)]
    argv += [f"--{name}={value}" for name, value in settings.items()]
    # SIGINT is the fast shutdown. SIGTERM would wait for every client to leave.
    server = Child("postgres", argv, home, ENVIRONMENT, Path("/"), account, signal.SIGINT)
    supervisor.start(server)
    probe = f"host={LOOPBACK} port={port} user={SUPERUSER} dbname=postgres connect_timeout=2".encode()
    server.wait_until(lambda: pq.PGconn.ping(probe) == pq.Ping.OK)
    return URL.create("postgresql", SUPERUSER, password, LOOPBACK, port, "postgres")


def _admit(account: Account, home: Home, binaries: Path) -> None:
    account.open_way_to(home.root)
    package = binaries.parent
    account.open_way_to(package.parent)
    if not account.may("-x", binaries / "postgres"):
        raise SetupError(f"{account.name} may not run PostgreSQL: run chmod -R a+rX '{package}'")


def _initialise(
    home: Home, binaries: Path, account: Account | None, password: str, supervisor: Supervisor
) -> None:
    """Build the cluster aside and rename it, so that an interruption leaves no half of one."""
    logger.info("Creating the database in %s", home.postgres)
    draft = home.root / "postgres.new"
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(mode=0o700)
    write_private(draft / "password", password)
    if account is not None:
        for path in (draft / "password", draft):
            os.chown(path, account.uid, account.gid)
    argv = [str(binaries / "initdb"), f"--pgdata={draft / 'data'}", f"--pwfile={draft / 'password'}"]
    argv += [f"--username={SUPERUSER}", "--auth=scram-sha-256", "--encoding=UTF8", "--no-locale"]
    try:
        supervisor.run_once(Child("initdb", argv, home, ENVIRONMENT, Path("/"), account))
        (draft / "data").rename(home.postgres)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _require_own_version(home: Home) -> None:
    try:
        version = (home.postgres / "PG_VERSION").read_text().strip()
    except OSError as error:
        raise SetupError(f"{home.postgres}: is no cluster that can be opened: {error.strerror}") from None
    if version != MAJOR_VERSION:
        raise SetupError(
            f"{home.postgres}: is of PostgreSQL {version}, and this release has {MAJOR_VERSION}: "
            "back it up with the release that made it, and restore that into a new home"
        )


def _choose_port(home: Home, reserved_ports: Collection[int]) -> int:
    """The port of last time if it is free, so that an analyst's saved connection goes on working."""
    file = home.run / "postgres.port"
    with suppress(FileNotFoundError, ValueError, OverflowError):
        port = int(file.read_text())
        if port not in reserved_ports and obstacle(port) is None:
            return port
        logger.warning("PostgreSQL's port %d is taken: choosing another", port)
    port = free_port(reserved_ports)
    write_private(file, f"{port}\n")
    return port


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
