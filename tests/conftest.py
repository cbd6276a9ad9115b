"""What every test shares: no outside address, seeded properties, and the real files."""

import atexit
import gc
import os
import tempfile
from pathlib import Path

import certifi
import pytest
from hypothesis import settings

pytest.register_assert_rewrite("tests.portal.browser", "tests.release.interface")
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
    # Each worker has one core, on which a pool's waiting threads would only spin.
    OPENBLAS_NUM_THREADS="1",
    OMP_WAIT_POLICY="PASSIVE",
)

# Every new HTTP client parses all the public authorities' certificates, which no test needs: keep one.
_authority, _end = Path(_scratch.name, "authority.pem"), b"-----END CERTIFICATE-----\n"
_authority.write_bytes(Path(certifi.where()).read_bytes().partition(_end)[0] + _end)
os.environ["SSL_CERT_FILE"] = str(_authority)
certifi.where = lambda: str(_authority)
# As the command does: the libraries make a million objects that live to the end.
gc.set_threshold(50_000)

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")

# The longest go first, so that no worker ends alone. The stack's tests use no kernel: while they run,
# the flows compile those that `hydroest up` then finds in numba's cache.
FIRST_GROUPS = ["prefect", "tests/deploy/stack/test_lifecycle.py", "tests/deploy/cli/test_up.py"]
SERVER_FIXTURES = {"new_home", "browser"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep each file on one worker, and with it all files that need the Prefect server, which then starts once.

    Also mark the tests that need a server, by their fixtures.
    """
    with_prefect = {item.path for item in items if "prefect_api_url" in item.fixturenames}

    def group_of(item):
        return "prefect" if item.path in with_prefect else item.nodeid.partition("::")[0]

    for item in items:
        item.add_marker(pytest.mark.xdist_group(group_of(item)))
        if SERVER_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.servers)
    places = {group: place for place, group in enumerate(FIRST_GROUPS)}
    items.sort(key=lambda item: places.get(group_of(item), len(places)))


@pytest.fixture(scope="session")
def real_data():
    """Whoever names the folder, as CI does, means these tests to run: then its absence is a failure."""
    named = os.environ.get("HYDROEST_TEST_DATA")
    folder = Path(named or Path(__file__).parents[2] / "shared" / "data").resolve()
    if not folder.is_dir():
        if named:
            pytest.fail(
                f"no real files: HYDROEST_TEST_DATA names {folder}, which is not a folder", pytrace=False
            )
        pytest.skip("no real files: set HYDROEST_TEST_DATA to their folder")
    return folder
