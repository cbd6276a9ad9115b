"""A real Dask scheduler and its workers, each a process with a home of its own, all on loopback."""

import os
import sys
from contextlib import ExitStack
from importlib import import_module

from distributed import Client

from deploy.stack.child import Child
from deploy.stack.home import LOOPBACK, Home, free_port

_SHARED = ("HYDROEST_DATABASE_URL", "HYDROEST_STORE_URL")
_ON_LOOPBACK = ("--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0")


class DaskCluster(ExitStack):
    """`workers` are by name, which is also that of each one's home under `folder`."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.workers, port = folder, {}, free_port()
        self.address = f"tcp://{LOOPBACK}:{port}"
        self._start("scheduler", "dask_scheduler", "--port", str(port))
        self.client = self.enter_context(Client(self.address, timeout=120, set_as_default=False))

    def add_workers(self, *names):
        for name in names:
            scratch = ("--local-directory", str(self.folder / name))
            flags = ("--name", name, "--nthreads", "1", "--no-nanny", "--memory-limit", "0", *scratch)
            self.workers[name] = self._start(name, "dask_worker", self.address, *flags)
        self.client.wait_for_workers(len(self.workers), timeout=120)

    def remove_workers(self):
        while self.workers:
            self.workers.popitem()[1].stop()

    def share_this_installation(self, **changes):
        """Give the workers this process's catalogue and store, and no other setting."""
        shared = {name: value for name, value in os.environ.items() if name.startswith((*_SHARED, "AWS_"))}
        self.client.run(lambda variables: os.environ.update(variables), shared | changes)

    def share_source_digest(self, digest):
        """So that a file that is saved while the tests run does not make strangers of the workers."""
        self.client.run(lambda: setattr(import_module("flows.runtime.dask_workers"), "SOURCE_DIGEST", digest))

    def pids(self):
        return dict(self.client.run(lambda dask_worker: (dask_worker.name, os.getpid())).values())

    def downloads_of(self, name):
        return [path.name for path in (self.folder / name / "cache" / "downloads").glob("*")]

    def _start(self, name, module, *arguments):
        home = Home(self.folder / name)
        home.prepare()
        variables = {
            key: value
            for key, value in os.environ.items()
            if not key.startswith(("HYDROEST_", "PREFECT_API", "GDAL_"))
        }
        variables |= {
            "HYDROEST_HOME": str(home.root),
            "HYDROEST_SOURCE_ENDPOINT": f"http://{LOOPBACK}:9",  # the run's settings count, and not these
            "PREFECT_HOME": str(home.prefect),
            "NUMBA_NUM_THREADS": "1",
            # Its sampling of every thread is much of a small run's time.
            "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
        }
        argv = [sys.executable, "-m", f"distributed.cli.{module}", *arguments, *_ON_LOOPBACK]
        child = Child(name, argv, home, variables, stop_timeout_s=5)
        self.callback(child.stop)
        child.start()
        return child
