"""Reads a store that a driver on another host is writing, or has just written.

A network disk may then show an old version of one file beside a new version of another, or miss a file while
it is replaced. So each read is checked, and is repeated until it holds. Runs only gain values, so a later
read is never worse.
"""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from uqdist.faults import SiteFault, is_passing
from uqdist.store.lock import live_driver
from uqdist.store.table import ROOT, Damaged

_T = TypeVar("_T")
# Seconds for which a read is repeated. The first exceeds the 60 s for which NFS caches by default.
SHARED_PATIENCE, _PATIENCE = 90.0, 0.5
_PAUSE = 0.1
_LOCAL_DISKS = {"apfs", "btrfs", "ext2", "ext3", "ext4", "f2fs", "hfs", "overlay", "tmpfs", "xfs", "zfs"}


def persistently(path: Path, read: Callable[[], tuple[_T, bool]], *, is_writer: bool) -> _T:
    """`read` returns its result, and whether the files agreed with each other."""
    began, patience = time.monotonic(), _PATIENCE
    while True:
        try:
            result, agreed = read()
        except (Damaged, OSError) as error:
            patience = max(patience, _patience(path, is_writer=is_writer))
            if time.monotonic() - began > patience or not (isinstance(error, Damaged) or is_passing(error)):
                if isinstance(error, Damaged):
                    raise
                cause = f"cannot read {error.filename or path}: {error.strerror}."
                raise SiteFault(cause, number=error.errno) from None
        else:
            if agreed:
                return result
            patience = max(patience, _patience(path, is_writer=is_writer))
            if time.monotonic() - began > patience:
                if not is_writer and _is_shared(path) and live_driver(path) is not None:
                    raise SiteFault(
                        f"the files of {path} lag behind each other here.", "Try again.", refused=False
                    )
                return result  # A driver was killed while it read runs again. The next one completes that.
        time.sleep(_PAUSE)


def _patience(path: Path, *, is_writer: bool) -> float:
    """Wait long only where files can lag: on a shared disk, beside a driver or soon after its last commit."""
    may_lag = _was_written_recently(path) or (not is_writer and live_driver(path) is not None)
    return SHARED_PATIENCE if may_lag and _is_shared(path) else _PATIENCE


def _was_written_recently(path: Path) -> bool:
    """Results change the chunks of `status`. A campaign may leave the root as it is for hours."""
    try:
        written = max(each.stat().st_mtime for each in (path / ROOT, *path.glob("status/c")))
    except OSError:  # It may be that the root is being replaced.
        return True
    return time.time() - written < SHARED_PATIENCE


def _is_shared(path: Path) -> bool:
    import psutil

    disks = [each for each in psutil.disk_partitions(all=True) if path.is_relative_to(each.mountpoint)]
    return not disks or max(disks[::-1], key=lambda each: len(each.mountpoint)).fstype not in _LOCAL_DISKS
