import errno
import json
import os
import socket
import time

import pytest

from uqdist import RunError
from uqdist.store import lock
from uqdist.store.lock import Lock, live_driver


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT", 0.5)
    monkeypatch.setattr(lock, "LEASE", 2.0)
    return tmp_path / "runs.zarr"


def no_locks(*_):
    raise OSError(errno.ENOSYS, "no locks here")


@pytest.mark.parametrize(
    ("flock", "host"),
    [
        (lock.fcntl.flock, "here"),
        (lock.fcntl.flock, "there"),
        (no_locks, "here"),
        (no_locks, "there"),
        (lambda *_: None, "there"),
    ],
    ids=["locks", "locks across hosts", "no locks", "no locks across hosts", "locks local to each host"],
)
def test_a_second_driver_is_refused_while_the_first_lives(store, monkeypatch, flock, host):
    monkeypatch.setattr(lock.fcntl, "flock", flock)
    monkeypatch.setattr(socket, "gethostname", lambda: "here")
    with Lock(store).held():
        monkeypatch.setattr(socket, "gethostname", lambda: host)
        assert live_driver(store)["pid"] == os.getpid()
        with pytest.raises(RunError, match=f"process {os.getpid()} on here"), Lock(store).held():
            pass
    assert live_driver(store) is None
    with (second := Lock(store)).held():
        second.check()


def test_a_silent_driver_on_another_host_is_replaced_and_then_writes_no_more(store):
    first = Lock(store)
    with first.held():
        first.check()
        store.with_name("runs.zarr.lock").write_text(
            json.dumps({"host": "there", "pid": 1, "beat": time.time()})
        )
        with pytest.raises(RunError, match="taken by another driver"):
            first.check()
    with (second := Lock(store)).held():
        second.check()
