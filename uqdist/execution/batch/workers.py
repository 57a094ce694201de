"""Workers that run as jobs of a batch system, and connect to a Dask scheduler in the driver."""

import contextlib
import os
import shlex
import time
from dataclasses import dataclass
from pathlib import Path

from uqdist.errors import RunError
from uqdist.execution import keys as tls
from uqdist.execution.batch.cluster import Batch, call
from uqdist.execution.clusters import job_name
from uqdist.execution.dask_pool import OwnedWorkers
from uqdist.execution.scheduler import connect, start_scheduler
from uqdist.text import near

# Jobs in a row that may end without connecting, beyond one for each worker. This tolerates a bad node, but
# stops a wrong set-up from submitting jobs for ever. Chosen by judgement.
_ABORTED_STARTS = 3
# The longest time between queries, in seconds. It limits the load on the batch system. Chosen by judgement.
_LONGEST_PAUSE = 60.0
# Submitting blocks the dispatcher, which must also record results. Chosen by judgement.
_SUBMITS_AT_ONCE = 8


@dataclass
class _Job:
    id: str
    connected: bool = False


class BatchWorkers(OwnedWorkers):
    """Submits one batch job for each worker, and replaces those that end."""

    def __init__(self, cluster: Batch, runs: Path) -> None:
        self._cluster, self.lifetime = cluster, cluster.walltime
        self._template = cluster.job(job_name(runs))
        self._logs = runs / "jobs"
        self._logs.mkdir(exist_ok=True)
        # A killed driver leaves its keys here. No scheduler accepts them any more, and they are overwritten
        # now.
        self._key_folder = Path(cluster.key_folder or runs) / f".keys-{job_name(runs)}"
        keys = tls.new_keys()
        self._scheduler = start_scheduler(
            keys, interface=cluster.interface, host=None if cluster.interface else "0.0.0.0"
        )
        super().__init__(connect(self._scheduler.scheduler_address, keys))
        tls.write_keys(keys, self._key_folder)
        self._jobs: dict[str, _Job] = {}  # by worker name
        self._aborted_starts = 0
        self._pause, self._asked_at, self._submit_after = 1.0, time.monotonic(), 0.0

    def maintain(self, wanted: int, connected: set[str]) -> None:
        for name, job in list(self._jobs.items()):
            if name in connected and not job.connected:
                job.connected, self._aborted_starts = True, 0
            elif job.connected and name not in connected:  # its run is sent again, so it must not go on
                self._cancel([self._jobs.pop(name).id])
        if time.monotonic() - self._asked_at > self._pause:
            self._look_for_aborted_starts(wanted, any_worker=bool(connected))
        if time.monotonic() > self._submit_after:
            self._submit(min(_SUBMITS_AT_ONCE, wanted - len(self._jobs)))

    def _submit(self, count: int) -> None:
        for _ in range(count):
            name = f"{self._cluster.kind}-{os.urandom(3).hex()}"
            address = self._scheduler.scheduler_address
            script = self._cluster.worker_script(self._template.job_header, address, self._key_folder, name)
            try:
                self._jobs[name] = _Job(self._cluster.submit(self._template, script, self._logs))
            except RunError:
                if not self._jobs and not any(self._logs.iterdir()):
                    raise
                # Jobs were accepted before, so this may be a limit on their number or a temporary error.
                self._aborted_starts += not self._jobs
                if self._aborted_starts > _ABORTED_STARTS:
                    raise
                self._submit_after = time.monotonic() + (
                    _LONGEST_PAUSE if self._jobs else 4.0**self._aborted_starts
                )
                return
            self._pause = 1.0

    def _look_for_aborted_starts(self, wanted: int, *, any_worker: bool) -> None:
        self._pause, self._asked_at = min(_LONGEST_PAUSE, 1.5 * self._pause), time.monotonic()
        waiting = {job.id: name for name, job in self._jobs.items() if not job.connected}
        try:
            ended = waiting.keys() - self._cluster.still_queued(waiting) if waiting else set()
        except RunError:  # a busy controller is no reason to stop
            return
        for job_id in sorted(ended):
            del self._jobs[waiting[job_id]]
            self._aborted_starts += 1
            if self._aborted_starts >= wanted + _ABORTED_STARTS:
                if not any_worker:
                    raise RunError(f"the worker jobs end without joining the driver.\n{self._log_of(job_id)}")
                self._submit_after = time.monotonic() + _LONGEST_PAUSE

    def _log_of(self, job_id: str) -> str:
        logs = [path for path in sorted(self._logs.glob(f"*{job_id}*")) if path.stat().st_size]
        endings = [
            f"The end of {near(path)}:\n{path.read_text(errors='replace')[-2000:].rstrip()}" for path in logs
        ]
        return (
            "\n".join(endings)
            or f"Job {job_id} left no log in {near(self._logs)}; can the nodes write there?"
        )

    def _cancel(self, jobs: list[str]) -> None:
        if jobs:
            with contextlib.suppress(RunError):
                call([*shlex.split(self._template.cancel_command), *jobs], check=False)

    def close(self, *, hand_over: bool) -> None:
        try:
            self._cancel([job.id for job in self._jobs.values() if not (hand_over and job.connected)])
        finally:
            tls.remove_keys(self._key_folder)
            self.client.close()
            self._scheduler.close()
