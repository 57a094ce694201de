"""Runs studies side by side on one pool, each in a process of its own.

This process holds the stores and the workers. It runs no analysis, and loads no model.
"""

import contextlib
import dataclasses
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from uqdist.errors import RunError, StudyError
from uqdist.execution.activity import Activity, ActivityLog
from uqdist.execution.clusters import Cluster, Inline
from uqdist.execution.shared_pool import SharedPool
from uqdist.service.calls import LOG, StudyCall
from uqdist.service.driver_host import DriverHost
from uqdist.service.fork_server import Abandoned, Crashed, ForkServer
from uqdist.service.limits import MOST_STUDIES
from uqdist.service.outcome import Outcome
from uqdist.service.shared_stores import SharedStores

_MOST_CRASHES = 3  # One crash may be a lack of memory that has passed. Chosen by judgement.
_RECORD_AGAIN = 2.0  # seconds
_DRIVE = "uqdist.service.shared_driver:drive"
_FOR_LEARNING = ("uqdist.active_learning.loop", "uqdist.surrogates.kriging.model")
# A store's notes are written again with each run, so the service keeps these apart once a study has ended.
_LARGE_NOTES = ("latest", "result", "validation")

Ending = Outcome | StudyError | RunError | None  # None for a study that was cancelled


@dataclass(eq=False)
class Task:
    """A study to run. Those of one `question` in one store take turns, since they share their notes."""

    call: StudyCall
    question: str
    learns: bool
    ended: Callable[["Task", Ending], None]
    priority: int = 0
    progress: dict[str, Any] = field(default_factory=dict)  # some keys of its status
    started: float | None = None  # Unix time
    is_cancelled: bool = False


class Supervisor:
    """The pool has at most `size` workers, whose logs go into `folder`. `show` is told why it waits."""

    def __init__(
        self,
        cluster: Cluster,
        folder: Path,
        *,
        batch: int | None = None,
        most_studies: int = MOST_STUDIES,
        show: Callable[[Activity], None] = lambda _: None,
    ) -> None:
        self.cluster = Cluster.of({"workers": 1}) if isinstance(cluster, Inline) else cluster
        self.pool = SharedPool(self.cluster, self.cluster.size(batch), folder, ActivityLog(folder, show))
        self.processes, self._stores = ForkServer(), SharedStores()
        self._most_studies = most_studies
        self._changed = threading.Condition()
        self._queued: list[Task] = []
        self._running: list[Task] = []
        self._threads, self._is_closing, self._hands_over = 0, False, False

    def add(self, *tasks: Task) -> None:
        with self._changed:
            self._queued += tasks
            self._start_next()

    def cancel(self, task: Task) -> None:
        """Its runs in progress are stopped, unless another study waits for one of them."""
        with self._changed:
            task.is_cancelled = True
            if task in self._queued:
                self._queued.remove(task)

    def why_queued(self, task: Task) -> str:
        with self._changed:
            if self._has_twin(task):
                return "for another study that asks the same, and whose runs it will use"
            return f"for a place: at most {self._most_studies} studies run at one time"

    def close(self, *, hand_over: bool) -> None:
        with self._changed:
            self._is_closing, self._hands_over = True, hand_over
            self._changed.wait_for(lambda: not self._threads)
        try:
            self.pool.close(hand_over=hand_over)
        finally:
            self.processes.close()

    def _has_twin(self, task: Task) -> bool:
        return any(
            (each.call.store, each.question) == (task.call.store, task.question) for each in self._running
        )

    def _start_next(self) -> None:
        for task in sorted(self._queued, key=lambda each: -each.priority):
            if len(self._running) >= self._most_studies or self._is_closing:
                return
            if not self._has_twin(task):
                self._queued.remove(task)
                self._running.append(task)
                task.started = time.time()
                self._in_thread(self._run, task)

    def _in_thread(self, work: Callable[..., None], *arguments: object) -> None:
        def counted() -> None:
            try:
                work(*arguments)
            finally:
                with self._changed:
                    self._threads -= 1
                    self._changed.notify_all()

        with self._changed:
            self._threads += 1
        threading.Thread(target=counted, name="study", daemon=True).start()

    def _run(self, task: Task) -> None:
        try:
            for crashes in range(1, _MOST_CRASHES + 1):
                host = DriverHost(
                    self.pool,
                    self._stores,
                    task.call.store,
                    priority=task.priority,
                    studies=lambda: len(self._running),
                    show=task.progress.update,
                )
                ending = None
                try:
                    ending = self._drive(task, host)
                    if not isinstance(ending, Crashed) or crashes == _MOST_CRASHES:
                        return self._conclude(task, host, ending)
                    task.progress["last_fault"] = {"reason": str(ending), "time": time.time()}
                    task.call = dataclasses.replace(task.call, retry_failed=False)
                finally:
                    self._in_thread(self._let_go, task, host, isinstance(ending, Crashed))
        finally:
            with self._changed:
                self._running.remove(task)
                self._start_next()

    def _drive(self, task: Task, host: DriverHost) -> Ending:
        try:
            outcome: Outcome = self.processes.call(
                _DRIVE,
                task.call,
                self.cluster,
                host=host,
                preload=_FOR_LEARNING * task.learns,
                log=task.call.folder and task.call.folder / LOG,
                is_wanted=lambda: not task.is_cancelled and not self._is_closing,
            )
        except Abandoned:
            return None
        except (StudyError, RunError) as error:
            return error
        except Exception as error:
            traceback.print_exc()
            return RunError(f"the study could not be run: {error!r}")
        return outcome

    def _conclude(self, task: Task, host: DriverHost, ending: Ending) -> None:
        if ending is None and not task.is_cancelled:  # It is to be resumed.
            return
        while True:
            try:
                task.ended(task, ending)
                break
            except RunError as error:  # The end cannot be recorded yet, as on a full disk.
                task.progress["last_fault"] = {"reason": str(error), "time": time.time()}
                if self._is_closing:
                    return
                time.sleep(_RECORD_AGAIN)
        if isinstance(ending, Outcome) and task.call.folder is not None:
            with contextlib.suppress(RunError):
                host.store("forget", task.question, _LARGE_NOTES)

    def _let_go(self, task: Task, host: DriverHost, has_crashed: bool) -> None:
        """After a crash the runs in progress are finished, so that none is paid for twice."""

        def is_worth_it(is_awaited: bool) -> bool:
            return not self._is_closing and (is_awaited or (has_crashed and not task.is_cancelled))

        try:
            host.drain(is_worth_it)
        finally:
            host.leave(self._hands_over and not task.is_cancelled)
