"""What a driver does as one job of a chain: keep a successor in the queue, and stop in time."""

import contextlib
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator

from uqdist.errors import HandOver, RunError
from uqdist.execution.batch.chain import MOST_STARTS, STARTS, Chain
from uqdist.execution.batch.cluster import LISTING_LAG
from uqdist.execution.clusters import hand_over_time
from uqdist.faults import Retrying, SiteFault

_TICK = 1.0  # Seconds between looks at the clock and at the mark of `uqdist cancel`.
# A job that has lasted so many seconds has got going, and does not count towards `MOST_STARTS`. Chosen by
# judgement.
_GOT_GOING = 600.0
# Seconds for which a hand-over tries to submit a successor, before the job has itself requeued. This leaves
# half of the 30 s that Slurm gives between SIGTERM and SIGKILL.
_BEFORE_REQUEUE = 15.0


class DriverJob:
    def __init__(self, chain: Chain, deadline: float, show: Callable[[str], None]) -> None:
        self._chain, self._deadline, self._show = chain, deadline, show
        self._id = os.environ.get(chain.driver.job_variable, "")
        self._successor, self._confirmed_at = "", -math.inf
        self._retrying = Retrying(
            math.inf, lambda reason: show(f"the next driver job is not in the queue yet: {reason}")
        )
        self._closing = threading.Event()

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """The chain goes on if the body raises `HandOver`. Any other end of the body is the chain's end."""
        with contextlib.suppress(OSError):
            (self._chain.folder / STARTS).touch()
        threads = [threading.Thread(target=each, daemon=True) for each in (self._keep_successor, self._watch)]
        try:
            try:
                for thread in threads:
                    thread.start()
                yield
            finally:
                self._closing.set()
                for thread in filter(threading.Thread.is_alive, threads):
                    thread.join()
        except HandOver:
            if not self._is_cancelled():
                self._hand_over()
                raise
            self._end()
            with contextlib.suppress(RunError):
                self._chain.cancel_workers()
            raise RunError(
                "The job was cancelled. The finished runs are stored; submit again to go on."
            ) from None
        except BaseException:
            self._end()
            raise
        self._end()

    def _watch(self) -> None:
        began = time.time()
        stop_at = self._deadline - hand_over_time(self._deadline - began)
        while not self._closing.wait(_TICK):
            if self._chain.has_ended or time.time() > stop_at:
                os.kill(os.getpid(), signal.SIGINT if self._chain.has_ended else signal.SIGUSR1)
                return
            if time.time() - began > _GOT_GOING:
                began = math.inf
                self._forget_starts()

    def _forget_starts(self) -> None:
        with contextlib.suppress(OSError):
            (self._chain.folder / STARTS).write_text("")

    def _keep_successor(self) -> None:
        with contextlib.suppress(OSError):
            if (self._chain.folder / STARTS).read_text().count("\n") >= MOST_STARTS:
                return self._show(
                    f"the last {MOST_STARTS} driver jobs were killed early, so none follows this one."
                )
        while True:
            if self._retrying.is_due:
                self._has_successor()
            if self._closing.wait(_TICK):
                return None

    def _has_successor(self) -> bool:
        """Submit one if there is none."""
        if time.monotonic() - self._confirmed_at < LISTING_LAG:
            return True
        try:
            jobs = self._chain.driver.jobs_named(self._chain.name)
            if failed := [job for job, state in jobs.items() if state == "error"]:
                self._chain.driver.cancel_jobs(failed)
            waiting = [job for job, state in jobs.items() if state == "waiting" and job != self._id]
            self._successor = waiting[0] if waiting else self._chain.submit(after=self._id)
        except (RunError, OSError) as error:  # The same script was accepted as this job.
            self._retrying.failed(SiteFault(str(error), worked_before=True))
            return False
        self._retrying.succeeded()
        self._confirmed_at = time.monotonic()
        return True

    def _is_cancelled(self) -> bool:
        with contextlib.suppress(RunError):
            return self._chain.has_ended or self._chain.driver.was_cancelled(self._id)
        return False

    def _hand_over(self) -> None:
        """Try until the batch system ends this job, since the study would otherwise stand still."""
        self._forget_starts()
        with contextlib.suppress(RunError):
            if self._successor and self._chain.driver.is_over(self._successor):
                self._confirmed_at = -math.inf
        requeue_at = time.monotonic() + min(_BEFORE_REQUEUE, (self._deadline - time.time()) / 2)
        while not self._has_successor() and not self._chain.has_ended:
            if time.monotonic() > requeue_at:
                with contextlib.suppress(RunError):
                    return self._chain.driver.requeue(self._id)
            time.sleep(2 * _TICK)
        return None

    def _end(self) -> None:
        self._chain.mark_as_ended()
        with contextlib.suppress(RunError):  # A job that is left finds the mark, and ends at once.
            others = {*self._chain.driver.jobs_named(self._chain.name), self._successor} - {self._id, ""}
            if others:
                self._chain.driver.cancel_jobs(sorted(others))
