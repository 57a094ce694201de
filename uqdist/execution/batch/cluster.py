"""What all batch systems share: the keys, the job script, and the way their commands are called."""

import importlib
import math
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import model_validator

from uqdist.errors import RunError, StudyError
from uqdist.execution.clusters import Line, Memory, Started, Word
from uqdist.settings import Duration, OneOrMore


class Batch(Started):
    """One job for each worker. `memory` is that of a run, and `walltime` that of a job.

    dask-jobqueue writes the job's header, so its configuration files apply too.
    """

    paths: ClassVar = ("key_folder",)
    job_class: ClassVar[str]  # in dask_jobqueue, as "module.Class"

    memory: Memory = 2 * 1024**3
    walltime: Duration = 3600.0
    run_time: Duration | None = None
    queue: Word | None = None
    account: Word | None = None
    directives: Annotated[list[Line], OneOrMore] = []  # noqa: RUF012
    setup: Annotated[list[str], OneOrMore] = []  # noqa: RUF012
    python: Line | None = None
    interface: Word | None = None
    key_folder: str | None = None

    @model_validator(mode="after")
    def _a_run_fits(self) -> Self:
        if self.run_time is not None and self.run_time >= self.walltime:
            raise StudyError(f"must be shorter than walltime ({self.walltime:g} s).", "run_time")
        return self

    def job_options(self) -> dict[str, Any]:
        """The arguments of the job class that differ between batch systems."""
        raise NotImplementedError

    def still_queued(self, jobs: Collection[str]) -> set[str]:
        """Return the jobs that are waiting or running. Raise `RunError` if there is no answer."""
        raise NotImplementedError

    def job(self, name: str) -> Any:
        module, _, job_class = self.job_class.partition(".")
        try:
            make = getattr(importlib.import_module(f"dask_jobqueue.{module}"), job_class)
        except ImportError:
            cause = f'"{self.kind}" needs dask-jobqueue. Install uqdist with its extra "hpc".'
            raise StudyError(cause, "cluster.kind") from None
        options = {
            "job_name": name,
            "name": name,
            "cores": self.cores * self.ranks,
            "processes": 1,
            "memory": f"{self.memory}B",
            "queue": self.queue,
            "log_directory": ".",  # jobs are submitted from the folder of logs, whose path may hold blanks
            **self.job_options(),
        }
        options["job_extra_directives"] = [*options.get("job_extra_directives", ()), *self.directives] or None
        return make(**options)

    def script(self, header: str, body: Sequence[str], *, first: Sequence[str] = ()) -> str:
        setup = ["set -e", *self.setup, "set +e"] if self.setup else []
        return "\n".join(["#!/usr/bin/env bash", header, "", *first, *setup, *body, ""])

    def uqdist(self, *arguments: object) -> str:
        return shlex.join([self.python or sys.executable, "-P", "-m", "uqdist", *map(str, arguments)])

    def worker_script(self, header: str, scheduler: str, keys: Path, name: str) -> str:
        interface = ["--interface", self.interface] if self.interface else []
        command = self.uqdist("worker", scheduler, "--keys", keys, "--name", name, *interface)
        exports = [f"export {key}={value}" for key, value in self.environment().items()]
        deadline = f"deadline=$(( $(date +%s) + {int(self.walltime)} ))"
        return self.script(header, [f'exec {command} --deadline "$deadline"'], first=[deadline, *exports])

    def submit(self, job: Any, script: str, folder: Path) -> str:
        """Submit a script and return the job's id. Every batch system reads it from standard input."""
        answer = call(shlex.split(job.submit_command), script, folder)
        found = re.search(job.job_id_regexp, answer.strip().rpartition("\n")[2])
        if found is None:
            raise RunError(f"{job.submit_command} gave no job id: {answer.strip()}")
        return str(found["job_id"])


def call(command: Sequence[str], text: str = "", folder: Path | None = None, *, check: bool = True) -> str:
    """Return what the command prints. Without `check`, include its errors and ignore its exit status."""
    # The Slurm variables of this job would otherwise be inherited by the jobs that it submits.
    own = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT")
    environment = {
        key: value for key, value in os.environ.items() if key in own or not key.startswith("SLURM_")
    }
    try:
        done = subprocess.run(
            command,
            input=text,
            cwd=folder,
            env=environment,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=120,
        )
    except FileNotFoundError:
        raise RunError(f"{command[0]} was not found. Run this where jobs can be submitted.") from None
    except subprocess.TimeoutExpired:
        raise RunError(f"{command[0]} did not answer within two minutes.") from None
    if check and done.returncode:
        raise RunError(f"{command[0]} failed: {(done.stderr or done.stdout).strip()}")
    return done.stdout if check else done.stdout + done.stderr


def clock(seconds: float) -> str:
    minutes, rest = divmod(math.ceil(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{rest:02}"
