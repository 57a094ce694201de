"""Where jobs run. The dispatcher sees every kind of cluster through `Pool`."""

import functools
import math
import queue
import socket
from collections.abc import Callable
from typing import Protocol

from uqdist.execution.jobs import Job, Report, Workshop


class WorkerLost(Exception):
    """The job's worker is gone. `deaths` counts those that died, as against left in good order."""

    def __init__(self, deaths: int) -> None:
        self.deaths = deaths


Done = Callable[[Job, Report | BaseException], None]


class Pool(Protocol):
    lifetime: float  # of a worker, in seconds

    @property
    def workers(self) -> int:
        """How many were connected when `slots` last looked."""

    def slots(self, demand: int) -> int:
        """How many jobs can be in flight now. Also starts workers for `demand` runs; raises `RunError`."""

    def send(self, job: Job, done: Done) -> None:
        """Start a job. `done` is called once, from any thread."""

    def work_for_caller(self) -> Callable[[], None] | None:
        """Something that the waiting caller's own thread is to do, if there is any."""

    def close(self, *, hand_over: bool) -> None:
        """End whatever the pool started. With `hand_over`, runs go on if a later driver can collect them."""


class InlinePool:
    """Runs in the caller's own thread, where a debugger and Ctrl-C reach the model."""

    lifetime = math.inf
    workers = 1

    def __init__(self, workshop: Workshop) -> None:
        self._workshop = workshop
        self._jobs: queue.SimpleQueue[tuple[Job, Done]] = queue.SimpleQueue()

    def slots(self, demand: int) -> int:
        return 1

    def send(self, job: Job, done: Done) -> None:
        self._jobs.put((job, done))

    def work_for_caller(self) -> Callable[[], None] | None:
        return None if self._jobs.empty() else functools.partial(self._run, *self._jobs.get())

    def _run(self, job: Job, done: Done) -> None:
        try:
            done(job, self._workshop.run(job, socket.gethostname()))
        except Exception as error:
            done(job, error)

    def close(self, *, hand_over: bool) -> None:
        self._workshop.box.stop()
