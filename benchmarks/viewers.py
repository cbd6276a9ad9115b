"""Fifty viewers at once against `hydroest up` on loopback, with a simulated month of maps and scores stored.

Each turn has the same viewers fetch the same tiles, of frames that nobody has seen yet. The first fetch nothing else.
"""

import argparse
import asyncio
import os
import random
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import httpx
import numpy as np

from benchmarks.full_disk import START, write_full_disk
from benchmarks.measure import HYDROEST
from benchmarks.month import MONTH, add_maps, add_scores
from benchmarks.pipeline import serving
from benchmarks.visit import FRAMES, Step, requests_in_chromium, route_of, visit
from db.connection import catalogue
from db.products.queries import ProductFilter, list_products
from db.settings.configuration import Retention
from db.tables import Product
from deploy.stack import joined_or_started
from deploy.stack.home import LOOPBACK, free_port, http_url

VIEWERS, STALLED = 50, 100
# As in a browser.
CONNECTIONS = 6
# So that two turns share no frame.
BETWEEN_TURNS = timedelta(hours=6)


class Turn(NamedTuple):
    name: str
    whole: bool = False
    stalled: bool = False
    ingest: bool = False


TURNS = (
    Turn("only tiles"),
    Turn("only tiles, stalled downloads", stalled=True),
    Turn("whole viewers", whole=True),
    Turn("whole viewers, stalled downloads", whole=True, stalled=True),
    Turn("only tiles, again"),
    Turn("whole viewers, ingest", whole=True, ingest=True),
)


class Crowd:
    def __init__(self, url: str) -> None:
        self.url = url
        self.took_s: dict[str, list[float]] = defaultdict(list)
        self.errors: Counter[str] = Counter()

    async def get(self, client: httpx.AsyncClient, free: asyncio.Semaphore, kind: str, address: str) -> None:
        """The time counts from when one of the viewer's connections is free."""
        async with free:
            start = time.perf_counter()
            try:
                (await client.get(address)).raise_for_status()
            except httpx.HTTPError as error:
                cause = (
                    error.response.status_code if isinstance(error, httpx.HTTPStatusError) else repr(error)
                )
                self.errors[f"{kind}: {cause}"] += 1
            self.took_s[kind].append(time.perf_counter() - start)

    def client(self, number: int) -> httpx.AsyncClient:
        """Each has an address of its own, as if behind a proxy. There is no TLS, and so nothing to verify."""
        headers = {"X-Forwarded-For": f"192.0.2.{number}"}
        return httpx.AsyncClient(
            base_url=self.url, headers=headers, timeout=60, trust_env=False, verify=False
        )

    async def view(self, number: int, steps: list[Step], whole: bool) -> None:
        free = asyncio.Semaphore(CONNECTIONS)
        async with self.client(number) as client:
            for step in steps:
                wanted = [request for request in step.requests if whole or request[0] == "tile"]
                await asyncio.gather(*(self.get(client, free, *request) for request in wanted))
                await asyncio.sleep(step.pause_s)

    async def watch(self, visits: list[list[Step]], whole: bool) -> None:
        """A monitor asks for `/healthz` meanwhile."""
        viewers = asyncio.gather(*(self.view(number, steps, whole) for number, steps in enumerate(visits)))
        async with self.client(len(visits)) as client:
            while not viewers.done():
                await self.get(client, asyncio.Semaphore(), "healthz", "/healthz")
                await asyncio.wait([viewers], timeout=2)
        await viewers

    def report(self) -> None:
        print(f"  {'':10}{'requests':>9}{'median':>9}{'95%':>9}{'99%':>9}{'longest':>9}  (ms)")
        for kind, took_s in sorted(self.took_s.items()):
            figures = "".join(f"{1000 * s:9.0f}" for s in np.percentile(took_s, [50, 95, 99, 100]))
            print(f"  {kind:10}{len(took_s):9}{figures}")
        print(f"  {self.errors.total()} errors", dict(self.errors) or "", flush=True)


@contextmanager
def stalled_downloads(port: int, address: str, errors: Counter[str]) -> Iterator[None]:
    """Each reads its status, and then nothing more."""
    with ExitStack() as held:
        clients = [held.enter_context(socket.socket()) for _ in range(STALLED)]
        for number, client in enumerate(clients):
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            client.connect((LOOPBACK, port))
            headers = f"Host: {LOOPBACK}:{port}\r\nX-Forwarded-For: 198.51.100.{number}"
            client.sendall(f"GET {address} HTTP/1.1\r\n{headers}\r\n\r\n".encode())
        deadline = time.monotonic() + 30
        for client in clients:
            client.settimeout(max(deadline - time.monotonic(), 0.01))
            try:
                status = client.recv(12).decode()[-3:]
            except OSError as error:
                status = repr(error)
            if status != "200":
                errors[f"download: {status}"] += 1
        yield


def visits_before(url: str, rate: Product, back: timedelta, statics: list[str]) -> list[list[Step]]:
    period = {"domain": rate.domain, "end": (rate.time - back).isoformat(), "limit": str(FRAMES)}
    with httpx.Client(base_url=url, params=period, timeout=60, trust_env=False) as api:
        frames = api.get("/api/products", params={"algorithm": rate.algorithm, "period_hours": 0}).json()
        clouds = api.get("/api/layers", params={"kind": "infrared"}).json()
    return [
        visit(random.Random(seed), frames["items"][::-1], clouds["items"], statics) for seed in range(VIEWERS)
    ]


def month_old_home(home: Path, scans: Path) -> Product:
    """Returns the newest rate."""
    with joined_or_started():
        subprocess.run([*HYDROEST, "ingest", scans], check=True, capture_output=True)
        (rate,) = list_products(catalogue(), ProductFilter(period_hours=0), limit=1)
        add_maps(catalogue(), home / "products", rate, Retention())
        add_scores(catalogue(), rate.domain, rate.time - MONTH, rate.time + timedelta(minutes=10))
    return rate


def run_turns(port: int, rate: Product, later_scans: Path) -> bool:
    """Returns whether every request was answered."""
    url, crowds = http_url(port), {}
    asked = requests_in_chromium(url)
    statics = sorted({address for address in asked if route_of(address) == "/static"})
    # This turn is not counted. It loads the coasts and towns, which a month-old portal has in memory.
    visits = visits_before(url, rate, (len(TURNS) + 1) * BETWEEN_TURNS, statics)
    ours = {route_of(address) for step in visits[0] for _, address in step.requests}
    if differences := ours ^ set(map(route_of, asked)):
        sys.exit(f"the viewers and the page in Chromium differ in {sorted(differences)}")
    print(f"the viewers use the same {len(ours)} routes as the page in Chromium")
    lasting = ("base map", "places")
    warming = [
        [Step([each for step in steps for each in step.requests if each[0] in lasting])] for steps in visits
    ]
    asyncio.run(Crowd(url).watch(warming, whole=True))
    for at, turn in enumerate(TURNS, 1):
        crowd, visits = Crowd(url), visits_before(url, rate, at * BETWEEN_TURNS, statics)
        with ExitStack() as held:
            if turn.stalled:
                held.enter_context(stalled_downloads(port, f"/products/{rate.id}/rain.tif", crowd.errors))
            if turn.ingest:
                argv, log = [*HYDROEST, "ingest", later_scans], later_scans.with_suffix(".log")
                output = held.enter_context(log.open("w"))
                ingest = held.enter_context(subprocess.Popen(argv, stdout=output, stderr=output))
            start = time.monotonic()
            asyncio.run(crowd.watch(visits, turn.whole))
            print(f"{turn.name}: {time.monotonic() - start:.0f} s")
        if turn.ingest and ingest.returncode:
            crowd.errors[f"ingest exited {ingest.returncode}: {log.read_text()[-500:]}"] += 1
        crowd.report()
        crowds[turn] = crowd
    plain = [turn for turn in TURNS if not (turn.whole or turn.stalled)]
    usual_s = np.median(np.concatenate([crowds[turn].took_s["tile"] for turn in plain]))
    print(f"\n{'simulated month':34}{'median tile':>12}{'ratio':>7}{'longest /healthz':>18}{'errors':>8}")
    for turn, crowd in crowds.items():
        tile_s, health_s = np.median(crowd.took_s["tile"]), max(crowd.took_s["healthz"])
        print(
            f"{turn.name:34}{tile_s:10.2f} s{tile_s / usual_s:7.2f}{health_s:16.2f} s{crowd.errors.total():8}"
        )
    return not any(crowd.errors for crowd in crowds.values())


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        home, before, during = (Path(folder) / name for name in ("home", "before", "during"))
        for seed, scans in enumerate([before, during]):
            scans.mkdir()
            # A month apart: the copied totals have no sums, so the later scan must fall in none of them.
            write_full_disk(scans, START + seed * MONTH, seed)
        os.environ.update(HYDROEST_HOME=str(home), HYDROEST_PROXIES="1")
        rate, port = month_old_home(home, before), free_port()
        up = [*HYDROEST, "up", "--no-schedule", "--port", port, "--prefect-port", free_port()]
        with serving(up, f"{http_url(port)}/healthz"):
            is_sound = run_turns(port, rate, during)
    sys.exit(not is_sound)


if __name__ == "__main__":
    main()
