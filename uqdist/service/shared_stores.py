"""The stores that running studies use. Each is locked and opened once, however many use it."""

import contextlib
import threading
from pathlib import Path

from uqdist.execution.backlog import Backlogs
from uqdist.faults import cannot_write
from uqdist.store import layout, paths
from uqdist.store.lock import Lock
from uqdist.store.records import Identity
from uqdist.store.store import Store


class SharedStore:
    """One study at a time may check and correct the store, and holds `opening` meanwhile."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.opening = threading.Lock()
        self.backlogs = Backlogs()
        self.users = 0
        self.is_in_use = False  # whether a study has finished opening it
        self._store: Store | None = None
        self._resources = contextlib.ExitStack()

    @property
    def store(self) -> Store:
        assert self._store is not None
        return self._store

    def is_broken(self) -> bool:
        return self._store is not None and self._store.is_broken()

    def open(self, identity: Identity) -> None:
        if self._store is not None:
            return
        try:
            with contextlib.ExitStack() as stack:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                stack.enter_context((lock := Lock(self._path)).held())
                if not paths.exists(self._path):
                    layout.create(self._path, identity)
                self._store = stack.enter_context(contextlib.closing(Store(self._path, lock)))
                self._resources = stack.pop_all()
        except OSError as error:
            raise cannot_write(error, self._path) from None

    def close(self) -> None:
        self._resources.close()


class SharedStores:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._stores: dict[Path, SharedStore] = {}

    def take(self, path: Path) -> SharedStore | None:
        """Return None after a failed write, until all users have left and the store can be opened anew."""
        with self._lock:
            shared = self._stores.setdefault(path, SharedStore(path))
            shared.users += 1
        if not shared.is_broken():
            return shared
        self.give_back(path)
        return None

    def give_back(self, path: Path) -> None:
        with self._lock:
            self._stores[path].users -= 1
            if not self._stores[path].users:
                self._stores.pop(path).close()
