"""Starts what the `[cluster]` table describes: the workers, or the driver itself.

Dask and the Kubernetes client are imported only when they are used, which keeps them out of `status`.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from uqdist.errors import StudyError
from uqdist.execution.activity import ActivityLog
from uqdist.execution.allocation import Allocation
from uqdist.execution.batch.cluster import Batch
from uqdist.execution.batch.submission import DriverJobSubmission
from uqdist.execution.clusters import Call, Cluster, Inline, Local, Submission
from uqdist.execution.existing import Existing
from uqdist.execution.jobs import ModelRunner
from uqdist.execution.kubernetes.cluster import Kubernetes
from uqdist.execution.pool import InlinePool, Pool

if TYPE_CHECKING:
    from distributed import Client

    from uqdist.execution.dask_pool import WorkerGroup


def start_pool(
    cluster: Cluster, runner: ModelRunner, size: int, activity: ActivityLog, client: "Client | None" = None
) -> Pool:
    """Return a pool for `size` runs at a time. The caller's own `client` takes the place of `cluster`."""
    if client is None and isinstance(cluster, Inline | Local):
        runner.model.check_runnable()
        if isinstance(cluster, Inline):
            return InlinePool(runner)
    from uqdist.execution.dask_pool import DaskPool, WorkerGroup

    activity.begin()
    runs = runner.folders.root
    group = start_workers(cluster, runs, size, activity) if client is None else WorkerGroup(client)
    return DaskPool(group, runner, size, activity)


def start_workers(cluster: Cluster, runs: Path, size: int, activity: ActivityLog) -> "WorkerGroup":
    """Their logs go into the folder `runs`."""
    from uqdist.execution.batch.workers import BatchWorkers
    from uqdist.execution.local import LocalWorkers
    from uqdist.execution.remote import RemoteWorkers

    match cluster:
        case Local():
            return LocalWorkers(cluster.environment(), runs / "workers.log")
        case Batch():
            return BatchWorkers(cluster, runs, activity)
        case Allocation():
            from uqdist.execution.allocation_workers import AllocationWorkers

            return AllocationWorkers(cluster, runs / "workers.log")
        case Existing():
            return RemoteWorkers.of_existing(cluster, activity)
    from uqdist.execution.kubernetes.workers import KubernetesWorkers

    assert isinstance(cluster, Kubernetes)
    return KubernetesWorkers(cluster, runs, size, activity)


def driver_submission(cluster: Cluster, call: Call) -> Submission:
    """Prepare the job that makes this call on the cluster. Nothing is sent yet."""
    if isinstance(cluster, Batch):
        return DriverJobSubmission(cluster, call)
    if isinstance(cluster, Kubernetes):
        from uqdist.execution.kubernetes.submission import DriverSubmission

        return DriverSubmission(cluster, call)
    cause = f'submit needs "slurm" or "kubernetes", or else "pbs", "sge" or "lsf". This is "{cluster.kind}".'
    advice = "Use `uqdist run`, under nohup or tmux, or give the address of a service with --server."
    raise StudyError(f"{cause} {advice}", "cluster.kind")
