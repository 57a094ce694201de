"""A submitted study is a chain of driver jobs. Each keeps a successor in the queue, which waits for its end.

The successor goes on after a time limit, a preemption, a lost node or a killed driver. Files in
`study.runs/jobs` hold what the jobs and the user's commands need to know of each other.
"""

import contextlib
import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from uqdist.atomic import replace_file
from uqdist.errors import RunError, counted
from uqdist.execution.batch.cluster import LISTING_LAG, Batch, JobState
from uqdist.execution.clusters import Cluster, Submitted, job_name
from uqdist.store.lock import live_driver
from uqdist.store.paths import runs_folder

SCRIPT, _RECORD = "driver.sh", "submission.json"
ENDED = ".ended"  # With this file, no job of the chain goes on, even if it could not be cancelled.
# It has a line for each job since the last one that got going. It is absent until uqdist has run in the
# chain.
STARTS = ".starts"
# So many lines end a chain whose driver is killed at every start. Chosen by judgement.
MOST_STARTS = 50
_STOPS_WITHIN = 20.0  # Seconds that a driver gets to stop by itself. Chosen by judgement.


def jobs_folder(store: Path) -> Path:
    return runs_folder(store) / "jobs"


@dataclass(frozen=True)
class Chain:
    """`workers` and `driver` have the keys that decide which queue is asked about their jobs."""

    store: Path
    workers: Batch
    driver: Batch
    last_job: str = ""  # the one submitted last, which the queue may not list yet
    submitted_at: float = 0.0

    @classmethod
    def of(cls, store: Path, cluster: Cluster) -> Self | None:
        """The chain that was submitted for this store, whatever `cluster` the study names now."""
        try:
            record = json.loads((jobs_folder(store) / _RECORD).read_text())
            workers, driver = (
                Cluster.of({"kind": record["kind"], "directives": each}) for each in record["directives"]
            )
            assert isinstance(workers, Batch) and isinstance(driver, Batch)  # noqa: PT018
            return cls(store, workers, driver, record["job"], record["time"])
        except (OSError, ValueError, LookupError):
            return cls(store, cluster, cluster.as_driver()) if isinstance(cluster, Batch) else None

    @property
    def folder(self) -> Path:
        return jobs_folder(self.store)

    @property
    def name(self) -> str:
        return f"{job_name(self.store)}-driver"

    @property
    def has_ended(self) -> bool:
        with contextlib.suppress(OSError):
            return (self.folder / ENDED).exists()
        return False

    def submit(self, after: str | None = None) -> str:
        job = self.driver.submit((self.folder / SCRIPT).read_text(), self.folder, after)
        directives = [self.workers.directives, self.driver.directives]
        record = {"kind": self.driver.kind, "directives": directives, "job": job, "time": time.time()}
        with contextlib.suppress(OSError):  # The job is in the queue all the same.
            replace_file(self.folder / _RECORD, json.dumps(record).encode())
        return job

    def driver_jobs(self) -> dict[str, JobState]:
        jobs = self.driver.jobs_named(self.name)
        is_new = self.last_job and not self.has_ended and time.time() - self.submitted_at < LISTING_LAG
        return (
            {self.last_job: "waiting", **jobs} if is_new and not self.driver.is_over(self.last_job) else jobs
        )

    def mark_as_ended(self) -> None:
        with contextlib.suppress(OSError):
            (self.folder / ENDED).touch()

    def look_up(self) -> Submitted:
        if self.has_ended or not self.last_job:
            return Submitted()
        for job, state in sorted(self.driver_jobs().items(), key=lambda each: each[1] != "running"):
            if state == "running":
                return Submitted(f"the driver's job {job} is starting")
            reason = self.driver.reason(job)
            return Submitted(f"the driver's job {job} is in the queue{f' ({reason})' * bool(reason)}")
        return Submitted()

    def cancel_workers(self) -> int:
        if jobs := self.workers.jobs_named(job_name(self.store)):
            self.workers.cancel_jobs(jobs)
        return len(jobs)

    def cancel(self) -> list[str]:
        try:
            drivers, workers = self.driver_jobs(), self.workers.jobs_named(job_name(self.store))
        except RunError as error:
            if not self.last_job:
                raise
            raise RunError(
                f"{error}\nThe study is marked as cancelled, so its jobs end by themselves."
            ) from None
        finally:
            self.mark_as_ended()
        # A running driver sees the mark. It knows its jobs even if the listing lags, and removes its keys.
        deadline = time.monotonic() + _STOPS_WITHIN
        while drivers and self.last_job and live_driver(self.store) and time.monotonic() < deadline:
            time.sleep(0.2)
        if drivers:
            self.driver.cancel_jobs(sorted(drivers, key=lambda job: drivers[job] == "running"))
        self.cancel_workers()
        return [
            counted(len(jobs), f"{kind} job")
            for kind, jobs in (("driver", drivers), ("worker", workers))
            if jobs
        ]
