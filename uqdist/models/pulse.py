"""A sign of life in the folder of a running attempt, for a driver that did not send it."""

import contextlib
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path

FILE = "uqdist-running"
BEAT = 10.0  # seconds
SILENCE = 90.0  # longer than a network disk caches a file's attributes


@contextlib.contextmanager
def beating(folder: Path) -> Iterator[None]:
    path, ended = folder / FILE, threading.Event()

    def beat() -> None:
        while not ended.wait(BEAT):
            with contextlib.suppress(OSError):
                os.utime(path)

    path.write_text(f"{socket.gethostname()} {os.getpid()}")
    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        path.unlink(missing_ok=True)


class Monitor:
    """Clocks differ between hosts, so a sign of life is a change in the file, not its time."""

    def __init__(self) -> None:
        self._last_change: dict[Path, tuple[float, float]] = {}

    def is_alive(self, folder: Path) -> bool:
        try:
            host, pid = (folder / FILE).read_text().split()
            stamp = (folder / FILE).stat().st_mtime
            if host == socket.gethostname() and not _is_running(int(pid)):
                return False
        except (OSError, ValueError):
            return False
        if self._last_change.get(folder, (None,))[0] != stamp:
            self._last_change[folder] = stamp, time.monotonic()
        return time.monotonic() - self._last_change[folder][1] < SILENCE


def _is_running(pid: int) -> bool:
    import psutil

    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False
