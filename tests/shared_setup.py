"""One costly setup for a class of tests, each of which checks one behaviour."""

import pytest


def sharing(*fixtures):
    """Within the decorated class these fixtures are set up once, as are `tmp_path` and `monkeypatch`."""

    def tmp_path(tmp_path_factory):
        return tmp_path_factory.mktemp("shared")

    def monkeypatch():
        with pytest.MonkeyPatch.context() as patches:
            yield patches

    def decorate(tests):
        for function in (tmp_path, monkeypatch, *(fixture.__wrapped__ for fixture in fixtures)):
            if function.__name__ not in vars(tests):
                setattr(tests, function.__name__, stage(function))
        return tests

    return decorate


def stage(function):
    """One step of a class's story, with no `self`. It names the step before it, and returns what the tests look at."""
    return pytest.fixture(scope="class")(staticmethod(function))
