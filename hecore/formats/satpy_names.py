"""The files that satpy reads for us: what their names say, and what is checked before satpy trusts one."""

import bz2
import re
import struct
from pathlib import Path
from typing import NamedTuple

from hecore.errors import FileError
from hecore.formats.image import AHI, AMI, FCI, SEVIRI, Imager

# Read a file that may be compressed with bzip2, up to a limit.

# Ours. The largest such file, a whole disk of one of AHI's infrared bands, holds 60.5 MB.
MAX_INFLATED_BYTES = 80_000_000
_SIGNATURE = b"BZh"


def is_compressed(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(_SIGNATURE)) == _SIGNATURE
    except OSError as error:
        raise FileError(path, f"cannot be read: {error.strerror}") from error


def first_bytes(path: Path, count: int) -> bytes:
    try:
        with bz2.open(path) if is_compressed(path) else path.open("rb") as file:
            return file.read(count)
    except (OSError, EOFError) as error:
        raise FileError(path, f"is truncated or damaged ({error})") from error


def inflated(path: Path) -> bytes:
    contents = first_bytes(path, MAX_INFLATED_BYTES + 1)
    if len(contents) > MAX_INFLATED_BYTES:
        raise FileError(path, f"inflates past the limit of {MAX_INFLATED_BYTES / 1e6:g} MB: unpack it first")
    return contents


# What is checked of a Himawari Standard Data header before satpy trusts it. The format is JMA's.

# Block 1, of 282 bytes, and the first of 11.
SIGNATURE = b"\x01\x1a\x01\x0b\x00"
# More than the blocks hold, even with a record of errors for every line.
HEADER_BYTES = 2**16
SIMULATED_CENTRE = b"simulated"
_CENTRE, _HEADER_LENGTH_AT, _NAME = slice(22, 38), 70, slice(114, 242)


class Header(NamedTuple):
    size_bytes: int
    band: int
    segment: int
    simulated: bool


def own_name(path: Path) -> str:
    """Empty for any other file."""
    try:
        head = first_bytes(path, _NAME.stop) if path.is_file() else b""
    except FileError:
        return ""
    return head[_NAME].partition(b"\0")[0].decode("ascii", "replace") if head.startswith(SIGNATURE) else ""


def header_of(path: Path, head: bytes) -> Header:
    if not head.startswith(SIGNATURE):
        cause = (
            f"does not start as Himawari Standard Data does, but with {head[:8]!r}" if head else "is empty"
        )
        raise FileError(path, f"{cause}: a failed download?")
    try:
        starts = [0]
        while len(starts) < 7:
            starts.append(starts[-1] + struct.unpack_from("<H", head, starts[-1] + 1)[0])
        (header_bytes,) = struct.unpack_from("<I", head, _HEADER_LENGTH_AT)
        columns, lines = struct.unpack_from("<HH", head, starts[1] + 5)
        (band,) = struct.unpack_from("<H", head, starts[4] + 3)
        (segment,) = struct.unpack_from("B", head, starts[6] + 4)
    except struct.error:
        raise FileError(path, "is truncated or damaged (in its header)") from None
    size_bytes = header_bytes + 2 * columns * lines
    return Header(size_bytes, band, segment, head[_CENTRE].startswith(SIMULATED_CENTRE))


class Format(NamedTuple):
    """`pattern` ends a name. It may hold a `band`, a `segment` of the disk, and the mark of a `rapid` scan."""

    kind: str
    imager: Imager
    reader: str
    pattern: str
    options: tuple[tuple[str, str], ...] = ()


HSD = Format(
    "ahi-hsd",
    AHI,
    "ahi_hsd",
    r"HS_H\d\d_\d{8}_\d{4}_(?P<band>B\d\d)_\w{4}_R\d\d_S(?:0101|(?P<segment>\d\d)\d\d)\.DAT",
)
HRIT = Format(
    "seviri-hrit",
    SEVIRI,
    "seviri_l1b_hrit",
    r"H-000-MSG\d__-MSG\d_(?:(?P<rapid>RSS)____|\w{7})-(?P<band>\w{6})___-"
    r"(?:(?P<segment>\d{6})|PRO___|EPI___)___-\d{12}-[C_]_",
)
FORMATS = (
    HSD,
    HRIT,
    Format("seviri-native", SEVIRI, "seviri_l1b_native", r"MSG\d-SEVI-MSG15-\d{4}-NA-\d{14}\.\d{9}Z.*\.nat"),
    Format(
        "fci-l1c",
        FCI,
        "fci_l1c_nc",
        r"W_XX-EUMETSAT-\w+,IMG\+SAT,MTI\d\+FCI-1C-RRAD-FDHSI-(?:FD|(?P<rapid>Q4))-.*_(?P<segment>\d{4})\.nc",
    ),
    # Its default calibration leaves out the file's own band correction.
    Format(
        "ami-l1b",
        AMI,
        "ami_l1b",
        r"gk2a_ami_le1b_(?P<band>\w{5})_fd\d{3}ge_\d{12}\.nc",
        (("calib_mode", "file"),),
    ),
)
_HRIT_PLACE = re.compile(r"\w{9}-\w{9}-(\d{12})-[C_]_$")


class Named(NamedTuple):
    """`name` is as its maker gave it. `bands` are those of the table that it may hold, by our names."""

    format: Format
    name: str
    bands: tuple[str, ...]
    segment: int | None
    is_rapid: bool


def named(name: str) -> Named | None:
    """Anything may stand before the maker's name, and `.bz2` after it."""
    for each in FORMATS:
        if found := re.search(rf"({each.pattern})(?:\.bz2)?$", name, re.ASCII):
            parts, bands = found.groupdict(), each.imager.bands
            wanted = parts.get("band", "").upper()
            held = [ours for ours, band in bands.items() if wanted in ("", band.name.upper())]
            if "-TRAIL-" in name:  # FCI's last file holds no pixels
                held = []
            segment = int(parts["segment"]) if parts.get("segment") else None
            return Named(each, found[1], tuple(held), segment, bool(parts.get("rapid")))
    return None


def recognised(path: Path) -> Named | None:
    """An HSD file that was renamed still holds its name."""
    return named(path.name) or named(own_name(path))


def companions_of(path: Path, known: Named) -> tuple[Path, ...]:
    """An HRIT segment's prologue and epilogue lie beside it, and hold its calibration."""
    if known.format is not HRIT:
        return ()
    stem = path.name.removesuffix(".bz2")
    plain = [
        path.with_name(_HRIT_PLACE.sub(rf"_________-{part}______-\1-__", stem)) for part in ("PRO", "EPI")
    ]
    packed = [file.with_name(f"{file.name}.bz2") for file in plain]
    return tuple(
        other if other.exists() and not file.exists() else file
        for file, other in zip(plain, packed, strict=True)
    )
