"""The scheduler of a cluster that uqdist starts. It lives in the driver, behind mutual TLS."""

import logging
from typing import Any

import dask
from distributed import Client, LocalCluster, Security

SETTINGS: dict[str, Any] = {
    # The dispatcher counts lost workers itself, point by point.
    "distributed.scheduler.allowed-failures": 0,
    "distributed.scheduler.worker-saturation": 1.0,
    # A Python model may hold the interpreter for hours, and its worker is silent meanwhile.
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "100GB",
}
LOOPBACK_HTTP = "127.0.0.1:0"  # Dask always opens an HTTP port; this one serves no routes


def start_scheduler(security: Security, **listening: Any) -> tuple[LocalCluster, Client]:
    with dask.config.set(SETTINGS):
        cluster = LocalCluster(
            n_workers=0,
            protocol="tls://",
            security=security,
            dashboard_address=LOOPBACK_HTTP,
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            **listening,
        )
    return cluster, Client(cluster, security=security, set_as_default=False)
