import os
from types import SimpleNamespace

import pytest

from db.queries import ProductFilter, list_products


@pytest.fixture
def prefect_here(prefect_environment, request, monkeypatch):
    """Flows run in this process, against the real server."""
    from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

    from deploy.cli.prefect_client import flush

    if not request.node.get_closest_marker("draws_maps"):
        # The picture is half of a small run's time, and its failure is only ever a warning.
        monkeypatch.setattr("flows.artifacts._map_address", lambda product: "data:,")
    server = {setting: os.environ[setting.name] for setting in (PREFECT_API_URL, PREFECT_API_AUTH_STRING)}
    with temporary_settings(server):
        yield
        flush()


@pytest.fixture
def live(prefect_here, catalogue, store, noaa, tmp_path, monkeypatch):
    """An installation whose sources are the loopback buckets."""
    from flows.report import report_of

    monkeypatch.setenv("HYDROEST_SOURCE_ENDPOINT", noaa.endpoint)
    monkeypatch.setenv("HYDROEST_CONFIG", str(tmp_path / "hydroest.toml"))

    def configure(text="[domains.east]"):
        (tmp_path / "hydroest.toml").write_text(
            f"{text}\n[sources]\nfirst_backoff_s = 0\ntimeout_s = 3\nattempts = 2"
        )

    def products(**wanted):
        return list_products(
            catalogue, ProductFilter(**{"period_hours": 0, "superseded": False} | wanted), limit=500
        )

    configure()
    return SimpleNamespace(
        configure=configure,
        products=products,
        run=lambda flow, *arguments: report_of(flow(*arguments, return_state=True)),
    )
