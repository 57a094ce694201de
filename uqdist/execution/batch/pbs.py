"""PBS Professional and OpenPBS."""

import getpass
import re
from collections.abc import Collection
from typing import Any, ClassVar

from uqdist.execution.batch.cluster import Batch, JobState, clock, megabytes
from uqdist.execution.batch.commands import ask_about_jobs, call

_JOB_LINE = r"^(\d+)\S*\s.*\s([A-Z])\s+\S+\s*$"  # its number and its state
_HAS_ENDED = "Unknown Job|has finished"


class Pbs(Batch):
    job_class: ClassVar = "pbs.PBSJob"
    job_variable: ClassVar = "PBS_JOBID"
    job_id: ClassVar = r"\d+(\.\S+)?"  # with its server, which need not be the default one
    gpu_directive: ClassVar = "-l ngpus={}"

    def job_options(self) -> dict[str, Any]:
        chunk = [f"select=1:ncpus={self.job_cpus}"]
        chunk += [f"mem={megabytes(self.job_memory)}MB"] if self.job_memory else []
        if self.ranks > 1:
            chunk += [f"mpiprocs={self.ranks * self.workers_per_job}", f"ompthreads={self.cores}"]
        return {"account": self.account, "walltime": clock(self.walltime), "resource_spec": ":".join(chunk)}

    def submit_command(self, after: str | None = None) -> list[str]:
        return ["qsub", *(["-W", f"depend=afterany:{after}"] if after else [])]

    def states(self, jobs: Collection[str]) -> dict[str, JobState]:
        answer = ask_about_jobs(["qstat", *jobs], f"{_JOB_LINE}|{_HAS_ENDED}")
        letters = dict(re.findall(_JOB_LINE, answer, re.MULTILINE))  # The table cuts the server's name.
        listed = {job: letters.get(job.partition(".")[0], "F") for job in jobs}
        return {
            job: "waiting" if letter in "QHWTM" else "running"
            for job, letter in listed.items()
            if letter not in "FCEX"
        }

    def jobs_named(self, name: str) -> dict[str, JobState]:
        jobs = call(["qselect", "-u", getpass.getuser(), "-N", name]).split()
        return self.states(jobs) if jobs else {}

    def reason(self, job: str) -> str:
        details = call(["qstat", "-f", job], check=False).replace("\n\t", "")  # It wraps long values.
        return "".join(re.findall(r"^\s*comment = (.*)", details, re.MULTILINE)[:1])

    def exceeds_limits(self, reason: str) -> bool:
        return "Can Never Run" in reason

    def cancel_jobs(self, jobs: Collection[str]) -> None:
        ask_about_jobs(["qdel", *jobs], _HAS_ENDED)

    def requeue(self, job: str) -> None:
        call(["qrerun", job])
