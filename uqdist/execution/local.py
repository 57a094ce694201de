"""Worker processes on the driver's machine."""

import contextlib
import itertools
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from uqdist.errors import RunError
from uqdist.execution.dask_pool import OwnedWorkers
from uqdist.execution.keys import new_keys
from uqdist.execution.scheduler import connect, start_scheduler
from uqdist.models.process import WatchedProcess

# Starts for each worker before any has connected. It ends a study whose workers cannot start. Chosen by
# judgement.
_STARTS_WITHOUT_SUCCESS = 3
_LOOPBACK = {"host": "127.0.0.1"}
WORKER_MODULE = ["-P", "-u", "-m", "uqdist.execution.worker"]


class LocalWorkers(OwnedWorkers):
    """Starts and replaces local worker processes.

    Dask's own local workers are not used: they would outlive a killed driver, and import the caller's script
    again.
    """

    def __init__(self, environment: dict[str, str], log: Path, listening: dict[str, str] = _LOOPBACK) -> None:
        self._environment, self._log, self._keys = environment, log, new_keys()
        self._scheduler = start_scheduler(self._keys, listening)
        super().__init__(connect(self._scheduler.scheduler_address, self._keys))
        self._workers: dict[int, WatchedProcess] = {}  # by their place, from 0
        self._numbers = itertools.count(1)
        self._ever_connected = False

    def maintain(self, wanted: int, connected: set[str]) -> None:
        self._ever_connected = self._ever_connected or bool(connected)
        for place in [place for place, worker in self._workers.items() if worker.ended()]:
            self._workers.pop(place).close()
        for place in sorted(set(range(wanted)) - self._workers.keys()):
            number = next(self._numbers)
            if number > _STARTS_WITHOUT_SUCCESS * wanted and not self._ever_connected:
                ending = self._log.read_text(errors="replace")[-2000:]
                raise RunError(f"the workers do not start. The end of {self._log}:\n{ending}")
            self._workers[place] = self._start(*self.command(place, number))

    def command(self, place: int, number: int) -> tuple[list[str], dict[str, Any]]:
        """The command of a worker, and its options."""
        path = [str(Path(entry).absolute()) for entry in sys.path]
        return [sys.executable, *WORKER_MODULE], {"name": f"local-{number}", "path": path, **_LOOPBACK}

    def _start(self, command: list[str], options: dict[str, Any]) -> WatchedProcess:
        told = {"scheduler": self._scheduler.scheduler_address, "keys": self._keys, **options}
        reading, writing = os.pipe()
        with self._log.open("ab") as log, open(reading, "rb") as stdin:  # noqa: PTH123
            worker = WatchedProcess(
                command,
                stdin=stdin,
                stdout=log,
                stderr=subprocess.STDOUT,
                env={**os.environ, **self._environment},
            )
        with contextlib.suppress(BrokenPipeError), open(writing, "w") as pipe:  # noqa: PTH123
            json.dump(told, pipe)
        return worker

    def close(self, *, hand_over: bool) -> None:
        for worker in self._workers.values():
            worker.interrupt()
        try:
            for worker in self._workers.values():
                worker.close()
        finally:
            self.client.close()
            self._scheduler.close()
