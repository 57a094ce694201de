"""The scheduler of a cluster that uqdist starts: behind mutual TLS, and with no dashboard."""

import logging
import signal
import socket
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import dask
import psutil
from distributed import Client, LocalCluster

from uqdist.errors import RunError, StudyError, listing
from uqdist.execution import keys as tls

SETTINGS: dict[str, Any] = {
    # The dispatcher counts lost workers itself, point by point.
    "distributed.scheduler.allowed-failures": 0,
    "distributed.scheduler.worker-saturation": 1.0,
    # A Python model may hold the interpreter lock for hours, and its worker sends no heartbeat meanwhile.
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}
LOOPBACK_HTTP = "127.0.0.1:0"  # Dask always opens an HTTP port; this one serves no routes


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Dask raises this error if a worker is cancelled while it connects to a scheduler that is closing."""
    return not (record.exc_info and "non-started TCPListener" in str(record.exc_info[1]))


def first_present(interfaces: Sequence[str]) -> str | None:
    """The first of these network interfaces that has an address on this host."""
    addresses = psutil.net_if_addrs()
    present = [
        name for name in interfaces if any(each.family == socket.AF_INET for each in addresses.get(name, ()))
    ]
    return next(iter(present), None)


def listening_on(interfaces: Sequence[str]) -> dict[str, str]:
    """Where a scheduler listens for workers on other hosts."""
    if not interfaces:
        return {"host": "0.0.0.0"}
    if (interface := first_present(interfaces)) is None:
        cause = (
            f"{socket.gethostname()} has no {' or '.join(interfaces)}, only {listing(psutil.net_if_addrs())}."
        )
        raise StudyError(f"{cause} List one name for each kind of host.", "cluster.interface")
    return {"interface": interface}


def start_scheduler(
    keys: tls.Keys, listening: dict[str, Any], log_level: int = logging.CRITICAL
) -> LocalCluster:
    """Start a scheduler in a thread. `listening` holds `host`, `interface` or `scheduler_port`."""
    logging.getLogger("tornado.application").addFilter(_is_worth_logging)
    # It would print a traceback for each worker whose job ends while a message is on its way.
    logging.getLogger("distributed.batched").setLevel(logging.WARNING)
    try:
        with dask.config.set(SETTINGS):
            return LocalCluster(
                n_workers=0,
                protocol="tls://",
                security=tls.security(keys),
                dashboard_address=LOOPBACK_HTTP,
                scheduler_kwargs={"dashboard": False},
                silence_logs=log_level,
                **listening,
            )
    except (RuntimeError, ValueError) as error:
        raise RunError(f"the scheduler could not start: {error.__cause__ or error}") from None


def connect(address: str, keys: tls.Keys | None, *, timeout: float = 30) -> Client:
    security = tls.security(keys) if keys else None
    return Client(address, security=security, timeout=timeout, set_as_default=False)


def serve(folder: Path, host: str, port: int) -> None:
    """Run a scheduler until a signal arrives. If `folder` holds no keys, make them and remove them later."""
    # It would log each count of the workers.
    logging.getLogger("distributed.worker").setLevel(logging.WARNING)
    own_keys = not (folder / tls.CERTIFICATE).exists()
    try:
        if own_keys:
            tls.write_keys(tls.new_keys(), folder)
        with start_scheduler(
            tls.read_keys(folder, timeout=0), {"host": host, "scheduler_port": port}, logging.INFO
        ):
            while True:
                signal.pause()
    except OSError as error:
        raise RunError(f"cannot keep the keys in {folder}: {error.strerror}.") from None
    finally:
        if own_keys:
            tls.remove_keys(folder)
