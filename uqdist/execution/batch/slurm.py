"""Slurm."""

import getpass
import os
import re
from collections.abc import Collection
from typing import Any, ClassVar, Self

from pydantic import model_validator

from uqdist.errors import StudyError
from uqdist.execution.batch.cluster import Batch, JobState, clock, megabytes
from uqdist.execution.batch.commands import ask_about_jobs, call
from uqdist.execution.clusters import hand_over_time
from uqdist.settings import Count

# The states of a job that is over. Some releases of Slurm add others for jobs that are not.
_ENDED = {"BF", "CA", "CD", "CG", "DL", "F", "NF", "OOM", "PR", "RV", "TO"}
_WAITING = {"PD", "RD", "RF", "RH", "RQ", "SE"}
_OVER_A_LIMIT = r"Partition(Time|Node)Limit|Invalid(Account|QOS)|(QOS|Assoc)(Max|Min)\w*Per(Job|Node)"
# dask-jobqueue writes the short forms.
_SHORT_FORMS = {"--time": "-t", "--partition": "-p", "--account": "-A", "--ntasks": "-n", "--job-name": "-J"}


class Slurm(Batch):
    job_class: ClassVar = "slurm.SLURMJob"
    job_variable: ClassVar = "SLURM_JOB_ID"
    memory_options: ClassVar = ("--mem=", "--mem ", "--mem-per-")
    gpu_directive: ClassVar = "--gres=gpu:{}"

    nodes: Count = 1

    @model_validator(mode="after")
    def _a_job_of_several_workers_has_one_node(self) -> Self:
        if self.nodes > 1 and self.workers_per_job > 1:
            raise StudyError("the workers of a job share one node, so nodes must be 1.", "workers_per_job")
        return self

    def as_driver(self) -> Self:
        return super().as_driver().model_copy(update={"nodes": 1})

    @property
    def asks_per_cpu(self) -> bool:
        return super().asks_per_cpu or any(line.startswith("--mem-per-cpu") for line in self.directives)

    def job_options(self) -> dict[str, Any]:
        options: dict[str, Any] = {"account": self.account, "walltime": clock(self.walltime)}
        lines = [f"--mem-per-cpu={megabytes(self.memory_per_cpu)}M"] if self.memory_per_cpu else []
        if self.ranks > 1:
            options["job_cpu"] = self.cores
            options["memory"] = f"{self.job_memory // self.nodes or 2**20}B"  # Slurm counts it for each node
            lines += [f"--ntasks={self.ranks * self.workers_per_job}", f"--nodes={self.nodes}"]
        return {**options, "job_extra_directives": lines}

    def options_left_out(self) -> list[str]:
        given = super().options_left_out()
        short = [f"{_SHORT_FORMS[each]} " for each in given if each in _SHORT_FORMS]
        return [*given, *short, *["-n "] * (self.ranks > 1), *["--mem="] * self.asks_per_cpu]

    def driver_directives(self) -> list[str]:
        warning = f"--signal=B:USR1@{int(hand_over_time(self.walltime))}"
        return ["--dependency=singleton", warning, "--requeue", "--open-mode=append"]

    def submit_command(self, after: str | None = None) -> list[str]:
        return ["sbatch"]  # A driver's job waits for every earlier job of its name.

    def _command(self, program: str, *arguments: str) -> list[str]:
        """Jobs that the directives send to another cluster are known only there."""
        named = re.findall(r"(?:^|\s)(?:--clusters?[= ]|-M)\s*(\S+)", "\n".join(self.directives))
        return [program, *(f"--clusters={each}" for each in named[-1:]), *arguments]

    def _listing(self, *filters: str) -> dict[str, tuple[JobState, str]]:
        options = ["--noheader", "--all", f"--user={getpass.getuser()}", "--format=%i %t %r"]
        lines = re.findall(
            r"^(\d+) (\w+) (.*)", call(self._command("squeue", *options, *filters)), re.MULTILINE
        )
        return {
            job: ("waiting" if state in _WAITING else "running", reason)
            for job, state, reason in lines
            if state not in _ENDED
        }

    def states(self, jobs: Collection[str]) -> dict[str, JobState]:
        return {job: state for job, (state, _) in self._listing().items() if job in jobs}

    def jobs_named(self, name: str) -> dict[str, JobState]:
        return {job: state for job, (state, _) in self._listing(f"--name={name}").items()}

    def reason(self, job: str) -> str:
        return self._listing().get(job, ("", ""))[1].removeprefix("None")

    def exceeds_limits(self, reason: str) -> bool:
        return re.match(_OVER_A_LIMIT, reason) is not None

    def cancel_jobs(self, jobs: Collection[str]) -> None:
        ask_about_jobs(self._command("scancel", *jobs), "Invalid job id|already complet")

    def requeue(self, job: str) -> None:
        call(self._command("scontrol", "requeue", job))

    def _fields(self, job: str) -> dict[str, str]:
        answer = call(self._command("scontrol", "show", "job", job), check=False)
        return dict(re.findall(r"(\w+)=(\S*)", answer)[::-1])  # The job's own fields come before its paths.

    def is_over(self, job: str) -> bool:
        return self._fields(job).get("JobState") in ("CANCELLED", "COMPLETED", "COMPLETING", "FAILED")

    def was_cancelled(self, job: str) -> bool:
        """scancel, a preemption, a time limit and a lost node all send SIGTERM.

        All but scancel leave a mark.
        """
        fields = self._fields(job)
        return (
            fields.get("JobState") in ("COMPLETING", "CANCELLED")
            and fields.get("Reason") == "None"
            and fields.get("PreemptTime", "None") == "None"
            and fields.get("Restarts") == os.environ.get("SLURM_RESTART_COUNT", "0")
        )
