"""What all batch systems share: the keys, the job's header, and what uqdist asks of the queue."""

import math
import re
import shlex
import sys
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from uqdist.errors import StudyError
from uqdist.execution.batch.commands import call
from uqdist.execution.batch.jobqueue import import_jobqueue
from uqdist.execution.clusters import Line, Memory, MemoryOrNone, OnNodes, Word
from uqdist.faults import SiteFault
from uqdist.settings import Count, Duration, OneOrMore, Settings

JobState = Literal["waiting", "running", "error"]  # A job in error stays in the queue, and never starts.
# Seconds for which a job may be missing from the queue's listing, though it is there. Large sites serve the
# listing from a cache. Chosen by judgement.
LISTING_LAG = 60.0


class DriverSettings(Settings):
    """The `[cluster.driver]` table."""

    cores: Count = 2
    memory: MemoryOrNone = 4 * 1024**3
    walltime: Duration | None = None
    queue: Word | None = None
    gpus: int = Field(default=0, ge=0)
    directives: Annotated[list[Line], OneOrMore] = []  # noqa: RUF012


class Batch(OnNodes):
    """Workers in batch jobs. `memory` is that of a worker with its run, and `walltime` that of a job.

    dask-jobqueue writes the job's header, so its configuration files apply too.
    """

    paths: ClassVar = ("key_folder",)
    waits_out_faults: ClassVar = True
    job_class: ClassVar[str]  # in dask_jobqueue, as "module.Class"
    job_variable: ClassVar[str]  # holds a job's own id
    job_id: ClassVar[str] = r"\d+"  # its pattern, in the answer to a submission
    memory_options: ClassVar[tuple[str, ...]] = ()  # the header lines that ask for memory, by their start
    gpu_directive: ClassVar[str]

    memory: MemoryOrNone = 2 * 1024**3
    memory_per_cpu: Memory | None = None
    workers_per_job: Count = 1
    walltime: Duration = 3600.0
    run_time: Duration | None = None
    queue: Word | None = None
    account: Word | None = None
    directives: Annotated[list[Line], OneOrMore] = []  # noqa: RUF012
    omit_directives: Annotated[list[Line], OneOrMore] = []  # noqa: RUF012
    setup: Annotated[list[str], OneOrMore] = []  # noqa: RUF012
    key_folder: str | None = None
    driver: Annotated[DriverSettings, BeforeValidator(DriverSettings.of)] = DriverSettings()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.run_time is not None and self.run_time >= self.walltime:
            raise StudyError(f"must be shorter than walltime ({self.walltime:g} s).", "run_time")
        if self.memory_per_cpu and self.memory and "memory" in self.model_fields_set:
            raise StudyError("give either memory or memory_per_cpu.", "memory_per_cpu")
        return self

    @property
    def job_cpus(self) -> int:
        return self.cores * self.ranks * self.workers_per_job

    @property
    def job_memory(self) -> int:
        """In bytes. It is 0 if the job asks for none."""
        if self.memory_per_cpu:
            return self.memory_per_cpu * self.job_cpus
        return (self.memory or 0) * self.workers_per_job

    def as_driver(self) -> Self:
        """The keys of the driver's own job. It asks for memory in the way that the workers' jobs do."""
        own = self.driver
        memory = own.memory if self.job_memory or "memory" in own.model_fields_set else None
        changes = {
            "cores": own.cores,
            "ranks": 1,
            "workers_per_job": 1,
            "memory": memory,
            "memory_per_cpu": memory // own.cores if memory and self.asks_per_cpu else None,
            "walltime": own.walltime or self.walltime,
            "queue": own.queue or self.queue,
            "directives": [*[self.gpu_directive.format(own.gpus)] * bool(own.gpus), *own.directives],
        }
        return self.model_copy(update=changes)

    @property
    def asks_per_cpu(self) -> bool:
        return self.memory_per_cpu is not None

    def job_options(self) -> dict[str, Any]:
        """The arguments of the job class that differ between batch systems."""
        raise NotImplementedError

    def driver_directives(self) -> list[str]:
        """Further header lines of a driver's job."""
        return []

    def options_left_out(self) -> list[str]:
        """The starts of header lines that are not to be written."""
        is_given = any(line.startswith(self.memory_options) for line in self.directives)
        return [*self.omit_directives, *self.memory_options * (is_given or not self.job_memory)]

    def header(self, name: str, more: Sequence[str] = ()) -> str:
        options = {
            "job_name": name,
            "name": name,
            "cores": self.job_cpus,
            "processes": 1,
            # It needs some amount, even for a line that is left out.
            "memory": f"{self.job_memory or 2**20}B",
            "queue": self.queue,
            "log_directory": ".",  # jobs are submitted from the folder of logs, whose path may hold blanks
            **self.job_options(),
        }
        own = [*options.pop("job_extra_directives", ()), *more]
        # Without any line of ours, dask-jobqueue takes those of its configuration.
        lines = self._job_class()(**options, job_extra_directives=own or None).job_header.splitlines()
        prefix = lines[0].split()[0]
        left_out = tuple(f"{prefix} {each.removeprefix(prefix).strip()}" for each in self.options_left_out())
        kept = [line for line in lines if not line.startswith(left_out)]
        return "\n".join([*kept, *(f"{prefix} {line}" for line in self.directives)])

    def _job_class(self) -> Any:
        module, _, job_class = self.job_class.partition(".")
        try:
            return getattr(import_jobqueue(module), job_class)
        except ImportError:
            cause = f'"{self.kind}" needs dask-jobqueue. Install uqdist with its extra "hpc".'
            raise StudyError(cause, "cluster.kind") from None

    def script(self, header: str, first: Sequence[str], last: Sequence[str]) -> str:
        """`first` comes before the user's set-up, and `last` after it. Both may use `$deadline`."""
        deadline = f"deadline=$(( $(date +%s) + {int(self.walltime)} ))"
        setup = ["set -e", *self.setup, "set +e"] if self.setup else []
        return "\n".join(["#!/usr/bin/env bash", header, "", deadline, *first, *setup, *last, ""])

    def uqdist(self, *arguments: object) -> str:
        return shlex.join([self.python or sys.executable, "-P", "-m", "uqdist", *map(str, arguments)])

    def submit_command(self, after: str | None = None) -> list[str]:
        """The command that reads a script from standard input. That job waits for the end of job `after`."""
        raise NotImplementedError

    def submit(self, script: str, folder: Path, after: str | None = None) -> str:
        """Submit a script and return the job's id."""
        command = self.submit_command(after)
        answer = call(command, script, folder).strip()
        found = re.search(self.job_id, answer.rpartition("\n")[2])
        if found is None:
            raise SiteFault(f"{command[0]} gave no job id: {answer}")
        return found[0]

    def states(self, jobs: Collection[str]) -> dict[str, JobState]:
        """Those of the jobs that the queue lists, and that have not ended."""
        raise NotImplementedError

    def jobs_named(self, name: str) -> dict[str, JobState]:
        raise NotImplementedError

    def is_over(self, job: str) -> bool:
        """Whether the batch system says so. That a job is missing from a listing proves nothing."""
        return False

    def reason(self, job: str) -> str:
        """The batch system's own words on why a job has not started."""
        raise NotImplementedError

    def exceeds_limits(self, reason: str) -> bool:
        """Whether a job that waits for this reason asks for more than the site allows."""
        return False

    def cancel_jobs(self, jobs: Collection[str]) -> None:
        """It is no error if some of them have ended."""
        raise NotImplementedError

    def requeue(self, job: str) -> None:
        """Have this running job started again, which takes no further place in the queue."""
        raise NotImplementedError

    def was_cancelled(self, job: str) -> bool:
        """Whether this job is ending because someone cancelled it. Only Slurm can tell."""
        return False


def clock(seconds: float) -> str:
    minutes, rest = divmod(math.ceil(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{rest:02}"


def megabytes(size: float) -> int:
    return math.ceil(size / 2**20)
