"""Calls a function in a process of its own, so that its crash or its hang harms nothing else.

The processes are forks of one server process, so they share its imports. PyTorch alone takes seconds and some
hundred MB. The fork server of `multiprocessing` cannot be stopped when idle, and outlives a killed parent.
"""

import contextlib
import importlib
import math
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection, Pipe
from multiprocessing.reduction import recv_handle, send_handle
from pathlib import Path
from typing import Any, NoReturn

from uqdist.errors import RunError, StudyError
from uqdist.garbage import collect_less_often
from uqdist.models.process import WatchedProcess, describe_exit

_TICK = 0.2  # Seconds between looks at whether to stop a process. Chosen by judgement.
_IDLE = 20.0  # Seconds without a child after which the server ends, to free its memory. Chosen by judgement.
_NICENESS = 5  # Fitting must not delay the parent, which sends and records the runs.
_CORES_FOR_A_THREAD = 4  # Several studies fit at once, so each gets a part of the cores.

Ask = Callable[..., Any]  # with which a child calls a method, by name, of the parent's `host`


class Crashed(RunError):
    """The process ended without an answer."""


class Abandoned(Exception):
    """The process was ended, because its answer was no longer wanted or took too long."""


class ForkServer:
    """Any thread may call its methods. The server process starts on first use."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._server: tuple[WatchedProcess, Connection] | None = None
        self._children, self._used_at = 0, 0.0

    def call(
        self,
        function: str,
        *arguments: Any,
        host: object = None,
        preload: Sequence[str] = (),
        log: Path | None = None,
        timeout: float = math.inf,
        is_wanted: Callable[[], bool] = lambda: True,
    ) -> Any:
        """Return what `module:function` returns, or raise what it raises.

        With a `host`, the function's first argument is an `Ask`. `preload` names further modules to share.
        """
        deadline = time.monotonic() + timeout
        with self._child([function.partition(":")[0], *preload]) as connection:
            connection.send((function, arguments, host is not None, log))
            while is_wanted() and time.monotonic() < deadline:
                if not connection.poll(_TICK):
                    continue
                kind, content = connection.recv()
                if kind != "ask":
                    break
                connection.send(_answer(host, *content))
            else:
                raise Abandoned
        if kind == "raise":
            raise content
        return content

    @contextlib.contextmanager
    def _child(self, modules: list[str]) -> Iterator[Connection]:
        ours, theirs = Pipe()
        with ours:
            with theirs, self._lock:
                server = self._started()
                pid = self._request(server, modules, theirs)
                self._children += 1
            has_crashed = False
            try:
                yield ours
            except (EOFError, ConnectionError):
                has_crashed = True
            finally:
                code = self._end(server, pid)
        if has_crashed:
            raise Crashed(f"the study's process {describe_exit(code)}.")

    def _started(self) -> Connection:
        if self._server is not None and self._server[0].ended():
            self.close()
        if self._server is None:
            ours, theirs = Pipe()
            threads = str(max(1, (os.cpu_count() or 1) // _CORES_FOR_A_THREAD))
            path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
            with theirs:
                arguments = [sys.executable, "-P", "-u", "-m", __name__, str(theirs.fileno())]
                environment = {"OMP_NUM_THREADS": threads, **os.environ, "PYTHONPATH": path}
                self._server = WatchedProcess(arguments, pass_fds=[theirs.fileno()], env=environment), ours
        return self._server[1]

    def _request(self, server: Connection, request: list[str] | int, end: Connection | None = None) -> int:
        try:
            server.send(request)
            if end is not None:
                send_handle(server, end.fileno(), 0)
            return int(server.recv())
        except (EOFError, OSError):
            raise Crashed("the process that starts the studies has ended.") from None

    def _end(self, server: Connection, pid: int) -> int:
        with self._lock:
            self._children, self._used_at = self._children - 1, time.monotonic()
            if not self._children:
                timer = threading.Timer(_IDLE, self._close_if_idle)
                timer.daemon = True
                timer.start()
            try:
                return self._request(server, pid)
            except Crashed:  # Its watcher has killed the children.
                return -signal.SIGKILL

    def _close_if_idle(self) -> None:
        with self._lock:
            if not self._children and time.monotonic() - self._used_at >= _IDLE:
                self.close()

    def close(self) -> None:
        with self._lock:
            for part in self._server or ():
                part.close()
            self._server = None


def _answer(host: object, name: str, arguments: Sequence[Any]) -> tuple[str, Any]:
    try:
        return "return", getattr(host, name)(*arguments)
    except Exception as error:
        return "raise", error


def _serve(parent: Connection) -> None:
    """A request is a list of modules, for a new child, or the id of a child to end.

    A child is not reaped before that request, so its id cannot have passed to another process.
    """
    with contextlib.suppress(EOFError):
        while True:
            request = parent.recv()
            if isinstance(request, int):
                for kill in (os.kill, os.killpg):
                    with contextlib.suppress(OSError):
                        kill(request, signal.SIGKILL)
                parent.send(os.waitstatus_to_exitcode(os.waitpid(request, 0)[1]))
                continue
            with Connection(recv_handle(parent)) as connection:
                for module in request:
                    with contextlib.suppress(ImportError):  # The child reports it, if it needs the module.
                        importlib.import_module(module)
                if not (pid := os.fork()):
                    parent.close()
                    _be_child(connection)
            parent.send(pid)


def _be_child(connection: Connection) -> NoReturn:
    def ask(name: str, *arguments: Any) -> Any:
        connection.send(("ask", (name, arguments)))
        kind, content = connection.recv()
        if kind == "raise":
            raise content
        return content

    try:
        os.setpgid(0, 0)
        os.nice(_NICENESS)
        os.set_inheritable(connection.fileno(), False)
        function, arguments, has_host, log = connection.recv()
        try:
            _write_to(log)
            module, _, name = function.partition(":")
            outcome = "return", getattr(sys.modules[module], name)(*[ask] * has_host, *arguments)
        except (StudyError, RunError) as error:
            outcome = "raise", error
        except Exception as error:
            traceback.print_exc()
            outcome = (
                "raise",
                RunError(f"This is a fault in uqdist: {type(error).__name__}: {str(error)[:300]}"),
            )
        connection.send(outcome)
    finally:
        os._exit(1)


def _write_to(log: Path | None) -> None:
    """What a model prints must not mix with the results on the parent's stdout."""
    with contextlib.suppress(OSError):  # A full disk is reported by the store.
        if log is not None:
            os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666), 2)
    os.dup2(2, 1)


if __name__ == "__main__":
    collect_less_often()
    _serve(Connection(int(sys.argv[1])))
