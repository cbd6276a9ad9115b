"""`/validation` and `/api/trust` over a simulated month, against one pooling of that month's single tallies.

The month has 3 algorithms, 2 references and 28 boxes. Times are CPU-seconds, of PostgreSQL and the portal together.
"""

import argparse
import os
import statistics
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from importlib import import_module
from pathlib import Path

import psutil
from django.test import Client
from sqlalchemy import Engine, text

from benchmarks.pooling import MONTH, catalogue_holding
from db.migrations.versions.v3_validation import listed, scores
from db.scores import fold_old_tallies
from deploy.stack.child import Supervisor
from deploy.stack.databases import spelled
from deploy.stack.home import Home
from deploy.stack.postgres import start_postgres

# It ends at noon, so that neither end is a whole day.
PERIOD = ("2025-06-01T12:00Z", "2025-06-30T12:00Z")
VIEWS = {
    "/validation": (f"/validation?start={PERIOD[0]}&end={PERIOD[1]}", "Scores through time"),
    "/api/trust": ("/api/trust?domain=east&algorithm=he&time=2025-07-01T12:00Z", "caught"),
}
SINGLE_TALLIES = f"""
    SELECT {listed(scores())} FROM tallies
    WHERE time >= '{PERIOD[0]}' AND time < '{PERIOD[1]}' GROUP BY algorithm, reference"""


def cpu_s_of(work: Callable[[], object]) -> float:
    def so_far_s() -> float:
        total = time.process_time()
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                total += sum(child.cpu_times()[:4])
        return total

    before_s = so_far_s()
    work()
    return so_far_s() - before_s


def run(engine: Engine, statement: str) -> None:
    with engine.begin() as connection:
        connection.execute(text("SET LOCAL jit = off"))
        connection.execute(text(statement))


def view(client: Client, address: str, expected: str) -> None:
    if expected not in client.get(address).text:
        raise SystemExit(f"{address} shows no scores")


def report(engine: Engine, client: Client, yardstick_s: float) -> None:
    def one_turn(asked: Callable[[], None]) -> tuple[float, float]:
        # As a new scan's scores would, this outdates what the portal has kept.
        run(engine, "UPDATE daily_tallies SET stamp = random() * 1e18 WHERE day = '2025-06-15'")
        return cpu_s_of(asked), cpu_s_of(asked)

    for name, wanted in VIEWS.items():
        turns = [one_turn(partial(view, client, *wanted)) for _ in range(4)][1:]
        first_s, next_s = map(statistics.median, zip(*turns, strict=True))
        print(f"  {name}: first {first_s:.2f} s, ratio {first_s / yardstick_s:.3f}; next {next_s:.2f} s")
    with engine.connect() as connection:
        for table in ("tallies", "folded_tallies", "daily_tallies"):
            size_bytes = connection.scalar(text(f"SELECT pg_total_relation_size('{table}')"))
            print(f"  {table}: {size_bytes / 1e6:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=10, help="between scans")
    minutes = parser.parse_args().minutes
    with tempfile.TemporaryDirectory() as folder, Supervisor() as supervisor:
        home = Home(Path(folder).resolve())
        home.prepare()
        server = start_postgres(home, supervisor)
        engine = catalogue_holding(server, "month", MONTH, minutes)
        os.environ["HYDROEST_DATABASE_URL"] = spelled(server.set(database="month"))
        import_module("portal.wsgi")
        client = Client(headers={"host": "localhost"})
        yardstick_s = cpu_s_of(partial(run, engine, SINGLE_TALLIES))
        print(f"pooling the single tallies: {yardstick_s:.2f} s")
        report(engine, client, yardstick_s)
        print(f"folding them all: {cpu_s_of(partial(fold_old_tallies, engine, datetime.now(UTC))):.0f} s")
        with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            connection.execute(text("VACUUM ANALYZE"))
        report(engine, client, yardstick_s)


if __name__ == "__main__":
    main()
