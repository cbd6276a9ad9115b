"""The system account under which root runs PostgreSQL, which refuses to run as root."""

import errno
import logging
import os
import pwd
import shutil
import struct
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from db.errors import SetupError

# Of a POSIX access control list on Linux.
# The attribute's layout is in the kernel's posix_acl_xattr.h: a version, then (tag, permissions, id).
ATTRIBUTE = "system.posix_acl_access"
HEADER = struct.pack("<I", 2)
ENTRY = struct.Struct("<HHI")
OWNER, USER, OWNING_GROUP, GROUP, MASK, OTHERS = 1, 2, 4, 8, 16, 32
NO_ID = 0xFFFFFFFF
TRAVERSE = 1

NAME = "hydroest-db"

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Account:
    name: str
    uid: int
    gid: int

    def may(self, test_flag: str, path: Path) -> bool:
        """Whether `test -r` or `test -x` holds for this account: the kernel knows best."""
        return subprocess.run(["test", test_flag, path], cwd="/", **run_as(self)).returncode == 0

    def open_way_to(self, folder: Path) -> None:
        """Let this account pass through the folder and its parents, without listing them."""
        for step in (*reversed(folder.parents), folder):
            if self.may("-x", step):
                continue
            try:
                _allow_traverse(step, self.uid)
            except OSError as error:
                raise SetupError(
                    f"{step} is closed to {self.name}, which runs PostgreSQL for root, and takes no ACL "
                    f"({error.strerror}): keep HYDROEST_HOME and the installation outside it, "
                    "or run as an ordinary user"
                ) from error
            logger.info("Added an ACL entry to %s, so that %s may pass through it", step, self.name)


def database_account() -> Account | None:
    """None for an ordinary user. For root, an account with no login, made on first use."""
    if os.geteuid() != 0:
        return None
    with suppress(KeyError):
        return _look_up()
    complaint = "there is no useradd"
    if useradd := shutil.which("useradd") or shutil.which("useradd", path="/usr/sbin:/sbin"):
        options = ["--system", "--user-group", "--home-dir=/nonexistent", "--shell=/bin/false"]
        complaint = subprocess.run([useradd, *options, NAME], capture_output=True, text=True).stderr
    try:
        account = _look_up()
    except KeyError:
        raise SetupError(
            f"cannot add the account {NAME} for PostgreSQL ({' '.join(complaint.split())}): "
            "add it, or run as an ordinary user"
        ) from None
    logger.info("Added the system account %s, to run PostgreSQL", NAME)
    return account


def run_as(account: Account | None) -> dict[str, Any]:
    """Arguments for `subprocess`. None is the present user."""
    return {} if account is None else {"user": account.uid, "group": account.gid, "extra_groups": []}


def _look_up() -> Account:
    entry = pwd.getpwnam(NAME)
    return Account(NAME, entry.pw_uid, entry.pw_gid)


def _allow_traverse(folder: Path, uid: int) -> None:
    """Add `user:UID:--x`, and change nobody else's access. Raises OSError where there are no such lists."""
    if sys.platform != "linux":
        raise OSError(errno.ENOTSUP, os.strerror(errno.ENOTSUP))
    entries = _entries(folder)
    mask = entries.get((MASK, NO_ID), entries[OWNING_GROUP, NO_ID])
    if not mask & TRAVERSE:
        # Widening the mask would wake the permissions that it holds back.
        for tag, who in entries:
            if tag in (USER, OWNING_GROUP, GROUP):
                entries[tag, who] &= ~TRAVERSE
    entries[USER, uid] = entries.get((USER, uid), 0) | TRAVERSE
    entries[MASK, NO_ID] = mask | TRAVERSE
    packed = b"".join(ENTRY.pack(tag, entries[tag, who], who) for tag, who in sorted(entries))
    os.setxattr(folder, ATTRIBUTE, HEADER + packed)


def _entries(folder: Path) -> dict[tuple[int, int], int]:
    try:
        packed = os.getxattr(folder, ATTRIBUTE)[len(HEADER) :]
    except OSError as error:
        if error.errno != errno.ENODATA:
            raise
        mode = folder.stat().st_mode
        return {
            (OWNER, NO_ID): mode >> 6 & 7,
            (OWNING_GROUP, NO_ID): mode >> 3 & 7,
            (OTHERS, NO_ID): mode & 7,
        }
    return {(tag, who): permissions for tag, permissions, who in ENTRY.iter_unpack(packed)}
