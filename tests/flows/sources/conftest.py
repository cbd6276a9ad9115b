import pytest

from flows.sources.cache import DownloadCache
from tests.noaa_buckets import noaa  # noqa: F401


@pytest.fixture
def cache(tmp_path):
    return DownloadCache(tmp_path / "downloads", 10**9)
