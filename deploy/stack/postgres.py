"""Embedded PostgreSQL: the home's own cluster, on loopback, with passwords."""

import logging
import os
import shutil
import signal
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from psycopg import pq
from sqlalchemy import URL

from db.errors import SetupError
from deploy.stack.account import Account, database_account
from deploy.stack.child import Child
from deploy.stack.home import Home, write_private
from deploy.stack.ports import LOOPBACK, free_port, obstacle
from deploy.stack.postgres_programs import MAJOR_VERSION, postgres_binaries
from deploy.stack.supervisor import Supervisor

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
