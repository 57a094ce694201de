"""Where jobs run. The dispatcher sees every kind of cluster through `Pool`."""

import functools
import math
import queue
import socket
from collections.abc import Callable
from typing import Protocol

from uqdist.execution.jobs import Job, JobResult, ModelRunner


class WorkerLost(Exception):
    """The job's worker is gone. `deaths` counts the workers that crashed, and not those that shut down."""

    def __init__(self, deaths: int, hint: str = "") -> None:
        self.deaths, self.hint = deaths, hint


Done = Callable[[Job, JobResult | BaseException], None]


class Pool(Protocol):
    lifetime: float  # of a worker, in seconds

    @property
    def workers(self) -> int:
        """The number of workers that were connected at the last call of `slots`."""

    def slots(self, demand: int) -> int:
        """Start workers for `demand` runs, and return how many jobs can run now. May raise `RunError`."""

    def send(self, job: Job, done: Done) -> None:
        """Start a job. `done` is called once, from any thread."""

    def check_model(self) -> None:
        """Raise `StudyError` if no run can succeed on a connected worker."""

    def work_for_caller(self) -> Callable[[], None] | None:
        """Return a task that the waiting caller must run in its own thread, if there is one."""

    def close(self, *, hand_over: bool) -> None:
        """End whatever the pool started. With `hand_over`, runs go on if a later driver can collect them."""


class InlinePool:
    """Runs in the caller's own thread, where a debugger and Ctrl-C reach the model."""

    lifetime = math.inf
    workers = 1

    def __init__(self, runner: ModelRunner) -> None:
        self._runner = runner
        self._jobs: queue.SimpleQueue[tuple[Job, Done]] = queue.SimpleQueue()

    def slots(self, demand: int) -> int:
        return 1

    def send(self, job: Job, done: Done) -> None:
        self._jobs.put((job, done))

    def check_model(self) -> None:
        self._runner.model.check_runnable()

    def work_for_caller(self) -> Callable[[], None] | None:
        return None if self._jobs.empty() else functools.partial(self._run, *self._jobs.get())

    def _run(self, job: Job, done: Done) -> None:
        try:
            done(job, self._runner.run(job, socket.gethostname()))
        except Exception as error:
            done(job, error)

    def close(self, *, hand_over: bool) -> None:
        self._runner.model.stop()
