"""One month's `pooled_scores` with a year of statistics stored, against that month alone. They are simulated."""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

from sqlalchemy import URL, Engine, text

from db.connection import engine_for
from db.schema import migrate
from db.tables import TallyRow
from deploy.stack.databases import spelled
from deploy.stack.home import Home
from deploy.stack.postgres import start_postgres
from deploy.stack.supervisor import Supervisor

MONTH, YEAR = ("2025-06-01", "2025-07-01"), ("2025-01-01", "2026-01-01")
QUERIES = {
    "the month": f"SELECT * FROM pooled_scores('{MONTH[0]}', '{MONTH[1]}')",
    "a day of the view": "SELECT * FROM validation_scores WHERE day = '2025-06-15'",
}
# 28 boxes cover CONUS. One in four has rain of 10 mm/h, with errors in 60 bins.
FILL = """
    WITH scans AS (
        INSERT INTO comparisons (domain, algorithm, reference, part, standing, period_hours, time, simulated,
            inputs, flow_run_id, code_version, recorded_at)
        SELECT 'east', 'he', 'mrms', '', 'radar', 0, time, true, '', gen_random_uuid(), '', now()
        FROM generate_series(CAST(:start AS timestamptz), CAST(:end AS timestamptz) - interval '1 s',
            make_interval(mins => :minutes)) AS time
        RETURNING *
    ), histograms (wet, pixels, bins, counts) AS (
        VALUES (false, 0, '{}'::bigint[], '{}'::bigint[]),
            (true, 300, ARRAY(SELECT generate_series(0, 118, 2))::bigint[], array_fill(5::bigint, '{60}'))
    )
    INSERT INTO tallies (COLUMNS)
    SELECT id, -130 + 10 * mod(box, 7), 20 + 10 * (box / 7),
        domain, algorithm, reference, standing, period_hours, simulated, time,
        250000, 3e4 + mod(id, 97), 3e4, 4e5, 5e5, 2e5, 3e4,
        '{9000,4000,900,300}', '{7000,3000,900,400}', '{6000,3000,800,400}', '{3000,2000,1000}', '{9000,8000,7000}',
        pixels, pixels * 2.5, bins, counts, pixels, pixels * 4.5, bins, counts, array_fill(pixels, '{225}')
    FROM scans, generate_series(0, 27) AS box,
        LATERAL (SELECT * FROM histograms WHERE wet = (mod(box, 4) = 0)) AS histogram
    ORDER BY id
"""


def catalogue_holding(server: URL, name: str, period: tuple[str, str], minutes: int) -> Engine:
    with engine_for(spelled(server)).connect() as connection:
        connection.execution_options(isolation_level="AUTOCOMMIT").execute(text(f"CREATE DATABASE {name}"))
    engine = engine_for(spelled(server.set(database=name)))
    migrate(engine)
    columns = ", ".join(column.name for column in TallyRow.__table__.c if column.computed is None)
    fill = FILL.replace("COLUMNS", columns)
    with engine.connect() as connection:
        connection.execution_options(isolation_level="AUTOCOMMIT")
        connection.execute(text(fill), {"start": period[0], "end": period[1], "minutes": minutes})
        connection.execute(text("VACUUM ANALYZE"))
        rows, size = connection.execute(
            text("SELECT count(*), pg_total_relation_size('tallies') FROM tallies")
        ).one()
    print(f"{name:>5}: {rows} simulated tallies, {size / 1e6:.0f} MB")
    return engine


def seconds_for(engine: Engine, query: str) -> float:
    with engine.connect() as connection:
        start = time.perf_counter()
        connection.execute(text(query)).one()
        return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=10, help="between scans")
    minutes = parser.parse_args().minutes
    with tempfile.TemporaryDirectory() as folder, Supervisor() as supervisor:
        home = Home(Path(folder).resolve())
        home.prepare()
        server = start_postgres(home, supervisor)
        engines = [catalogue_holding(server, *each, minutes) for each in (("month", MONTH), ("year", YEAR))]
        for name, query in QUERIES.items():
            # They take turns, after one round that fills the caches.
            turns = [[seconds_for(engine, query) for engine in engines] for _ in range(6)][1:]
            alone, within = map(statistics.median, zip(*turns, strict=True))
            print(
                f"{name}: {alone:.3f} s with a month stored, {within:.3f} s with a year, ratio {within / alone:.2f}"
            )


if __name__ == "__main__":
    main()
