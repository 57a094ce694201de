"""Runs a Python model in a process of its own, since a thread cannot be timed out or stopped."""

import os
import sys
import threading
from multiprocessing.connection import Connection, Pipe

import cloudpickle

from uqdist.models.base import BlackBox, Values
from uqdist.models.outputs import NoResult, Outputs, RunInterrupted
from uqdist.models.process import WatchedProcess, describe_exit

# The idle processes that each thread of a worker keeps. This bounds the memory of a worker that serves many
# models in turn. Chosen by judgement.
_MOST_IDLE = 3
# By the worker's thread and the model's key, with the longest idle first.
_idle: dict[tuple[int, str], tuple[WatchedProcess, Connection]] = {}


def _end_idle(place: tuple[int, str]) -> None:
    for part in _idle.pop(place, ()):
        part.close()


class Isolated(BlackBox):
    """A model in a child process. The process is reused, so its imports happen once and are not timed.

    Models with the same `key` must be the same, since they use each other's processes.
    """

    def __init__(self, model: BlackBox, timeout: float | None, key: str = "") -> None:
        super().__init__()
        self._model, self.timeout, self._key = model, timeout, key or os.urandom(8).hex()
        self.vectorized, self.output_names = model.vectorized, model.output_names
        self.fingerprint, self.warnings = model.fingerprint, model.warnings
        self.used_inputs, self.takes_seed = model.used_inputs, model.takes_seed

    def run(self, values: Values) -> Outputs:
        thread = threading.get_ident()
        idle = _idle.pop((thread, self._key), None)
        process, connection = idle or self._start()
        try:
            with self.running.watch(process):
                answer = self._ask(process, connection, values)
        except BaseException:
            process.close()
            connection.close()
            raise
        _idle[thread, self._key] = process, connection
        for place in [place for place in list(_idle) if place[0] == thread][:-_MOST_IDLE]:
            _end_idle(place)
        if isinstance(answer, Exception):
            raise answer
        return answer

    def stop(self) -> None:
        super().stop()
        for place in [place for place in list(_idle) if place[1] == self._key]:
            _end_idle(place)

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
            if not connection.poll(self.timeout and min(self.timeout, 2e6)):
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
