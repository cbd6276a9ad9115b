from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from datetime import UTC, datetime, timedelta

import httpx
import pytest
from prefect import flow, get_client
from prefect.artifacts import create_markdown_artifact
from prefect.client.schemas.actions import DeploymentUpdate, WorkPoolUpdate
from prefect.client.schemas.schedules import CronSchedule, IntervalSchedule
from prefect.exceptions import ObjectNotFound
from prefect.states import Pending, Running
from prefect.workers.process import ProcessWorker

from flows.housekeeping.retention import apply_retention, delete_runs
from flows.runtime import janitor
from flows.runtime.deployments import JOB_TEMPLATE, deploy
from flows.runtime.janitor import our_flows, tidy_up
from flows.runtime.runs import alive
from flows.sources.settings import Configuration

BOTH = Configuration(domains={"east": {}, "west": {"satellite": "west"}})


@pytest.fixture
def client(live):
    with get_client(sync_client=True) as client:
        yield client
        for deployment in deployed(client).values():
            client.delete_deployment(deployment.id)


def deployed(client, configuration=None):
    if configuration is not None:
        deploy(client, configuration)
    return {
        deployment.name: deployment for deployment in client.read_deployments(flow_filter=our_flows(client))
    }


def test_schedules_are_in_utc_with_typed_parameters_and_one_run_at_a_time(client):
    deployments = deployed(client, Configuration())
    assert set(deployments) == {
        "rates-east",
        "totals-east",
        "mrms-east",
        "mrms-period",
        "matches-east",
        "calibration-east",
        "choose-calibration",
        "gfs",
        "watch",
        "retention",
        "backfill",
    }
    zones = [each.schedule.timezone for deployment in deployments.values() for each in deployment.schedules]
    assert {deployment.work_pool_name for deployment in deployments.values()} == {"hydroest"}
    assert client.read_work_pool("hydroest").type == "process"
    assert zones == ["UTC"] * 8
    assert {deployment.global_concurrency_limit.limit for deployment in deployments.values()} == {1}
    assert deployments["backfill"].entrypoint == "flows.rates.backfill.backfill"
    assert deployments["backfill"].parameter_openapi_schema["properties"]["start"]["format"] == "date-time"


def test_either_kind_of_pause_survives_a_restart_and_a_removed_domain_goes(client):
    before = deployed(client, BOTH)
    client.pause_deployment(before["rates-east"].id)
    client.update_deployment_schedule(before["gfs"].id, before["gfs"].schedules[0].id, active=False)
    # Two workers that start at once.
    with ThreadPoolExecutor() as pool:
        for start in [pool.submit(copy_context().run, deploy, client, Configuration()) for _ in range(2)]:
            start.result()
    after = deployed(client)
    assert max(len(deployment.schedules) for deployment in after.values()) == 1
    assert after["rates-east"].paused and not after["gfs"].schedules[0].active
    assert not after["totals-east"].paused and after["totals-east"].schedules[0].active
    assert "rates-west" not in after


def test_a_restart_keeps_what_an_operator_set_and_says_what_it_cannot_keep(client, caplog):
    before = deployed(client, Configuration())
    rates, gfs, watch, retention = (before[name] for name in ("rates-east", "gfs", "watch", "retention"))
    nightly = CronSchedule(cron="0 3 * * *")
    client.create_deployment_schedules(rates.id, [(nightly, False)], parameters={"retry_set_aside": True})
    client.create_deployment_schedules(before["mrms-period"].id, [(nightly, True)], slug="nightly")
    client.update_deployment_schedule(gfs.id, gfs.schedules[0].id, schedule=IntervalSchedule(interval=77))
    # As the first release left it, with no slug, and paused.
    client.delete_deployment_schedule(watch.id, watch.schedules[0].id)
    client.create_deployment_schedules(watch.id, [(nightly, True), (watch.schedules[0].schedule, False)])
    notes = {"tags": ["ours"], "description": "Ask first", "parameters": {"domain": "east"}}
    client.update_deployment(before["backfill"].id, DeploymentUpdate(**notes))
    client.create_deployment(
        rates.flow_id, "rates-copy", entrypoint="flows.rates.update_rates", parameters={"domain": "east"}
    )
    foreign = {"entrypoint": "os.system", "job_variables": {"command": "true"}, "concurrency_limit": 5}
    client.update_deployment(retention.id, DeploymentUpdate(**foreign, pull_steps=[{"os.system": {}}]))
    template = ProcessWorker.get_default_base_job_template()
    client.update_work_pool("hydroest", WorkPoolUpdate(base_job_template=template))
    caplog.clear()

    after = deployed(client, Configuration(schedule={"poll_seconds": 30}))

    def timings(name):
        return {
            getattr(each.schedule, "cron", None) or each.schedule.interval.total_seconds(): each.active
            for each in after[name].schedules
        }

    assert timings("rates-east") == {30: True, nightly.cron: False}
    assert {"retry_set_aside": True} in [each.parameters for each in after["rates-east"].schedules]
    assert timings("mrms-period") == {nightly.cron: True}
    assert timings("gfs") == {77: True}
    assert timings("watch") == {150: False, nightly.cron: True}
    assert after["backfill"].model_dump(include=set(notes)) == notes
    assert after["rates-copy"].entrypoint == rates.entrypoint
    reset = after["retention"]
    assert (reset.entrypoint, reset.job_variables, reset.pull_steps) == (retention.entrypoint, {}, [])
    assert reset.global_concurrency_limit.limit == 1
    assert client.read_work_pool("hydroest").base_job_template == JOB_TEMPLATE
    assert [record.message for record in caplog.records if record.name == "flows.runtime.deployments"] == [
        "Replacing the job template of the work pool hydroest: the worker ignores it",
        "Resetting what was changed in the deployment retention: "
        "concurrency limit, job variables, entrypoint, source of code",
    ]


def test_a_dead_or_hung_run_gives_up_its_slot_and_a_living_one_is_left_alone(client, monkeypatch):
    deployments = deployed(client, Configuration())

    def start_run(name="rates-east"):
        run = client.create_flow_run_from_deployment(deployments[name].id)
        client.set_flow_run_state(run.id, Pending())
        return run.id

    dead = start_run()
    client.set_flow_run_state(dead, Running())
    assert client.read_flow_run(start_run()).state.is_cancelled()

    @flow(name="hydroest-living")
    def living():
        with alive():
            tidy_up(
                client,
                datetime.now(UTC) + timedelta(minutes=1),
                worker_started=datetime(2020, 1, 1, tzinfo=UTC),
            )

    state = living(return_state=True)
    history = client.read_flow_run_states(state.state_details.flow_run_id)
    assert [each.name for each in history] == ["Pending", "Running", "Completed"]
    by_hand = start_run()
    assert client.read_flow_run(dead).state.is_crashed() and client.read_flow_run(by_hand).state.is_pending()

    # An operator's own run that hangs would keep the schedule out. A long period keeps nothing out.
    monkeypatch.setattr(janitor, "is_alive", lambda run_id: True)
    period = {"domain": "east", "start": "2024-01-01T00:00Z", "end": "2024-02-01T00:00Z"}
    long = client.create_flow_run_from_deployment(deployments["mrms-period"].id, parameters=period).id
    for run in (by_hand, long):
        client.set_flow_run_state(run, Running(), force=True)
    tidy_up(client, datetime.now(UTC) + timedelta(minutes=61), datetime.now(UTC))
    assert [client.read_flow_run(run).state_name for run in (by_hand, long)] == ["Cancelling", "Running"]


def test_the_stack_s_prefect_shares_nothing_with_another_site_s_page(prefect_api_url):
    asked = {"Origin": "https://other.example", "Access-Control-Request-Method": "POST"}
    answer = httpx.options(f"{prefect_api_url}/flows/", headers=asked, trust_env=False)
    assert "access-control-allow-origin" not in answer.headers


def test_old_runs_go_with_their_artifacts_and_other_people_s_stay(live, client):
    def work():
        return create_markdown_artifact("made")

    ours, theirs = (flow(name=name)(work)(return_state=True) for name in ("hydroest-old", "not-hydroest-"))
    assert live.run(apply_retention).notes[1] == "deleted 0 flow runs"
    assert delete_runs(client, datetime.now(UTC)) > 0
    with pytest.raises(ObjectNotFound):
        client.read_flow_run(ours.state_details.flow_run_id)
    left = {artifact.id for artifact in client.read_artifacts()}
    assert theirs.result() in left and ours.result() not in left
