"""A worker of the work pool: `python -m deploy.worker`. `hydroest up` starts and restarts one."""

import asyncio
import gc
import logging
import signal
import socket
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from uuid import uuid4

logger = logging.getLogger("deploy.worker")
_ASK_FOR_RUNS_S = 1.0
_TIDY_UP_S = 15.0


def main() -> None:
    gc.set_threshold(50_000)  # the imports make a million objects that last
    from prefect import get_client

    from deploy.warm_worker import in_warm_process
    from flows.runtime.janitor import tidy_up

    started = datetime.now(UTC)
    pool, deployments = in_warm_process(_deploy)
    with get_client(sync_client=True) as client:
        tidy_up(client, started, started)

    def keep_tidy() -> None:
        while True:
            time.sleep(_TIDY_UP_S)
            try:
                with get_client(sync_client=True) as client:
                    tidy_up(client, datetime.now(UTC), started)
            except Exception as error:  # a server is restarting
                logger.warning("Could not check for dead runs: %s", type(error).__name__)

    threading.Thread(target=keep_tidy, name="janitor", daemon=True).start()
    with suppress(asyncio.CancelledError, KeyboardInterrupt):
        # With a place for each deployment, no backfill can keep the rates waiting.
        asyncio.run(_work(pool, places=deployments + 2))


def _deploy() -> tuple[str, int]:
    """The work pool's name, and the number of its deployments."""
    from prefect import get_client

    from flows.runtime.deployments import WORK_POOL, deploy, deployments_for
    from flows.sources.settings import load_configuration

    configuration = load_configuration()
    with get_client(sync_client=True) as client:
        deploy(client, configuration)
    return WORK_POOL, len(deployments_for(configuration))


async def _work(pool: str, places: int) -> None:
    from prefect.settings import PREFECT_WORKER_QUERY_SECONDS, temporary_settings

    from deploy.warm_worker import WarmWorker

    this = asyncio.current_task()
    assert this is not None
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, this.cancel)
    name = f"{socket.gethostname()} {uuid4().hex[:6]}"
    with temporary_settings(set_defaults={PREFECT_WORKER_QUERY_SECONDS: _ASK_FOR_RUNS_S}):
        await WarmWorker(pool, name=name, prefetch_seconds=0, limit=places).start()


if __name__ == "__main__":
    main()
