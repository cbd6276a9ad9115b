from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import inspect, text

from db.calibrations import needing_calibration
from db.errors import SetupError
from db.products.publishing import Recipe, Slot, is_wanted
from db.products.queries import find_layer
from db.schema import migrate
from db.store import product_store
from db.tables import LAYERS, Base
from tests import server_fixtures
from tests.server_fixtures import run_sql
from tests.stored_homes.opening import FIRST, put_in_place
from tests.tally_rows import rows

# These tests change the schema, so each needs a database of its own.
catalogue = server_fixtures.catalogue


def test_the_migrations_build_the_tables_that_the_code_declares(catalogue):
    options = {"version_table": "catalogue_version", "compare_server_default": True}
    with catalogue.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection, opts=options), Base.metadata) == []


def test_migrations_at_once_on_an_empty_database_all_succeed(catalogue):
    with catalogue.begin() as connection:
        connection.execute(text("DROP SCHEMA public CASCADE; CREATE SCHEMA public"))
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(migrate, [catalogue] * 3))
    assert set(Base.metadata.tables) <= set(inspect(catalogue).get_table_names())


def test_a_catalogue_from_a_newer_release_is_refused(catalogue):
    with catalogue.begin() as connection:
        connection.execute(text("UPDATE catalogue_version SET version_num = '9999'"))
    with pytest.raises(SetupError, match="newer hydroest"):
        migrate(catalogue)


def test_stored_rows_and_an_analyst_s_own_view_outlast_every_migration(catalogue):
    def run(statement):
        with catalogue.begin() as connection:
            result = connection.execute(text(statement))
            return result.all() if result.returns_rows else None

    run("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    migrate(catalogue, "2")
    run("""
        INSERT INTO source_files (uri, size_bytes, sha256, kind, details) VALUES ('s3://b/k', 1, 'a', 'abi', '{}');
        INSERT INTO products (domain, algorithm, period_hours, time, version, start_time, end_time, units, simulated,
            store_key, quality_key, size_bytes, west, south, east, north, valid_cells, recipe, input_rank, parameters,
            code_version, flow_run_id, published_at, superseded_at)
        SELECT 'east', 'he', 0, now(), v, now(), now() + '9 min', 'mm/h', false, v, 'q', 1, 0, 0, 1, 1, 1, '', '{}',
            '{}', '0', gen_random_uuid(), now() + v * interval '11 min', CASE v WHEN 1 THEN now() END
        FROM generate_series(1, 2) v;
        INSERT INTO lineage_edges (product_id, role, source_file_id) VALUES (1, 'imagery', 1), (2, 'imagery', 1)""")
    migrate(catalogue, "3")
    run("CREATE VIEW mine AS SELECT * FROM product_lineage ORDER BY version")
    before = run("TABLE mine")
    migrate(catalogue)
    assert run("TABLE mine") == before and [row.uri for row in before] == ["s3://b/k"] * 2
    # The scan takes 9 minutes, and the second version is no later first appearance.
    assert run("SELECT latency_s FROM product_latency") == [(120,)]


def test_stored_layers_keep_their_ids_and_reach_nothing_that_was_written_for_products(catalogue):
    put_in_place(FIRST)
    reader = f"analyst_{uuid4().hex}"
    run_sql(
        catalogue.url.set(drivername="postgresql"),
        f"""CREATE ROLE {reader}; GRANT SELECT ON products TO {reader};
        CREATE VIEW mine AS SELECT id FROM products WHERE units LIKE '%';
        CREATE FUNCTION my_ids() RETURNS TABLE (id bigint) BEGIN ATOMIC SELECT p.id FROM products p; END""",
    )
    migrate(catalogue)
    for source in ("mine", "my_ids()", "products"):
        assert sorted(row["id"] for row in rows(catalogue, f"SELECT id FROM {source}")) == [1, 2, 3, 4]
    assert rows(catalogue, f"SELECT has_table_privilege('{reader}', 'products', 'SELECT') AS may")[0]["may"]
    assert needing_calibration(catalogue) == {"scampr", "regional", "timelag"}
    layer = find_layer(catalogue, 1)
    assert (layer.id, layer.variable, layer.parameters["source"]) == (5, "infrared", "C13")
    assert find_layer(catalogue, 5) is None and product_store().size_bytes(layer.store_key) == 1170
    same_inputs = Recipe(Slot("east", LAYERS, 0, layer.time, "infrared"), {"inputs": "a"}, input_rank=(1,))
    assert not is_wanted(catalogue, same_inputs)


def test_a_view_that_would_come_to_show_every_kind_stops_the_upgrade_by_name(catalogue):
    put_in_place(FIRST)
    run_sql(catalogue.url.set(drivername="postgresql"), "CREATE MATERIALIZED VIEW mine AS TABLE products")
    with pytest.raises(SetupError, match="the view mine cannot be carried over"):
        migrate(catalogue)
    assert len(rows(catalogue, "SELECT 1 FROM layers")) == 1
