import pytest

from flows.sources.cache import DownloadCache


@pytest.fixture
def cache(tmp_path):
    return DownloadCache(tmp_path / "downloads", 10**9)
