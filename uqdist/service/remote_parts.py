"""Stand-ins for a store and a dispatcher that live in another process. `driver_host.py` answers them."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from uqdist.arrays import Floats, Ints
from uqdist.evaluation import Runs
from uqdist.execution.dispatcher import Dispatcher, Listener
from uqdist.service.calls import Update
from uqdist.service.fork_server import Ask
from uqdist.store.store import Store


def _member(ask: Ask, part: str, kind: type, name: str) -> Any:
    return functools.partial(ask, part, name) if callable(getattr(kind, name, None)) else ask(part, name)


class RemoteStore:
    """Acts as a `Store`. It orders the inputs itself, since each study has its own order."""

    def __init__(self, ask: Ask) -> None:
        self._ask = ask
        self.order_inputs(ask("store", "names"))

    def __getattr__(self, name: str) -> Any:
        return _member(self._ask, "store", Store, name)

    def __len__(self) -> int:
        return int(self._ask("store", "__len__"))

    def order_inputs(self, names: Sequence[str]) -> None:
        stored = self._ask("store", "names")
        self.names, self._order = list(names), [stored.index(name) for name in names]

    def points(self, rows: Ints) -> Floats:
        return np.asarray(self._ask("store", "points", rows)[:, self._order])

    def runs(self, rows: Ints) -> Runs:
        runs: Runs = self._ask("store", "runs", rows)
        return dataclasses.replace(runs, points=runs.points[:, self._order])

    def find(self, points: Floats) -> Ints:
        return np.asarray(self._ask("store", "find", points[:, np.argsort(self._order)]))

    def add(self, points: Floats, question: str) -> Ints:
        return np.asarray(self._ask("store", "add", points[:, np.argsort(self._order)], question))


class RemoteDispatcher:
    """Acts as a `Dispatcher`. It calls the listener while the study waits for runs."""

    def __init__(self, ask: Ask, listener: Listener, sent_before: set[int]) -> None:
        self._ask, self._listener, self._sent = ask, listener, sent_before
        self._has_results = False
        self.on_update: Callable[[], None] = lambda: None

    def __getattr__(self, name: str) -> Any:
        return _member(self._ask, "dispatcher", Dispatcher, name)

    @property
    def sent(self) -> set[int]:
        self._sent.update(self._ask("dispatcher", "sent"))
        return self._sent

    def wait(self, leaving: int = 0) -> None:
        while True:
            update: Update = self._ask("wait", leaving)
            for reason in update.reasons:
                self._listener.no_result(reason)
            if update.counts.ok and not self._has_results:
                self._has_results = True
                self._listener.outputs(self._ask("store", "output_names"))
            self._listener.counts(update.counts)
            self.on_update()
            if update.is_over:
                return
