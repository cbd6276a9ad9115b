"""A full disk from a loopback bucket to published, through `hydroest up`, against satpy only regridding one band.

With `scampr` as its argument: the Hydro-Estimator and SCaMPR together, and the time to calibrate every class.
"""

import os
import secrets
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path

import httpx
import psutil

from benchmarks.calibration import timed_calibration
from benchmarks.floor import floor_command
from benchmarks.full_disk import write_full_disk, write_full_disk_bands
from benchmarks.measure import HYDROEST, Cost, cost_of
from benchmarks.satpy_regrid import satpy_command
from deploy.stack.home import free_port, http_url
from deploy.stack.launch import is_healthy
from hecore.simulation.grib_files import global_grid, write_gfs
from tests.noaa_buckets import NoaaBuckets
from tests.weather import HOUR, recent_slots

ROUNDS = 3


@contextmanager
def serving(argv: list, health_url: str) -> Iterator[subprocess.Popen]:
    with subprocess.Popen(
        list(map(str, argv)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as server:
        try:
            while not is_healthy(health_url):
                assert server.poll() is None, f"{argv} failed to start"
                time.sleep(0.5)
            yield server
        finally:
            server.send_signal(signal.SIGINT)


def memory_gb(root: int) -> float:
    """Of the whole service, with shared pages counted once."""
    total = 0
    for process in (psutil.Process(root), *psutil.Process(root).children(recursive=True)):
        with suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total / 1e9


def run_deployment(api: httpx.Client, name: str, service: int) -> tuple[float, float]:
    """When it was asked for, and the service's peak memory until it ended."""
    deployment = api.get(f"/deployments/name/{name}").json()["id"]
    asked, peak_gb = time.time(), 0.0
    run = api.post(f"/deployments/{deployment}/create_flow_run", json={}).json()
    while (state := api.get(f"/flow_runs/{run['id']}").json()["state"])["type"] != "COMPLETED":
        assert state["type"] in ("SCHEDULED", "PENDING", "RUNNING"), state["message"]
        peak_gb = max(peak_gb, memory_gb(service))
        time.sleep(0.5)
    return asked, peak_gb


def main(*others: str) -> None:
    with ExitStack() as held:
        folder = Path(held.enter_context(tempfile.TemporaryDirectory()))
        s3_port, port, prefect_port = (free_port() for _ in range(3))
        moto = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", s3_port]
        held.enter_context(serving(moto, http_url(s3_port)))
        noaa = held.enter_context(NoaaBuckets(http_url(s3_port)))
        # The schedules stay out of the way: each run here is asked for. Its first scans are old, and must not be late.
        (folder / "hydroest.toml").write_text(
            f"[domains.east]\nalgorithms = {['he', *others]}\nlate_minutes = 120\n"
            "[schedule]\npoll_seconds = 3600\ncatch_up_hours = 2"
        )
        os.environ.update(HYDROEST_HOME=str(folder), HYDROEST_SOURCE_ENDPOINT=noaa.endpoint)
        os.environ["PREFECT_SERVER_API_AUTH_STRING"] = login = f"admin:{secrets.token_hex()}"
        api_url = f"http://{login}@127.0.0.1:{prefect_port}/api"
        api = held.enter_context(httpx.Client(base_url=api_url, timeout=60))
        up = [*HYDROEST, "up", "--port", port, "--prefect-port", prefect_port]
        service = held.enter_context(
            serving(up, f"{api.base_url}deployments/name/hydroest-backfill/backfill")
        ).pid
        slots = recent_slots(ROUNDS + 1)[::-1]
        cycle = slots[0].replace(hour=slots[0].hour // 6 * 6, minute=0, second=0)
        first_step = (slots[0] - cycle) // HOUR
        for step in range(first_step, first_step + 3):
            noaa.put_gfs(write_gfs(folder, global_grid(), cycle, step))
        run_deployment(api, "hydroest-gfs/gfs", service)
        if others:
            calibrating_s, calibration = timed_calibration()
            calibration.save(folder / "scampr.json")
            subprocess.run([*HYDROEST, "calibrations", "add", "east", folder / "scampr.json"], check=True)
        turns = []
        for seed, slot in enumerate(slots):
            bands = (
                write_full_disk_bands(folder, slot, seed)
                if others
                else {"C13": write_full_disk(folder, slot, seed)}
            )
            for file in bands.values():
                noaa.put_scan(file)
            asked, peak_gb = run_deployment(api, "hydroest-rates/rates-east", service)
            product = httpx.get(f"{http_url(port)}/api/products?period_hours=0").json()["items"][0]
            assert product["algorithm"] == ["he", *others][-1]
            seconds = datetime.fromisoformat(product["published_at"]).timestamp() - asked
            rates = list(folder.glob(f"products/**/*{slot:%Y%m%dT%H%M}*[0-9a-f].tif"))
            assert len(rates) == 1 + len(others), rates
            yardsticks = (
                satpy_command(bands["C13"], folder),
                floor_command(list(bands.values()), rates, folder),
            )
            turns.append((Cost(seconds, peak_gb), *(cost_of(*command) for command in yardsticks)))
        ours, satpy, floor = (sorted(costs)[ROUNDS // 2] for costs in zip(*turns[1:], strict=True))
        print(f"bucket to published  {ours}  (memory of the whole service)")
        print(f"satpy                {satpy}")
        print(f"ratio                {ours.seconds / satpy.seconds:6.2f}")
        print(f"only read and write  {floor}; we take {ours.seconds / floor.seconds:.1f} times as long")
        if others:
            classes = len(calibration.parameters.classes)
            print(
                f"{classes} classes fitted in {calibrating_s:.0f} s: {calibrating_s / ours.seconds:.1f} scans"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
