"""Slurm, for workers and for the driver itself."""

import getpass
import shlex
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from uqdist.errors import RunError, counted
from uqdist.execution.batch.cluster import Batch, call, clock
from uqdist.execution.clusters import Call, Line, Memory, Submission, Word, job_name
from uqdist.settings import Count, Duration, OneOrMore, Settings
from uqdist.store.store import runs_folder
from uqdist.text import near

# Seconds before its wall time at which the driver hands over, so that it can record what has arrived. Chosen
# by judgement.
_WARNING = 120
# The longest chain of driver jobs. It ends a chain whose driver is killed at every start. Chosen by
# judgement.
_MOST_JOBS = 200


class DriverJob(Settings):
    """The `[cluster.driver]` table."""

    cores: Count = 2
    memory: Memory = 4 * 1024**3
    walltime: Duration | None = None
    queue: Word | None = None
    gpus: int = Field(default=0, ge=0)
    directives: Annotated[list[Line], OneOrMore] = []  # noqa: RUF012


class Slurm(Batch):
    job_class: ClassVar = "slurm.SLURMJob"

    nodes: Count = 1
    driver: Annotated[DriverJob, BeforeValidator(DriverJob.of)] = DriverJob()

    def job_options(self) -> dict[str, Any]:
        options: dict[str, Any] = {
            "account": self.account,
            "walltime": clock(self.walltime),
            "job_cpu": self.cores,
        }
        if self.ranks > 1:
            options["memory"] = f"{self.memory // self.nodes}B"  # Slurm counts it for each node
            options["job_directives_skip"] = ["-n 1"]
            options["job_extra_directives"] = [f"--ntasks={self.ranks}", f"--nodes={self.nodes}"]
        return options

    def still_queued(self, jobs: Collection[str]) -> set[str]:
        return set(_own_jobs()) & set(jobs)

    def submission(self, call: Call) -> Submission:
        own = self.driver
        walltime = own.walltime or self.walltime
        directives = [
            "--dependency=singleton",
            f"--signal=B:USR1@{int(min(_WARNING, walltime / 4))}",
            *([f"--gres=gpu:{own.gpus}"] if own.gpus else []),
            *own.directives,
        ]
        changes = {"cores": own.cores, "ranks": 1, "memory": own.memory, "walltime": walltime}
        as_job = self.model_copy(
            update={**changes, "queue": own.queue or self.queue, "directives": directives}
        )
        name, logs = _driver_name(call.store), runs_folder(call.store) / "jobs"
        job = as_job.job(name)
        drop_successor = f'scancel --user="$(id -un)" --name={name} --state=PENDING'
        first = [
            "# The next job waits behind this one, and goes on if time runs out or the node dies.",
            "generation=${1:-1}",
            drop_successor,
            f'if [ "$generation" -lt {_MOST_JOBS} ]; then',
            """  (unset $(compgen -e SLURM_ | grep -vx SLURM_CONF); sbatch "$0" $((generation + 1)))""",
            "fi",
            f"trap {shlex.quote(f'case $? in 137|138) ;; *) {drop_successor} ;; esac')} EXIT",
            "trap 'exit 138' USR1",
        ]
        body = [
            f"{self.uqdist('run', call.study, *call.options)} &",
            "driver=$!",
            "trap 'handing_over=1; kill -USR1 $driver' USR1",
            "trap '[ -n \"$handing_over\" ] || kill -TERM $driver' TERM",
            "while wait $driver; status=$?; kill -0 $driver 2>/dev/null; do :; done",
            '[ -z "$handing_over" ] || [ "$status" -le 3 ] || status=138',
            'exit "$status"',
        ]
        return _DriverSubmission(self, job, self.script(job.job_header, body, first=first), logs, name)

    def cancel(self, store: Path) -> list[str]:
        drivers, workers = _own_jobs(_driver_name(store)), _own_jobs(job_name(store))
        # Cancel the pending job first, or it would start as soon as the running one ends.
        for states in (["--state=PENDING"], []) if drivers else ():
            call(["scancel", f"--user={getpass.getuser()}", f"--name={_driver_name(store)}", *states])
        if drivers or workers:
            call(["scancel", f"--user={getpass.getuser()}", f"--name={job_name(store)}"])
        return [
            counted(len(jobs), kind)
            for jobs, kind in ((drivers, "driver job"), (workers, "worker job"))
            if jobs
        ]


@dataclass(frozen=True)
class _DriverSubmission:
    cluster: Slurm
    job: Any
    text: str
    logs: Path
    name: str

    def check_none_active(self) -> None:
        if queued := _own_jobs(self.name):
            raise RunError(
                f"this store has a driver in the queue: job {queued[0]}. `uqdist cancel` stops it."
            )

    def send(self) -> str:
        self.logs.mkdir(parents=True, exist_ok=True)
        job_id = self.cluster.submit(self.job, self.text, self.logs)
        return f"Submitted the driver as Slurm job {job_id}. Its log will be in {near(self.logs)}."


def _driver_name(store: Path) -> str:
    return f"{job_name(store)}-driver"


def _own_jobs(name: str | None = None) -> list[str]:
    named = [f"--name={name}"] if name else []
    return call(
        ["squeue", "--noheader", "--all", f"--user={getpass.getuser()}", "--format=%i", *named]
    ).split()
