"""A worker process. It needs no nanny: whoever started it replaces it."""

import asyncio
import contextlib
import json
import math
import os
import signal
import sys
from typing import Any, NoReturn

import dask
from distributed import Worker

from uqdist.errors import RunError
from uqdist.execution import keys as tls
from uqdist.execution import shift
from uqdist.execution.scheduler import LOOPBACK_HTTP, SETTINGS
from uqdist.models.source import OWN_WORKER

_CONNECT_WITHIN = 90  # seconds


def serve(scheduler: str, keys: tls.Keys, *, deadline: float = math.inf, **options: Any) -> NoReturn:
    """Take one run at a time until the scheduler is gone. Options are those of `distributed.Worker`."""
    os.environ[OWN_WORKER] = "1"
    shift.CURRENT.append(own := shift.Shift(deadline))

    async def leave(worker: Worker) -> None:
        with contextlib.suppress(Exception):
            await asyncio.wait_for(worker.scheduler.log_event(topic=shift.LEAVING, msg=worker.address), 2)
        os._exit(0)  # the watcher ends the solver

    async def work() -> None:
        async with Worker(
            scheduler,
            security=tls.security(keys),
            nthreads=1,
            memory_limit=0,
            dashboard=False,
            dashboard_address=LOOPBACK_HTTP,
            death_timeout=_CONNECT_WITHIN,
            **options,
        ) as worker:
            loop = asyncio.get_running_loop()
            own.leave = lambda: asyncio.run_coroutine_threadsafe(leave(worker), loop).result()
            for number in (signal.SIGTERM, signal.SIGINT):
                loop.add_signal_handler(number, lambda: asyncio.ensure_future(leave(worker)))
            await worker.finished()

    try:
        with dask.config.set(SETTINGS):
            asyncio.run(work())
    except (OSError, RuntimeError, ValueError) as error:
        raise RunError(f"the worker could not join {scheduler}: {error.__cause__ or error}") from None
    with own.lasting_run:
        os._exit(0)  # without waiting for any other kind of run, whose result nobody could collect


if __name__ == "__main__":
    # The local cluster sends the keys through a pipe, so that they stay off the command line.
    told = json.load(sys.stdin)
    sys.path[:] = told.pop("path")
    serve(**told)
