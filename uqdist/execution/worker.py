"""A worker process. It has no Dask nanny, because the process that started it also replaces it."""

import asyncio
import contextlib
import json
import math
import os
import signal
import socket
import sys
import time
from collections.abc import Sequence
from typing import Any, NoReturn

import dask
from distributed import Worker
from distributed.comm.addressing import get_address_host_port, unparse_host_port

from uqdist.errors import RunError
from uqdist.execution import keys as tls
from uqdist.execution import lifetime
from uqdist.execution.scheduler import LOOPBACK_HTTP, SETTINGS, first_present
from uqdist.models.source import OWN_WORKER

# Seconds to wait for the scheduler, so that a worker whose driver is gone frees its node. Chosen by
# judgement.
_CONNECT_WITHIN = 90


def serve(
    scheduler: str,
    keys: tls.Keys,
    *,
    deadline: float = math.inf,
    interfaces: Sequence[str] = (),
    **options: Any,
) -> NoReturn:
    """Take one run at a time until the scheduler is gone. Options are those of `distributed.Worker`."""
    os.environ[OWN_WORKER] = "1"
    lifetime.CURRENT.append(own := lifetime.Lifetime(deadline))

    async def leave(worker: Worker) -> None:
        with contextlib.suppress(Exception):
            await asyncio.wait_for(worker.scheduler.log_event(topic=lifetime.LEAVING, msg=worker.address), 2)
        os._exit(0)  # the watcher ends the solver

    async def work() -> None:
        if interface := first_present(interfaces):
            options["interface"] = interface
        elif not options.get("host"):  # Dask would listen on every address
            options["host"] = await _own_address(scheduler)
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
        os._exit(0)  # do not wait for other runs, since no driver could collect their results


async def _own_address(scheduler: str) -> str:
    """Return the address of the interface that leads to the scheduler. Wait until its name resolves."""
    host, port = get_address_host_port(scheduler)
    deadline = time.monotonic() + _CONNECT_WITHIN
    while True:
        try:
            family, *_, place = min(socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM))  # IPv4 first
            with socket.socket(family, socket.SOCK_DGRAM) as probe:
                probe.connect(place)  # chooses a route, and sends nothing
                return unparse_host_port(probe.getsockname()[0])
        except OSError:
            if time.monotonic() > deadline:
                raise
        await asyncio.sleep(1)


if __name__ == "__main__":
    # The driver sends the keys through a pipe, so that they stay off the command line.
    told = json.load(sys.stdin)
    sys.path[:] = told.pop("path", sys.path)
    serve(**told)
