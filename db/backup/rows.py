"""The catalogue's rows, out and in, by COPY.

pg_dump is not used: its output does not load into an older PostgreSQL, and a restore would run whatever SQL it held.
"""

from collections.abc import Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import uuid4

from psycopg import DataError, IntegrityError, sql
from sqlalchemy import (
    ARRAY,
    ColumnElement,
    Connection,
    Text,
    any_,
    delete,
    func,
    inspect,
    literal,
    or_,
    select,
    update,
)

from db.backup.archive import Archive, ArchiveWriter, SavedTable, rows_member
from db.connection import driver_of
from db.errors import driver_reason
from db.schema import revisions, upgrade
from db.store import ProductStore
from db.tables import ALL_PRODUCTS, Base, CalibrationRow, Match, Product, SettledScan

# Whatever the server's own settings, the text is exact and reads the same anywhere.
_PORTABLE = (
    "SET LOCAL DateStyle = 'ISO'; SET LOCAL extra_float_digits = 3; SET LOCAL client_encoding = 'UTF8'"
)

# Ours: more than a service hands out. A lost catalogue went on doing so after its backup, and the public holds these.
_IDS_PER_S = {"all_products": 10, "products": 10, "layers": 10}
# What a table was under earlier schemas. A backup is taken, and an old one is loaded, before any migration.
_FORMER_TABLES = {"all_products": ("products", "layers")}


def save_rows(connection: Connection, writer: ArchiveWriter) -> dict[str, SavedTable]:
    driver, saved = driver_of(connection), {}
    driver.execute(_PORTABLE)
    for table, columns in columns_by_table(connection).items():
        with driver.cursor() as cursor:
            with cursor.copy(_statement("COPY {table} ({columns}) TO STDOUT", table, columns)) as rows:
                writer.add(rows_member(table), rows)
            count = cursor.rowcount
        last_id = _last_id(connection, table) if "id" in columns else None
        saved[table] = SavedTable(columns=columns, rows=count, last_id=last_id)
    return saved


def hold_tables(connection: Connection) -> bool:
    """Lock all others out until the transaction ends. Returns whether any table has a row."""
    driver, tables = driver_of(connection), columns_by_table(connection)
    driver.execute("SET LOCAL lock_timeout = '30s'")
    driver.execute(sql.SQL("LOCK {}").format(_names(list(tables))))
    return any(driver.execute(_statement("SELECT FROM {table} LIMIT 1", table)).rowcount for table in tables)


def is_a_run_under_way(connection: Connection) -> bool:
    """On any machine: each holds a shared advisory lock, and nothing else takes one."""
    query = """
        SELECT FROM pg_locks JOIN pg_database ON pg_database.oid = database
        WHERE locktype = 'advisory' AND mode = 'ShareLock' AND datname = current_database()"""
    return driver_of(connection).execute(query).rowcount > 0


def replace_rows(connection: Connection, archive: Archive) -> None:
    """The tables themselves stay, and with them the grants, the comments and any view of an analyst's."""
    driver, tables = driver_of(connection), columns_by_table(connection)
    driver.execute(_PORTABLE)
    # The backup brings its daily sums, so the triggers must not add its tallies to them again.
    driver.execute("SET LOCAL hydroest.moving_tallies = on")
    driver.execute(sql.SQL("TRUNCATE {}").format(_names(list(tables))))
    if archive.manifest.revision == revisions()[-1]:
        _load(connection, archive)
    else:
        _load_older(connection, archive, tables)
    _advance_ids(connection, archive)
    driver.execute(sql.SQL("ANALYZE {}").format(_names(list(tables))))


def _advance_ids(connection: Connection, archive: Archive) -> None:
    """Never backwards: an id that was handed out since the backup must not come to mean another product."""
    age_s = max(0, int((datetime.now(UTC) - archive.manifest.made_at).total_seconds()))
    for table in (table for table, columns in columns_by_table(connection).items() if "id" in columns):
        saved = (archive.manifest.tables.get(name) for name in _names_of(table))
        saved_id = max((each.last_id or 0 for each in saved if each), default=0)
        if last_id := max(_last_id(connection, table), saved_id + age_s * _IDS_PER_S.get(table, 0)):
            connection.execute(select(func.setval(func.pg_get_serial_sequence(table, "id"), last_id)))


def columns_by_table(connection: Connection) -> dict[str, list[str]]:
    """Our tables as this database has them, each after those that it refers to. Computed columns are left out."""
    inspector = inspect(connection)
    present = inspector.get_table_names()
    return {
        name: [each["name"] for each in inspector.get_columns(name) if "computed" not in each]
        for table in Base.metadata.sorted_tables
        for name in _names_of(table.name)
        if name in present
    }


def _names_of(table: str) -> tuple[str, ...]:
    return (table, *_FORMER_TABLES.get(table, ()))


def _load(connection: Connection, archive: Archive) -> None:
    tables, saved = columns_by_table(connection), archive.manifest.tables
    for table in sorted(tables.keys() | saved.keys()):
        if table not in saved or sorted(saved[table].columns) != sorted(tables.get(table, ())):
            raise archive.refusal(f"its table {table} is not that of schema {archive.manifest.revision}")
    for table in tables:
        statement = _statement("COPY {table} ({columns}) FROM STDIN", table, saved[table].columns)
        with driver_of(connection).cursor() as cursor:
            try:
                with cursor.copy(statement) as rows:
                    for chunk in archive.chunks(rows_member(table)):
                        rows.write(chunk)
            except (DataError, IntegrityError) as error:
                raise archive.refusal(f"its table {table} does not load: {driver_reason(error)}") from None
            if cursor.rowcount != saved[table].rows:
                raise archive.refusal(f"is damaged: {table} should have {saved[table].rows:,} rows")


def _load_older(connection: Connection, archive: Archive, tables: dict[str, list[str]]) -> None:
    """Into a schema of its own day, which the migrations then bring up to date as they would have."""
    driver, aside = driver_of(connection), f"restoring_{uuid4().hex}"
    usual_path = connection.scalar(select(func.current_setting("search_path")))
    driver.execute(sql.SQL("CREATE SCHEMA {0}; SET LOCAL search_path = {0}").format(sql.Identifier(aside)))
    upgrade(connection, archive.manifest.revision)
    _load(connection, archive)
    _advance_ids(connection, archive)  # a migration may hand out ids
    upgrade(connection)
    connection.execute(select(func.set_config("search_path", usual_path, True)))
    move = sql.SQL("INSERT INTO {0} ({1}) SELECT {1} FROM {2}")
    for table, columns in tables.items():
        driver.execute(move.format(sql.Identifier(table), _names(columns), sql.Identifier(aside, table)))
    driver.execute(sql.SQL("DROP SCHEMA {} CASCADE").format(sql.Identifier(aside)))


def _last_id(connection: Connection, table: str) -> int:
    """A reader's role cannot see the sequence, and makes do with the rows."""
    query = """
        SELECT greatest((SELECT max(id) FROM {table}), last_value, 0) FROM pg_sequences
        WHERE format('%%I.%%I', schemaname, sequencename) = pg_get_serial_sequence(%s, 'id')"""
    [(last_id,)] = driver_of(connection).execute(_statement(query, table), [table])
    return last_id


def _statement(template: str, table: str, columns: list[str] | None = None) -> sql.Composed:
    return sql.SQL(template).format(table=sql.Identifier(table), columns=_names(columns or []))


def _names(names: list[str]) -> sql.Composed:
    return sql.SQL(", ").join(map(sql.Identifier, names))


# By the words that a backup's options and messages use.
TABLES_WITH_FILES: dict[str, Any] = {
    "calibrations": CalibrationRow.__table__,
    "matches": Match.__table__,
    "products": ALL_PRODUCTS,
}
# A scan is settled under the time in its file's name, and published under the one inside.
_SAME_SCAN = timedelta(seconds=10)
_LOOKS_AT_ONCE = 16


def named_keys(connection: Connection, tables: Iterable[str] = TABLES_WITH_FILES) -> set[str]:
    """The files that these tables hold to be stored, under any version of the schema."""
    present, keys = columns_by_table(connection), set[str]()
    for table in (name for each in tables for name in _names_of(TABLES_WITH_FILES[each].name)):
        for column in (name for name in present.get(table, ()) if name.endswith("_key")):
            query = "SELECT {columns} FROM {table} WHERE removed_at IS NULL AND {columns} IS NOT NULL"
            keys.update(key for (key,) in driver_of(connection).execute(_statement(query, table, [column])))
    return keys


def absent_from(store: ProductStore, keys: Collection[str]) -> set[str]:
    def is_absent(key: str) -> bool:
        try:
            return store.size_bytes(key) == 0
        except FileNotFoundError:
            return True

    with ThreadPoolExecutor(_LOOKS_AT_ONCE) as pool:
        return {key for key, absent in zip(keys, pool.map(is_absent, keys), strict=True) if absent}


def mark_removed(connection: Connection, absent: Collection[str]) -> dict[str, int]:
    """As retention would, so that nothing serves or adds up a row that lacks a file. Returns each table's count."""
    keys = literal(list(absent), ARRAY(Text))

    def lacking(table: Any) -> ColumnElement[bool]:
        columns = (column for column in table.c if column.name.endswith("_key"))
        return table.c.removed_at.is_(None) & or_(*(column == any_(keys) for column in columns))

    # A calibration serves as well without its plot.
    connection.execute(
        update(CalibrationRow).where(CalibrationRow.plot_key == any_(keys)).values(plot_key=None)
    )
    connection.execute(update(CalibrationRow).where(lacking(CalibrationRow.__table__)).values(pinned_at=None))
    # The schedule leaves a settled scan alone, even if its rate is gone.
    connection.execute(
        delete(SettledScan).where(
            lacking(Product.__table__),
            Product.period_hours == 0,
            Product.superseded_at.is_(None),
            Product.domain == SettledScan.domain,
            SettledScan.time.between(Product.time - _SAME_SCAN, Product.time + _SAME_SCAN),
        )
    )
    return {
        name: connection.execute(update(table).where(lacking(table)).values(removed_at=func.now())).rowcount
        for name, table in TABLES_WITH_FILES.items()
    }
