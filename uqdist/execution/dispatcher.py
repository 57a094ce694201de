"""Keeps the workers busy and records what comes back, on a thread of its own."""

import contextlib
import dataclasses
import math
import queue
import threading
import time
from collections.abc import Callable

import numpy as np

from uqdist.arrays import Ints
from uqdist.errors import RunError, StudyError
from uqdist.execution.backlog import Backlog, Backlogs
from uqdist.execution.clusters import UNLIMITED_WORKERS
from uqdist.execution.jobs import Job, JobResult, ModelRunner
from uqdist.execution.planner import Planner
from uqdist.execution.pool import InlinePool, Pool, WorkerLost
from uqdist.execution.recovery import InheritedRuns
from uqdist.faults import cannot_write
from uqdist.store.records import Finished
from uqdist.store.store import Store

# While no stored run has a result, this many runs without one stop the study. A wrong set-up then costs only
# a few runs, and one bad point does not stop a correct one. Chosen by judgement.
FIRST_WITHOUT_RESULT = 5
# The polling interval in seconds. It bounds the delay before Ctrl-C or a new worker is noticed. Chosen by
# judgement.
_TICK = 0.1


@dataclasses.dataclass(frozen=True)
class Counts:
    """The numbers of runs in this call. `failed` counts those without a result."""

    ok: int = 0
    failed: int = 0
    running: int = 0
    waiting: int = 0


@dataclasses.dataclass(frozen=True)
class Listener:
    """Callbacks, which are called from the dispatcher's thread."""

    counts: Callable[[Counts], None] = lambda _: None
    no_result: Callable[[str], None] = lambda _: None
    outputs: Callable[[list[str]], None] = lambda _: None  # may raise, to stop the study


class Dispatcher:
    """Sends the submitted rows of the store to a pool, and records their results.

    `run_time` is the time that the user expects one run to take, if the study states it. Dispatchers that use
    one store at the same time must share `backlogs`.
    """

    def __init__(
        self,
        store: Store,
        runner: ModelRunner,
        start_pool: Callable[[], Pool],
        listener: Listener,
        *,
        most_running: int,
        run_time: float | None = None,
        backlogs: Backlogs | None = None,
    ) -> None:
        self._store, self._runner, self._start_pool, self._listener = store, runner, start_pool, listener
        self._most_running = most_running
        self._columns = [store.names.index(name) for name in runner.names]
        self._pool: Pool | None = None
        self._arrivals: queue.SimpleQueue[tuple[Job, JobResult | BaseException] | None] = queue.SimpleQueue()
        self._jobs_out = self._runs_out = self._fewest_workers = 0
        self._planner = Planner(runner, store.column("seconds"), run_time)
        self._sent_at: dict[int, float] = {}  # by a job's first row
        self._error: BaseException | None = None
        self._closing = False
        self._thread = threading.Thread(target=self._work, name="dispatcher", daemon=True)
        self.sent: set[int] = set()
        backlogs = backlogs or Backlogs()
        self._changed = backlogs.changed
        with self._changed:
            self._inherited = InheritedRuns(store, runner)
            self._backlog = Backlog(backlogs, self.wake, has_results=store.has_results())
            self._inherited.rows = set(self._backlog.unclaimed(self._inherited.rows))
            self._backlog.claim(self._inherited.rows)

    @property
    def counts(self) -> Counts:
        backlog = self._backlog
        return Counts(backlog.ok, backlog.failed, self._runs_out + self.inherited, len(backlog.waiting))

    @property
    def inherited(self) -> int:
        """The number of runs that an earlier driver's workers may still be making."""
        return len(self._inherited.rows)

    @property
    def is_awaited(self) -> bool:
        """Whether another study waits for a run that is in progress here."""
        with self._changed:
            return self._backlog.is_awaited

    def wake(self) -> None:
        self._arrivals.put(None)

    def submit(self, rows: Ints) -> None:
        with self._changed:
            has_new = self._backlog.add(rows.tolist())
        if has_new:  # a finished study starts no cluster
            self.start()
            self.wake()

    def reopen(self, rows: Ints) -> None:
        """Allow these runs without a result to be submitted again."""
        with self._changed:
            self._store.reopen(rows)
            self._backlog.ended_unasked.difference_update(rows.tolist())

    def connected_workers(self) -> int:
        """Return the number of connected workers, after waiting for the first one."""
        self._fewest_workers = 1
        pool = self.start()
        while not pool.workers:
            self.wait(leaving=len(self._store))  # raises if none will come
            time.sleep(_TICK)
        return pool.workers

    def check_model(self) -> None:
        """Raise `StudyError` if no run can succeed on a connected worker."""
        self.start().check_model()

    def start(self) -> Pool:
        if self._pool is None:
            self._runner.folders.claim()
            self._pool = self._start_pool()
            self._thread.start()
        return self._pool

    def unfinished(self) -> Ints:
        with self._changed:
            return np.array(sorted(self._backlog.unfinished), dtype=np.int64)

    def wait(self, leaving: int = 0, timeout: float = math.inf) -> bool:
        """Return True once at most `leaving` runs are unfinished, or False after `timeout` seconds."""
        deadline = time.monotonic() + timeout
        while True:
            with self._changed:
                if self._error is not None:
                    raise self._error
                if len(self._backlog.unfinished) <= leaving or self._pool is None:
                    return True
                if time.monotonic() >= deadline:
                    return False
                if (work := self._pool.work_for_caller()) is None:
                    self._changed.wait(_TICK)
                    continue
            work()

    def drain(self, is_worth_it: Callable[[], bool]) -> None:
        """Send no more runs, and wait for those in progress for as long as that `is_worth_it`."""
        with self._changed:
            self._backlog.want_nothing()
            while self._thread.is_alive() and self._backlog.claimed and is_worth_it():
                self._changed.wait(_TICK)

    def close(self, *, hand_over: bool = False) -> None:
        """Record what has arrived, then end the rest."""
        self._closing = True
        self.wake()
        try:
            if self._thread.is_alive():
                self._thread.join()
        finally:
            with self._changed:
                self._backlog.leave()
            if self._pool is not None:
                self._pool.close(hand_over=hand_over)

    def _work(self) -> None:
        try:
            while True:
                closing = self._closing
                self._step()
                if closing:
                    return
        except BaseException as error:
            with self._changed:
                self._error = cannot_write(error, self._store.path) if isinstance(error, OSError) else error
                self._changed.notify_all()

    def _step(self) -> None:
        arrivals = []
        with contextlib.suppress(queue.Empty):
            arrivals.append(self._arrivals.get(timeout=0 if self._closing else _TICK))
            while True:
                arrivals.append(self._arrivals.get_nowait())
        finished, abandoned = self._inherited.poll()
        with self._changed:
            self._backlog.give_back(abandoned)
        try:
            errors = [self._receive(*arrival, finished) for arrival in arrivals if arrival is not None]
            if error := next(filter(None, errors), None):
                raise error
            # Workers get new jobs before the results are written. An inline model does not, since it could
            # hold the interpreter lock and delay the writing.
            if self._backlog.has_results and not isinstance(self._pool, InlinePool):
                self._send()
        finally:
            self._record(finished)
        self._send()
        self._listener.counts(self.counts)
        if self._gives_no_results() and not self._jobs_out:
            raise RunError(self.no_results_message())

    def _gives_no_results(self) -> bool:
        return not self._backlog.has_results and self._backlog.failed >= FIRST_WITHOUT_RESULT

    def no_results_message(self) -> str:
        failed = self._backlog.failed
        first = "the first run" if failed == 1 else f"the first {failed} runs"
        advice = "Correct the cause and run it again."
        return f"{first} gave no result, so the study stops. {advice}\n{self._backlog.last_reason}"

    def _send(self) -> None:
        assert self._pool is not None
        if self._closing:
            return
        backlog = self._backlog
        waiting = 0 if self._gives_no_results() else len(backlog.waiting)
        slots = self._pool.slots(max(self._fewest_workers, self._jobs_out + waiting))
        slots = min(slots, self._most_running - self.inherited)
        while waiting and self._jobs_out < slots:
            with self._changed:
                if not backlog.waiting:
                    return
                shares = slots if backlog.has_results else len(backlog.waiting)
                backlog.claim(rows := self._planner.take(backlog.waiting, shares))
            self.sent.update(rows)
            self._jobs_out, self._runs_out = self._jobs_out + 1, self._runs_out + len(rows)
            self._sent_at[rows[0]] = time.monotonic()
            at_once = self._most_running if self._most_running < UNLIMITED_WORKERS else slots
            points = self._store.points(np.array(rows))[:, self._columns]
            job = Job(np.array(rows), points, self._planner.run_time, at_once)
            self._pool.send(job, lambda job, outcome: self._arrivals.put((job, outcome)))
            with self._changed:
                self._changed.notify_all()

    def _receive(
        self, job: Job, outcome: JobResult | BaseException, finished: list[Finished]
    ) -> BaseException | None:
        self._jobs_out, self._runs_out = self._jobs_out - 1, self._runs_out - len(job.rows)
        elapsed = time.monotonic() - self._sent_at.pop(int(job.rows[0]))
        if isinstance(outcome, WorkerLost) or (isinstance(outcome, JobResult) and not outcome.finished):
            assert self._pool is not None
            lost = outcome if isinstance(outcome, WorkerLost) else WorkerLost(0)
            outcome = JobResult(
                self._planner.after_loss(job, lost.deaths, elapsed, self._pool.lifetime, lost.hint)
            )
        if isinstance(outcome, OSError | RunError | StudyError):
            return outcome
        if isinstance(outcome, BaseException):
            return RunError(f"a worker could not run the model: {outcome!r}")
        left = job.rows
        for part in outcome.finished:
            for files in outcome.folders:
                part = dataclasses.replace(part, attempt=self._runner.folders.unpack(int(job.rows[0]), files))
            finished.append(part)
            left = left[~np.isin(left, part.rows)]
            self._planner.learn(part)
        with self._changed:
            self._backlog.give_back(left.tolist())
        return None

    def _record(self, finished: list[Finished]) -> None:
        if not finished:
            return
        self._store.record(finished)
        reasons = [self._tell_reasons(part) for part in finished]
        for part in finished:
            self._runner.tidy(part)
        if any(len(part.no_result) < len(part.rows) for part in finished):
            self._listener.outputs(self._store.output_names)
        with self._changed:
            for part, reason in zip(finished, reasons, strict=True):
                self._backlog.finish(part, reason)

    def _tell_reasons(self, part: Finished) -> str:
        """Tell the listener of the first runs without a result. Return the last of them, with its log."""
        last = ""
        for row, (reason, log) in list(part.no_result.items())[:FIRST_WITHOUT_RESULT]:
            attempt = int(np.broadcast_to(part.attempt, len(part.rows))[part.rows == row][0])
            self._listener.no_result(message := self._runner.describe_no_result(row, attempt, reason))
            last = f"{message}\n{log}".rstrip()
        return last
