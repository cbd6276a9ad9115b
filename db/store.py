"""The product store: a folder, or an S3 bucket."""

import glob
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname
from uuid import uuid4

import obstore
from obstore.exceptions import BaseError
from obstore.store import LocalStore, S3Store
from sqlalchemy import Engine, delete
from sqlalchemy.orm import Session

from db.errors import SetupError
from db.settings.installation import Settings
from db.tables import LooseFile

_FILE_CHUNK_BYTES, _BUCKET_CHUNK_BYTES = 1 << 18, 1 << 20


class ProductStore:
    """Files by key. A file appears whole or not at all."""

    def __init__(self, location: str) -> None:
        parts = urlsplit(location)
        self._folder: Path | None = None
        self._objects: LocalStore | S3Store
        if parts.scheme == "s3":
            self._objects = S3Store.from_url(location)
            # GDAL keeps the listing of each folder that it reads from, and denies every file stored there later.
            os.environ.setdefault("GDAL_DISABLE_READDIR_ON_OPEN", "TRUE")
            os.environ.setdefault("GDAL_HTTP_MAX_RETRY", "3")
            os.environ.setdefault("GDAL_HTTP_RETRY_DELAY", "0.5")
            self._gdal_root = f"/vsis3/{parts.netloc}{parts.path}".rstrip("/")
        elif parts.scheme in ("", "file"):
            self._folder = Path(url2pathname(parts.path) if parts.scheme else location).expanduser().resolve()
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise SetupError(f"{self._folder}: cannot hold the products: {error.strerror}") from error
            self._objects = LocalStore(self._folder, automatic_cleanup=True)
            self._gdal_root = str(self._folder)
        else:
            raise SetupError(
                f"HYDROEST_STORE_URL must be a folder or s3://bucket/prefix, not {parts.scheme}://"
            )

    def put(self, key: str, file: Path) -> None:
        try:
            obstore.put(self._objects, key, file)
        except (BaseError, OSError) as error:
            cause = str(error).partition("\n")[0].rpartition(": ")[2]
            raise SetupError(f"{self._gdal_root}: cannot store a product: {cause}") from error
        if self._folder is not None:
            # The catalogue's commit survives a power cut, so the file that it names must too.
            for path in (self._folder / key, (self._folder / key).parent):
                descriptor = os.open(path, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)

    def delete(self, key: str) -> None:
        if self._folder is not None:
            # What obstore was writing when its process was killed.
            for draft in (self._folder / key).parent.glob(f"{glob.escape(Path(key).name)}#*"):
                draft.unlink(missing_ok=True)
        with suppress(FileNotFoundError):
            obstore.delete(self._objects, key)

    def size_bytes(self, key: str) -> int:
        """Raises FileNotFoundError for a key that is not there."""
        return obstore.head(self._objects, key)["size"]

    def chunks(self, key: str, part: range | None = None) -> Iterator[bytes]:
        """The file's bytes, or a part of them. Raises FileNotFoundError at once for a key that is not there."""
        if part is None or self._folder is not None:
            # obstore also refuses a key that leads out of the folder.
            size_bytes = self.size_bytes(key)
            part = range(size_bytes) if part is None else part
        chunks = (
            self._bucket_chunks(key, part) if self._folder is None else _file_chunks(self._folder / key, part)
        )
        next(chunks)
        return chunks

    def _bucket_chunks(self, key: str, part: range) -> Iterator[bytes]:
        """Nothing at first. A request for each chunk: one for all would time out while a slow reader paused."""
        for start in part[::_BUCKET_CHUNK_BYTES]:
            chunk = self.read_range(key, start, min(_BUCKET_CHUNK_BYTES, part.stop - start))
            if start == part.start:
                yield b""
            yield chunk
        if not part:
            yield b""

    def read_range(self, key: str, start: int, length: int) -> bytes:
        """Fewer bytes if the file ends sooner. Raises FileNotFoundError for a key that is not there."""
        if self._folder is None:
            return bytes(obstore.get_range(self._objects, key, start=start, length=length))
        # obstore would hand so small a read to another thread.
        descriptor = os.open(f"{self._folder}/{key}", os.O_RDONLY)
        try:
            return os.pread(descriptor, length, start)
        finally:
            os.close(descriptor)

    @contextmanager
    def local_file(self, key: str) -> Iterator[Path]:
        """For a reader that takes only paths. A key that is not there gives a path that is not there."""
        if self._folder is not None:
            yield self._folder / key
            return
        with tempfile.TemporaryDirectory() as folder:
            with suppress(FileNotFoundError):
                chunks = self.chunks(key)
                with (Path(folder) / Path(key).name).open("wb") as copy:
                    copy.writelines(chunks)
            yield Path(folder) / Path(key).name

    def gdal_path(self, key: str) -> str:
        """The name under which rasterio opens the file."""
        return f"{self._gdal_root}/{key}"


def _file_chunks(path: Path, part: range) -> Iterator[bytes]:
    """Nothing at first, once the file is open. It can then be read to its end even if it is deleted."""
    with path.open("rb", buffering=0) as file:
        yield b""
        for start in part[::_FILE_CHUNK_BYTES]:
            yield os.pread(file.fileno(), min(_FILE_CHUNK_BYTES, part.stop - start), start)


def product_store() -> ProductStore:
    """The store that the settings name."""
    return ProductStore(Settings().store_location)


# Ours: longer than any run. Retention then deletes what a killed run left.
_LONGEST_LOAN = timedelta(days=90)


@contextmanager
def lent(engine: Engine, store: ProductStore, file: Path) -> Iterator[str]:
    """Put a file in the store for a run's workers, and take it back. No other store has ever held its key."""
    key = f".lent/{uuid4().hex}.tif"
    with Session(engine) as session, session.begin():
        session.add(LooseFile(store_key=key, noted_at=datetime.now(UTC) + _LONGEST_LOAN))
    try:
        store.put(key, file)
        yield key
    finally:
        # Either may be the very thing that ended the run.
        with suppress(Exception), engine.begin() as connection:
            connection.execute(delete(LooseFile).filter_by(store_key=key))
            store.delete(key)


def is_lent(engine: Engine, key: str) -> bool:
    with Session(engine) as session:
        return session.get(LooseFile, key) is not None
