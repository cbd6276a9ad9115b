"""What every reader starts with: a file's container, the limits on its size, and the spellings of units."""

import re
from collections.abc import Iterable
from enum import Enum
from pathlib import Path

from hecore.errors import FileError, InputError
from hecore.files import is_utf8

# The global attribute by which our simulated files say so.
SIMULATED = "simulated"


class Container(Enum):
    HDF5 = (b"\x89HDF\r\n\x1a\n",)
    CLASSIC_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
    TIFF = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
    GRIB = (b"GRIB",)
    GZIP = (b"\x1f\x8b",)


_DATA_SUFFIXES = (".nc", ".nc4", ".hdf5", ".grib2", ".grb2", ".grib2.gz")


def container_of(path: Path) -> Container | None:
    """None for a sound file of some other kind. What is named as data and holds none is a failed download."""
    try:
        if not path.is_file():
            kind = "is a folder, not a file" if path.is_dir() else "is not an ordinary file"
            raise FileError(path, kind if path.exists() else "no such file")
        with path.open("rb") as file:
            head = file.read(8)
    except OSError as error:
        raise FileError(path, f"cannot be read: {error.strerror}") from error
    for container in Container:
        if head.startswith(container.value):
            if container not in (Container.GRIB, Container.GZIP) and not is_utf8(path):
                raise FileError(path, "cannot be opened, because its path is not in UTF-8: rename it")
            return container
    if path.name.lower().endswith(_DATA_SUFFIXES):
        cause = f"does not start as NetCDF or GRIB does, but with {head!r}" if head else "is empty"
        raise FileError(path, f"{cause}: a failed download?")
    return None


# How large a file may say that it is. The limits are ours, and docs/inputs.md lists them.

# Five times a full disk, or the globe at 0.02°. Only ABI's 0.5 km full disk is larger.
MAX_PIXELS = 170_000_000
# The 0.5 km full disk has 21,696 pixels to a side.
MAX_SIDE = 100_000
# A year of half hours fits.
MAX_TIMES = 20_000


def require_few(count: int, most: int, things: str) -> None:
    if count > most:
        raise InputError(f"its {count:,} {things} are over the limit of {most:,}")


def require_few_pixels(rows: int, cols: int, most: int = MAX_PIXELS) -> None:
    if rows * cols > most:
        raise InputError(f"its {rows} × {cols} pixels are over the limit of {most:,}")


_MOST_NAMED = 12


def listed(names: Iterable[str]) -> str:
    """What a file holds, when that is not what was wanted."""
    held = list(names)
    more = f" and {len(held) - _MOST_NAMED} more" if len(held) > _MOST_NAMED else ""
    return ", ".join(held[:_MOST_NAMED]) + more or "nothing"


_RATE = re.compile(r"(?i)mm[ ._]?(/ ?|per[ _])?(h|hr|hour)(\^?-1|\*\*-1|⁻¹)?")


def is_mm_per_hour(units: str) -> bool:
    return _RATE.fullmatch(units.strip()) is not None
