"""Child processes that cannot outlive the process that started them."""

import contextlib
import os
import selectors
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from uqdist.models.outputs import NoResult, RunInterrupted

_WATCHER = str(Path(__file__).with_name("watcher.py"))


class WatchedProcess:
    """A program under a watcher (see `watcher.py`). Other keywords go to `subprocess.Popen`."""

    def __init__(self, arguments: Sequence[str], *, pass_fds: Sequence[int] = (), **options: Any) -> None:
        self._program = arguments[0]
        self._control, theirs = socket.socketpair()
        with theirs:
            descriptors = (theirs.fileno(), *pass_fds)
            self._watcher = subprocess.Popen(
                [sys.executable, "-I", "-S", _WATCHER, ",".join(map(str, descriptors)), *arguments],
                pass_fds=descriptors,
                start_new_session=True,
                **{"stdin": subprocess.DEVNULL, **options},
            )

    def ended(self, timeout: float | None = 0) -> bool:
        with selectors.DefaultSelector() as selector:
            selector.register(self._control, selectors.EVENT_READ)
            return bool(selector.select(timeout if timeout is None else min(timeout, 2e6)))

    def exit_code(self) -> int:
        """Wait for the end. Negative for a signal."""
        kind, _, detail = self._control.recv(4096).decode().partition(" ")
        if kind == "error":
            raise NoResult(f"{self._program} could not be started: {detail}.")
        if kind != "exit":
            raise RunInterrupted
        return int(detail)

    def interrupt(self) -> None:
        """Ask for the end of the whole tree. Any thread may call this."""
        with contextlib.suppress(OSError):
            self._control.shutdown(socket.SHUT_WR)

    def close(self) -> None:
        """End the whole tree and wait until it is gone."""
        self.interrupt()
        if self._watcher.returncode is None and (self._watcher.wait() or sys.platform != "linux"):
            _kill_session(self._watcher.pid)  # the watcher was killed, or cannot see orphans
        self._control.close()


def _kill_session(leader: int) -> None:
    import psutil

    for pid in psutil.pids():
        with contextlib.suppress(OSError):
            if os.getsid(pid) == leader:
                os.kill(pid, signal.SIGKILL)


class Running:
    """The processes of one model on this worker, so that they can be ended when the study stops."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._processes: set[WatchedProcess] = set()
        self._stopped = False

    def __reduce__(self) -> tuple[type["Running"], tuple[()]]:
        return Running, ()

    @contextlib.contextmanager
    def watch(self, process: WatchedProcess) -> Iterator[None]:
        with self._lock:
            self._processes.add(process)
            if self._stopped:
                process.interrupt()
        try:
            yield
        finally:
            with self._lock:
                self._processes.discard(process)

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            for process in self._processes:
                process.interrupt()


def describe_exit(code: int) -> str:
    if code >= 0:
        return f"exited with status {code}"
    with contextlib.suppress(ValueError):
        return f"was ended by {signal.Signals(-code).name}"
    return f"was ended by signal {-code}"
