"""Worker processes on the driver's machine."""

import contextlib
import itertools
import json
import os
import subprocess
import sys
from pathlib import Path

from uqdist.errors import RunError
from uqdist.execution.dask_pool import OwnedWorkers
from uqdist.execution.keys import new_keys
from uqdist.execution.scheduler import connect, start_scheduler
from uqdist.models.process import WatchedProcess

# Starts for each worker before any has connected. It ends a study whose workers cannot start. Chosen by
# judgement.
_STARTS_WITHOUT_SUCCESS = 3


class LocalWorkers(OwnedWorkers):
    """Starts and replaces local worker processes.

    Dask's own local workers are not used: they would outlive a killed driver, and import the caller's script
    again.
    """

    def __init__(self, environment: dict[str, str], log: Path) -> None:
        self._environment, self._log, self._keys = environment, log, new_keys()
        self._scheduler = start_scheduler(self._keys, host="127.0.0.1")
        super().__init__(connect(self._scheduler.scheduler_address, self._keys))
        self._workers: list[WatchedProcess] = []
        self._numbers = itertools.count(1)
        self._ever_connected = False

    def maintain(self, wanted: int, connected: set[str]) -> None:
        self._ever_connected = self._ever_connected or bool(connected)
        for worker in [each for each in self._workers if each.ended()]:
            worker.close()
            self._workers.remove(worker)
        while len(self._workers) < wanted:
            number = next(self._numbers)
            if number > _STARTS_WITHOUT_SUCCESS * wanted and not self._ever_connected:
                ending = self._log.read_text(errors="replace")[-2000:]
                raise RunError(f"the workers do not start. The end of {self._log}:\n{ending}")
            self._workers.append(self._start(f"local-{number}"))

    def _start(self, name: str) -> WatchedProcess:
        told = {
            "scheduler": self._scheduler.scheduler_address,
            "keys": self._keys,
            "path": [str(Path(entry).absolute()) for entry in sys.path],
            "name": name,
            "host": "127.0.0.1",
        }
        reading, writing = os.pipe()
        with self._log.open("ab") as log, open(reading, "rb") as stdin:  # noqa: PTH123
            worker = WatchedProcess(
                [sys.executable, "-P", "-u", "-m", "uqdist.execution.worker"],
                stdin=stdin,
                stdout=log,
                stderr=subprocess.STDOUT,
                env={**os.environ, **self._environment},
            )
        with contextlib.suppress(BrokenPipeError), open(writing, "w") as pipe:  # noqa: PTH123
            json.dump(told, pipe)
        return worker

    def close(self, *, hand_over: bool) -> None:
        for worker in self._workers:
            worker.interrupt()
        try:
            for worker in self._workers:
                worker.close()
        finally:
            self.client.close()
            self._scheduler.close()
