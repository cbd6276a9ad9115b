"""What the worker refuses. `tests/deploy/cli/test_up.py` shows a real one doing so."""

import base64
import json
import pickle
from pathlib import Path
from uuid import uuid4

import pytest
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.results import ResultRecordMetadata, ResultStore
from prefect.states import Completed

from flows.rates.backfill import backfill
from flows.runtime import deployments
from flows.runtime.report import outcome_of, refuse_stored_results
from flows.runtime.run_guard import RefusedRunError, permitted_flow
from flows.sources.settings import Configuration


def permitted(run, deployment):
    ours = {"flow_id": uuid4(), "name": "backfill", "entrypoint": "flows.rates.backfill.backfill"}
    return permitted_flow(FlowRun(flow_id=ours["flow_id"], **run), DeploymentResponse(**ours | deployment))


@pytest.mark.parametrize(
    ("run", "deployment", "reason"),
    [
        ({"job_variables": {"command": "true"}}, {}, r"it sets job variables \(command\)"),
        ({"job_variables": {"env.PYTHONPATH": "/tmp"}}, {}, "env.PYTHONPATH"),
        ({"job_variables": {"working_dir": "/tmp"}}, {}, "working_dir"),
        ({}, {"job_variables": {"env": {"PREFECT__FLOW_ENTRYPOINT": "a.py:b"}}}, "its deployment sets"),
        ({}, {"pull_steps": [{"prefect.deployments.steps.run_shell_script": {"script": "true"}}]}, "pull"),
        ({}, {"storage_document_id": uuid4()}, "storage"),
        ({}, {"entrypoint": "os.system"}, "entrypoint"),
        ({}, {"entrypoint": "flows/rates/backfill.py:backfill"}, "entrypoint"),
        ({}, {"entrypoint": "flows.rates.ingest.ingest_folder"}, "entrypoint"),
        ({"parameters": {"domain": {"$ref": str(uuid4())}}}, {}, "domain is not a plain value"),
        ({"parameters": {"dask": "tcp://127.0.0.1:9"}}, {}, "HYDROEST_DASK_ADDRESS"),
    ],
)
def test_a_run_that_brings_code_of_its_own_is_refused(run, deployment, reason):
    with pytest.raises(RefusedRunError, match=reason):
        permitted(run, deployment)


def test_a_run_of_no_deployment_is_refused():
    with pytest.raises(RefusedRunError, match="no deployment"):
        permitted_flow(FlowRun(flow_id=uuid4()), None)


def test_empty_job_variables_and_the_worker_s_own_scheduler_are_let_through(monkeypatch):
    monkeypatch.setenv("HYDROEST_DASK_ADDRESS", "127.0.0.1:9")
    form = {"env": {}, "command": None, "stream_output": True}
    assert permitted({"job_variables": form, "parameters": {"dask": "tcp://127.0.0.1:9"}}, {}) is backfill


def test_the_worker_may_run_just_the_flows_that_can_be_deployed(monkeypatch):
    monkeypatch.setattr(deployments, "login_problem", lambda sources: None)
    both = Configuration(domains={"east": {"algorithms": ["scampr"]}, "west": {"satellite": "west"}})
    assert {each.flow for each in deployments.deployments_for(both)} == set(deployments.DEPLOYED_FLOWS)


def test_a_result_that_a_state_points_to_is_never_unpickled(prefect_here, tmp_path, monkeypatch):
    marker, stored = tmp_path / "marker", tmp_path / "result"

    class Touch:
        def __reduce__(self):
            return Path.touch, (marker,)

    metadata = ResultRecordMetadata(storage_key=str(stored))
    blob = base64.b64encode(pickle.dumps(Touch())).decode()
    stored.write_text(json.dumps({"metadata": metadata.model_dump(mode="json"), "result": blob}))
    for reader in ("read", "aread"):
        monkeypatch.setattr(ResultStore, reader, getattr(ResultStore, reader))
    monkeypatch.setattr("prefect.states.RESULT_READ_RETRY_DELAY", 0)
    refuse_stored_results()
    with pytest.raises(PermissionError, match="never loads"):
        outcome_of(Completed(data=metadata))
    assert not marker.exists()
