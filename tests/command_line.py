"""Run `hydroest` as its user does."""

import logging
import subprocess
import sys
import warnings
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from io import StringIO
from types import SimpleNamespace
from unittest.mock import patch

import pytest

from deploy.cli import main

COMMAND = [sys.executable, "-m", "deploy.cli"]


@contextmanager
def _logging_restored():
    """A command points these loggers at its own terminal, which later tests do not have."""
    loggers = [logging.getLogger(name) for name in ("", "deploy", "flows")]
    before = [(logger, list(logger.handlers), logger.level, logger.propagate) for logger in loggers]
    try:
        yield
    finally:
        for logger, handlers, level, propagate in before:
            logger.handlers, logger.propagate = handlers, propagate
            logger.setLevel(level)


def _status_of(arguments):
    with (
        patch.object(sys, "argv", ["hydroest", *map(str, arguments)]),
        warnings.catch_warnings(),
        _logging_restored(),
        pytest.raises(SystemExit) as ending,
    ):
        main()
    return ending.value.code


@pytest.fixture
def hydroest(capfd):
    """In this process, which spares the imports. A command that runs a flow needs `prefect_here` too."""

    def run(*arguments):
        status = _status_of(arguments)
        stdout, stderr = capfd.readouterr()
        return SimpleNamespace(returncode=status, stdout=stdout, stderr=stderr)

    return run


def hydroest_in_a_fixture(*arguments):
    """As `hydroest`, for a fixture that outlasts one test. It misses what the command's children print."""
    with redirect_stdout(StringIO()) as stdout, redirect_stderr(StringIO()) as stderr:
        status = _status_of(arguments)
    return SimpleNamespace(returncode=status, stdout=stdout.getvalue(), stderr=stderr.getvalue())


def run_hydroest(*arguments, **options):
    """In a process of its own."""
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)


def assert_refused(result, *words):
    assert (result.returncode, result.stdout) == (2, "")
    assert len(result.stderr.splitlines()) == 1, result.stderr
    for word in words:
        assert str(word) in result.stderr
