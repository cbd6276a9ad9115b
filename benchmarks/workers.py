"""A backfill on one Dask worker against two, each on a core of its own; then its memory at ten times the period.

Everything is on loopback: moto holds NOAA's buckets and the store. The scans are simulated.
"""

import argparse
import itertools
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path

import httpx
import numpy as np
import psutil
from sqlalchemy import func, select

from benchmarks.full_disk import START, full_disk_kelvin
from benchmarks.measure import HYDROEST, Cost, cost_of
from benchmarks.pipeline import serving
from db.connection import catalogue
from db.tables import Product
from deploy.stack import joined_or_started
from deploy.stack.home import LOOPBACK, free_port, http_url
from hecore.simulation.abi_file import sector_around, write_abi
from hecore.simulation.grib_files import global_grid, write_gfs
from hecore.times import iso
from tests.dask_cluster import DaskCluster
from tests.noaa_buckets import NoaaBuckets
from tests.weather import HOUR, MINUTE, gfs_file, scan_file

END = START.replace(second=0)
# Far from the large scans, and from their totals.
SMALL_END = END - 30 * 24 * HOUR


def start_s3(held: ExitStack) -> NoaaBuckets:
    port = free_port()
    held.enter_context(
        serving([sys.executable, "-m", "moto.server", "-H", LOOPBACK, "-p", port], http_url(port))
    )
    httpx.put(f"{http_url(port)}/store", trust_env=False).raise_for_status()
    noaa = held.enter_context(NoaaBuckets(http_url(port)))
    os.environ.update(
        HYDROEST_SOURCE_ENDPOINT=noaa.endpoint,
        HYDROEST_STORE_URL="s3://store/products",
        AWS_ENDPOINT_URL=http_url(port),
        AWS_ALLOW_HTTP="true",
        AWS_S3_ENDPOINT=f"{LOOPBACK}:{port}",
        AWS_HTTPS="NO",
        AWS_VIRTUAL_HOSTING="FALSE",
        AWS_REGION="us-east-1",
        AWS_ACCESS_KEY_ID="benchmark",
        AWS_SECRET_ACCESS_KEY="benchmark",
    )
    return noaa


def put_scans(noaa: NoaaBuckets, folder: Path, size: int, hours: int) -> None:
    """The middle of the full disk, its cloud drifting east."""
    disk_k, grid = full_disk_kelvin(), sector_around(0, -75, (size, size))
    middle = slice((len(disk_k) - size) // 2, (len(disk_k) + size) // 2)
    for back in range(6 * hours + 1):
        kelvin = np.roll(disk_k, -3 * back, axis=1)[middle, middle]
        noaa.put_scan(write_abi(folder, kelvin, grid, START - back * 10 * MINUTE, sector="F"))
    for hour in (END - back * HOUR for back in range(hours + 1)):
        cycle = hour.replace(hour=hour.hour // 6 * 6)
        noaa.put_gfs(write_gfs(folder, global_grid(), cycle, (hour - cycle) // HOUR))


def compare_workers(backfill: Callable[..., Cost], cluster: DaskCluster, hours: int) -> None:
    seconds = []
    for count in (1, 2):
        # New ones for each turn, so that both turns start with empty caches.
        names = [f"worker-{number}-of-{count}" for number in range(count)]
        cluster.remove_workers()
        cluster.add_workers(*names)
        cluster.share_this_installation()
        for core, pid in zip(sorted(os.sched_getaffinity(0)), cluster.pids().values(), strict=False):
            for thread in psutil.Process(pid).threads():
                os.sched_setaffinity(thread.id, {core})
        backfill(SMALL_END, 1, cluster.address)  # imports and kernels
        started = datetime.now(UTC)
        seconds.append(backfill(END, hours, cluster.address).seconds)
        peak_gb = max(worker_peaks_gb(cluster))
        print(
            f"{count} worker(s)  {seconds[-1]:6.1f} s, of which {phases(started)}; a worker's peak {peak_gb:.2f} GB"
        )
    print(f"ratio        {seconds[0] / seconds[1]:6.2f}")


def phases(started: datetime) -> str:
    """From the run's start to the last rate's row, and from there to the last total's."""
    is_rate = Product.period_hours == 0
    query = select(func.count(), func.max(Product.published_at)).where(Product.published_at > started)
    with catalogue().connect() as connection:
        (rates, rates_end), (totals, end) = (
            connection.execute(query.where(kind)).one() for kind in (is_rate, ~is_rate)
        )
    rates_s, totals_s = (rates_end - started).total_seconds(), (end - rates_end).total_seconds()
    return f"{rates} rates {rates_s:.1f} s and {totals} totals {totals_s:.1f} s"


def worker_peaks_gb(cluster: DaskCluster) -> list[float]:
    statuses = (Path(f"/proc/{pid}/status").read_text() for pid in cluster.pids().values())
    return [int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9 for status in statuses]


def compare_periods(backfill: Callable[..., Cost], cluster: DaskCluster, hours: int) -> None:
    """On small scans, beside which any growth shows."""
    cluster.remove_workers()
    cluster.add_workers("small-1", "small-2")
    cluster.share_this_installation()
    for period in (hours, 10 * hours):
        print(f"{period:3} h in one process  {backfill(SMALL_END, period)}")
        cost = backfill(SMALL_END, period, cluster.address)
        print(
            f"{period:3} h over Dask       {cost}, and a worker's peak {max(worker_peaks_gb(cluster)):.2f} GB"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=5424, help="pixels a side: the default is a full disk")
    parser.add_argument("--hours", type=int, default=2, help="of scans, one every ten minutes")
    parser.add_argument("--only", choices=("workers", "memory"))
    asked = parser.parse_args()
    with ExitStack() as held:
        folder = Path(held.enter_context(tempfile.TemporaryDirectory()))
        os.environ.update(HYDROEST_HOME=str(folder / "run"), HYDROEST_CONFIG=str(folder / "hydroest.toml"))
        # Each turn has a domain of its own, and so finds nothing done.
        (folder / "hydroest.toml").write_text("".join(f"[domains.turn{turn}]\n" for turn in range(8)))
        turns, noaa = itertools.count(), start_s3(held)
        held.enter_context(joined_or_started())
        cluster = held.enter_context(DaskCluster(folder))

        def backfill(end: datetime, hours: int, dask: str = "") -> Cost:
            period = ("--start", iso(end - hours * HOUR), "--end", iso(end))
            return cost_of(*HYDROEST, "backfill", *period, "--domain", f"turn{next(turns)}", "--dask", dask)

        for back in range(6 * (1 if asked.only == "workers" else 10 * asked.hours) + 1):
            noaa.put_scan(scan_file(folder, start := SMALL_END - back * 10 * MINUTE))
            if start.minute == 0:
                noaa.put_gfs(gfs_file(folder, start))
        if asked.only != "memory":
            put_scans(noaa, folder, asked.size, asked.hours)
            compare_workers(backfill, cluster, asked.hours)
        if asked.only != "workers":
            compare_periods(backfill, cluster, asked.hours)


if __name__ == "__main__":
    main()
