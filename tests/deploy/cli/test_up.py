"""One home's life: the demo, then `up` through an outage and two kills. Each fixture is a stage, and runs once."""

import json
import os
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager
from io import BytesIO
from itertools import takewhile
from pathlib import Path
from types import SimpleNamespace

import httpx
import psutil
import pytest
from PIL import Image
from prefect.workers.process import ProcessWorker

from deploy.stack.environment import applied
from deploy.stack.home import free_port
from tests.command_line import COMMAND, assert_refused, hydroest_in_a_fixture
from tests.deploy.cli import strangers
from tests.noaa_buckets import NoaaBuckets
from tests.weather import gfs_file, recent_slots, scan_file

PERIOD = {"parameters": {"start": "2024-01-01T00:00Z", "end": "2024-01-01T00:30Z"}}
UNDER_WAY = ("SCHEDULED", "PENDING", "RUNNING")
pytestmark = pytest.mark.timeout(1000)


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


def make_the_pool_s_template_run(service, command):
    template = ProcessWorker.get_default_base_job_template()
    template["variables"]["properties"]["command"]["default"] = command
    changes = {"base_job_template": template}
    httpx.patch(f"{service.prefect}/work_pools/hydroest", json=changes, timeout=60).raise_for_status()


def problems():
    return " ".join(json.loads(hydroest_in_a_fixture("status", "--json").stdout)["problems"])


def live_rates(service):
    return products(service, "domain=east&period_hours=0")


@pytest.fixture(scope="module")
def home(new_home):
    with new_home() as home:
        yield home.root


@pytest.fixture(scope="module")
def marker(home):
    """The file that every command from outside tries to make."""
    return home / "marker"


@pytest.fixture(scope="module")
def demo(home, marker):
    """What the demo served. It has no login, as the first release had none, and a page leaves a run in its queue."""
    with applied({"HYDROEST_HOME": str(home), "HYDROEST_PREFECT_LOGIN": "off"}), serving("demo") as demo:
        demo.rates = products(demo, "algorithm=he&period_hours=0")
        demo.scampr_rates = products(demo, "algorithm=scampr&period_hours=0")
        demo.totals = products(demo, "period_hours=1")
        demo.colours = colours_of_tile(demo, demo.rates[0], "4/5/7")
        demo.page = httpx.get(f"{demo.portal}/products/{demo.rates[0]['id']}", timeout=60).text
        watch, run = deploy_as_the_first_release_did(demo), with_command("waiting", marker)
        with strangers.operator_s_browser() as page:
            demo.let_a_page_in = strangers.post_from_another_site(page, demo.api, watch, run)
    return demo


@pytest.fixture(scope="module")
def buckets(s3_endpoint):
    with NoaaBuckets(s3_endpoint) as noaa:
        yield noaa


@pytest.fixture(scope="module")
def service(demo, home, marker, buckets):
    """`up` in the demo's home, while NOAA's buckets are down."""
    (home / "hydroest.toml").write_text(
        "[domains.east]\nreferences = []\n[schedule]\npoll_seconds = 5\n[sources]\nfirst_backoff_s = 0"
    )
    buckets.fail("503")
    with ExitStack() as running:
        variables = {"HYDROEST_HOME": str(home), "HYDROEST_SOURCE_ENDPOINT": buckets.endpoint}
        running.enter_context(applied(variables))
        service = running.enter_context(serving("up"))
        service.stop = running.close
        eventually(lambda: "backfill" in deployments(service))  # the last to be made
        run_only(service, "rates-east", "backfill")
        # Every later run also shows that the pool's template is ignored.
        make_the_pool_s_template_run(service, f"touch {marker}")
        yield service


@pytest.fixture(scope="module")
def outage(service, buckets, tmp_path_factory):
    """The buckets come back with one scan, and a backfill that stalls is cancelled meanwhile."""
    reported = eventually(lambda: "503" in (said := problems()) and said)
    folder = tmp_path_factory.mktemp("scans")
    # The fewest that hold a whole hour that is over, whatever the minute.
    *later, first = recent_slots(12)
    buckets.put_gfs(gfs_file(folder, first))
    buckets.put_scan(scan_file(folder, first))
    buckets.heal()
    backfill = cancel_a_stalled_backfill(service, buckets)
    rates = eventually(lambda: live_rates(service))
    eventually(lambda: state_of(service, backfill) not in (*UNDER_WAY, "CANCELLING"), patience_s=60)
    missed = [scan_file(folder, slot) for slot in later]
    return SimpleNamespace(reported=reported, rates=rates, backfill=backfill, missed=missed)


@pytest.fixture(scope="module")
def caught_up(service, outage, buckets, home):
    """The missed scans arrive. While they are made, the worker is killed, and then PostgreSQL."""
    for file in outage.missed:
        buckets.put_scan(file)
    for name, count in (("worker", 3), ("postgres", 7)):
        eventually(lambda count=count: len(live_rates(service)) >= count)
        kill_child(home, name)
    eventually(lambda: len(live_rates(service)) >= 12)
    run_only(service, "totals-east")
    hours = "domain=east&period_hours=1"
    totals = eventually(lambda: [total for total in products(service, hours) if total["max_value"]])
    said = problems()
    run_only(service)
    return SimpleNamespace(rates=live_rates(service), totals=totals, problems=said)


def test_the_demo_publishes_every_scan_as_simulated(demo):
    assert len(demo.rates) == 13 and all(rate["simulated"] for rate in demo.rates)


def test_the_demo_s_rain_shows_on_a_tile(demo):
    assert demo.colours > 6


def test_the_demo_has_hourly_totals(demo):
    assert sum(total["max_value"] is not None for total in demo.totals) == 5


def test_the_demo_calibrates_scampr_on_its_first_two_scans(demo):
    assert len(demo.scampr_rates) == 11


def test_a_demo_product_s_page_names_its_gfs_cycle_and_step(demo):
    assert "2025-09-15T12:00:00Z" in demo.page and "step_hours" in demo.page


def test_with_the_login_off_a_page_gets_in_and_the_operator_is_warned(demo):
    assert demo.login is None and "HYDROEST_PREFECT_LOGIN=off" in demo.printed
    assert demo.let_a_page_in


def test_a_home_that_had_no_login_gains_one_that_is_not_printed(service):
    assert "secrets/prefect-login" in service.printed and service.login[-20:] not in service.printed


def test_status_names_an_outage(outage):
    assert "503" in outage.reported


def test_after_an_outage_the_scan_is_published_unattended(service, outage):
    [rate] = outage.rates
    assert colours_of_tile(service, rate, "6/13/28") > 1


def test_a_stalled_backfill_can_be_cancelled(service, outage):
    assert state_of(service, outage.backfill) == "CANCELLED"


def test_after_two_kills_each_scan_is_published_once_and_whole(service, caught_up):
    assert len(caught_up.rates) == len({rate["time"] for rate in caught_up.rates}) == 12
    assert all(colours_of_tile(service, rate, "6/13/28") > 1 for rate in caught_up.rates)


def test_after_two_kills_the_hour_is_totalled_and_no_gap_is_left(caught_up):
    assert caught_up.totals and "gap" not in caught_up.problems


def test_the_schedule_made_every_run_and_a_killed_one_shows_as_crashed(service, caught_up):
    runs = post(service, "flow_runs/filter", {"flow_runs": {"name": {"like_": "rates east"}}})
    assert all(run["auto_scheduled"] for run in runs)
    assert "CRASHED" in {run["state_type"] for run in runs}


def test_a_command_that_a_page_queued_before_the_login_is_refused(service, marker):
    assert_refused_by_the_worker(service, "waiting", marker)


def test_a_command_is_refused_even_from_someone_with_the_login(service, marker):
    run = with_command("own", marker) | PERIOD
    post(service, f"deployments/{deployments(service)['backfill']}/create_flow_run", run)
    assert_refused_by_the_worker(service, "own", marker)


def test_a_local_user_without_the_login_starts_no_run(service, marker):
    watch, run = deployments(service)["watch"], with_command("local user", marker)
    assert strangers.post_as_local_user(service.api, watch, run) == 401
    assert runs_named(service, "local user") == []


def test_the_websockets_open_only_to_the_login(service):
    assert strangers.open_sockets(service.api) == strangers.open_sockets(service.api, "admin:guess") == set()
    assert strangers.open_sockets(service.api, service.login) >= set(strangers.SOCKETS[:4])


def test_another_site_s_page_is_kept_out_before_and_after_the_operator_logs_in(service, marker):
    watch, run = deployments(service)["watch"], with_command("page", marker)
    with strangers.operator_s_browser() as page:
        assert not strangers.post_from_another_site(page, service.api, watch, run)
        strangers.log_in_and_see(page, service.api, service.login, "backfill")
        assert not strangers.post_from_another_site(page, service.api, watch, run)
    assert runs_named(service, "page") == []


# After all that need the service, because it stops it.
def test_by_the_end_no_command_has_run_and_no_log_holds_the_login(service, caught_up, home, marker):
    service.stop()
    assert not marker.exists()
    assert not any(service.login[-20:] in log.read_text() for log in (home / "logs").iterdir())


@pytest.mark.parametrize("flag", ["--port", "--prefect-port"])
def test_a_port_in_use_names_its_flag(hydroest, own_home, flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ports = {"--port": free_port(), "--prefect-port": free_port(), flag: taken.getsockname()[1]}
        result = hydroest("up", "--no-schedule", *(word for pair in ports.items() for word in pair))
    assert_refused(result, f"with {flag}", ports[flag])


def test_status_says_when_nothing_is_running(hydroest, own_home):
    assert_refused(hydroest("status"), own_home.root, "hydroest up")
