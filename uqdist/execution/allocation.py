"""The nodes of a job that the user already has, as from `salloc` or in a job script of their own."""

import collections
import os
import re
import shlex
import socket
from pathlib import Path

from uqdist.errors import StudyError
from uqdist.execution.batch.commands import call
from uqdist.execution.clusters import Line, OnNodes

# By the variable that lists a job's hosts: the batch system's own stand-in for ssh.
_LAUNCHERS = {"PE_HOSTFILE": "qrsh -inherit", "PBS_NODEFILE": "pbs_tmrsh", "LSB_MCPU_HOSTS": "blaunch"}


class Allocation(OnNodes):
    """Workers on the nodes of the job in which the driver runs. By default they fill its cores."""

    launcher: Line | None = None

    def size(self, batch: int | None) -> int:
        return self.workers or len(self.hosts())

    def hosts(self) -> list[str]:
        """One entry for each worker that fits. The hosts take turns, so that a few workers are spread out."""
        cores, needed = _cores_by_host(), self.cores * self.ranks
        most = max(cores.values())
        if most < needed:
            raise StudyError(
                f"a run needs {needed} cores, and this job has {most} on a node.", "cluster.cores"
            )
        return [host for turn in range(most // needed) for host in cores if turn < cores[host] // needed]

    def on_host(self, host: str, command: list[str]) -> list[str]:
        if host.partition(".")[0] == socket.gethostname().partition(".")[0]:
            return command
        if not self.launcher and "SLURM_JOB_NODELIST" in os.environ:
            # The step shares all of the job's cores and memory on that node with the other workers there.
            step = ["--overlap", "--nodes=1", "--ntasks=1", f"--nodelist={host}", "--cpu-bind=none"]
            return ["srun", *step, *command]
        launcher = self.launcher or next(each for name, each in _LAUNCHERS.items() if name in os.environ)
        return [*shlex.split(launcher), host, shlex.join(command)]


def _cores_by_host() -> dict[str, int]:
    cores: collections.Counter[str] = collections.Counter()
    if nodes := os.environ.get("SLURM_JOB_NODELIST"):
        hosts = iter(call(["scontrol", "show", "hostnames", nodes]).split())
        # "8(x2),4" stands for two nodes with 8 cores, and one with 4.
        for count, repeats in re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ["SLURM_JOB_CPUS_PER_NODE"]):
            cores.update({next(hosts): int(count) for _ in range(int(repeats or 1))})
    elif file := os.environ.get("PE_HOSTFILE"):
        for host, slots, *_ in map(str.split, Path(file).read_text().splitlines()):
            cores[host] += int(slots)
    elif file := os.environ.get("PBS_NODEFILE"):  # a line for each MPI process, which has NCPUS cores
        for host in Path(file).read_text().split():
            cores[host] += int(os.environ.get("NCPUS", "1"))
    elif words := os.environ.get("LSB_MCPU_HOSTS", "").split():
        cores.update(dict(zip(words[::2], map(int, words[1::2]), strict=True)))
    if not cores:
        cause = (
            '"allocation" needs a job of Slurm, PBS, LSF or a parallel job of Grid Engine, and this is none.'
        )
        raise StudyError(f"{cause} Run it in your job script, or after salloc.", "cluster.kind")
    return cores
