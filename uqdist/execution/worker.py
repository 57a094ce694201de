"""A worker process. It needs no nanny: whoever started it replaces it."""

import asyncio
import json
import os
import signal
import sys
from typing import Any

import dask
from distributed import Security, Worker

from uqdist.execution.scheduler import LOOPBACK_HTTP, SETTINGS
from uqdist.models.source import OWN_WORKER


def serve(scheduler: str, security: Security, **options: Any) -> None:
    """Take one run at a time until the scheduler is gone."""
    os.environ[OWN_WORKER] = "1"

    async def work() -> None:
        async with Worker(
            scheduler,
            security=security,
            nthreads=1,
            memory_limit=0,
            dashboard=False,
            dashboard_address=LOOPBACK_HTTP,
            **options,
        ) as worker:
            # Leaving in good order tells the scheduler that the run in hand did not kill this worker.
            asyncio.get_running_loop().add_signal_handler(
                signal.SIGTERM, lambda: asyncio.ensure_future(worker.close(executor_wait=False))
            )
            await worker.finished()

    with dask.config.set(SETTINGS):
        asyncio.run(work())


if __name__ == "__main__":
    # The local cluster sends the keys through a pipe, so that they are in no file and on no command line.
    told = json.load(sys.stdin)
    sys.path[:] = told.pop("path")
    serve(told.pop("scheduler"), Security(**told.pop("security")), **told)
    os._exit(0)  # without waiting for a model that is still running
