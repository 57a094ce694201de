"""Runs a Python model in a process of its own, since a thread cannot be timed out."""

import os
import sys
import threading
from multiprocessing.connection import Connection, Pipe
from typing import Any

import cloudpickle

from uqdist.models.base import BlackBox, Values
from uqdist.models.outputs import Outputs, RunFailure, RunInterrupted
from uqdist.models.process import Guarded, describe_exit


class Isolated(BlackBox):
    """The process is kept between runs, so that its imports are paid once and are not timed."""

    timeout: float

    def __init__(self, box: BlackBox, timeout: float) -> None:
        super().__init__()
        self._box, self.timeout = box, timeout
        self.vectorized, self.output_names = box.vectorized, box.output_names
        self.fingerprint, self.warnings = box.fingerprint, box.warnings
        self.used_inputs = box.used_inputs
        self._helpers: dict[int, tuple[Guarded, Connection]] = {}  # by worker thread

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

    def _start(self) -> tuple[Guarded, Connection]:
        ours, theirs = Pipe()
        with theirs:
            arguments = [sys.executable, "-m", __name__, str(theirs.fileno())]
            environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
            process = Guarded(arguments, pass_fds=[theirs.fileno()], env=environment)
        ours.send_bytes(cloudpickle.dumps(self._box))
        return process, ours

    def _ask(self, process: Guarded, connection: Connection, values: Values) -> Outputs | Exception:
        try:
            connection.recv()  # it is ready
            connection.send(dict(values))
            if not connection.poll(min(self.timeout, 2e6)):
                raise RunFailure(f"timed out after {self.timeout:g} s.")
            answer: Outputs | Exception = connection.recv()
        except (EOFError, ConnectionError):
            raise RunFailure(f"the model's process {describe_exit(process.exit_code())}.") from None
        return answer


def _serve(connection: Connection) -> None:
    box: BlackBox = cloudpickle.loads(connection.recv_bytes())
    box.warm_up()
    while True:
        connection.send(None)
        values = connection.recv()
        try:
            connection.send(box.run(values))
        except (RunFailure, RunInterrupted, OSError) as error:
            connection.send(error)


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
