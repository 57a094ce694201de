"""A heartbeat file in the folder of a running attempt.

A later driver can tell from it that the run goes on.
"""

import contextlib
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path

FILE = "uqdist-running"
# Seconds between heartbeats. Several fit into `TIMEOUT`, so one late heartbeat does no harm. Chosen by
# judgement.
INTERVAL = 10.0
# Seconds without a heartbeat after which a run counts as abandoned. This exceeds the 60 s for which NFS
# caches a file's attributes by default.
TIMEOUT = 90.0


@contextlib.contextmanager
def beating(folder: Path) -> Iterator[None]:
    path, ended = folder / FILE, threading.Event()

    def beat() -> None:
        while not ended.wait(INTERVAL):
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
    """Watches for changes in the file's time stamp.

    It ignores the time itself, since hosts' clocks differ.
    """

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
        return time.monotonic() - self._last_change[folder][1] < TIMEOUT


def _is_running(pid: int) -> bool:
    import psutil

    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False
