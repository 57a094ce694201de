"""Where jobs run. The dispatcher sees every kind of cluster through `Pool`."""

import functools
import queue
import socket
from collections.abc import Callable
from typing import Protocol

from uqdist.execution.jobs import Job, Report, Workshop


class WorkerLost(Exception):
    """This many workers died while they held the job."""

    def __init__(self, deaths: int) -> None:
        self.deaths = deaths


Done = Callable[[Job, Report | BaseException], None]


class Pool(Protocol):
    def slots(self) -> int:
        """How many jobs can be in flight now. Also looks after the workers; raises `RunError`."""

    def send(self, job: Job, done: Done) -> None:
        """Start a job. `done` is called once, from any thread."""

    def work_for_caller(self) -> Callable[[], None] | None:
        """Something that the waiting caller's own thread is to do, if there is any."""

    def close(self) -> None:
        """End the runs in progress and whatever the pool started."""


class InlinePool:
    """Runs in the caller's own thread, where a debugger and Ctrl-C reach the model."""

    def __init__(self, workshop: Workshop) -> None:
        self._workshop = workshop
        self._jobs: queue.SimpleQueue[tuple[Job, Done]] = queue.SimpleQueue()

    def slots(self) -> int:
        return 1

    def send(self, job: Job, done: Done) -> None:
        self._jobs.put((job, done))

    def work_for_caller(self) -> Callable[[], None] | None:
        return None if self._jobs.empty() else functools.partial(self._run, *self._jobs.get())

    def _run(self, job: Job, done: Done) -> None:
        try:
            done(job, self._workshop.run(job, socket.gethostname()))
        except OSError as error:
            done(job, error)

    def close(self) -> None:
        self._workshop.box.stop()
