"""Write a backup while the service runs, and restore one, all or none."""

import tempfile
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import IO

from sqlalchemy import Connection, Engine, func, select
from sqlalchemy.dialects.postgresql import insert

from db.backup.archive import (
    FILES,
    FORMAT_VERSION,
    MANIFEST,
    SETTINGS,
    Archive,
    Manifest,
    is_safe_name,
    new_archive,
    require_room,
)
from db.backup.rows import (
    absent_from,
    hold_tables,
    is_a_run_under_way,
    mark_removed,
    named_keys,
    replace_rows,
    save_rows,
)
from db.errors import SetupError
from db.products.publishing import discard
from db.schema import known_revision, wait_for_the_schema
from db.store import ProductStore
from db.tables import LooseFile


@dataclass(frozen=True)
class Saved:
    """`missing` are the keys that the catalogue names and the store lacks."""

    manifest: Manifest
    missing: list[str]


def save(
    engine: Engine, store: ProductStore, settings: bytes | None, files_of: Collection[str], stream: IO[bytes]
) -> Saved:
    """All rows as of one moment, and the stored files of the tables in `files_of`."""
    with new_archive(stream) as writer:
        with (
            engine.begin() as turn,
            engine.connect().execution_options(isolation_level="REPEATABLE READ") as snapshot,
        ):
            # On a connection of its own, since a snapshot dates from the start of its first statement.
            wait_for_the_schema(turn)
            revision, made_at = known_revision(snapshot), snapshot.scalars(select(func.now())).one()
            tables = save_rows(snapshot, writer)
            keys = named_keys(snapshot, files_of)
        require_room(keys)
        # A file never changes, and is stored before its row is: it is either as it was then, or gone.
        gone = set()
        for key in sorted(keys):
            try:
                chunks = store.chunks(key)
            except FileNotFoundError:
                gone.add(key)
            else:
                writer.add(FILES + key, chunks)
        if settings is not None:
            writer.add(SETTINGS, [settings])
        manifest = Manifest(
            format="hydroest backup",
            format_version=FORMAT_VERSION,
            code_version=version("hydro-estimator"),
            made_at=made_at,
            revision=revision,
            tables=tables,
            sha256=writer.sha256,
        )
        writer.add(MANIFEST, [manifest.model_dump_json(indent=1).encode()])
    with engine.connect() as connection:
        # What retention has taken meanwhile is no fault.
        return Saved(manifest, sorted(gone & named_keys(connection, files_of)))


@dataclass(frozen=True)
class Restored:
    """`without_files` counts, by table, the rows now marked as removed. Retention will delete the `left_over` files."""

    files: int
    without_files: dict[str, int]
    left_over: int


def restore(engine: Engine, store: ProductStore, archive: Archive, *, replace: bool) -> Restored:
    """Into a migrated catalogue, in one transaction."""
    with engine.begin() as connection:
        wait_for_the_schema(connection)
        has_rows = hold_tables(connection)
        if is_a_run_under_way(connection):
            raise SetupError("a run is under way on this catalogue: stop every worker before a restore")
        if has_rows and not replace:
            raise SetupError("the catalogue is not empty: --replace discards all that it holds")
        earlier, earlier_loose = named_keys(connection), _loose_keys(connection)
        replace_rows(connection, archive)
        named = named_keys(connection)
        if unsafe := [key for key in named | _loose_keys(connection) if not is_safe_name(key)]:
            raise archive.refusal(f"holds the unsafe name {min(unsafe)!r}")
        absent, brought = absent_from(store, named), named & archive.keys
        without_files = mark_removed(connection, absent - brought)
        kept = named_keys(connection)
        left_over = (earlier | named) - absent - kept
        if loose := left_over | (earlier_loose - kept):
            rows = [{"store_key": key} for key in loose]
            connection.execute(insert(LooseFile).on_conflict_do_nothing(), rows)
        try:
            _put(store, archive, brought & kept)
        except BaseException:
            with suppress(Exception):
                discard(store, brought & absent)
            raise
    return Restored(len(brought & kept), without_files, len(left_over))


def _loose_keys(connection: Connection) -> set[str]:
    return set(connection.scalars(select(LooseFile.store_key)))


def _put(store: ProductStore, archive: Archive, keys: Collection[str]) -> None:
    """Over any that are there: the backup's are known to be sound."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "file")
        for key in sorted(keys):
            with copy.open("wb") as stream:
                stream.writelines(archive.chunks(FILES + key))
            store.put(key, copy)
