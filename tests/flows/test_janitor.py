from datetime import UTC, datetime

from prefect.client.schemas.actions import WorkPoolUpdate

from db.status import read_status
from flows.runtime.janitor import tidy_up
from flows.sources.settings import Configuration
from tests.flows.test_deployments import client, deployed  # noqa: F401  (a fixture)


def test_what_is_paused_reaches_the_catalogue_and_leaves_it_again(client, catalogue):  # noqa: F811
    def paused():
        tidy_up(client, now := datetime.now(UTC), now)
        return read_status(catalogue, Configuration(), now).paused

    deployments = deployed(client, Configuration())
    gfs, rates = deployments["gfs"], deployments["rates-east"]
    client.pause_deployment(rates.id)
    client.update_deployment_schedule(gfs.id, gfs.schedules[0].id, active=False)
    client.update_work_pool("hydroest", WorkPoolUpdate(is_paused=True))
    try:
        assert paused() == ["gfs", "rates-east", "the work pool hydroest"]
    finally:
        client.update_work_pool("hydroest", WorkPoolUpdate(is_paused=False))
    client.resume_deployment(rates.id)
    client.update_deployment_schedule(gfs.id, gfs.schedules[0].id, active=True)
    assert paused() == []
