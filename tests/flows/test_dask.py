import hashlib
import io
import json
import os
import pickle
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from datetime import UTC, datetime, timedelta
from functools import partial
from uuid import UUID

import httpx
import numpy as np
import pytest
import rasterio
from django.test import Client
from PIL import Image
from prefect import flow
from sqlalchemy import func, select, text

import portal.wsgi  # noqa: F401  (it sets Django up)
from db.calibrations import pin
from db.errors import SetupError
from db.products.queries import lineage
from db.store import product_store
from deploy.stack.home import free_port
from flows.calibration import fitting
from flows.calibration.stored import store_brought
from flows.rates.backfill import backfill
from flows.runtime import dask_workers
from flows.runtime import dask_workers as worker_checks
from flows.runtime.domain_run import DomainRun
from flows.runtime.report import Report
from flows.runtime.runs import is_alive
from flows.sources.settings import Configuration, SourceSettings
from hecore.algorithms.table import ALGORITHMS
from hecore.geometry.box import Box
from hecore.retrieval.calibration import Calibration, FittedOn
from tests.command_line import assert_refused
from tests.dask_cluster import DaskCluster
from tests.dem_files import write_dem
from tests.storm_files import BOX, radar_file, scan_files
from tests.weather import HOUR, MINUTE, PLACE, gfs_file, scan_file

END = datetime(2025, 9, 26, 18, tzinfo=UTC)
LAST_SCAN = END + timedelta(seconds=20)
PERIOD = ("--start", "2025-09-26T17:00Z", "--end", "2025-09-26T18:00Z")


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    with DaskCluster(tmp_path_factory.mktemp("dask")) as cluster:
        yield cluster


@pytest.fixture
def s3_store(live, s3_bucket, monkeypatch):
    monkeypatch.setenv("HYDROEST_STORE_URL", f"s3://{s3_bucket}/products")
    # Each further layout is sought in each cycle of each hour that has no GFS.
    monkeypatch.setenv("HYDROEST_SOURCES__GFS_KEYS", json.dumps(SourceSettings().gfs_keys[:1]))
    return product_store()


@pytest.fixture
def cluster(scheduler, s3_store):
    scheduler.add_workers(*{"first", "second"} - scheduler.workers.keys())
    scheduler.share_this_installation()
    scheduler.share_source_digest(worker_checks.SOURCE_DIGEST)
    return scheduler


def scalars(catalogue, query):
    with catalogue.connect() as connection:
        return connection.scalars(text(query)).all()


def made_of(live, catalogue, domain):
    """Each product's cells, flags and inputs, by its slot."""
    made = {}
    for product in live.products(domain=domain, period_hours=None):
        inputs, cells = lineage(catalogue, product), []
        for key in product.keys:
            with rasterio.open(product_store().gdal_path(key)) as cog:
                cells.append((cog.bounds, hashlib.sha256(cog.read().tobytes()).hexdigest()))
        made[product.algorithm, product.period_hours, product.time] = (
            cells,
            product.version,
            sorted((role, source.uri) for role, source in inputs.sources),
            sorted((parent.period_hours, parent.time) for _, parent in inputs.parents),
        )
    return made


def wait_for(is_met, run):
    while not is_met():
        assert not run.done(), run.result()
        time.sleep(0.1)


def test_a_scheduler_without_workers_is_waited_for_aloud_and_not_for_ever(
    live, scheduler, s3_store, noaa, tmp_path, monkeypatch, caplog
):
    scheduler.remove_workers()
    monkeypatch.setattr(dask_workers, "NO_WORKERS_S", 0)
    noaa.put_scan(scan_file(tmp_path, LAST_SCAN))
    assert "had no worker" in live.run(backfill, END - HOUR, END, None, None, scheduler.address).failed[0]
    assert "has no worker: waiting" in caplog.text


def test_a_scheduler_that_does_not_answer_fails_the_run(live, s3_store, monkeypatch):
    monkeypatch.setattr(dask_workers, "CONNECT_S", 0.2)
    monkeypatch.setenv("HYDROEST_DASK_ADDRESS", address := f"tcp://127.0.0.1:{free_port()}")
    assert f"no Dask scheduler answers at {address}" in live.run(backfill, END - HOUR, END).failed[0]


def test_what_dask_cannot_work_with_is_refused_before_any_server_starts(hydroest, monkeypatch):
    for address in ("http://127.0.0.1:8787", "127.0.0.1", "tcp://me:secret@127.0.0.1:9", "127.0.0.1:99999"):
        assert_refused(refusal := hydroest("backfill", *PERIOD, "--dask", address), "tcp://HOST:8786")
        assert "secret" not in refusal.stderr
    assert_refused(hydroest("backfill", *PERIOD, "--dask", "127.0.0.1:9"), "cannot share the folder")
    monkeypatch.setattr("flows.domains.find_spec", lambda name: None)
    assert_refused(hydroest("backfill", *PERIOD, "--dask", "127.0.0.1:9"), "hydro-estimator[dask]")


def test_a_worker_of_another_installation_is_refused_and_publishes_nothing(
    live, cluster, noaa, catalogue, tmp_path, monkeypatch
):
    def refusal(**changes):
        cluster.share_this_installation(**changes)
        [line] = live.run(backfill, END - HOUR, END, None, None, cluster.address).failed
        assert str(cluster.folder) in line
        return line

    noaa.put_scan(scan_file(tmp_path, LAST_SCAN))
    template = os.environ["HYDROEST_DATABASE_URL"].replace(catalogue.url.database, "postgres")
    assert "cannot use the catalogue" in refusal(HYDROEST_DATABASE_URL=template)
    assert "another store" in refusal(HYDROEST_STORE_URL=f"{os.environ['HYDROEST_STORE_URL']}-2")
    assert "through GDAL" in refusal(AWS_S3_ENDPOINT="127.0.0.1:9")
    with monkeypatch.context() as newer:
        newer.setattr(worker_checks, "SOURCE_DIGEST", "99")
        assert "and the run has 99" in refusal()
    # As for a worker that joins after the start.
    monkeypatch.setattr(dask_workers._DaskWorkers, "refuse_strangers", lambda self: None)
    assert "another store" in refusal(HYDROEST_STORE_URL="")
    monkeypatch.setattr("db.store.Session.add", lambda *_: None)
    assert "another catalogue" in refusal()
    assert not live.products() and not scalars(catalogue, "SELECT store_key FROM loose_files")


def test_workers_match_calibrate_and_retrieve_as_one_machine_does(
    live, cluster, noaa, catalogue, tmp_path, monkeypatch, hydroest
):
    monkeypatch.setattr(fitting, "draw_calibration", lambda _, __, png: Image.new("L", (1, 1)).save(png))
    dem = write_dem(tmp_path, lambda lat, lon: 900 * (1 + np.sin(8 * lon)), Box(*BOX), step=0.02)
    settings = f"box = {BOX}\ndem = '{dem}'\nalgorithms = ['he', 'scampr']\ncalibrate_against = ['mrms']\n"
    live.configure(f"[domains.alone]\n{settings}[domains.spread]\n{settings}")
    for back in (2, 1, 0):
        for file in scan_files(tmp_path, LAST_SCAN - back * HOUR, 1 - back / 4).values():
            noaa.put_scan(file)
        noaa.put_mrms(radar_file(tmp_path, LAST_SCAN - back * HOUR, 1 - back / 4), region="CARIB")
    assert not live.run(backfill, END - MINUTE, END, "alone").failed
    flags = ("--start", "2025-09-26T17:59Z", *PERIOD[2:], "--domain", "spread", "--dask", cluster.address)
    result = hydroest("backfill", *flags)
    assert result.returncode == 0 and "2 matched, 1 calibrated" in result.stdout, result.stderr
    spread = made_of(live, catalogue, "spread")
    assert spread == made_of(live, catalogue, "alone")
    assert {rate.algorithm for rate in live.products(domain="spread") if rate.max_value > 5} == {
        "he",
        "scampr",
    }
    assert ("terrain", dem.as_uri()) in spread["he", 0, LAST_SCAN][2]
    lent_dem = f"{hashlib.sha256(dem.read_bytes()).hexdigest()}.tif"
    assert all(lent_dem in cluster.downloads_of(name) for name in cluster.workers)
    assert not scalars(catalogue, "SELECT store_key FROM loose_files")

    # Reprocessing: these workers have only the store to read the pinned one from.
    wetter = ALGORITHMS["he"].defaults.model_copy(update={"anchor_rate_mm_h": 0.9})
    own = Calibration(algorithm="he", fitted_on=FittedOn(samples=0, raining=0), parameters=wetter)
    [before] = live.products(domain="spread", algorithm="he")
    pin(catalogue, store_brought(own, "spread").id)
    assert hydroest("backfill", *flags).stdout.count("published spread") == 1
    [after] = live.products(domain="spread", algorithm="he")
    assert (after.version, after.parameters["calibration"]) == (
        2,
        own.id,
    ) and after.mean_value != before.mean_value


def test_the_products_equal_one_machine_s_though_a_worker_is_killed(
    live, cluster, noaa, catalogue, tmp_path, monkeypatch, prefect_api_url
):
    live.configure(
        "".join(
            f"[domains.{run}-east]\n[domains.{run}-west]\nsatellite = 'west'\ntotals = false\n"
            f"[domains.{run}]\nmosaic = ['{run}-east', '{run}-west']\ntotals = false\n"
            for run in ("alone", "spread")
        )
    )
    slots = [LAST_SCAN - back * 30 * MINUTE for back in range(7)]
    files = [scan_file(tmp_path, slot, kelvin=205 + 3 * back) for back, slot in enumerate(slots)]
    for file in (*files, scan_file(tmp_path, slots[0], satellite=18)):
        noaa.put_scan(file)
    # The scans between these two lack a step of their own, and must not take what their worker has cached.
    for slot in (slots[0], slots[-1]):
        noaa.put_gfs(gfs_file(tmp_path, slot))
    assert not live.run(backfill, END - 3 * HOUR, END, "alone").failed

    monkeypatch.setenv("HYDROEST_DASK_ADDRESS", cluster.address)
    pids = cluster.pids()
    with ThreadPoolExecutor(1) as pool, catalogue.connect() as holder:
        # Its worker stops between storing this rate's files and committing its row.
        slot = f"spread-east he rate {slots[3].timestamp()}"
        holder.execute(select(func.pg_advisory_xact_lock(func.hashtext(slot))))
        run = pool.submit(copy_context().run, live.run, backfill, END - 3 * HOUR, END, "spread")
        held_up = f"SELECT 1 FROM pg_locks WHERE {holder.scalar(func.pg_backend_pid())} = ANY(pg_blocking_pids(pid))"
        wait_for(lambda: scalars(catalogue, held_up), run)
        [victim] = [
            name for name in pids if any(files[3].name in each for each in cluster.downloads_of(name))
        ]
        os.kill(pids[victim], signal.SIGKILL)
        del cluster.workers[victim]
        holder.rollback()
    assert not run.result().failed
    for part in ("-east", "-west", ""):
        assert made_of(live, catalogue, f"spread{part}") == made_of(live, catalogue, f"alone{part}") != {}
    assert len(live.products(domain="spread-east")) == 7 and live.products(
        domain="spread-east", period_hours=3
    )
    assert not scalars(catalogue, "SELECT subject FROM failures")
    # Retention sweeps up the killed attempt's two files, and the janitor its run, which holds no lock.
    assert len(scalars(catalogue, "SELECT store_key FROM loose_files")) == 2
    named = {"flow_runs": {"name": {"any_": [f"spread-east {slots[3]:%Y-%m-%d %H:%MZ}"]}}}
    attempts = {
        each["state_type"]: each
        for each in httpx.post(f"{prefect_api_url}/flow_runs/filter", json=named).json()
    }
    assert attempts.keys() == {"RUNNING", "COMPLETED"} and not is_alive(UUID(attempts["RUNNING"]["id"]))

    [total] = live.products(domain="spread-east", period_hours=3, start=END, end=END)
    zoom, (lat, lon) = 7, np.radians(PLACE)
    x, y = (int(2**zoom * (1 + turn / np.pi) / 2) for turn in (lon, -np.arcsinh(np.tan(lat))))
    tile = Client(headers={"host": "localhost"}).get(f"/tiles/{total.id}/{zoom}/{x}/{y}.png")
    assert np.asarray(Image.open(io.BytesIO(tile.getvalue())).convert("RGBA"))[..., 3].any()
    assert not list(tmp_path.rglob("products/**/*.tif")) and not list(
        cluster.folder.rglob("products/**/*.tif")
    )


def test_few_steps_are_under_way_a_deadly_one_fails_alone_and_a_lost_scheduler_ends_the_run(
    scheduler, s3_store
):
    scheduler.add_workers(*{"last"} if not scheduler.workers else ())
    scheduler.share_this_installation()
    scheduler.share_source_digest(worker_checks.SOURCE_DIGEST)
    scheduler.client.run_on_scheduler(lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0))

    @flow
    def run(address, threads, scheduler_pid):
        reports = []
        with dask_workers.dask_workers(address) as workers:
            for submitted in range(1, 9):
                workers.submit("test", "idle", Report, reports.append)
                assert submitted - len(reports) <= 2 * threads
            workers.finish()
            workers.submit("test", "deadly", partial(os._exit, 1), reports.append)
            workers.finish()
            assert len(reports) == 9 and reports[-1].failed[0].startswith("deadly: each Dask worker")
            os.kill(scheduler_pid, signal.SIGKILL)
            workers.submit("test", "too late", Report, reports.append)
            workers.finish()

    with pytest.raises(SetupError, match="stopped answering"):
        run(scheduler.address, len(scheduler.workers), scheduler.client.run_on_scheduler(os.getpid))


def test_what_a_worker_is_sent_holds_no_secret():
    configuration = Configuration(alerts={"webhook_url": "http://127.0.0.1:9/hush"})
    sent = DomainRun.of(configuration, "east", configuration.domains["east"], live=False)
    assert b"hush" in pickle.dumps(configuration) and b"hush" not in pickle.dumps(sent)
