"""A catalogue as a service would leave it after weeks of running. All of it is simulated, and marked so."""

import os
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from sqlalchemy import Connection, Engine, text

from db.settings.configuration import Retention
from db.tables import Product, TallyRow
from hecore.validation.scores import ERROR_BIN_MM_H, JOINT_EDGES, THRESHOLDS

MONTH, DAY = timedelta(days=30), timedelta(days=1)
ALGORITHMS, REFERENCES = ("he", "scampr", "ae"), ("mrms", "mrms-adjusted")
# Ours, after one real MRMS scan: about half of CONUS's 28 boxes have rain of 10 mm/h, and few have none at all.
_BOXES, _PAIRS, _WET_PAIRS = 28, 250_000, (0, 30, 300, 12_000, 25_000, 40_000, 100)
_KINDS = 211

_SCORES = """
    WITH scored AS (
        INSERT INTO comparisons (domain, algorithm, reference, part, standing, period_hours, time, simulated,
            inputs, flow_run_id, code_version, recorded_at)
        SELECT :domain, algorithm, reference, '', 'measurement', 0, time, true, '', gen_random_uuid(), '', time
        FROM generate_series(:start, :end - interval '1 s', make_interval(mins => :minutes)) AS time,
            unnest(CAST(:algorithms AS text[])) AS algorithm, unnest(CAST(:references AS text[])) AS reference
        ORDER BY time
        RETURNING *
    )
    INSERT INTO tallies (comparison_id, west, south, domain, algorithm, reference, standing, period_hours,
        simulated, time, {names})
    SELECT id, -130 + 10 * mod(box, 7), 20 + 10 * (box / 7), domain, algorithm, reference, standing, period_hours,
        simulated, time, {names}
    FROM scored, generate_series(0, :boxes - 1) AS box,
        LATERAL (SELECT * FROM kinds WHERE kind = mod(id * 31 + box, :kinds) LIMIT 1) AS drawn"""

# Rates every 10 minutes, the rolling totals every hour.
_SLOTS = """
    SELECT 0 AS hours, at FROM generate_series(:end - :age, :end, '10 minutes') AS at
    UNION ALL
    SELECT hours, at FROM unnest('{1,3,6,24}'::int[]) AS hours,
        generate_series(date_trunc('hour', :end - :age), :end, '1 hour') AS at"""


def add_scores(
    engine: Engine,
    domain: str,
    start: datetime,
    end: datetime,
    *,
    minutes: int = 10,
    algorithms: Sequence[str] = ALGORITHMS,
    references: Sequence[str] = REFERENCES,
) -> None:
    """For each scan from `start` up to `end`, over 28 boxes."""
    random = np.random.default_rng(0)
    kinds = [_tally(random, _WET_PAIRS[kind % len(_WET_PAIRS)]) | {"kind": kind} for kind in range(_KINDS)]
    names = ", ".join(name for name in kinds[0] if name != "kind")
    given = {"domain": domain, "minutes": minutes, "boxes": _BOXES, "kinds": _KINDS}
    given |= {"algorithms": list(algorithms), "references": list(references)}
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        connection.execute(text(f"CREATE TEMP TABLE kinds AS SELECT 0 AS kind, {names} FROM tallies LIMIT 0"))
        connection.execute(text(f"INSERT INTO kinds VALUES (:kind, :{names.replace(', ', ', :')})"), kinds)
        connection.execute(text("CREATE INDEX ON kinds (kind); ANALYZE kinds"))
        for day in range(-((start - end) // DAY)):
            period = {"start": start + day * DAY, "end": min(start + (day + 1) * DAY, end)}
            connection.execute(text(_SCORES.format(names=names)), given | period)
        connection.execute(text("DROP TABLE kinds"))
        connection.execute(text("VACUUM ANALYZE"))


def _tally(random: np.random.Generator, wet: int) -> dict:
    e = random.lognormal(0, 1.3, wet)
    r = e * random.lognormal(0, 0.9, wet) * (random.random(wet) < 0.7)
    joint = np.histogram2d(e, r, [[*JOINT_EDGES, np.inf]] * 2)[0].astype(int).ravel()
    joint[0] += _PAIRS - wet
    sums = {"estimate": e, "reference": r, "estimate_squared": e * e, "reference_squared": r * r}
    sums |= {"product": e * r, "absolute_error": abs(e - r)}
    said, fell = (np.greater_equal.outer(each, THRESHOLDS) for each in (e, r))
    tally = {f"sum_{name}": values.sum() for name, values in sums.items()} | {
        "n": _PAIRS,
        "hits": (said & fell).sum(0),
        "misses": (~said & fell).sum(0),
        "false_alarms": (said & ~fell).sum(0),
        "fraction_errors": wet * random.uniform(0.1, 0.2, 3),
        "fraction_norms": wet * random.uniform(0.5, 0.6, 3),
        "joint_counts": joint,
    }
    for suffix, share in (("_10", 0.2), ("_10_direct", 1)):
        errors = share * (e - r)[abs(e - 10) <= 0.5]
        bins, counts = np.unique((abs(errors) // ERROR_BIN_MM_H).astype(int), return_counts=True)
        tally |= {f"n{suffix}": errors.size, f"sum_error{suffix}": errors.sum()}
        tally |= {f"bins{suffix}": bins, f"counts{suffix}": counts}
    assert tally.keys() < set(TallyRow.__table__.c.keys())
    return {name: np.asarray(value).tolist() for name, value in tally.items()}


def add_maps(engine: Engine, store: Path, rate: Product, retention: Retention) -> None:
    """A month of rates, totals and clouds before this rate, all copies of it and its clouds.

    Those that retention would still keep have files, which are hard links.
    """
    given = {"id": rate.id, "end": rate.time, "age": MONTH, "algorithms": list(ALGORITHMS)}
    given |= {"rates": retention.rates_days * DAY, "totals": retention.totals_days * DAY}
    name = "concat_ws('_', 'month/' || each, hours, extract(epoch FROM at)::bigint)"
    removed = "CASE WHEN at < :end - (CASE hours WHEN 0 THEN :rates ELSE :totals END) THEN now() END"
    shared = {"time": "at", "period_hours": "hours", "published_at": "at + interval '11 minutes'"}
    shared |= {"removed_at": removed, "store_key": f"{name} || '.tif'", "simulated": "true"}
    products = shared | {
        "algorithm": "each",
        "kept_as": "CASE hours WHEN 0 THEN 'rates' ELSE 'totals' END",
        "start_time": "at - hours * interval '1 hour'",
        "end_time": "at + CASE hours WHEN 0 THEN end_time - start_time ELSE '0' END",
        "units": "CASE hours WHEN 0 THEN units ELSE 'mm' END",
        "quality_key": f"{name} || '.quality.tif'",
    }
    with engine.begin() as connection:
        (clouds,) = connection.scalars(text("SELECT store_key FROM all_products WHERE variable = 'infrared'"))
        slots = f"({_SLOTS}) AS slots, unnest(CAST(:algorithms AS text[])) AS each"
        others = f"{slots} WHERE id = :id AND (each, hours, at) <> (algorithm, 0, time)"
        rows = _copy(connection, products, others, given)
        links = [(rate.store_key, row.store_key) for row in rows]
        links += [(rate.quality_key, row.quality_key) for row in rows]
        others = f"({_SLOTS}) AS slots, lower('clouds') AS each WHERE variable = 'infrared' AND hours = 0 AND at < time"
        links += [(clouds, row.store_key) for row in _copy(connection, shared, others, given)]
    (store / "month").mkdir()
    for original, key in links:
        os.link(store / original, store / key)


def _copy(connection: Connection, changes: dict, slots: str, given: dict) -> list:
    """Returns the copies that are stored."""
    names = [column.name for column in Product.__table__.c if column.name != "id"]
    statement = f"""
        INSERT INTO all_products ({", ".join(names)})
        SELECT {", ".join(changes.get(name, name) for name in names)} FROM all_products, {slots}
        ORDER BY at RETURNING *"""
    return [row for row in connection.execute(text(statement), given) if row.removed_at is None]
