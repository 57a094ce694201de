"""Workers that run as jobs of a batch system, and connect to a Dask scheduler in the driver."""

import contextlib
from pathlib import Path

from uqdist.execution import keys as tls
from uqdist.execution.activity import ActivityLog
from uqdist.execution.batch.cluster import Batch
from uqdist.execution.batch.worker_jobs import WorkerJobs
from uqdist.execution.clusters import job_name
from uqdist.execution.dask_pool import OwnedWorkers
from uqdist.execution.scheduler import connect, listening_on, start_scheduler


class BatchWorkers(OwnedWorkers):
    def __init__(self, cluster: Batch, runs: Path, activity: ActivityLog) -> None:
        self.lifetime = cluster.walltime
        # A killed driver leaves its keys here. No scheduler accepts them any more, and they are overwritten.
        key_folder = Path(cluster.key_folder or runs) / f".keys-{job_name(runs)}"
        keys = tls.new_keys()
        with contextlib.ExitStack() as stack:
            scheduler = stack.enter_context(start_scheduler(keys, listening_on(cluster.interface)))
            super().__init__(
                stack.enter_context(contextlib.closing(connect(scheduler.scheduler_address, keys)))
            )
            stack.callback(tls.remove_keys, key_folder)
            tls.write_keys(keys, key_folder)
            self._jobs = WorkerJobs(cluster, runs, scheduler.scheduler_address, key_folder, activity)
            self._resources = stack.pop_all()

    def maintain(self, wanted: int, connected: set[str]) -> None:
        self._jobs.maintain(wanted, connected)

    def close(self, *, hand_over: bool) -> None:
        with self._resources:
            self._jobs.close(hand_over=hand_over)
