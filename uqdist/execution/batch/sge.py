"""Grid Engine."""

import re
import sys
from collections.abc import Collection
from typing import Any, ClassVar

from uqdist.execution.batch.cluster import Batch, JobState, clock, megabytes
from uqdist.execution.batch.commands import ask_about_jobs, call
from uqdist.execution.clusters import Word

_RESCHEDULE = 99  # The exit status with which a job asks Grid Engine to start it again.
_JOB_LINE = r"^\s*(\d+) +[\d.]+ +\S+ +\S+ +(\S+)"  # its id and its state


def _state(letters: str) -> JobState:
    return "error" if "E" in letters else "waiting" if "q" in letters else "running"


class Sge(Batch):
    job_class: ClassVar = "sge.SGEJob"
    job_variable: ClassVar = "JOB_ID"
    gpu_directive: ClassVar = "-l gpu={}"

    parallel_environment: Word = "smp"
    memory_resource: Word = "h_vmem"

    def job_options(self) -> dict[str, Any]:
        slots = self.job_cpus
        parallel = [f"-pe {self.parallel_environment} {slots}"] if slots > 1 else []
        return {
            "project": self.account,
            "walltime": clock(self.walltime),
            "resource_spec": f"{self.memory_resource}={megabytes(self.job_memory / slots)}M",
            "job_extra_directives": ["-S /bin/bash", *parallel],
        }

    def options_left_out(self) -> list[str]:
        return [*super().options_left_out(), *[f"-l {self.memory_resource}="] * (not self.job_memory)]

    def submit_command(self, after: str | None = None) -> list[str]:
        return ["qsub", *(["-hold_jid", after] if after else [])]

    def states(self, jobs: Collection[str]) -> dict[str, JobState]:
        listed = re.findall(_JOB_LINE, call(["qstat"]), re.MULTILINE)
        return {job: _state(letters) for job, letters in listed if job in jobs and "d" not in letters}

    def jobs_named(self, name: str) -> dict[str, JobState]:
        # The table cuts a name at ten characters, and -r adds it in full.
        listed = re.findall(rf"{_JOB_LINE}.*\n\s*Full jobname: +(\S+)", call(["qstat", "-r"]), re.MULTILINE)
        return {job: _state(letters) for job, letters, full in listed if full == name and "d" not in letters}

    def reason(self, job: str) -> str:
        details = call(["qstat", "-j", job], check=False)
        found = re.search(
            r"^(?:error reason +\d+|scheduling info):\s*(.*(?:\n +\S.*)*)", details, re.MULTILINE
        )
        if found and "turned off" not in found[1]:
            return " ".join(found[1].split())
        # Most sites turn that information off. This asks the scheduler for a trial of the job.
        return " ".join(call(["qalter", "-w", "p", job], check=False).split()).removeprefix(f"Job {job} ")

    def cancel_jobs(self, jobs: Collection[str]) -> None:
        ask_about_jobs(["qdel", *jobs], "delet|does not exist")

    def requeue(self, job: str) -> None:
        sys.exit(_RESCHEDULE)
