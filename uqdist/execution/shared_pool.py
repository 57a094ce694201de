"""One group of workers for several studies. It starts when there is work, and ends when there is none."""

import contextlib
import math
import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from uqdist.errors import RunError
from uqdist.execution.activity import ActivityLog
from uqdist.execution.clusters import Cluster
from uqdist.execution.dask_pool import DaskJobs, scheduler_lost
from uqdist.execution.fair_share import Demand, grant
from uqdist.execution.jobs import Job, JobResult
from uqdist.execution.launch import start_workers
from uqdist.execution.pool import Done

# All constants are in seconds, and were chosen by judgement.
_TICK = 0.1
# Workers are kept for this long after the last study has ended, since the next often follows at once.
IDLE_WITHOUT_STUDIES = 20.0
# A study that fits a surrogate wants no worker for a while. Workers are kept for it for this long.
_IDLE_WITH_STUDIES = 600.0
_STOP_AGAIN = 2.0  # A run that had not begun when its study was stopped needs a second request.


@dataclass(frozen=True)
class Use:
    """The numbers of workers that are connected and busy, of runs that wait, and of those that have ended."""

    connected: int
    busy: int
    waiting: int
    ok: int
    failed: int  # without a result


class Share:
    """The `Pool` of one study. `wake` is called when it has been granted workers."""

    def __init__(self, pool: "SharedPool", runner: bytes, demand: Demand, wake: Callable[[], None]) -> None:
        self._pool, self.runner, self.demand, self.wake = pool, runner, demand, wake
        self.name = f"uqdist-{os.urandom(8).hex()}"
        self.lifetime = math.inf
        self.jobs: DaskJobs | None = None  # once the workers have its model
        self.error: BaseException | None = None
        self.is_closed, self.stop_at = False, math.inf

    @property
    def workers(self) -> int:
        return self._pool.connected

    def slots(self, demand: int) -> int:
        with self._pool.lock:
            if self.error is not None:
                raise self.error
            if (wanted := int(min(demand, self.demand.batch))) != self.demand.wanted:
                self.demand.wanted = wanted
                self._pool.share_out()
            return self.demand.held if self.jobs is not None else 0

    def send(self, job: Job, done: Done) -> None:
        def ended(job: Job, outcome: JobResult | BaseException) -> None:
            with self._pool.lock:
                self.demand.end(int(job.rows[0]))
                for part in outcome.finished if isinstance(outcome, JobResult) else ():
                    self.demand.is_timed = True
                    self._pool.ok += len(part.rows) - len(part.no_result)
                    self._pool.failed += len(part.no_result)
                done(job, outcome)
                self._pool.share_out()

        with self._pool.lock:
            self.demand.start(int(job.rows[0]), job.seconds)
            jobs = self.jobs
        try:
            if jobs is None:
                raise OSError
            jobs.send(self.name, replace(job, at_once=self._pool.full_size), ended)
        except Exception:  # The pool has closed the client meanwhile.
            ended(job, self.error or scheduler_lost())

    def check_model(self) -> None:
        assert self.jobs is not None
        self.jobs.check_model(self.name)

    def work_for_caller(self) -> None:
        return None

    def close(self, *, hand_over: bool) -> None:
        """Its workers stay taken until their runs have really ended."""
        with self._pool.lock:
            self.is_closed, self.demand.wanted = True, 0
            self.stop_at = math.inf if hand_over else 0.0
            self._pool.share_out()


class SharedPool:
    """Runs at most `size` jobs at a time on `cluster`. The workers' logs go into `folder`.

    Calls to Dask and to the cluster can take long, so a thread of its own makes them.
    """

    def __init__(self, cluster: Cluster, size: int, folder: Path, activity: ActivityLog) -> None:
        self._cluster, self._folder, self._activity = cluster, folder, activity
        self.licences: float = getattr(cluster, "max_running", None) or math.inf
        self.size, self.connected = int(min(size, self.licences)), 0
        self.ok = self.failed = 0
        self.lock = threading.RLock()
        self._shares: list[Share] = []
        self._jobs: DaskJobs | None = None
        self._wanted, self._wanted_at, self._used_at = 0, 0.0, 0.0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="shared pool", daemon=True)
        self._thread.start()

    @property
    def full_size(self) -> int:
        """The number of workers that studies can plan with."""
        return max(1, min(self.size, self.connected)) if self._cluster.is_elastic else self.size

    def use(self) -> Use:
        with self.lock:
            busy = sum(len(each.demand.overdue_at) for each in self._shares)
            waiting = sum(max(0, each.demand.wanted - len(each.demand.overdue_at)) for each in self._shares)
        return Use(self.connected, busy, waiting, self.ok, self.failed)

    def join(self, runner: bytes, demand: Demand, wake: Callable[[], None]) -> Share:
        """`runner` is a pickled `ModelRunner`."""
        with self.lock:
            self._shares.append(share := Share(self, runner, demand, wake))
        return share

    def share_out(self) -> None:
        with self.lock:
            # A study whose model is still on its way to the workers is granted them all the same.
            shares = {each.demand: each for each in self._shares}
            workers = min(self.size, self.connected)
            served = grant(list(shares), workers, size=self.full_size, licences=self.licences)
            for demand in set(served):
                shares[demand].wake()

    def close(self, *, hand_over: bool) -> None:
        self._closing.set()
        self._thread.join()
        self._end_workers(hand_over=hand_over)

    def _work(self) -> None:
        while not self._closing.wait(_TICK):
            try:
                self._step()
            except Exception as error:
                # Each study decides for itself whether to try again, as it would with a pool of its own.
                with self.lock:
                    for share in self._shares:
                        share.error = share.error or error
                with contextlib.suppress(RunError, OSError):
                    self._end_workers(hand_over=True)

    def _step(self) -> None:
        with self.lock:
            shares = list(self._shares)
        for share in shares:
            self._tidy(share)
        wanted = self._workers_wanted(shares)
        if not wanted:
            self._end_workers(hand_over=False)
            return
        if self._jobs is None:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._activity.begin()
            self._jobs = DaskJobs(
                start_workers(self._cluster, self._folder, self.size, self._activity), self._activity
            )
        for share in shares:
            if share.jobs is None and share.demand.wanted and share.error is None:
                self._jobs.add_model(share.name, share.runner)
                share.jobs, share.lifetime = self._jobs, self._jobs.group.lifetime
                share.wake()
        self.connected = int(self._jobs.slots(wanted))
        self.share_out()

    def _tidy(self, share: Share) -> None:
        """Stop the runs of a study that has left, and forget it once they have ended."""
        if not share.is_closed:
            return
        if share.jobs is None or not share.demand.overdue_at:
            with self.lock:
                self._shares.remove(share)
            if share.jobs is not None:
                share.jobs.remove_model(share.name)
        elif time.monotonic() > share.stop_at:
            share.stop_at = time.monotonic() + _STOP_AGAIN
            share.jobs.stop_runs(share.name)

    def _workers_wanted(self, shares: list[Share]) -> int:
        """The greatest recent demand. Workers beyond it are not replaced when their jobs end."""
        now = time.monotonic()
        demands = [each.demand for each in shares if each.error is None]
        demand = sum(min(max(each.wanted, each.held), each.max_running) for each in demands)
        self._used_at = now if demands else self._used_at
        is_old = now - self._wanted_at > _IDLE_WITH_STUDIES or now - self._used_at > IDLE_WITHOUT_STUDIES
        if is_old or min(demand, self.size) >= self._wanted:
            self._wanted, self._wanted_at = int(min(demand, self.size)), now
        return self._wanted

    def _end_workers(self, *, hand_over: bool) -> None:
        with self.lock:
            names = [share.name for share in self._shares if share.jobs is not None]
            for share in self._shares:
                share.jobs = None
            jobs, self._jobs, self.connected, self._wanted = self._jobs, None, 0, 0
        if jobs is not None:
            jobs.close(names, hand_over=hand_over)
            self._activity.waiting("")
