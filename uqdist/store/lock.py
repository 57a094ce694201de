"""One driver for each store, also across hosts on a shared disk."""

import contextlib
import errno
import fcntl
import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from uqdist.errors import RunError
from uqdist.faults import Retrying, SiteFault, StoreInUse

# Seconds between a driver's heartbeats. Chosen by judgement.
HEARTBEAT = 5.0
# A driver on another host counts as dead after this many seconds without a heartbeat. Six heartbeats allow
# for a slow shared disk, and a restart still waits only briefly. Chosen by judgement.
LEASE = 30.0
_READ_WITHIN = 10.0  # Seconds of read errors that a write waits out. Chosen by judgement.
_SIZE = 512  # bytes
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)

Holder = dict[str, Any]


def _path(store: Path) -> Path:
    return store.with_name(f"{store.name}.lock")


def _try_lock(descriptor: int, mode: int) -> bool | None:
    """Return whether the lock was taken, or None if the file system has no locks."""
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        return None
    return True


def _parse(content: bytes) -> Holder:
    try:
        return dict(json.loads(content))
    except (ValueError, TypeError):
        return {}


def _read(path: Path) -> Holder:
    try:
        return _parse(path.read_bytes())
    except OSError:
        return {}


def _process_exists(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:
        return error.errno == errno.EPERM
    return True


def live_driver(store: Path) -> Holder | None:
    """The host and process id of the driver that holds this store, if one does."""
    try:
        with _path(store).open("rb") as file:
            free, holder = _try_lock(file.fileno(), fcntl.LOCK_SH), _read(_path(store))
    except OSError:
        return None
    if free is False:
        return holder
    if holder.get("host") == socket.gethostname():
        return holder if free is None and _process_exists(holder["pid"]) else None
    return holder if time.time() - holder.get("beat", 0) < LEASE else None


class Lock:
    """The kernel's lock, which a killed driver drops at once, and a heartbeat in the locked file.

    The heartbeat is for shared disks whose locks are missing or local to each host.
    """

    def __init__(self, store: Path) -> None:
        self._store, self._path = store, _path(store)
        self._me = {"host": socket.gethostname(), "pid": os.getpid(), "token": os.urandom(8).hex()}
        self._released = threading.Event()
        self._writing = threading.Lock()
        self._descriptor = -1

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        self._acquire()
        heart = threading.Thread(target=self._beat_until_released, daemon=True)
        heart.start()
        try:
            yield
        finally:
            self._released.set()
            heart.join()
            with contextlib.suppress(OSError):
                if self._is_mine():
                    self._path.unlink()
            os.close(self._descriptor)

    def check(self) -> None:
        """Call before each write: a driver that was suspended for long may have been replaced."""
        try:
            is_mine = Retrying(_READ_WITHIN).call(self._is_mine)
        except (RunError, OSError) as error:
            raise SiteFault(
                f"cannot read {self._path}: {str(error).splitlines()[0]}", worked_before=True
            ) from None
        if not is_mine:
            raise StoreInUse(f"{self._path.name} was removed or taken by another driver, so this one stops.")

    def _holder(self) -> Holder:
        """A new descriptor shows what other hosts have written, but on SMB only the locking one may read."""
        with self._writing:
            try:
                return _parse(self._path.read_bytes())
            except FileNotFoundError:
                return {}
            except OSError:
                return _parse(os.pread(self._descriptor, _SIZE, 0))

    def _is_mine(self) -> bool:
        """Raises `OSError` if the file cannot be read, which says nothing about who holds it."""
        holder = self._holder()
        if not holder:  # A network disk can miss a file for a moment.
            time.sleep(HEARTBEAT / 10)
        return (holder or self._holder()).get("token") == self._me["token"]

    def _acquire(self) -> None:
        for _ in range(20):  # `status` holds the lock for an instant
            self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                locked = _try_lock(self._descriptor, fcntl.LOCK_EX)
                if locked is not False and os.fstat(self._descriptor).st_nlink:
                    return self._take_over(has_kernel_lock=bool(locked))
            except BaseException:
                os.close(self._descriptor)
                raise
            os.close(self._descriptor)
            time.sleep(0.025)
        raise self._busy()

    def _take_over(self, *, has_kernel_lock: bool) -> None:
        holder = self._holder()
        if holder.get("host") == self._me["host"]:
            if not has_kernel_lock and _process_exists(holder["pid"]):
                raise self._busy()
        elif holder:
            # Clocks differ between hosts, so a heartbeat is a change in the file, whatever time it states.
            silent_for = max(0, time.time() - holder.get("beat", 0))
            deadline = time.monotonic() + max(2 * HEARTBEAT, LEASE - silent_for)
            while time.monotonic() < deadline:
                time.sleep(HEARTBEAT / 10)
                if self._holder() != holder:
                    raise self._busy()
        self._beat()

    def _busy(self) -> StoreInUse:
        holder = _read(self._path)
        who = f" (process {holder['pid']} on {holder['host']})" if holder else ""
        return StoreInUse(f"{self._store.name} is in use by another driver{who}. Wait for it, or stop it.")

    def _beat(self) -> None:
        with self._writing:
            # Of fixed length and written in place, so that it needs no free space and is never empty.
            os.pwrite(
                self._descriptor, json.dumps({**self._me, "beat": time.time()}).encode().ljust(_SIZE), 0
            )
            os.fsync(self._descriptor)

    def _beat_until_released(self) -> None:
        while not self._released.wait(HEARTBEAT):
            with contextlib.suppress(OSError):
                if not self._is_mine():
                    return
                self._beat()
