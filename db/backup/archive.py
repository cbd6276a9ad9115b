"""The backup's format: a ZIP file, whose manifest gives every member's SHA-256."""

import hashlib
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Literal
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from pydantic import AwareDatetime, BaseModel, ValidationError

from db.errors import SetupError
from db.schema import revisions
from db.settings.configuration import MAX_BYTES as MAX_SETTINGS_BYTES

MANIFEST, SETTINGS = "manifest.json", "hydroest.toml"
ROWS, FILES = "catalogue/", "store/"
FORMAT_VERSION = 1
# Ours: room for about half a million files.
MAX_MANIFEST_BYTES = 100_000_000
_ENTRY_BYTES = 82  # beside a file's key: its checksum, its folder and JSON's marks
_CHUNK_BYTES = 1 << 20
_COMPRESSED_ALREADY = (".tif", ".tiff", ".parquet", ".png")
# What zipfile raises for one wrong byte depends on where it falls.
_DAMAGE = (BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError)


class _Heading(BaseModel):
    """What every later format must keep."""

    format: Literal["hydroest backup"]
    format_version: int
    code_version: str


class SavedTable(BaseModel):
    """Its rows are a member, in the text format of PostgreSQL's COPY."""

    columns: list[str]
    rows: int
    last_id: int | None


class Manifest(_Heading):
    made_at: AwareDatetime
    revision: str
    tables: dict[str, SavedTable]
    sha256: dict[str, str]


def is_safe_name(name: str) -> bool:
    """Whether it stays inside the folder that it is joined to."""
    return name.isprintable() and "\\" not in name and not {"", ".", ".."} & set(name.split("/"))


def require_room(keys: Collection[str]) -> None:
    """No backup is written that a restore would refuse."""
    if sum(len(key.encode()) + _ENTRY_BYTES for key in keys) > 0.99 * MAX_MANIFEST_BYTES:
        raise SetupError(
            f"{len(keys):,} files are too many for one backup: leave out --products, and copy the store itself"
        )


class ArchiveWriter:
    def __init__(self, members: ZipFile) -> None:
        self._members = members
        self.sha256: dict[str, str] = {}

    def add(self, name: str, chunks: Iterable[bytes | bytearray | memoryview]) -> None:
        entry, digest = ZipInfo(name), hashlib.sha256()
        entry.compress_type = ZIP_STORED if name.endswith(_COMPRESSED_ALREADY) else ZIP_DEFLATED
        with self._members.open(entry, "w", force_zip64=True) as member:
            for chunk in chunks:
                digest.update(chunk)
                member.write(chunk)
        self.sha256[name] = digest.hexdigest()


class Archive:
    """A backup of which every byte has been checked."""

    def __init__(self, path: Path, members: ZipFile) -> None:
        self.path, self._members = path, members
        self.manifest = self._read_manifest()
        self._check_names()
        for name, expected in self.manifest.sha256.items():
            digest = hashlib.sha256()
            for chunk in self.chunks(name):
                digest.update(chunk)
            if digest.hexdigest() != expected:
                raise self.refusal(f"is damaged: {name} does not match its checksum")
        has_settings = SETTINGS in self.manifest.sha256
        self.settings = self._whole(SETTINGS, MAX_SETTINGS_BYTES) if has_settings else None

    @property
    def keys(self) -> set[str]:
        return {name.removeprefix(FILES) for name in self.manifest.sha256 if name.startswith(FILES)}

    def chunks(self, name: str) -> Iterator[bytes]:
        try:
            if self._members.getinfo(name).compress_type not in (ZIP_STORED, ZIP_DEFLATED):
                raise BadZipFile  # zipfile would inflate the other kinds without bound
            with self._members.open(name) as member:
                while chunk := member.read(_CHUNK_BYTES):
                    yield chunk
        except _DAMAGE:
            raise self.refusal(f"is damaged: {name} cannot be read") from None

    def refusal(self, cause: str) -> SetupError:
        return SetupError(f"{self.path}: {cause}")

    def _whole(self, name: str, max_bytes: int) -> bytes:
        if self._members.getinfo(name).file_size > max_bytes:
            raise self.refusal(f"its {name} is over the limit of {max_bytes:,} bytes")
        return b"".join(self.chunks(name))

    def _read_manifest(self) -> Manifest:
        if MANIFEST not in self._members.namelist():
            raise self.refusal(f"is not a hydroest backup: it has no {MANIFEST}")
        spelled = self._whole(MANIFEST, MAX_MANIFEST_BYTES)
        try:
            heading = _Heading.model_validate_json(spelled)
            newer = self.refusal(f"was written by a newer hydroest, {heading.code_version}: upgrade")
            if heading.format_version > FORMAT_VERSION:
                raise newer
            manifest = Manifest.model_validate_json(spelled)
        except ValidationError:
            raise self.refusal(f"is not a hydroest backup: its {MANIFEST} is of another kind") from None
        if manifest.revision not in revisions():
            raise newer
        return manifest

    def _check_names(self) -> None:
        held = {*self._members.namelist()} - {MANIFEST}
        listed = self.manifest.sha256.keys()
        if unsafe := [name for name in held | listed if not is_safe_name(name)]:
            raise self.refusal(f"holds the unsafe name {min(unsafe)!r}")
        if lacking := (listed | {rows_member(table) for table in self.manifest.tables}) - held:
            raise self.refusal(f"is damaged: it lacks {min(lacking)}")
        if unlisted := held - listed:
            raise self.refusal(f"is damaged: {min(unlisted)} has no checksum")


def rows_member(table: str) -> str:
    return f"{ROWS}{table}.tsv"


@contextmanager
def new_archive(stream: IO[bytes]) -> Iterator[ArchiveWriter]:
    with ZipFile(stream, "w") as members:
        yield ArchiveWriter(members)


@contextmanager
def checked_archive(path: Path) -> Iterator[Archive]:
    if not path.is_file():
        raise SetupError(f"{path}: there is no such file")
    try:
        members = ZipFile(path)
    except PermissionError as error:
        raise SetupError(f"{path}: cannot be read: {error.strerror}") from None
    except _DAMAGE:
        raise SetupError(f"{path}: is not a hydroest backup, or is damaged or cut short") from None
    with members:
        yield Archive(path, members)
