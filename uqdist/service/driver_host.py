"""Gives the process of one study its store and its workers. `shared_driver.py` is the other side."""

import math
import queue
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle

from uqdist.execution.clusters import UNLIMITED_WORKERS
from uqdist.execution.dispatcher import Dispatcher, Listener
from uqdist.execution.fair_share import Demand
from uqdist.execution.jobs import ModelRunner
from uqdist.execution.shared_pool import SharedPool
from uqdist.service.calls import Needs, Update
from uqdist.service.shared_stores import SharedStore, SharedStores
from uqdist.store.records import Identity

# Seconds after which a call that waits returns anyway, so that the study can be stopped. Chosen by judgement.
_ANSWER_WITHIN = 0.5


class DriverHost:
    """The study's process calls these methods by name. `studies` counts those that share the pool."""

    def __init__(
        self,
        pool: SharedPool,
        stores: SharedStores,
        path: Path,
        *,
        priority: int,
        studies: Callable[[], int],
        show: Callable[[dict[str, Any]], None],
    ) -> None:
        self._pool, self._stores, self._path = pool, stores, path
        self._priority, self._studies, self.show = priority, studies, show
        self._shared: SharedStore | None = None
        self._is_opening = False
        self._dispatcher: Dispatcher | None = None
        self._reasons: queue.SimpleQueue[str] = queue.SimpleQueue()

    def open_store(self, identity: Identity) -> bool | None:
        """Return whether others use the store already, or None if the caller must ask again."""
        self._shared = self._shared or self._stores.take(self._path)
        if self._shared is None:
            time.sleep(_ANSWER_WITHIN)
            return None
        if not self._shared.opening.acquire(timeout=_ANSWER_WITHIN):
            return None
        self._is_opening = True
        self._shared.open(identity)
        return self._shared.is_in_use

    def store_is_ready(self) -> None:
        assert self._shared is not None
        self._shared.is_in_use, self._is_opening = True, False
        self._shared.opening.release()

    def store(self, name: str, *arguments: Any) -> Any:
        assert self._shared is not None
        return _use(self._shared.store, name, arguments)

    def dispatcher(self, name: str, *arguments: Any) -> Any:
        return _use(self._dispatcher, name, arguments)

    def join_pool(self, needs: Needs) -> None:
        assert self._shared is not None
        runner: ModelRunner = cloudpickle.loads(needs.runner)  # The user's code is loaded only on first use.
        store = self._shared.store
        demand = Demand(
            str(self._path),
            self._priority,
            max_running=needs.max_running or math.inf,
            batch=needs.batch or math.inf,
            is_timed=store.has_results() or runner.model.timeout is not None,
            inherited=lambda: dispatcher.inherited * (dispatcher is self._dispatcher),
        )
        self._dispatcher = dispatcher = Dispatcher(
            store,
            runner,
            lambda: self._pool.join(needs.runner, demand, dispatcher.wake),
            Listener(no_result=self._reasons.put),
            most_running=UNLIMITED_WORKERS,
            run_time=needs.run_time,
            backlogs=self._shared.backlogs,
        )
        dispatcher.start()  # at once, since other studies may wait for the runs that it inherits

    def fair_share(self) -> int:
        return math.ceil(self._pool.full_size / max(1, self._studies()))

    def wait(self, leaving: int) -> Update:
        assert self._dispatcher is not None
        is_over = self._dispatcher.wait(leaving, _ANSWER_WITHIN)
        reasons = [self._reasons.get() for _ in range(self._reasons.qsize())]
        return Update(is_over, self._dispatcher.counts, reasons)

    def drain(self, is_worth_it: Callable[[bool], bool]) -> None:
        """Let the runs in progress end. `is_worth_it` is told whether another study waits for one."""
        self._end_opening()
        if (dispatcher := self._dispatcher) and (shared := self._shared):
            dispatcher.drain(lambda: is_worth_it(dispatcher.is_awaited) and not shared.is_broken())

    def leave(self, hand_over: bool) -> None:
        """Give up the workers and the store. With `hand_over`, runs go on if they can be collected later."""
        self._end_opening()
        dispatcher, shared, self._dispatcher, self._shared = self._dispatcher, self._shared, None, None
        try:
            if dispatcher is not None and shared is not None:
                dispatcher.close(hand_over=hand_over or shared.is_broken())
        finally:
            if shared is not None:
                self._stores.give_back(self._path)

    def _end_opening(self) -> None:
        if self._is_opening and self._shared is not None:
            self._is_opening = False
            self._shared.opening.release()


def _use(owner: object, name: str, arguments: tuple[Any, ...]) -> Any:
    member = getattr(owner, name)
    return member(*arguments) if callable(member) else member
