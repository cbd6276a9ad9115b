"""Run `hydroest` as its user does."""

import subprocess
import sys
import warnings
from types import SimpleNamespace

import pytest

from deploy.cli import main

COMMAND = [sys.executable, "-m", "deploy.cli"]


@pytest.fixture
def hydroest(monkeypatch, capfd):
    """In this process, which spares the imports. For commands that run no flow."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["hydroest", *map(str, arguments)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as ending:
            main()
        stdout, stderr = capfd.readouterr()
        return SimpleNamespace(returncode=ending.value.code, stdout=stdout, stderr=stderr)

    return run


def run_hydroest(*arguments, **options):
    """In a process of its own."""
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)


def assert_refused(result, *words):
    assert (result.returncode, result.stdout) == (2, "")
    assert len(result.stderr.splitlines()) == 1, result.stderr
    for word in words:
        assert str(word) in result.stderr
