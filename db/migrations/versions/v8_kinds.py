"""Products of every kind in one table, `all_products`. `products` becomes the view of its observed rain.

So whatever was written against `products`, ours or an analyst's, never takes a forecast or a layer for that.
"""

from alembic import op
from sqlalchemy import Connection, text
from sqlalchemy.exc import DBAPIError

from db.errors import SetupError, driver_reason
from db.migrations.versions.v3_validation import Column, stored, view

revision = "8"
down_revision = "7"

TABLES = """
    ALTER TABLE products RENAME TO all_products;
    ALTER TABLE all_products
        ADD COLUMN variable text NOT NULL DEFAULT 'rain',
        ADD COLUMN lead_minutes bigint NOT NULL DEFAULT 0,
        ADD COLUMN kept_as text NOT NULL DEFAULT 'rates',
        ADD COLUMN layer_id bigint UNIQUE,
        ALTER COLUMN quality_key DROP NOT NULL,
        ALTER COLUMN valid_cells DROP NOT NULL,
        ALTER COLUMN flow_run_id DROP NOT NULL,
        ADD CONSTRAINT products_whole
            CHECK (algorithm = 'layers' OR num_nulls(quality_key, valid_cells, flow_run_id) = 0),
        DROP CONSTRAINT products_slot_version,
        ADD CONSTRAINT products_slot_version
            UNIQUE (domain, algorithm, period_hours, variable, lead_minutes, time, version);
    DROP INDEX products_current;
    CREATE UNIQUE INDEX products_current
        ON all_products (domain, algorithm, period_hours, variable, lead_minutes, time)
        WHERE superseded_at IS NULL;
    UPDATE all_products SET kept_as = 'totals' WHERE period_hours > 0;
    CREATE VIEW products AS SELECT * FROM all_products WHERE variable = 'rain' AND lead_minutes = 0
        WITH CHECK OPTION;
    COMMENT ON VIEW products IS 'Each version of each rate and total of observed rain. all_products has the rest.';
    CREATE TABLE algorithms (name text PRIMARY KEY, needs_calibration boolean NOT NULL);
    -- So that a catalogue in use has the same status until the flows next run, and fill this in.
    INSERT INTO algorithms SELECT unnest(ARRAY['scampr', 'regional', 'timelag']), true
        WHERE EXISTS (SELECT FROM all_products)
"""

# A layer keeps its id as `layer_id`. Later ones go by their product's id, so those must start above all of these.
# The recipe is the fingerprint that the flows now give the same inputs, so that no layer is made again.
LAYERS = """
    SELECT setval(pg_get_serial_sequence('all_products', 'id'), last) FROM greatest(
        (SELECT max(id) FROM all_products), pg_sequence_last_value(pg_get_serial_sequence('all_products', 'id')),
        (SELECT max(id) FROM layers), pg_sequence_last_value(pg_get_serial_sequence('layers', 'id'))
    ) AS last;
    INSERT INTO all_products (
        layer_id, domain, algorithm, variable, period_hours, time, version, start_time, end_time, units, simulated,
        store_key, size_bytes, west, south, east, north, recipe, input_rank, parameters, code_version,
        published_at, superseded_at, removed_at
    )
    SELECT id, domain, 'layers', kind, period_hours, time,
        row_number() OVER (PARTITION BY domain, kind, period_hours, time ORDER BY id),
        time - period_hours * interval '1 hour', time, units, simulated,
        store_key, size_bytes, west, south, east, north,
        encode(sha256(convert_to('[[], [], {"inputs": "' || inputs || '"}]', 'UTF8')), 'hex'),
        input_rank, jsonb_build_object('inputs', inputs, 'source', source), '',
        published_at, superseded_at, removed_at
    FROM layers ORDER BY id
"""

SERIES = list(
    view(
        "product_series",
        "One row for each series of any kind that has a current, stored product.",
        [
            *stored(
                "p",
                domain="The domain's name in the settings.",
                algorithm="The algorithm that made it, or layers for the map's infrared and radar.",
                variable="What it holds: rain, infrared, radar, or a variable that its algorithm declares.",
                period_hours="The length of a total, or 0 for an instant.",
                lead_minutes="How long before its time a forecast was issued. 0 for what was observed.",
                units="The units of its values.",
                simulated="True if the data are simulated: such rows say nothing of real rain.",
            ),
            Column("products", "count(*)", "How many it has."),
            Column("first_time", "min(p.time)", "The earliest valid time."),
            Column("last_time", "max(p.time)", "The latest valid time."),
        ],
        "all_products p WHERE superseded_at IS NULL AND removed_at IS NULL GROUP BY 1, 2, 3, 4, 5, 6, 7",
    )
)

# PostgreSQL ties a view, or a function's parsed body, to the table and not to its name. Each would follow the
# table and show every kind, so each is defined again from its own text.
READERS = """
    SELECT 'the view ' || ev_class::regclass, format('CREATE OR REPLACE VIEW %s %s AS %s',
        ev_class::regclass, 'WITH (' || array_to_string(reloptions, ', ') || ')', pg_get_viewdef(ev_class))
    FROM pg_depend JOIN pg_rewrite ON pg_rewrite.oid = objid JOIN pg_class ON pg_class.oid = ev_class
    WHERE classid = 'pg_rewrite'::regclass AND refobjid = 'products'::regclass AND rulename = '_RETURN'
    UNION
    SELECT 'the function ' || objid::regproc, pg_get_functiondef(objid)
    FROM pg_depend WHERE classid = 'pg_proc'::regclass AND refobjid = 'products'::regclass
"""
GRANTS = """
    SELECT format('GRANT %s ON products TO %s', privilege_type,
        CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END)
    FROM pg_class, aclexplode(relacl)
    WHERE oid = 'products'::regclass AND privilege_type IN ('SELECT', 'INSERT', 'UPDATE', 'DELETE')
"""


def run(connection: Connection, script: str) -> None:
    # The driver would take a lone % for a parameter.
    connection.exec_driver_sql(script.replace("%", "%%"))


def upgrade() -> None:
    connection = op.get_bind()
    readers, grants = connection.execute(text(READERS)).all(), connection.scalars(text(GRANTS)).all()
    run(connection, ";\n".join([TABLES, LAYERS, *SERIES, *grants]))
    for name, statement in [*readers, ("what reads the table layers", "DROP TABLE layers")]:
        try:
            run(connection, statement)
        except DBAPIError as error:
            raise SetupError(
                f"{name} cannot be carried over ({driver_reason(error)}). Nothing was changed: "
                "drop it, upgrade, and create it again"
            ) from error
