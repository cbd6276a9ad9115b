"""Validation statistics, and the analysts' views of them and of the products."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from alembic import op

revision = "3"
down_revision = "2"


class Column(NamedTuple):
    name: str
    expression: str
    comment: str


def stored(table: str, **comments: str) -> list[Column]:
    return [Column(name, f"{table}.{name}", comment) for name, comment in comments.items()]


def series(table: str) -> list[Column]:
    return stored(
        table,
        domain="The domain's name in the settings.",
        algorithm="The algorithm that made the estimate.",
        period_hours="0 for a rate, in mm/h; otherwise the length of a total, in mm.",
        simulated="True if the data are simulated: such rows say nothing of real rain.",
    )


def scored_series(table: str) -> list[Column]:
    return series(table) + stored(
        table,
        reference="What the estimate was compared with.",
        standing="What kind of evidence the reference is. A satellite estimate is not truth.",
    )


DAY = "The UTC day of a scan's start, or of a total's end."


def moment(table: str) -> list[Column]:
    return [
        *stored(table, time="A scan's start, or a total's end."),
        Column("day", f"timezone('UTC', {table}.time)::date", DAY),
    ]


def continuous() -> Iterator[Column]:
    n = "nullif(sum(n), 0)"
    squared_error = "greatest(sum(sum_estimate_squared + sum_reference_squared - 2 * sum_product), 0)"
    yield Column(
        "n", "sum(n)::bigint", "Pairs of estimate and reference. A pair with either missing is left out."
    )
    yield Column(
        "bias", f"sum(sum_estimate - sum_reference) / {n}", "Mean of estimate less reference: mm/h or mm."
    )
    yield Column(
        "volume_ratio",
        "sum(sum_estimate) / nullif(sum(sum_reference), 0)",
        "Sum of the estimates over sum of the references. NULL if the reference is dry.",
    )
    yield Column("mae", f"sum(sum_absolute_error) / {n}", "Mean absolute error: mm/h or mm.")
    yield Column("rmse", f"sqrt({squared_error} / {n})", "Root mean square error: mm/h or mm.")
    yield Column(
        "correlation",
        """correlation_of_sums(sum(n), sum(sum_estimate), sum(sum_reference),
            sum(sum_estimate_squared), sum(sum_reference_squared), sum(sum_product))""",
        "Pearson's correlation. NULL if either side is constant.",
    )


def categorical(position: int, threshold: float, suffix: str) -> Iterator[Column]:
    hits, misses, false_alarms = (f"sum({name}[{position}])" for name in ("hits", "misses", "false_alarms"))
    for name, expression, meaning in (
        ("pod", f"{hits}::float8 / nullif({hits} + {misses}, 0)", "Probability of detection"),
        ("far", f"{false_alarms}::float8 / nullif({hits} + {false_alarms}, 0)", "False alarm ratio"),
        ("csi", f"{hits}::float8 / nullif({hits} + {misses} + {false_alarms}, 0)", "Critical success index"),
        ("hss", f"heidke_skill(sum(n), {hits}, {misses}, {false_alarms})", "Heidke skill score"),
    ):
        yield Column(name + suffix, expression, f"{meaning}, for {threshold:g} or more: mm/h or mm.")


def neighbourhood(position: int, width_km: int) -> Column:
    return Column(
        f"fss_{width_km}km",
        f"1 - sum(fraction_errors[{position}]) / nullif(sum(fraction_norms[{position}]), 0)",
        f"Fractions skill score at {width_km} km, for 1 or more: mm/h or mm. NULL unless the reference is a grid.",
    )


def at_10_mm_h(suffix: str, search: str) -> list[Column]:
    pixels = f"estimates of 9.5 to 10.5 mm/h, {search} the 15 km search"
    return [
        Column(
            f"accuracy{suffix}",
            f"abs(sum(sum_error{suffix})) / nullif(sum(n{suffix}), 0)",
            f"Absolute mean error in mm/h of {pixels}.",
        ),
        Column(
            f"precision{suffix}",
            f"pooled_precision(bins{suffix}, counts{suffix}) FILTER (WHERE n{suffix} > 0)",
            f"68th percentile of absolute error, to 0.1 mm/h, of {pixels}.",
        ),
        Column(f"n{suffix}", f"sum(n{suffix})::bigint", f"Number of {pixels}. 0 for totals."),
    ]


def scores() -> list[Column]:
    """Aggregates of `tallies`: the one definition behind both views and `pooled_scores`."""
    searched = accuracy, precision, count = at_10_mm_h("_10", "after")
    verdict = Column(
        "meets_spec",
        f"CASE WHEN {count.expression} >= 50 THEN {accuracy.expression} <= 6 AND {precision.expression} <= 9 END",
        "Whether accuracy_10 is at most 6 and precision_10 at most 9. NULL if n_10 is under 50.",
    )
    return [
        *continuous(),
        *categorical(2, 1, ""),
        *searched,
        verdict,
        *at_10_mm_h("_10_direct", "without"),
        *categorical(1, 0.1, "_0_1"),
        *categorical(3, 5, "_5"),
        *categorical(4, 10, "_10mm"),
        *map(neighbourhood, (1, 2, 3), (10, 25, 50)),
    ]


def listed(columns: list[Column]) -> str:
    return ",\n".join(f"{column.expression} AS {column.name}" for column in columns)


def grouped_by(keys: list[Column]) -> str:
    return "GROUP BY " + ", ".join(key.expression for key in keys)


def quoted(comment: str) -> str:
    return "'" + comment.replace("'", "''") + "'"


def view(name: str, comment: str, columns: list[Column], source: str) -> Iterator[str]:
    yield f"CREATE VIEW {name} AS SELECT {listed(columns)} FROM {source}"
    yield f"COMMENT ON VIEW {name} IS {quoted(comment)}"
    for column in columns:
        yield f"COMMENT ON COLUMN {name}.{column.name} IS {quoted(column.comment)}"


def score_views() -> Iterator[str]:
    daily = scored_series("t") + stored("t", day=DAY)
    boxed = daily + stored(
        "t",
        west="The 10° box's western edge, from -180 to 170 degrees east.",
        south="The 10° box's southern edge, in degrees north.",
    )
    advice = "Never average these: use pooled_scores. An undefined score is NULL."
    for name, rows, keys in (
        ("validation_scores", "Scores by UTC day.", daily),
        ("validation_boxes", "Scores by UTC day and 10° box.", boxed),
    ):
        yield from view(name, f"{rows} {advice}", keys + scores(), f"tallies t {grouped_by(keys)}")


def pooled_scores() -> Iterator[str]:
    keys = scored_series("t")
    types = {"period_hours": "bigint", "simulated": "boolean", "meets_spec": "boolean"}
    types |= dict.fromkeys(("n", "n_10", "n_10_direct"), "bigint")
    fields = [f"{key.name} {types.get(key.name, 'text')}" for key in keys]
    fields += [f"{score.name} {types.get(score.name, 'float8')}" for score in scores()]
    yield f"CREATE TYPE pooled_score AS ({', '.join(fields)})"
    for column in keys + scores():
        yield f"COMMENT ON COLUMN pooled_score.{column.name} IS {quoted(column.comment)}"
    # Compiling so many aggregates takes longer than it saves, and a plan must suit its period's length.
    yield f"""
        CREATE FUNCTION pooled_scores(start timestamptz, "end" timestamptz, bbox text DEFAULT NULL)
        RETURNS SETOF pooled_score LANGUAGE plpgsql STABLE
        SET jit = off SET plan_cache_mode = force_custom_plan AS $$
        BEGIN
            IF (start < "end") IS NOT TRUE THEN
                RAISE invalid_parameter_value USING MESSAGE = format(
                    'the period from %L to %L is empty: its end is not included', start, "end");
            END IF;
            PERFORM boxes_within(bbox);  -- refuses a bad one even where there is nothing to pool
            RETURN QUERY SELECT {listed(keys + scores())}
            FROM tallies t
            WHERE t.day BETWEEN timezone('UTC', start)::date AND timezone('UTC', "end")::date
                AND t.time >= start AND t.time < "end"
                AND (bbox IS NULL OR (t.west, t.south) IN (SELECT * FROM boxes_within(bbox)))
            {grouped_by(keys)};
        END $$;
        COMMENT ON FUNCTION pooled_scores(timestamptz, timestamptz, text) IS
            'Scores from start up to but not including end, within ''west,south,east,north'' on multiples of 10°.';
        CREATE FUNCTION pooled_scores(start timestamptz, "end" timestamptz, bbox float8[])
        RETURNS SETOF pooled_score LANGUAGE sql STABLE
        AS 'SELECT * FROM pooled_scores($1, $2, $3::text)';
        COMMENT ON FUNCTION pooled_scores(timestamptz, timestamptz, float8[]) IS
            'The same, within ARRAY[west, south, east, north].'
    """


def provenance_views() -> Iterator[str]:
    product = [Column("product_id", "p.id", "The product, as in the portal's /products/{id}."), *series("p")]
    product += moment("p")
    version = [
        *stored(
            "p",
            version="Counts from 1. A rerun with better inputs makes the next.",
            store_key="The product's file, within the store.",
            superseded_at="When a later version replaced the product. NULL for the current one.",
            removed_at="When retention deleted the product's file. NULL while it is stored.",
        )
    ]
    file = stored(
        "f",
        uri="Where the input file was first seen.",
        kind="The input file's format.",
        size_bytes="The input file's size.",
        sha256="The input file's checksum.",
    )

    def run(table: str) -> list[Column]:
        return stored(
            table, flow_run_id="The Prefect flow run that did the work.", code_version="The code that it ran."
        )

    yield from view(
        "product_lineage",
        "One row for each input of each version of a product: a file, or another product.",
        [
            *product,
            *version,
            *stored(
                "e",
                role="The part that the input played.",
                parent_product_id="The input, if it is a product. The file's columns are then NULL.",
            ),
            *file,
            *stored("p", parameters="The settings and tags with which the product was made."),
            *run("p"),
        ],
        """products p LEFT JOIN lineage_edges e ON e.product_id = p.id
            LEFT JOIN source_files f ON f.id = e.source_file_id""",
    )
    yield from view(
        "product_latency",
        "How long each map took to appear: its first version alone.",
        [
            *product,
            *stored(
                "p", end_time="The end of the scan or total.", published_at="When the map first appeared."
            ),
            Column(
                "latency_s",
                "extract(epoch FROM p.published_at - p.end_time)::float8",
                "Seconds from end_time to published_at. For a replayed event, that is its age.",
            ),
        ],
        "products p WHERE p.version = 1",
    )
    yield from view(
        "validation_lineage",
        "One row for each file behind each comparison that the scores count, beside the product that was scored.",
        [
            Column("comparison_id", "c.id", "One map against one reference, as in tallies."),
            *scored_series("c"),
            *stored("c", part="Tells apart a reference's files for one time. Empty if there is one."),
            *moment("c"),
            *stored("c", product_id="The product scored. NULL for NOAA's, whose file has the role estimate."),
            *version,
            *stored("s", role="The part that the file played, such as reference, quality or estimate."),
            *file,
            *run("c"),
            *stored("c", recorded_at="When the comparison was made."),
        ],
        """comparisons c LEFT JOIN products p ON p.id = c.product_id
            LEFT JOIN comparison_sources s ON s.comparison_id = c.id
            LEFT JOIN source_files f ON f.id = s.source_file_id
            WHERE (SELECT true FROM tallies t WHERE t.comparison_id = c.id LIMIT 1)""",
    )


def upgrade() -> None:
    scripts = [
        Path(__file__).with_name(f"v3_{name}.sql").read_text("utf-8") for name in ("tables", "functions")
    ]
    script = ";\n".join([*scripts, *score_views(), *pooled_scores(), *provenance_views()])
    # The driver would take a lone % for a parameter.
    op.get_bind().exec_driver_sql(script.replace("%", "%%"))
