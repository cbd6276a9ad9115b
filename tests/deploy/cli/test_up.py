import json
import os
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from io import BytesIO
from itertools import takewhile
from pathlib import Path
from types import SimpleNamespace

import httpx
import psutil
import pytest
from PIL import Image
from prefect.workers.process import ProcessWorker

from deploy.stack.home import free_port
from tests.command_line import COMMAND, assert_refused
from tests.deploy.cli import strangers
from tests.weather import gfs_file, recent_slots, scan_file

PERIOD = {"parameters": {"start": "2024-01-01T00:00Z", "end": "2024-01-01T00:30Z"}}
UNDER_WAY = ("SCHEDULED", "PENDING", "RUNNING")


@pytest.fixture
def home(monkeypatch):
    with tempfile.TemporaryDirectory(prefix="hydroest-test-") as folder:
        monkeypatch.setenv("HYDROEST_HOME", folder)
        yield Path(folder)


@contextmanager
def serving(command):
    """Until it is ready; and after Ctrl-C, no process may be left."""
    port = free_port()
    prefect_port = free_port([port])
    argv = [*COMMAND, command, "--port", str(port), "--prefect-port", str(prefect_port)]
    with subprocess.Popen(argv, stdout=subprocess.PIPE, text=True) as process:
        try:
            printed = "".join(takewhile(lambda line: not line.startswith("Ready"), process.stdout))
            assert "Prefect UI" in printed
            secret = Path(os.environ["HYDROEST_HOME"], "secrets/prefect-login")
            login = secret.read_text() if secret.exists() else None
            api = f"http://127.0.0.1:{prefect_port}/api"
            yield SimpleNamespace(
                portal=f"http://127.0.0.1:{port}",
                prefect=api.replace("//", f"//{login}@") if login else api,
                api=api,
                login=login,
                printed=printed,
            )
            children = psutil.Process(process.pid).children(recursive=True)
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0
    assert len(children) >= 3 and psutil.wait_procs(children, timeout=10)[1] == []


def products(service, query):
    answer = httpx.get(f"{service.portal}/api/products?{query}", timeout=60)
    return answer.json()["items"] if answer.is_success else []


def colours_of_tile(service, product, address):
    tile = httpx.get(f"{service.portal}/tiles/{product['id']}/{address}.png", timeout=60)
    return len(Image.open(BytesIO(tile.content)).convert("RGBA").getcolors())


def eventually(found, patience_s=400):
    deadline = time.monotonic() + patience_s
    while not (result := found()):
        assert time.monotonic() < deadline
        time.sleep(0.5)
    return result


def kill_child(home, name):
    psutil.Process(json.loads((home / "run" / f"{name}.pid").read_text())[0]).kill()


def deployments(service):
    answer = httpx.post(f"{service.prefect}/deployments/filter", timeout=60)
    return {each["name"]: each["id"] for each in answer.raise_for_status().json()}


def state_of(service, run):
    return httpx.get(f"{service.prefect}/flow_runs/{run}", timeout=60).json()["state_type"]


def cancel_a_stalled_backfill(service, noaa):
    noaa.fail("silence", "/2024/")
    address = f"{service.prefect}/deployments/{deployments(service)['backfill']}/create_flow_run"
    run = httpx.post(address, json=PERIOD, timeout=60).json()["id"]
    eventually(lambda: any(request.fault == "silence" for request in noaa.requests))
    httpx.post(f"{service.prefect}/flow_runs/{run}/set_state", json={"state": {"type": "CANCELLING"}})
    return run


def run_only(service, *wanted):
    """Pause the other deployments, as an operator can."""
    for name, key in deployments(service).items():
        action = "resume" if name in wanted else "pause"
        httpx.post(f"{service.prefect}/deployments/{key}/{action}_deployment", timeout=60).raise_for_status()


def post(service, path, body):
    return httpx.post(f"{service.prefect}/{path}", json=body, timeout=60).raise_for_status().json()


def runs_named(service, name):
    return post(service, "flow_runs/filter", {"flow_runs": {"name": {"any_": [name]}}})


def with_command(name, marker):
    return {"name": name, "job_variables": {"command": f"touch {marker}"}}


def assert_strangers_are_kept_out(service, marker, *, after_logging_in=False):
    assert "secrets/prefect-login" in service.printed and service.login[-20:] not in service.printed
    watch, run = deployments(service)["watch"], with_command("stranger", marker)
    assert strangers.post_as_local_user(service.api, watch, run) == 401
    assert strangers.open_sockets(service.api) == strangers.open_sockets(service.api, "admin:guess") == set()
    assert strangers.open_sockets(service.api, service.login) >= set(strangers.SOCKETS[:4])
    with strangers.operator_s_browser() as page:
        if after_logging_in:
            strangers.log_in_and_see(page, service.api, service.login, "backfill")
        assert not strangers.post_from_another_site(page, service.api, watch, run)
    assert runs_named(service, "stranger") == []


def assert_refused_by_the_worker(service, name, marker):
    eventually(lambda: all(run["state_type"] not in UNDER_WAY for run in runs_named(service, name)))
    [run] = runs_named(service, name)
    assert run["state_name"] == "Refused" and "job variables (command)" in run["state"]["message"]
    assert not marker.exists()


def deploy_as_the_first_release_did(service):
    template = ProcessWorker.get_default_base_job_template()
    post(service, "work_pools/", {"name": "hydroest", "type": "process", "base_job_template": template})
    flow = post(service, "flows/", {"name": "hydroest-watch"})["id"]
    fields = {
        "name": "watch",
        "entrypoint": "flows.housekeeping.watch.watch_products",
        "work_pool_name": "hydroest",
    }
    return post(service, "deployments/", {"flow_id": flow, "paused": True, **fields})["id"]


def assert_the_demo_s_rain(service):
    rates = products(service, "algorithm=he&period_hours=0")
    assert len(rates) == 13 and all(rate["simulated"] for rate in rates)
    assert colours_of_tile(service, rates[0], "4/5/7") > 6
    assert sum(total["max_value"] is not None for total in products(service, "period_hours=1")) == 5
    assert len(products(service, "algorithm=scampr&period_hours=0")) == 11
    page = httpx.get(f"{service.portal}/products/{rates[0]['id']}").text
    assert "2025-09-15T12:00:00Z" in page and "step_hours" in page


def test_the_demo_ends_on_a_portal_with_rain_and_a_home_that_had_no_login_gains_one(home, monkeypatch):
    marker = home / "marker"
    with monkeypatch.context() as first_release:
        first_release.setenv("HYDROEST_PREFECT_LOGIN", "off")
        with serving("demo") as service:
            assert_the_demo_s_rain(service)
            assert service.login is None and "HYDROEST_PREFECT_LOGIN=off" in service.printed
            # With no login a page gets through, and its run waits for a worker.
            watch, run = deploy_as_the_first_release_did(service), with_command("waiting", marker)
            with strangers.operator_s_browser() as page:
                assert strangers.post_from_another_site(page, service.api, watch, run)
    (home / "hydroest.toml").write_text("[domains.east]\nreferences = []\n[schedule]\npoll_seconds = 3600")
    with serving("up") as service:
        assert_refused_by_the_worker(service, "waiting", marker)
        assert_strangers_are_kept_out(service, marker, after_logging_in=True)


@pytest.mark.timeout(1000)
def test_unattended_it_publishes_a_scan_and_heals_after_an_outage_and_two_kills(
    hydroest, home, noaa, tmp_path, monkeypatch
):
    monkeypatch.setenv("HYDROEST_SOURCE_ENDPOINT", noaa.endpoint)
    (home / "hydroest.toml").write_text(
        "[domains.east]\nreferences = []\n[schedule]\npoll_seconds = 5\n[sources]\nfirst_backoff_s = 0"
    )
    # The fewest that hold a whole hour that is over, whatever the minute.
    *outage, first = recent_slots(12)
    noaa.put_gfs(gfs_file(tmp_path, first))
    noaa.fail("503")

    def problems():
        return " ".join(json.loads(hydroest("status", "--json").stdout)["problems"])

    with serving("up") as service:
        eventually(lambda: "backfill" in deployments(service))  # the last to be made
        run_only(service, "rates-east", "backfill")
        # Every later run also shows that the pool's template is ignored.
        marker = home / "marker"
        template = ProcessWorker.get_default_base_job_template()
        template["variables"]["properties"]["command"]["default"] = f"touch {marker}"
        httpx.patch(
            f"{service.prefect}/work_pools/hydroest", json={"base_job_template": template}
        ).raise_for_status()
        post(
            service,
            f"deployments/{deployments(service)['backfill']}/create_flow_run",
            with_command("own", marker) | PERIOD,
        )
        assert_strangers_are_kept_out(service, marker)
        assert_refused_by_the_worker(service, "own", marker)
        eventually(lambda: "503" in problems())
        noaa.put_scan(scan_file(tmp_path, first))
        noaa.heal()
        backfill = cancel_a_stalled_backfill(service, noaa)
        [rate] = eventually(lambda: products(service, "period_hours=0"))
        assert colours_of_tile(service, rate, "6/13/28") > 1
        eventually(lambda: state_of(service, backfill) == "CANCELLED", patience_s=60)

        for slot in outage:
            noaa.put_scan(scan_file(tmp_path, slot))
        for name, count in (("worker", 3), ("postgres", 7)):
            eventually(lambda count=count: len(products(service, "period_hours=0")) >= count)
            kill_child(home, name)
        eventually(lambda: len(products(service, "period_hours=0")) >= 12)
        rates = products(service, "period_hours=0")
        assert len(rates) == len({rate["time"] for rate in rates}) == 12
        assert all(colours_of_tile(service, rate, "6/13/28") > 1 for rate in rates)
        run_only(service, "totals-east")
        eventually(lambda: any(total["max_value"] for total in products(service, "period_hours=1")))
        assert "gap" not in problems()
        runs = httpx.post(
            f"{service.prefect}/flow_runs/filter", json={"flow_runs": {"name": {"like_": "rates east"}}}
        )
        assert all(run["auto_scheduled"] for run in runs.json())
        assert "CRASHED" in {run["state_type"] for run in runs.json()}
    assert not marker.exists()
    assert not any(service.login[-20:] in log.read_text() for log in (home / "logs").iterdir())


@pytest.mark.parametrize("flag", ["--port", "--prefect-port"])
def test_a_port_in_use_names_its_flag(hydroest, home, flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ports = {"--port": free_port(), "--prefect-port": free_port(), flag: taken.getsockname()[1]}
        result = hydroest("up", "--no-schedule", *(word for pair in ports.items() for word in pair))
    assert_refused(result, f"with {flag}", ports[flag])


def test_status_says_when_nothing_is_running(hydroest, home):
    assert_refused(hydroest("status"), home, "hydroest up")
