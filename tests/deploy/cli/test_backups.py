import hashlib
import json
import random
import stat
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from uuid import uuid4

import pytest
from django.test import Client
from sqlalchemy import make_url

import portal.wsgi  # noqa: F401  (it sets Django up)
from db import calibrations, ledger
from db.backup import backups as restoring
from db.backup import backups as saving
from db.backup.archive import ArchiveWriter, checked_archive, rows_member
from db.errors import SetupError
from db.products.retention import remove_expired
from db.schema import migrate
from db.settings.configuration import Retention
from db.settings.installation import Settings
from db.store import ProductStore, product_store
from db.tables import Base
from deploy.stack.databases import spelled
from deploy.stack.home import Home
from deploy.stack.ownership import Notice, Stack, posted
from flows.runtime import runs
from tests.catalogue_rows import publish_stand_in
from tests.command_line import assert_refused
from tests.rate_files import at
from tests.server_fixtures import run_sql
from tests.stored_homes.opening import FIRST, put_in_place

BACKUP = FIRST / "backup.zip"
FILES = {str(path.relative_to(FIRST / "products")): path for path in FIRST.glob("products/**/*.*")}
TABLES = [*Base.metadata.tables, "validation_scores", "calibration_lineage"]


def sql(statement):
    return run_sql(make_url(Settings().database_url.get_secret_value()), statement)


def every_row():
    # A daily sum's stamp is random, so two migrations of the same rows differ in it.
    return {name: sql(f"SELECT (to_jsonb(t) - 'stamp')::text FROM {name} t ORDER BY 1") for name in TABLES}


@pytest.fixture
def source(catalogue):
    put_in_place(FIRST)
    migrate(catalogue)
    return Settings().home


@pytest.fixture
def move(postgres_url, tmp_path, monkeypatch):
    """To a new home, and a database whose owner is no superuser."""
    name = f"user_{uuid4().hex}"

    def move():
        run_sql(postgres_url, f"CREATE ROLE {name} LOGIN CREATEROLE PASSWORD 'test'")
        run_sql(postgres_url, f"CREATE DATABASE {name} OWNER {name}")
        address = postgres_url.set(username=name, password="test", database=name)
        monkeypatch.setenv("HYDROEST_DATABASE_URL", spelled(address))
        monkeypatch.setenv("HYDROEST_HOME", str(tmp_path / "new"))
        return tmp_path / "new"

    yield move
    run_sql(postgres_url, f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")


def changed_backup(path, members=(), *, sums=True, **manifest_changes):
    """None removes a member. With `sums`, the manifest agrees with the change."""
    with zipfile.ZipFile(BACKUP) as given:
        held = {name: given.read(name) for name in given.namelist()} | dict(members)
    manifest = json.loads(held.pop("manifest.json")) | manifest_changes
    held = {name: content for name, content in held.items() if content is not None}
    if sums:
        manifest["sha256"] = {name: hashlib.sha256(content).hexdigest() for name, content in held.items()}
    with zipfile.ZipFile(path, "w") as changed:
        for name, content in (held | {"manifest.json": json.dumps(manifest)}).items():
            changed.writestr(name, content)
    return path


def test_all_comes_back_whole_in_another_database_and_an_s3_store(
    hydroest, source, move, s3_bucket, tmp_path, monkeypatch
):
    before, file = every_row(), tmp_path / "all.zip"
    # A server's own settings must not round a number.
    database = sql("SELECT current_database()")[0][0]
    sql(f"ALTER DATABASE {database} SET extra_float_digits = -12")
    assert hydroest("backup", "--out", file, "--products", "--matches").returncode == 0
    home = move()
    monkeypatch.setenv("HYDROEST_STORE_URL", f"s3://{s3_bucket}/rain")
    result = hydroest("restore", file)
    assert (result.returncode, result.stderr) == (0, "")
    assert every_row() == before
    for key, path in FILES.items():
        assert b"".join(product_store().chunks(key)) == path.read_bytes()
    assert (home / "hydroest.toml").read_bytes() == (FIRST / "hydroest.toml").read_bytes()
    assert {stat.S_IMODE(path.stat().st_mode) for path in (file, home / "hydroest.toml")} == {0o600}

    assert hydroest("backup", "--out", tmp_path, "--products", "--matches").returncode == 0
    with checked_archive(file) as first, checked_archive(next(tmp_path.glob("hydroest-2*.zip"))) as second:
        assert second.manifest.sha256 == first.manifest.sha256


def test_an_embedded_catalogue_is_made_by_a_restore_and_started_for_a_backup(hydroest, own_home, tmp_path):
    assert_refused(hydroest("backup", "--out", tmp_path), "no catalogue")
    assert_refused(hydroest("backup", "--out", tmp_path / "backups"), "folder that exists")
    assert not list(tmp_path.iterdir())
    assert hydroest("restore", BACKUP).returncode == 0
    assert hydroest("backup", "--out", tmp_path / "again.zip").returncode == 0
    assert not (own_home.postgres / "postmaster.pid").exists()
    password = own_home.secret("postgres-password").encode()
    with checked_archive(BACKUP) as first, checked_archive(tmp_path / "again.zip") as again:
        assert again.keys == first.keys == {key for key in FILES if "/calibrations/" in key}
        for table in ("calibrations", "tallies", "lineage_edges"):
            assert again.manifest.sha256[rows_member(table)] == first.manifest.sha256[rows_member(table)]
        assert not any(password in b"".join(again.chunks(name)) for name in again.manifest.sha256)


def test_products_without_files_are_reported_served_as_gone_and_can_be_remade(hydroest, catalogue, tmp_path):
    result = hydroest("restore", BACKUP)
    counts = {line.split()[1]: line.split(": ")[2].split(";")[0] for line in result.stderr.splitlines()}
    assert (result.returncode, counts) == (0, {"matches": "1", "products": "5"})
    client = Client(headers={"host": "localhost"})
    for route in ("/products/4/rain.tif", "/tiles/1/8/78/113.png", "/tiles/layers/1/8/78/113.png"):
        assert client.get(route).status_code == 410, route
    for route in ("/", "/products/4", "/status", "/healthz", "/calibrations/1/calibration.json"):
        with_body = client.get(route)
        assert with_body.status_code == 200 and with_body.getvalue(), route
    assert client.get("/api/series").json()["items"] == []
    assert ledger.settled_scans(catalogue, "east", at(0), at(60)) == {}
    assert publish_stand_in(catalogue, product_store(), tmp_path, at(0)) is not None


def test_ids_that_a_lost_catalogue_gave_out_after_its_backup_are_not_given_again(
    hydroest, catalogue, tmp_path
):
    made_at = datetime.now(UTC) - timedelta(days=1)
    assert (
        hydroest("restore", changed_backup(tmp_path / "a.zip", made_at=made_at.isoformat())).returncode == 0
    )
    # Five algorithms on four 1-minute sectors, each rate in three versions.
    assert publish_stand_in(catalogue, product_store(), tmp_path, at(90)) > 4 + 5 * 4 * 1440 * 3


def test_a_replaced_catalogue_keeps_its_roles_its_views_and_the_files_that_are_there(
    hydroest, source, catalogue, tmp_path
):
    analyst, before = make_url(hydroest("db", "url").stdout.strip()), every_row()
    sql("CREATE VIEW mine AS SELECT n FROM validation_scores")
    later_id = publish_stand_in(catalogue, product_store(), tmp_path, at(90))
    calibrations.unpin(catalogue, "east", "regional")
    next(source.glob("products/east/he/1h/**/*.sums.tif")).unlink()
    held = every_row()
    assert_refused(hydroest("restore", BACKUP), "not empty", "--replace")
    assert every_row() == held

    result = hydroest("restore", BACKUP, "--replace")
    assert result.returncode == 0 and "retention will delete: 4" in result.stderr
    assert {name for name, found in every_row().items() if found != before[name]} == {
        "all_products",
        "loose_files",
    }
    assert sql("SELECT id FROM products WHERE removed_at IS NOT NULL") == [(4,)]
    assert run_sql(analyst, "SELECT n, col_description('validation_scores'::regclass, 1) > '' FROM mine") == [
        (4, True)
    ]
    assert publish_stand_in(catalogue, product_store(), tmp_path, at(120)) > later_id
    forever = Retention(rates_days=99_999, totals_days=99_999, matches_days=99_999, calibrations_days=99_999)
    remove_expired(catalogue, product_store(), forever, datetime.now(UTC) + timedelta(hours=2))
    left = [path.name for path in source.glob("products/east/he/[1r]*/**/*.tif")]
    assert len(left) == 8 and not any("_1h_" in name or "T1330" in name for name in left)


def test_a_lost_calibration_fails_the_backup_and_comes_back_unpinned(hydroest, source, catalogue, tmp_path):
    (lost := next(source.glob("products/east/regional/calibrations/*"))).unlink()
    result = hydroest("backup", "--out", tmp_path / "most.zip")
    assert result.returncode == 1 and lost.name in result.stderr
    assert "calibrations whose files" in hydroest("restore", tmp_path / "most.zip", "--replace").stderr
    assert sql("SELECT algorithm, pinned_at FROM calibrations WHERE removed_at IS NOT NULL") == [
        ("regional", None)
    ]


def test_what_is_published_during_a_backup_is_wholly_outside_it(
    hydroest, source, catalogue, tmp_path, monkeypatch
):
    def add(writer, name, chunks, usual=ArchiveWriter.add):
        usual(writer, name, chunks)
        if name == "catalogue/source_files.tsv":
            publish_stand_in(catalogue, product_store(), tmp_path, at(90))

    monkeypatch.setattr(ArchiveWriter, "add", add)
    assert hydroest("backup", "--out", tmp_path / "live.zip", "--products").returncode == 0
    assert sql("SELECT count(*) FROM products") == [(5,)]
    assert hydroest("restore", tmp_path / "live.zip", "--replace").returncode == 0
    assert sql("SELECT count(*) FROM products") == [(4,)]


def test_a_backup_that_starts_during_a_restore_holds_the_restored_rows(
    source, catalogue, tmp_path, monkeypatch
):
    """To an earlier snapshot, a truncated table looks empty."""
    backups = []

    def put(*arguments):
        backups.append(pool.submit(saving.save, catalogue, product_store(), None, [], stream))
        while not (sql("SELECT 1 FROM pg_locks WHERE NOT granted") or backups[0].done()):
            time.sleep(0.01)

    monkeypatch.setattr(restoring, "_put", put)
    with (tmp_path / "a.zip").open("wb") as stream, ThreadPoolExecutor() as pool:
        with checked_archive(BACKUP) as archive:
            restoring.restore(catalogue, product_store(), archive, replace=True)
        assert backups[0].result().manifest.tables["all_products"].rows == 5


def test_a_backup_that_a_restore_would_refuse_is_not_written(hydroest, source, tmp_path, monkeypatch):
    monkeypatch.setattr(saving, "named_keys", lambda *_: ["east/he/rate/" + "x" * 80] * 600_000)
    monkeypatch.setattr(ProductStore, "chunks", lambda *_: pytest.fail("it began to copy"))
    assert_refused(hydroest("backup", "--out", tmp_path / "a.zip", "--products"), "600,000", "--products")
    assert not (tmp_path / "a.zip").exists()


def test_an_older_schema_is_backed_up_as_it_is_and_upgraded_on_the_way_back(hydroest, catalogue, tmp_path):
    sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    assert_refused(hydroest("backup", "--out", tmp_path), "holds no catalogue")
    migrate(catalogue, "1")
    sql("""
        INSERT INTO source_files (uri, size_bytes, sha256, kind, details) VALUES ('s3://b/k', 1, 'a', 'abi', '{}');
        INSERT INTO products (domain, algorithm, period_hours, time, version, start_time, end_time, units, simulated,
            store_key, quality_key, size_bytes, west, south, east, north, valid_cells, recipe, input_rank, parameters,
            code_version, flow_run_id)
        VALUES ('east', 'he', 0, now(), 1, now(), now(), 'mm/h', true, 'r', 'q', 1, 0, 0, 1, 1, 1, '', '{}', '{}', '0',
            gen_random_uuid());
        INSERT INTO lineage_edges (product_id, role, source_file_id) VALUES (1, 'imagery', 1)""")
    assert hydroest("backup", "--out", tmp_path / "old.zip").returncode == 0
    assert sql("TABLE catalogue_version") == [("1",)]
    sql("DELETE FROM lineage_edges")
    assert hydroest("restore", tmp_path / "old.zip", "--replace").returncode == 0
    assert sql("SELECT product_id, uri, calibration_id FROM product_lineage") == [(1, "s3://b/k", None)]
    assert sql("SELECT nspname FROM pg_namespace WHERE nspname LIKE 'restoring%'") == []


def test_other_settings_are_overwritten_only_on_request_and_are_kept(hydroest, catalogue, tmp_path):
    Home(home := Settings().home).prepare()
    (home / "hydroest.toml").write_text("# mine")
    assert_refused(hydroest("restore", BACKUP), "hydroest.toml", "--no-settings")
    assert hydroest("restore", BACKUP, "--no-settings").returncode == 0
    assert (home / "hydroest.toml").read_text() == "# mine"
    assert hydroest("restore", BACKUP, "--replace").returncode == 0
    assert (home / "hydroest.toml.replaced").read_text() == "# mine"
    assert (home / "hydroest.toml").read_bytes() == (FIRST / "hydroest.toml").read_bytes()
    other = changed_backup(tmp_path / "other.zip", {"hydroest.toml": b"# other"})
    assert hydroest("restore", other, "--replace").returncode == 0
    assert (home / "hydroest.toml.replaced").read_text() == "# mine"
    assert (home / "hydroest.toml.replaced.2").read_bytes() == (FIRST / "hydroest.toml").read_bytes()


def test_a_run_under_way_on_any_machine_stops_a_restore(hydroest, source, monkeypatch):
    monkeypatch.setenv("PREFECT__FLOW_RUN_ID", str(uuid4()))
    with runs.alive():
        assert_refused(hydroest("restore", BACKUP, "--replace"), "a run is under way")


def test_a_running_service_is_backed_up_but_not_restored(hydroest, source, tmp_path):
    Home(source).prepare()
    variables = {
        "HYDROEST_DATABASE_URL": Settings().database_url.get_secret_value(),
        "HYDROEST_STORE_URL": "",
    }
    with posted(Home(source), Notice(None, Stack(None, "", "", ""), variables)):
        assert hydroest("backup", "--out", tmp_path / "live.zip").returncode == 0
        assert_refused(hydroest("restore", tmp_path / "live.zip", "--replace"), "stop it")


def test_a_failure_part_way_leaves_all_as_it_was(hydroest, catalogue, tmp_path, monkeypatch):
    empty, home, stored = every_row(), Settings().home, []

    def put(store, key, file, usual=ProductStore.put):
        if stored:
            raise SetupError("the disk is full")
        stored.append(usual(store, key, file))

    monkeypatch.setattr(ProductStore, "put", put)
    assert_refused(hydroest("restore", BACKUP), "the disk is full")
    for rows, words in (
        (b"../../mine\t2025-01-01\n", "unsafe name"),
        (b"", "should have 1 rows"),
        (b"a\tb\n", "bad.zip"),
    ):
        file = changed_backup(tmp_path / "bad.zip", {"catalogue/loose_files.tsv": rows})
        assert_refused(hydroest("restore", file), words)
    assert every_row() == empty and not [path for path in home.rglob("*.*") if path.suffix != ".lock"]

    def fill_the_disk(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(saving, "named_keys", fill_the_disk)
    before = file.read_bytes()
    assert_refused(hydroest("backup", "--out", file), file, "No space")
    assert file.read_bytes() == before and not list(tmp_path.glob(".*"))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"members": {"catalogue/tallies.tsv": b""}, "sums": False}, "tallies.tsv does not match"),
        ({"members": {"hydroest.toml": None}, "sums": False}, "lacks hydroest.toml"),
        ({"members": {"catalogue/alerts.tsv": None}}, "lacks catalogue/alerts.tsv"),
        ({"members": {"store/more": b""}, "sums": False}, "store/more has no checksum"),
        ({"members": {"store/../../mine": b""}}, "unsafe name"),
        ({"members": {"store//etc/mine": b""}}, "unsafe name"),
        ({"members": {"hydroest.toml": bytes(1_000_001)}}, "over the limit"),
        ({"format": "other"}, "not a hydroest backup"),
        ({"format_version": 2, "tables": None, "code_version": "9.0"}, "newer hydroest, 9.0"),
        ({"revision": "999"}, "newer hydroest"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_archive_is_refused_by_name_before_anything_is_made(
    hydroest, tmp_path, monkeypatch, changes, words
):
    monkeypatch.setenv("HYDROEST_HOME", str(tmp_path / "home"))
    file = changed_backup(tmp_path / "bad.zip", **changes)
    assert_refused(hydroest("restore", file), file, words)
    assert list(tmp_path.iterdir()) == [file]


def test_other_files_are_refused_and_a_sound_one_is_checked_with_no_server(hydroest, tmp_path):
    zipfile.ZipFile(tmp_path / "empty.zip", "w").close()
    for file in (tmp_path / "empty.zip", FIRST / "catalogue.sql", tmp_path, tmp_path / "none.zip"):
        assert_refused(hydroest("restore", file, "--check"), file)
    assert "5 stored files and hydroest.toml" in hydroest("restore", BACKUP, "--check").stdout


def test_a_cut_or_a_wrong_byte_is_refused_unless_it_changes_nothing(tmp_path):
    sound, file, chance, refused = BACKUP.read_bytes(), tmp_path / "bad.zip", random.Random(0), 0
    with checked_archive(BACKUP) as archive:
        manifest = archive.manifest
    # The directory, at the end, has the most ways to go wrong.
    for place in [
        *chance.sample(range(len(sound)), 60),
        *chance.sample(range(len(sound) - 2000, len(sound)), 140),
    ]:
        for damaged in (sound[:place], sound[:place] + bytes([sound[place] ^ 255]) + sound[place + 1 :]):
            file.write_bytes(damaged)
            try:
                with checked_archive(file) as archive:
                    assert archive.manifest == manifest and len(damaged) == len(sound)
            except SetupError:
                refused += 1
    assert refused > 300
