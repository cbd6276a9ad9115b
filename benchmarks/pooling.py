"""One month's `pooled_scores` with a year of statistics stored, against that month alone. They are simulated."""

import argparse
import statistics
import tempfile
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy import URL, Engine, text

from benchmarks.month import add_scores
from db.connection import engine_for
from db.schema import migrate
from deploy.stack.child import Supervisor
from deploy.stack.databases import spelled
from deploy.stack.home import Home
from deploy.stack.postgres import start_postgres

MONTH, YEAR = ("2025-06-01", "2025-07-01"), ("2025-01-01", "2026-01-01")
QUERIES = {
    "the month": f"SELECT * FROM pooled_scores('{MONTH[0]}', '{MONTH[1]}')",
    "a day of the view": "SELECT * FROM validation_scores WHERE day = '2025-06-15'",
}


def catalogue_holding(
    server: URL, name: str, period: tuple[str, str], minutes: int, **series: Sequence[str]
) -> Engine:
    with engine_for(spelled(server)).connect() as connection:
        connection.execution_options(isolation_level="AUTOCOMMIT").execute(text(f"CREATE DATABASE {name}"))
    engine = engine_for(spelled(server.set(database=name)))
    migrate(engine)
    start, end = (datetime.fromisoformat(day).replace(tzinfo=UTC) for day in period)
    add_scores(engine, "east", start, end, minutes=minutes, **series)
    with engine.connect() as connection:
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
        one_series = {"algorithms": ["he"], "references": ["mrms"]}
        engines = [
            catalogue_holding(server, *each, minutes, **one_series)
            for each in (("month", MONTH), ("year", YEAR))
        ]
        for name, query in QUERIES.items():
            # They take turns, after one round that fills the caches.
            turns = [[seconds_for(engine, query) for engine in engines] for _ in range(6)][1:]
            alone, within = map(statistics.median, zip(*turns, strict=True))
            print(
                f"{name}: {alone:.3f} s with a month stored, {within:.3f} s with a year, ratio {within / alone:.2f}"
            )


if __name__ == "__main__":
    main()
