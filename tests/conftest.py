"""What every test shares: no outside address, seeded properties, and the real files."""

import atexit
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["tests.command_line", "tests.noaa_buckets", "tests.real_files", "tests.server_fixtures"]

for name in [name for name in os.environ if name.startswith(("HYDROEST_", "PREFECT_", "AWS_"))]:
    if name != "HYDROEST_TEST_DATA":
        del os.environ[name]
_scratch = tempfile.TemporaryDirectory(prefix="hydroest-test-")
atexit.register(_scratch.cleanup)
os.environ.update(
    # No test touches the user's own folders.
    HYDROEST_HOME=f"{_scratch.name}/home",
    PREFECT_HOME=f"{_scratch.name}/prefect",
    PREFECT_SERVER_EPHEMERAL_ENABLED="false",
    # Nothing listens on the discard port, so a flow that is given no bucket reaches none.
    HYDROEST_SOURCE_ENDPOINT="http://127.0.0.1:9",
    AWS_EC2_METADATA_DISABLED="true",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    DO_NOT_TRACK="1",
)

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("HYDROEST_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("no real files: set HYDROEST_TEST_DATA to their folder")
    return folder
