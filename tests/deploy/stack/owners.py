"""A stack's owner in a process of its own, so that a test can signal it."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import psutil

from deploy.stack.home import Home, free_port

SERVE = """
from contextlib import suppress
from deploy.stack import started
with suppress(KeyboardInterrupt), started(port=int(sys.argv[1]), prefect_port=int(sys.argv[2])) as stack:
    print("ready", flush=True)
    stack.supervise()
"""
ONE_JOB = """
from deploy.stack import joined_or_started
with joined_or_started():
    print("ready", flush=True)
    sys.stdin.readline()
"""


@dataclass
class Owner:
    process: subprocess.Popen
    home: Home
    port: int
    prefect_port: int

    @property
    def log(self):
        return (self.home.root / "owner.log").read_text()

    @property
    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def child(self, name):
        return psutil.Process(json.loads((self.home.run / f"{name}.pid").read_text())[0])


@contextmanager
def owner_of(home, script=SERVE, **variables):
    port = free_port()
    prefect_port = free_port(avoid=[port])
    script = f"import logging, sys; logging.basicConfig(level=logging.DEBUG)\n{script}"
    inherited = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
    with (
        (home.root / "owner.log").open("w") as log,
        subprocess.Popen(
            [sys.executable, "-c", script, str(port), str(prefect_port)],
            env={**inherited, "HYDROEST_HOME": str(home.root), **variables},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            start_new_session=True,
        ) as process,
    ):
        owner = Owner(process, home, port, prefect_port)
        try:
            assert process.stdout.readline() == "ready\n", owner.log
            yield owner
        finally:
            process.terminate()


def alive(processes):
    """An orphan that has ended stays a zombie where the first process reaps none, as in a container."""
    living = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                living.append(process)
    return living


def wait_for(condition):
    """The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.1)
