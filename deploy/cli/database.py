"""Commands on the catalogue: `db` reads it in SQL or migrates it, and `backup` and `restore` keep it safe."""

import itertools
import os
import shutil
import signal
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from db.errors import SetupError
from deploy.cli.outputs import one_line, say_error, say_warning
from hecore.errors import FileError
from hecore.files import writing, written_whole

if TYPE_CHECKING:
    from sqlalchemy import URL

    from db.backup.archive import Manifest
    from db.backup.backups import Restored


app = typer.Typer(
    help="Read the catalogue and the scores with SQL, or migrate it.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


@app.command()
def url() -> None:
    """Print the read-only analyst's address, with its password."""
    from deploy.stack.databases import spelled

    with _analyst(may_start=False) as address:
        print(spelled(address))


@app.command(context_settings={"ignore_unknown_options": True})
def shell(
    psql_options: Annotated[
        list[str] | None, typer.Argument(help="Passed to psql, such as -c QUERY, -f FILE or --csv.")
    ] = None,
) -> None:
    """Open psql as the read-only analyst. With no stack up, PostgreSQL runs until psql ends."""
    with _analyst(may_start=True) as address:
        status = _run_psql(address, psql_options or [])
    raise typer.Exit(status)


@app.command()
def migrate() -> None:
    """Bring HYDROEST_DATABASE_URL up to this version. With HYDROEST_PORTAL_PASSWORD, make the portal's role."""
    from db.schema import ensure_reader
    from db.settings.installation import Settings
    from deploy.stack.databases import PORTAL_ROLE, check_catalogue, connected, described, external_catalogue

    settings = Settings()
    catalogue = external_catalogue(settings)
    check_catalogue(catalogue, may_migrate=True)
    if settings.portal_password is not None:
        with connected(catalogue.url, f"making {PORTAL_ROLE} needs CREATEROLE") as engine:
            ensure_reader(engine, PORTAL_ROLE, settings.portal_password.get_secret_value())
    print(f"{described(catalogue.url)} is up to date")
    if settings.portal_password is not None:
        print(f"{PORTAL_ROLE} may read it")


@contextmanager
def _analyst(*, may_start: bool) -> Iterator["URL"]:
    from db.settings.installation import Settings
    from deploy.stack import catalogue_alone
    from deploy.stack.databases import analyst_url
    from deploy.stack.home import Home

    with catalogue_alone(may_start=may_start) as found:
        yield analyst_url(found, Home(Settings().home))


def _run_psql(address: "URL", options: list[str]) -> int:
    from deploy.stack.databases import spelled
    from deploy.stack.postgres import postgres_binaries, present_binaries

    # Every user can read a command line, so the password goes by the environment.
    public = spelled(address._replace(password=None).difference_update_query(["sslpassword"]))
    environment = {**os.environ, "PGPASSWORD": str(address.password), "PGTZ": "UTC"}
    environment.pop("HYDROEST_DATABASE_URL", None)
    # For an external server, a psql of any version spares the fetch.
    psql = shutil.which("psql", path=present_binaries()) or str(postgres_binaries() / "psql")
    argv = [psql, f"--dbname={public}", "--set=ON_ERROR_STOP=1", *options]
    # Ctrl-C is psql's, to cancel a query. A handler, unlike SIG_IGN, is not inherited.
    previous = signal.signal(signal.SIGINT, lambda number, frame: None)
    try:
        status = subprocess.run(argv, env=environment).returncode
    finally:
        signal.signal(signal.SIGINT, previous)
    return status if status >= 0 else 128 - status


# `hydroest backup` and `restore`.

_MISSING_FILES_SHOWN = 10
_WAYS_BACK = {
    "calibrations": "they are out of use, and unpinned",
    "matches": "the recent scans will be matched again",
    "products": "the schedule remakes the recent ones, and hydroest backfill the rest",
}


def backup(
    out: Annotated[Path, typer.Option(help="The ZIP file to write, or a folder for one named by the time.")],
    matches: Annotated[bool, typer.Option("--matches", help="Add the samples that fits use.")] = False,
    products: Annotated[bool, typer.Option("--products", help="Add the products and layers.")] = False,
) -> None:
    """Save the catalogue, the calibrations and the settings in one file. The service may be running."""
    from db.backup.backups import save
    from db.store import product_store
    from deploy.stack import catalogue_alone
    from deploy.stack.databases import connected

    if out.is_dir():
        out /= f"hydroest-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.zip"
    elif out.suffix.lower() != ".zip":
        raise FileError(out, "is neither a folder that exists nor a name that ends in .zip")
    files_of = ["calibrations", *["matches"] * matches, *["products"] * products]
    # Not migrated: a backup is what one takes before an upgrade.
    with (
        _private_draft(out) as draft,
        catalogue_alone(may_start=True, may_migrate=False) as catalogue,
        connected(catalogue.url) as engine,
        _store_failures(),
    ):
        store, settings = product_store(), _present_settings()
        with writing(out), draft.open("wb") as stream:
            saved = save(engine, store, settings, files_of, stream)
            stream.flush()
            os.fsync(stream.fileno())
    print(one_line(f"{out}: {_contents(saved.manifest)}"))
    for key in saved.missing[:_MISSING_FILES_SHOWN]:
        say_error(f"{store.gdal_path(key)}: is in the catalogue, but not in the store")
    if saved.missing:
        say_error(f"the backup lacks {len(saved.missing):,} of its files: check HYDROEST_STORE_URL")
        raise typer.Exit(1)


def restore(
    file: Annotated[Path, typer.Argument(help="From hydroest backup.")],
    replace: Annotated[
        bool, typer.Option("--replace", help="Discard what the catalogue and hydroest.toml hold now.")
    ] = False,
    settings: Annotated[bool, typer.Option(help="With --no-settings, leave hydroest.toml alone.")] = True,
    check: Annotated[bool, typer.Option("--check", help="Only verify the file.")] = False,
) -> None:
    """Put a backup in place. Stop the service first."""
    from db.backup import backups
    from db.backup.archive import checked_archive
    from db.store import product_store
    from deploy.stack import catalogue_alone, running
    from deploy.stack.databases import connected

    with checked_archive(file) as archive:
        if check:
            print(one_line(f"{file} is sound: {_contents(archive.manifest)}"))
            return
        with running() as stack:
            if stack is not None:
                raise SetupError("the service is running: stop it before a restore")
        with (
            _settings_put_back(archive.settings if settings else None, replace),
            catalogue_alone(may_start=True, may_create=True) as catalogue,
            connected(catalogue.url) as engine,
            _store_failures(),
        ):
            restored = backups.restore(engine, product_store(), archive, replace=replace)
    _report(archive.manifest, restored)


def _contents(manifest: "Manifest") -> str:
    from db.backup.archive import FILES, SETTINGS

    rows = sum(table.rows for table in manifest.tables.values())
    files = sum(name.startswith(FILES) for name in manifest.sha256)
    settings = SETTINGS if SETTINGS in manifest.sha256 else f"no {SETTINGS}"
    return f"{rows:,} rows as of {manifest.made_at:%Y-%m-%d %H:%M}Z, {files:,} stored files and {settings}"


def _report(manifest: "Manifest", restored: "Restored") -> None:
    print(
        f"Restored the catalogue of {manifest.made_at:%Y-%m-%d %H:%M}Z, and {restored.files:,} stored files"
    )
    for table, count in restored.without_files.items():
        if count:
            say_warning(
                f"{table} whose files are in neither the backup nor the store, now marked as removed: "
                f"{count:,}; {_WAYS_BACK[table]}"
            )
    if restored.left_over:
        say_warning(
            f"stored files that no row needs now, which retention will delete: {restored.left_over:,}"
        )


def _present_settings() -> bytes | None:
    """As they are, mistakes and all."""
    from db.settings.configuration import MAX_BYTES, NAME, configuration_path
    from db.settings.installation import Settings

    path = configuration_path()
    if path == Settings().home / NAME and not path.exists():
        return None
    try:
        if path.stat().st_size > MAX_BYTES:
            raise FileError(path, f"is over the limit of {MAX_BYTES:,} bytes")
        return path.read_bytes()
    except OSError as error:
        raise FileError(path, f"cannot be read: {error.strerror}") from None


@contextmanager
def _settings_put_back(saved: bytes | None, replace: bool) -> Iterator[None]:
    """Refuses first, and writes only if the block succeeds."""
    from db.settings.configuration import configuration_path
    from db.settings.installation import Settings
    from deploy.stack.home import Home

    path = configuration_path()
    present = _present_settings() if saved is not None and path.exists() else None
    if saved is None or saved == present:
        yield
        return
    if present is not None and not replace:
        raise FileError(
            path, "differs from the backup's: --replace overwrites it, and --no-settings keeps it"
        )
    Home(Settings().home).prepare()
    texts = {path: saved} | ({} if present is None else {_free_name_beside(path): present})
    with ExitStack() as drafts:
        for target, text in texts.items():
            with writing(target):
                drafts.enter_context(_private_draft(target)).write_bytes(text)
        yield
    for target in texts:
        print(one_line(f"Wrote {target}"))


def _free_name_beside(path: Path) -> Path:
    """A second restore must not lose what the first one moved aside."""
    suffixes = itertools.chain([""], (f".{number}" for number in itertools.count(2)))
    names = (path.with_name(f"{path.name}.replaced{suffix}") for suffix in suffixes)
    return next(name for name in names if not name.exists())


@contextmanager
def _private_draft(target: Path) -> Iterator[Path]:
    """Settings may hold a webhook's secret address."""
    with written_whole(target) as (draft,):
        with writing(target):
            # A new file, since a change of mode would not shut out whoever had opened it.
            draft.unlink()
            draft.touch(0o600, exist_ok=False)
        yield draft


@contextmanager
def _store_failures() -> Iterator[None]:
    from obstore.exceptions import BaseError

    try:
        yield
    except (BaseError, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise SetupError(f"the stored files cannot be copied: {cause}") from None
