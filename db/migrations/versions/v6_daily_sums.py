"""Daily sums of the tallies, kept by triggers, and a compact form for old tallies. No score changes."""

from collections.abc import Iterator

from alembic import op

from db.migrations.versions import v3_validation as v3

revision = "6"
down_revision = "5"

SERIES = "domain, algorithm, reference, standing, period_hours, simulated"
BOX_DAY = f"day, {SERIES}, west, south"
TIMES = "first_time, last_time, times"
ONE_TIME = "time AS first_time, time AS last_time, ARRAY[time] AS times"

COUNTS = ("n", "n_10", "n_10_direct")
SUMS = (
    "sum_estimate",
    "sum_reference",
    "sum_estimate_squared",
    "sum_reference_squared",
    "sum_product",
    "sum_absolute_error",
    "sum_error_10",
    "sum_error_10_direct",
)
# With their lengths.
COUNT_ARRAYS = {"hits": 4, "misses": 4, "false_alarms": 4, "joint_counts": 225}
SUM_ARRAYS = {"fraction_errors": 3, "fraction_norms": 3}
HISTOGRAMS = ("bins_10", "counts_10", "bins_10_direct", "counts_10_direct")
TYPES = (
    dict.fromkeys(COUNTS, "bigint")
    | dict.fromkeys(SUMS, "float8")
    | dict.fromkeys([*COUNT_ARRAYS, *HISTOGRAMS], "bigint[]")
    | dict.fromkeys(SUM_ARRAYS, "float8[]")
)
STATISTICS = ", ".join(TYPES)

SERIES_COLUMNS = """
    domain text NOT NULL,
    algorithm text NOT NULL,
    reference text NOT NULL,
    standing text NOT NULL,
    period_hours bigint NOT NULL,
    simulated boolean NOT NULL"""

TABLES = f"""
    CREATE TABLE daily_tallies (
        day date, {SERIES_COLUMNS}, west bigint, south bigint,
        has_pairs boolean,
        first_time timestamptz NOT NULL,
        last_time timestamptz NOT NULL,
        times timestamptz[] NOT NULL,
        stamp bigint NOT NULL,
        {", ".join(f"{name} {kind} NOT NULL" for name, kind in TYPES.items())},
        PRIMARY KEY ({BOX_DAY}, has_pairs)
    );

    CREATE TABLE folded_tallies (
        comparison_id bigint PRIMARY KEY REFERENCES comparisons ON DELETE CASCADE, {SERIES_COLUMNS},
        time timestamptz NOT NULL,
        day date NOT NULL GENERATED ALWAYS AS (timezone('UTC', time)::date) STORED,
        sums float8[] NOT NULL,
        counts text NOT NULL
    );
    CREATE INDEX ix_folded_tallies_day ON folded_tallies (day)
"""

AGGREGATES = """
    CREATE FUNCTION merged_histogram(pool error_histogram)
    RETURNS error_histogram LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
    BEGIN
        SELECT coalesce(array_agg(bin ORDER BY bin), '{}'), coalesce(array_agg(pixels ORDER BY bin), '{}'), count(*)
        INTO pool
        FROM (
            SELECT bin, sum(pixels)::bigint AS pixels
            FROM (SELECT unnest(pool.bins) AS bin, unnest(pool.counts) AS pixels) AS entries
            GROUP BY bin
        ) AS distinct_bins;
        RETURN pool;
    END $$;
    CREATE AGGREGATE summed_histogram(bins bigint[], counts bigint[]) (
        STYPE = error_histogram, INITCOND = '({},{},0)', SFUNC = add_to_histogram, FINALFUNC = merged_histogram
    );
    CREATE AGGREGATE joined_times(timestamptz[]) (STYPE = timestamptz[], SFUNC = array_cat);
    CREATE AGGREGATE joined_sums(float8[]) (STYPE = float8[], SFUNC = array_cat)
"""


def folding() -> Iterator[str]:
    """Whole numbers are packed as text, in which most take two bytes and not eight. Sums keep their bits."""
    whole = {"west": "bigint", "south": "bigint"} | {k: v for k, v in TYPES.items() if v.startswith("bigint")}
    floats = [*SUMS, *(f"{name}[{at + 1}]" for name, size in SUM_ARRAYS.items() for at in range(size))]
    unpacked = {name: f"fields[{at}]::{kind}" for at, (name, kind) in enumerate(whole.items(), 1)}
    unpacked |= {name: f"floats[{at}]" for at, name in enumerate(SUMS, 1)}
    for name, size in SUM_ARRAYS.items():
        first = floats.index(f"{name}[1]") + 1
        unpacked[name] = f"floats[{first}:{first + size - 1}]"
    columns = ["west", "south", *TYPES]
    yield f"""
        CREATE VIEW all_tallies AS
        SELECT comparison_id, {SERIES}, time, day, {", ".join(columns)} FROM tallies
        UNION ALL
        SELECT comparison_id, {SERIES}, time, day, {", ".join(unpacked[name] for name in columns)}
        FROM folded_tallies, LATERAL (
            -- OFFSET 0 has each box split once, and not once for every column.
            SELECT string_to_array(box, ' ') AS fields,
                sums[{len(floats)} * (place - 1) + 1 : {len(floats)} * place] AS floats
            FROM unnest(string_to_array(counts, ';')) WITH ORDINALITY AS boxes (box, place) OFFSET 0
        ) AS unpacked;
        COMMENT ON VIEW all_tallies IS 'Every row that tallies has or had before it was folded.'"""
    yield f"""
        CREATE FUNCTION fold_tallies(comparison_ids bigint[]) RETURNS void LANGUAGE plpgsql AS $$
        BEGIN
            PERFORM wait_for_the_tallies();
            SET LOCAL hydroest.moving_tallies = on;
            WITH moved AS (DELETE FROM tallies WHERE comparison_id = ANY (comparison_ids) RETURNING *)
            INSERT INTO folded_tallies (comparison_id, {SERIES}, time, sums, counts)
            SELECT comparison_id, {SERIES}, time,
                joined_sums(ARRAY[{", ".join(floats)}] ORDER BY west, south),
                string_agg(concat_ws(' ', {", ".join(whole)}), ';' ORDER BY west, south)
            FROM moved GROUP BY comparison_id, {SERIES}, time;
            SET LOCAL hydroest.moving_tallies = off;
        END $$"""


def summing(source: str) -> str:
    """Insert the daily sums of a query's rows, which are tallies or sums of them."""
    summed = {name: f"sum({name})" for name in (*COUNTS, *SUMS)}
    for name, size in (COUNT_ARRAYS | SUM_ARRAYS).items():
        array = "joint" if name == "joint_counts" else name
        summed[name] = (
            "ARRAY[" + ", ".join(f"coalesce(sum({array}[{at + 1}]), 0)" for at in range(size)) + "]"
        )
    for name in HISTOGRAMS:
        part, _, suffix = name.partition("_")
        summed[name] = (
            f"(summed_histogram(bins_{suffix}, counts_{suffix}) FILTER (WHERE n_{suffix} > 0)).{part}"
        )
    # In order of time, most boxes of a day get the very same `times`, which a reader then need look at only once.
    # The inner query unpacks each stored joint histogram once, and not once for every class.
    return f"""
        INSERT INTO daily_tallies ({BOX_DAY}, has_pairs, {TIMES}, stamp, {", ".join(summed)})
        SELECT {BOX_DAY}, n > 0, min(first_time), max(last_time), joined_times(times),
            uuid_hash_extended(gen_random_uuid(), 0), {", ".join(summed.values())}
        FROM (
            SELECT *, joint_counts || 0::bigint AS joint
            FROM (SELECT * FROM ({source}) AS unsorted ORDER BY first_time) AS sorted OFFSET 0
        ) AS t
        GROUP BY {BOX_DAY}, n > 0"""


def upkeep() -> Iterator[str]:
    """A new tally is added to its sum. None is ever subtracted, which would leave a dry day a trace of rain."""
    keys = ("day", *SERIES.split(", "))
    of_the_day = " AND ".join(f"{key} = ${at}" for at, key in enumerate(keys, 1))
    one_tally = f"{BOX_DAY}, {ONE_TIME}, {STATISTICS}"
    yield f"""
        CREATE FUNCTION wait_for_the_tallies() RETURNS void LANGUAGE sql
        AS $$ SELECT pg_advisory_xact_lock(hashtext('hydroest tallies')) $$;

        CREATE FUNCTION take_turn_at_tallies() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN
            PERFORM wait_for_the_tallies();
            RETURN NULL;
        END $$;

        CREATE FUNCTION sum_day_again(date, text, text, text, text, bigint, boolean)
        RETURNS void LANGUAGE plpgsql SET jit = off SET work_mem = '32MB' AS $$
        BEGIN
            DELETE FROM daily_tallies WHERE {of_the_day};
            {summing(f"SELECT {one_tally} FROM all_tallies WHERE {of_the_day}")};
        END $$;

        CREATE FUNCTION add_to_daily_tallies() RETURNS trigger LANGUAGE plpgsql SET jit = off AS $$
        BEGIN
            WITH earlier AS (
                DELETE FROM daily_tallies
                WHERE day = ANY (ARRAY(SELECT DISTINCT day FROM added))
                    AND ({BOX_DAY}) IN (SELECT {BOX_DAY} FROM added)
                RETURNING {BOX_DAY}, {TIMES}, {STATISTICS}
            ) {summing(f"TABLE earlier UNION ALL SELECT {one_tally} FROM added")};
            RETURN NULL;
        END $$;

        CREATE FUNCTION renew_daily_tallies() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN
            PERFORM sum_day_again(day, {SERIES}) FROM (SELECT DISTINCT day, {SERIES} FROM changed) AS days;
            RETURN NULL;
        END $$;

        CREATE FUNCTION renew_all_daily_tallies() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN
            PERFORM sum_day_again(day, {SERIES}) FROM (SELECT DISTINCT day, {SERIES} FROM daily_tallies) AS days;
            RETURN NULL;
        END $$"""
    # Folding and restoring move rows whose sums are already right.
    each = "FOR EACH STATEMENT WHEN (current_setting('hydroest.moving_tallies', true) IS DISTINCT FROM 'on')"
    for table in ("comparisons", "tallies", "folded_tallies"):
        yield f"""CREATE TRIGGER in_turn BEFORE INSERT OR UPDATE OR DELETE ON {table}
            FOR EACH STATEMENT EXECUTE FUNCTION take_turn_at_tallies()"""
    yield f"""CREATE TRIGGER sum_added AFTER INSERT ON tallies REFERENCING NEW TABLE AS added
        {each} EXECUTE FUNCTION add_to_daily_tallies()"""
    for table in ("tallies", "folded_tallies"):
        yield f"CREATE TRIGGER sum_truncate AFTER TRUNCATE ON {table} {each} EXECUTE FUNCTION renew_all_daily_tallies()"
        for event, rows in (("DELETE", "OLD"), ("UPDATE", "OLD"), ("UPDATE", "NEW")):
            yield f"""CREATE TRIGGER sum_{event}_{rows} AFTER {event} ON {table} REFERENCING {rows} TABLE AS changed
                {each} EXECUTE FUNCTION renew_daily_tallies()"""
    yield f"SELECT sum_day_again(day, {SERIES}) FROM (SELECT DISTINCT day, {SERIES} FROM tallies) AS days"
    yield "ANALYZE daily_tallies"


def pooling() -> Iterator[str]:
    keys = v3.scored_series("t")
    yield f"""
        CREATE FUNCTION day_cut_by(moment timestamptz) RETURNS date LANGUAGE sql IMMUTABLE PARALLEL SAFE
        RETURN CASE WHEN timezone('UTC', moment) <> timezone('UTC', moment)::date
            THEN timezone('UTC', moment)::date END;

        CREATE FUNCTION tallies_between(start timestamptz, "end" timestamptz) RETURNS TABLE (
            day date, {SERIES_COLUMNS.replace(" NOT NULL", "")}, west bigint, south bigint,
            first_time timestamptz, last_time timestamptz, times timestamptz[],
            {", ".join(f"{name} {kind}" for name, kind in TYPES.items())}
        ) LANGUAGE sql STABLE PARALLEL SAFE AS $$
            SELECT {BOX_DAY}, {TIMES}, {STATISTICS} FROM daily_tallies
            WHERE day >= timezone('UTC', $1)::date AND day < timezone('UTC', $2)::date
                AND day IS DISTINCT FROM day_cut_by($1)
            UNION ALL
            SELECT {BOX_DAY}, {ONE_TIME}, {STATISTICS} FROM all_tallies
            WHERE day IN (day_cut_by($1), day_cut_by($2)) AND time >= $1 AND time < $2
        $$;
        COMMENT ON FUNCTION tallies_between IS
            'The daily sums of the whole UTC days from start up to end, and the single tallies of the rest.';

        CREATE OR REPLACE FUNCTION pooled_scores(start timestamptz, "end" timestamptz, bbox text DEFAULT NULL)
        RETURNS SETOF pooled_score LANGUAGE plpgsql STABLE
        SET jit = off SET plan_cache_mode = force_custom_plan AS $$
        BEGIN
            IF (start < "end") IS NOT TRUE THEN
                RAISE invalid_parameter_value USING MESSAGE = format(
                    'the period from %L to %L is empty: its end is not included', start, "end");
            END IF;
            PERFORM boxes_within(bbox);  -- refuses a bad one even where there is nothing to pool
            RETURN QUERY SELECT {v3.listed(keys + v3.scores())}
            FROM tallies_between(start, "end") t
            WHERE bbox IS NULL OR (t.west, t.south) IN (SELECT * FROM boxes_within(bbox))
            {v3.grouped_by(keys)};
        END $$"""
    # Replaced in place, so that grants, comments and an analyst's own views of them stay.
    has_tallies = "(SELECT true FROM tallies t WHERE t.comparison_id = c.id LIMIT 1)"
    for statement in (*v3.score_views(), *v3.provenance_views()):
        if statement.startswith("CREATE VIEW validation_"):
            yield (
                statement.replace("CREATE VIEW", "CREATE OR REPLACE VIEW")
                .replace("FROM tallies t GROUP BY", "FROM daily_tallies t GROUP BY")
                .replace(
                    has_tallies,
                    f"{has_tallies} OR (SELECT true FROM folded_tallies WHERE comparison_id = c.id)",
                )
            )


def upgrade() -> None:
    # First the lock: a tally written during the migration would be in no sum.
    script = ";\n".join(
        ["LOCK comparisons, tallies IN EXCLUSIVE MODE", TABLES, AGGREGATES, *folding(), *upkeep(), *pooling()]
    )
    # The driver would take a lone % for a parameter.
    op.get_bind().exec_driver_sql(script.replace("%", "%%"))
