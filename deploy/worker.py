"""The process that runs the deployments: `python -m deploy.worker`. `hydroest up` starts and restarts it."""

import asyncio
import gc
import logging
import threading
import time
from datetime import UTC, datetime

# Each run is a new process that imports this module first. Collecting what its imports make costs a second.
gc.set_threshold(50_000)

logger = logging.getLogger("deploy.worker")
_ASK_FOR_RUNS_S = 1.0
_TIDY_UP_S = 15.0


def main() -> None:
    from prefect import get_client
    from prefect.runner import Runner

    from db.configuration_file import load_configuration
    from flows.deployments import deploy, deployments_for
    from flows.janitor import tidy_up

    configuration, started = load_configuration(), datetime.now(UTC)
    # With a place for each deployment, no backfill can keep the rates waiting.
    limit = len(deployments_for(configuration)) + 2
    runner = Runner("hydroest", _ASK_FOR_RUNS_S, prefetch_seconds=0, limit=limit, pause_on_shutdown=False)
    with get_client(sync_client=True) as client:
        deploy(runner, client, configuration)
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
    asyncio.run(runner.start())


if __name__ == "__main__":
    main()
