"""Tell a file's container from its first bytes, and a simulated file by its mark."""

from enum import Enum
from pathlib import Path

from hecore.errors import FileError
from hecore.folders import is_utf8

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
