"""Runs a Python model in a process of its own, since a thread cannot be timed out."""

import os
import sys
import threading
from multiprocessing.connection import Connection, Pipe
from typing import Any

import cloudpickle

from uqdist.models.base import BlackBox, Values
from uqdist.models.outputs import NoResult, Outputs, RunInterrupted
from uqdist.models.process import WatchedProcess, describe_exit


class Isolated(BlackBox):
    """A model in a child process. The process is reused, so its imports happen once and are not timed."""

    timeout: float

    def __init__(self, model: BlackBox, timeout: float) -> None:
        super().__init__()
        self._model, self.timeout = model, timeout
        self.vectorized, self.output_names = model.vectorized, model.output_names
        self.fingerprint, self.warnings = model.fingerprint, model.warnings
        self.used_inputs, self.takes_seed = model.used_inputs, model.takes_seed
        self._helpers: dict[int, tuple[WatchedProcess, Connection]] = {}  # by worker thread

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_helpers": {}}

    def run(self, values: Values) -> Outputs:
        thread = threading.get_ident()
        process, connection = self._helpers.pop(thread) if thread in self._helpers else self._start()
        try:
            with self.running.watch(process):
                answer = self._ask(process, connection, values)
        except BaseException:
            process.close()
            connection.close()
            raise
        self._helpers[thread] = process, connection
        if isinstance(answer, Exception):
            raise answer
        return answer

    def stop(self) -> None:
        super().stop()
        while self._helpers:
            process, connection = self._helpers.popitem()[1]
            process.close()
            connection.close()

    def _start(self) -> tuple[WatchedProcess, Connection]:
        ours, theirs = Pipe()
        with theirs:
            arguments = [sys.executable, "-m", __name__, str(theirs.fileno())]
            environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
            process = WatchedProcess(arguments, pass_fds=[theirs.fileno()], env=environment)
        ours.send_bytes(cloudpickle.dumps(self._model))
        return process, ours

    def _ask(self, process: WatchedProcess, connection: Connection, values: Values) -> Outputs | Exception:
        try:
            connection.recv()  # it is ready
            connection.send(dict(values))
            if not connection.poll(min(self.timeout, 2e6)):
                raise NoResult(f"timed out after {self.timeout:g} s.")
            answer: Outputs | Exception = connection.recv()
        except (EOFError, ConnectionError):
            raise NoResult(f"the model's process {describe_exit(process.exit_code())}.") from None
        return answer


def _serve(connection: Connection) -> None:
    model: BlackBox = cloudpickle.loads(connection.recv_bytes())
    model.warm_up()
    while True:
        connection.send(None)
        values = connection.recv()
        try:
            connection.send(model.run(values))
        except (NoResult, RunInterrupted, OSError) as error:
            connection.send(error)


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
