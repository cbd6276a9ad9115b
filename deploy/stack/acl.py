"""Let one user pass through a folder, by a POSIX access control list (Linux)."""

import errno
import os
import struct
import sys
from pathlib import Path

# The attribute's layout is in the kernel's posix_acl_xattr.h: a version, then (tag, permissions, id).
ATTRIBUTE = "system.posix_acl_access"
HEADER = struct.pack("<I", 2)
ENTRY = struct.Struct("<HHI")
OWNER, USER, OWNING_GROUP, GROUP, MASK, OTHERS = 1, 2, 4, 8, 16, 32
NO_ID = 0xFFFFFFFF
TRAVERSE = 1


def allow_traverse(folder: Path, uid: int) -> None:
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
