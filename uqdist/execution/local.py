"""Worker processes on the driver's machine."""

import contextlib
import itertools
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from distributed import Security

from uqdist.errors import RunError
from uqdist.execution.scheduler import start_scheduler
from uqdist.models.process import Guarded

_STARTS_WITHOUT_SUCCESS = 3  # for each worker


class LocalFleet:
    """Dask's own local workers would outlive a killed driver, and import the caller's script again."""

    def __init__(self, size: int, environment: dict[str, str], log: Path) -> None:
        self._size, self._environment, self._log = size, environment, log
        self._security = Security.temporary()
        self._cluster, self.client = start_scheduler(self._security, host="127.0.0.1")
        self._scratch = tempfile.TemporaryDirectory(prefix="uqdist-workers-")
        self._workers: list[Guarded] = []
        self._numbers = itertools.count(1)
        self._ever_connected = False
        self.tend()

    def tend(self) -> None:
        self._ever_connected = self._ever_connected or bool(self.client.nthreads())
        for worker in [each for each in self._workers if each.ended()]:
            worker.close()
            self._workers.remove(worker)
        while len(self._workers) < self._size:
            number = next(self._numbers)
            if number > _STARTS_WITHOUT_SUCCESS * self._size and not self._ever_connected:
                ending = self._log.read_text(errors="replace")[-2000:]
                raise RunError(f"the workers do not start. The end of {self._log}:\n{ending}")
            self._workers.append(self._start(f"local-{number}"))

    def _start(self, name: str) -> Guarded:
        told = {
            "scheduler": self._cluster.scheduler_address,
            "security": {
                "require_encryption": True,
                **{
                    key: getattr(self._security, key)
                    for key in ("tls_ca_file", "tls_worker_cert", "tls_worker_key")
                },
            },
            "path": [str(Path(entry).absolute()) for entry in sys.path],
            "name": name,
            "host": "127.0.0.1",
            "local_directory": self._scratch.name,
        }
        reading, writing = os.pipe()
        with self._log.open("ab") as log, open(reading, "rb") as stdin:  # noqa: PTH123
            worker = Guarded(
                [sys.executable, "-P", "-u", "-m", "uqdist.execution.worker"],
                stdin=stdin,
                stdout=log,
                stderr=subprocess.STDOUT,
                env={**os.environ, **self._environment},
            )
        with contextlib.suppress(BrokenPipeError), open(writing, "w") as pipe:  # noqa: PTH123
            json.dump(told, pipe)
        return worker

    def close(self) -> None:
        for worker in self._workers:
            worker.interrupt()
        try:
            for worker in self._workers:
                worker.close()
        finally:
            self.client.close()
            self._cluster.close()
            self._scratch.cleanup()
