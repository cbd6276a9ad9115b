"""Write validation statistics so that nothing counts twice, and read their pooled scores."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from threading import Condition
from typing import Any, Literal
from uuid import UUID

from cachetools import LRUCache, cached
from sqlalchemy import ARRAY, Connection, Engine, delete, func, select, text
from sqlalchemy.dialects.postgresql import insert

from db.migrations.versions.v3_validation import scores as score_columns
from db.products.publishing import Source, record_sources
from db.tables import SCORED_SERIES_COLUMNS, ComparisonRow, ComparisonSource, FoldedTallies, TallyRow

# Read validation scores, pooled from the daily sums by the very aggregates behind `pooled_scores`.

Scores = dict[str, Any]
Grouping = Literal["series", "hour", "day", "box"]

_SERIES = ", ".join(SCORED_SERIES_COLUMNS)
_KEYS = {
    "series": {},
    "hour": {"step": "date_trunc('hour', first_time, 'UTC')"},
    "day": {"step": "date_trunc('day', first_time, 'UTC')"},
    "box": {"west": "west", "south": "south"},
}
# One number a box, since an array of pairs sorts slowly.
_BOX, _BOXES = "(south + 90) / 10 * 36 + (west + 180) / 10", 18 * 36
_DAYS = "day BETWEEN timezone('UTC', :start)::date AND timezone('UTC', :end)::date"
_PERIOD = "time >= :start AND time < :end"
_SINGLE_TALLIES = f"""(
    SELECT *, time AS first_time, time AS last_time, ARRAY[time] AS times FROM all_tallies WHERE {_DAYS} AND {_PERIOD}
)"""
_STATE = text(f"""
    SELECT min(time), max(time), (
        SELECT bit_xor(stamp) FROM daily_tallies WHERE {_DAYS} AND domain = :domain AND period_hours = :period_hours
    ) FROM comparisons WHERE domain = :domain AND {_PERIOD}""")
_SUMMED = {column.name: column.expression for column in score_columns()} | {
    "first": "min(first_time)",
    "last": "max(last_time)",
    **{
        count + suffix: f"sum({count}[{position}])::bigint"
        for count in ("hits", "misses", "false_alarms")
        for position, suffix in enumerate(("_0_1", "", "_5", "_10mm"), 1)
    },
}


@dataclass(frozen=True)
class ScoredSeries:
    domain: str
    algorithm: str
    reference: str
    standing: str
    period_hours: int
    simulated: bool
    first: datetime
    last: datetime


@dataclass(frozen=True)
class Selection:
    """None admits all. `end` is not included. `bbox` is `west,south,east,north` on multiples of 10°."""

    domain: str
    period_hours: int
    start: datetime
    end: datetime
    algorithm: str | None = None
    reference: str | None = None
    simulated: bool | None = None
    bbox: str | None = None


def scored_series(engine: Engine) -> list[ScoredSeries]:
    query = f"""
        SELECT {_SERIES}, min(first_time) AS first, max(last_time) AS last FROM daily_tallies
        WHERE has_pairs GROUP BY {_SERIES} ORDER BY {_SERIES}"""
    with engine.connect() as connection:
        return [ScoredSeries(**row) for row in connection.execute(text(query)).mappings()]


def pool(
    engine: Engine, selection: Selection, names: Collection[str], by: Grouping = "series"
) -> list[Scores]:
    """A row for each series, and within it for each `step` of time or each box, if so grouped.

    `names` are columns of `validation_scores`; or `hits`, `misses` and `false_alarms`, with the same suffixes;
    or `maps`, `first`, `last` and `boxes`, which say what was pooled. A box is its west and south edges.
    """
    keys = ", ".join([_SERIES, *_KEYS[by]])
    steps = "".join(f", {expression} AS {name}" for name, expression in _KEYS[by].items() if name == "step")
    source = f"(SELECT *{steps} FROM {_source(selection, by_hour=by == 'hour')}) AS t"
    summed = "".join(f', {_SUMMED[name]} AS "{name}"' for name in names if name not in ("maps", "boxes"))
    parts = [f"SELECT {keys}{summed} FROM {source} GROUP BY {keys}"]
    # In scans of their own: beside the sums, they would have whole rows sorted on disk.
    if "maps" in names:
        parts.append(f"""
            SELECT {keys}, count(*) AS maps FROM (
                SELECT DISTINCT {keys}, time
                FROM (SELECT DISTINCT {keys}, times FROM {source}) AS alike, unnest(times) AS time
            ) AS maps GROUP BY {keys}""")
    if "boxes" in names:
        parts.append(f"SELECT {keys}, array_agg(DISTINCT {_BOX}) AS boxes FROM {source} GROUP BY {keys}")
    joined = " NATURAL JOIN ".join(f"({part}) AS part_{at}" for at, part in enumerate(parts))
    (kept,) = _pooled(engine, selection, f"SELECT * FROM {joined} ORDER BY {keys}")
    return [row | ({"boxes": list(map(_corner, row["boxes"]))} if "boxes" in names else {}) for row in kept]


def headline_scores(engine: Engine, selection: Selection) -> list[Scores]:
    """What `pool` gives for n, volume_ratio, pod, far, their counts, maps, first, last and boxes.

    Each viewer of the map sees another region. All regions are added up here from one answer for each box.
    """
    everywhere = replace(selection, bbox=None)
    source, counts = _source(everywhere), ("n", "hits", "misses", "false_alarms")
    by_box = f"""
        SELECT {_SERIES}, {_BOX} AS box, {", ".join(f"{_SUMMED[name]} AS {name}" for name in counts)},
            sum(sum_estimate) AS estimate, sum(sum_reference) AS reference_sum,
            min(first_time) AS first, max(last_time) AS last
        FROM {source} GROUP BY {_SERIES}, box ORDER BY {_SERIES}, box"""
    # A map counts once however many boxes it has, so maps are counted by their set of boxes: a bit for each.
    by_cover = f"""
        SELECT {_SERIES}, cover::text, count(*) AS maps FROM (
            SELECT {_SERIES}, bit_or(cover) AS cover FROM (
                SELECT {_SERIES}, times, bit_or(1::bit({_BOXES}) << ({_BOX})::int) AS cover
                FROM {source} GROUP BY {_SERIES}, times
            ) AS alike, unnest(times) AS time GROUP BY {_SERIES}, time
        ) AS maps GROUP BY {_SERIES}, cover"""
    sums, covers = _pooled(engine, everywhere, by_box, by_cover)
    wanted, series_of = _boxes_within(engine, selection.bbox), itemgetter(*SCORED_SERIES_COLUMNS)
    found = []
    for series, members in groupby((row for row in sums if wanted >> row["box"] & 1), series_of):
        boxes = list(members)
        total = {name: sum(row[name] for row in boxes) for name in (*counts, "estimate", "reference_sum")}
        hits, misses, false_alarms = (total[name] for name in counts[1:])
        scores = {
            "volume_ratio": _ratio(total["estimate"], total["reference_sum"]),
            "pod": _ratio(hits, hits + misses),
            "far": _ratio(false_alarms, hits + false_alarms),
            "maps": sum(
                row["maps"] for row in covers if series_of(row) == series and int(row["cover"], 2) & wanted
            ),
            "first": min(row["first"] for row in boxes),
            "last": max(row["last"] for row in boxes),
            "boxes": [_corner(row["box"]) for row in boxes],
        }
        named = dict(zip(SCORED_SERIES_COLUMNS, series, strict=True))
        found.append(named | {name: total[name] for name in counts} | scores)
    return found


def joint_counts(engine: Engine, selection: Selection, classes: int) -> list[list[int]]:
    """One series' pairs, by the estimate's class and then the reference's."""
    if None in (selection.algorithm, selection.reference, selection.simulated):
        raise ValueError("series are never pooled with each other")
    sums = ", ".join(f"sum(counts[{position + 1}])::bigint" for position in range(classes**2))
    # The inner query unpacks each stored array once, and not once for every class.
    query = f"""
        SELECT ARRAY[{sums}] AS counts
        FROM (SELECT joint_counts || 0::bigint AS counts FROM {_source(selection)} OFFSET 0) AS t"""
    counts = [count or 0 for count in _pooled(engine, selection, query)[0][0]["counts"]]
    return [counts[row * classes :][:classes] for row in range(classes)]


def is_simulated(
    engine: Engine, domain: str, algorithm: str, period_hours: int, time: datetime
) -> bool | None:
    """Whether the newest map at that time is. None if there is no map."""
    query = """
        SELECT simulated FROM products
        WHERE domain = :domain AND algorithm = :algorithm AND period_hours = :hours AND time < :time
            AND superseded_at IS NULL
        ORDER BY time DESC LIMIT 1"""
    with engine.connect() as connection:
        given = {"domain": domain, "algorithm": algorithm, "hours": period_hours, "time": time}
        return connection.scalar(text(query), given)


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def _corner(box: int) -> tuple[int, int]:
    return box % 36 * 10 - 180, box // 36 * 10 - 90


@lru_cache(maxsize=1024)
def _boxes_within(engine: Engine, bbox: str | None) -> int:
    """A bit for each."""
    with engine.connect() as connection:
        boxes = connection.scalars(text(f"SELECT {_BOX} FROM boxes_within(:bbox)"), {"bbox": bbox})
        return sum(1 << box for box in boxes)


def _pooled(engine: Engine, selection: Selection, *queries: str) -> list[list[Scores]]:
    """Each query's rows. They are kept until a score of their days changes, and must not be altered."""
    # One snapshot, so that an answer is that of the state under which it is kept.
    with engine.connect().execution_options(isolation_level="REPEATABLE READ") as connection:
        first, last, stamp = connection.execute(_STATE, vars(selection)).one()
        # Periods that hold the same comparisons share an answer: "up to now" is another period each time.
        key = (engine, queries, replace(selection, start=first, end=last), stamp)
        return _kept(key, connection, selection, queries)


@cached(LRUCache(128), key=lambda key, *_: key, condition=Condition())
def _kept(
    _key: tuple, connection: Connection, selection: Selection, queries: tuple[str, ...]
) -> list[list[Scores]]:
    """Those who ask at once wait for one answer."""
    # As in pooled_scores: compiling takes longer than it saves, and a plan must suit its period's length.
    connection.execute(text("SET LOCAL jit = off"))
    connection.execute(text("SET LOCAL plan_cache_mode = force_custom_plan"))
    return [
        [dict(row) for row in connection.execute(text(query), vars(selection)).mappings()]
        for query in queries
    ]


def _source(selection: Selection, *, by_hour: bool = False) -> str:
    """The selected sums and tallies, to follow FROM."""
    given = ("domain", "period_hours", "algorithm", "reference", "simulated")
    conditions = ["n > 0", *(f"{name} = :{name}" for name in given if getattr(selection, name) is not None)]
    if selection.bbox is not None:
        conditions.append("(west, south) IN (SELECT * FROM boxes_within(:bbox))")
    return f"{_SINGLE_TALLIES if by_hour else 'tallies_between(:start, :end)'} AS t WHERE {' AND '.join(conditions)}"


# Write validation statistics and their lineage, so that nothing counts twice.

_REPEATED_IN_TALLIES = (*SCORED_SERIES_COLUMNS, "time")
# Ours. A run that is scoring waits for one batch at most.
_FOLDED_AT_ONCE = 200


@dataclass(frozen=True)
class Comparison:
    """One map against one reference. `period_hours` is 0 for a rate.

    Another producer's map has no `product_id`: its file is a source with the role "estimate".
    `inputs` is a fingerprint of all that went in. `part` tells apart a reference's files for one time.
    """

    domain: str
    algorithm: str
    reference: str
    standing: str
    period_hours: int
    time: datetime
    simulated: bool
    product_id: int | None
    sources: tuple[Source, ...]
    inputs: str
    flow_run_id: UUID
    code_version: str
    part: str = ""


def record_comparisons(
    engine: Engine,
    scored: Sequence[tuple[Comparison, Sequence[Mapping[str, Any]]]],
    *,
    outdates: Collection[str] = (),
) -> None:
    """In one transaction, replace what each comparison's key held. No tallies means nothing to score.

    The key is the domain, algorithm, reference, part, period and time. Whatever else was scored at these moments
    against the references that `outdates` names was on other pixels, and goes.
    """
    moments = {(each.domain, each.period_hours, each.time) for each, _ in scored}
    with engine.begin() as connection:
        # Writers take turns, since triggers add each tally to a daily sum that they share.
        connection.execute(select(func.wait_for_the_tallies()))
        for domain, period_hours, time in moments if outdates else []:
            earlier = delete(ComparisonRow).filter_by(domain=domain, period_hours=period_hours, time=time)
            connection.execute(earlier.where(ComparisonRow.reference.in_(outdates)))
        file_ids = record_sources(connection, (source for each, _ in scored for source in each.sources))
        for comparison, tallies in scored:
            owner = {"comparison_id": _claim(connection, comparison)}
            for table in (ComparisonSource, TallyRow, FoldedTallies):
                connection.execute(delete(table).filter_by(**owner))
            if edges := {(source.role, file_ids[source.sha256]) for source in comparison.sources}:
                rows = [{**owner, "role": role, "source_file_id": file_id} for role, file_id in edges]
                connection.execute(insert(ComparisonSource), rows)
            if tallies:
                shared = owner | {name: getattr(comparison, name) for name in _REPEATED_IN_TALLIES}
                # RETURNING makes this one statement, so that the triggers run once and not for each box.
                statement = insert(TallyRow).returning(TallyRow.west)
                connection.execute(statement, [shared | _as_columns(tally) for tally in tallies])


def fold_old_tallies(engine: Engine, recorded_before: datetime) -> int:
    """Pack the tallies of the comparisons made before this time. No score changes. Returns how many comparisons."""
    row = ComparisonRow
    old = select(row.id).where(row.recorded_at < recorded_before)
    with engine.connect() as connection:
        unfolded = old.where(row.id.in_(select(TallyRow.comparison_id)))
        ids = connection.scalars(unfolded.order_by(row.id)).all()
    for at in range(0, len(ids), _FOLDED_AT_ONCE):
        with engine.begin() as connection:
            connection.execute(select(func.wait_for_the_tallies()))
            # One may have been scored again meanwhile.
            batch = old.where(row.id.in_(ids[at : at + _FOLDED_AT_ONCE]))
            connection.execute(select(func.fold_tallies(func.array(batch.scalar_subquery()))))
    return len(ids)


def recorded_inputs(
    engine: Engine, domain: str, start: datetime, end: datetime
) -> dict[tuple[str, str, str, int, datetime], str]:
    """The fingerprints from `start` to `end`, both included, by algorithm, reference, part, period and time."""
    row = ComparisonRow
    query = select(row.algorithm, row.reference, row.part, row.period_hours, row.time, row.inputs).where(
        row.domain == domain, row.time.between(start, end)
    )
    with engine.connect() as connection:
        return {found[:-1]: found.inputs for found in connection.execute(query)}


def _claim(connection: Connection, comparison: Comparison) -> int:
    """Write the key's one row."""
    columns = {name: value for name, value in vars(comparison).items() if name != "sources"}
    columns["recorded_at"] = func.clock_timestamp()
    upsert = insert(ComparisonRow).values(columns).on_conflict_do_update("comparisons_once", set_=columns)
    return connection.scalars(upsert.returning(ComparisonRow.id)).one()


def _as_columns(tally: Mapping[str, Any]) -> dict[str, Any]:
    """In plain Python numbers: the driver takes no array that mixes types."""
    columns = {}
    for name, value in tally.items():
        kind = TallyRow.__table__.c[name].type
        if isinstance(kind, ARRAY):
            columns[name] = list(map(kind.item_type.python_type, value))
        else:
            columns[name] = kind.python_type(value)
    return columns
