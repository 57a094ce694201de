"""Starts what the `[cluster]` table describes: the workers, or the driver itself.

Dask and the Kubernetes client are imported only when they are used, which keeps them out of `status`.
"""

from typing import TYPE_CHECKING

from uqdist.errors import StudyError
from uqdist.execution.batch.cluster import Batch
from uqdist.execution.batch.slurm import Slurm
from uqdist.execution.clusters import Call, Cluster, Inline, Local, Submission
from uqdist.execution.existing import Existing
from uqdist.execution.jobs import ModelRunner
from uqdist.execution.kubernetes.cluster import Kubernetes
from uqdist.execution.pool import InlinePool, Pool

if TYPE_CHECKING:
    from distributed import Client


def start_pool(cluster: Cluster, runner: ModelRunner, size: int, client: "Client | None" = None) -> Pool:
    """Return a pool for `size` runs at a time. The caller's own `client` takes the place of `cluster`."""
    if client is None and isinstance(cluster, Inline | Local):
        runner.model.check_runnable()
        if isinstance(cluster, Inline):
            return InlinePool(runner)
    from uqdist.execution.batch.workers import BatchWorkers
    from uqdist.execution.dask_pool import DaskPool, WorkerGroup
    from uqdist.execution.local import LocalWorkers
    from uqdist.execution.remote import RemoteWorkers

    runs = runner.folders.root
    match cluster:
        case _ if client is not None:
            group = WorkerGroup(client)
        case Local():
            group = LocalWorkers(cluster.environment(), runs / "workers.log")
        case Batch():
            group = BatchWorkers(cluster, runs)
        case Existing():
            group = RemoteWorkers.of_existing(cluster)
        case Kubernetes():
            from uqdist.execution.kubernetes.workers import KubernetesWorkers

            group = KubernetesWorkers(cluster, cluster.name_for(runs), size)
    return DaskPool(group, runner, size)


def driver_submission(cluster: Cluster, call: Call) -> Submission:
    """Prepare the job that makes this call on the cluster. Nothing is sent yet."""
    if isinstance(cluster, Slurm):
        return cluster.submission(call)
    if isinstance(cluster, Kubernetes):
        from uqdist.execution.kubernetes.submission import DriverSubmission

        return DriverSubmission(cluster, call)
    cause = f'submit needs "slurm" or "kubernetes", not "{cluster.kind}".'
    raise StudyError(f"{cause} Use `uqdist run`, under nohup or tmux.", "cluster.kind")
