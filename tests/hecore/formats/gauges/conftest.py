import pytest


@pytest.fixture
def saved(tmp_path):
    def save(text, name="gauges.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(text.encode(encoding))
        return path

    return save
