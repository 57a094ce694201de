"""IBM Spectrum LSF."""

import math
import re
from collections.abc import Collection
from typing import Any, ClassVar

from uqdist.execution.batch.cluster import Batch, JobState
from uqdist.execution.batch.commands import ask_about_jobs, call

_JOB_LINE = r"^(\d+)\s+\S+\s+([A-Z]+)\s"  # its id and its state


class Lsf(Batch):
    job_class: ClassVar = "lsf.LSFJob"
    job_variable: ClassVar = "LSB_JOBID"
    memory_options: ClassVar = ("-M ",)
    gpu_directive: ClassVar = '-gpu "num={}"'

    def job_options(self) -> dict[str, Any]:
        hours, minutes = divmod(math.ceil(self.walltime / 60), 60)
        return {"project": self.account, "walltime": f"{hours:02}:{minutes:02}"}

    def submit_command(self, after: str | None = None) -> list[str]:
        return ["bsub", *(["-w", f"ended({after})"] if after else [])]

    def _listing(self, *arguments: str) -> dict[str, JobState]:
        answer = ask_about_jobs(["bjobs", *arguments], f"{_JOB_LINE}|not found|No .*job found")
        return {
            job: "waiting" if state in ("PEND", "PSUSP", "WAIT") else "running"
            for job, state in re.findall(_JOB_LINE, answer, re.MULTILINE)
            if state not in ("DONE", "EXIT", "ZOMBI")
        }

    def states(self, jobs: Collection[str]) -> dict[str, JobState]:
        return self._listing(*jobs)

    def jobs_named(self, name: str) -> dict[str, JobState]:
        return self._listing("-J", name)

    def reason(self, job: str) -> str:
        """bjobs indents the reasons below the job's line."""
        return " ".join(re.findall(r"^ +(\S.*)", call(["bjobs", "-p", job], check=False), re.MULTILINE))

    def cancel_jobs(self, jobs: Collection[str]) -> None:
        ask_about_jobs(["bkill", *jobs], "being terminated|already finished|No matching job|in progress")

    def requeue(self, job: str) -> None:
        call(["brequeue", job])
