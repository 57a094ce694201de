"""PBS Professional and OpenPBS."""

import math
import re
from collections.abc import Collection
from typing import Any, ClassVar

from uqdist.errors import RunError
from uqdist.execution.batch.cluster import Batch, call, clock


class Pbs(Batch):
    job_class: ClassVar = "pbs.PBSJob"

    def job_options(self) -> dict[str, Any]:
        chunk = f"select=1:ncpus={self.cores * self.ranks}:mem={math.ceil(self.memory / 2**20)}MB"
        ranks = f":mpiprocs={self.ranks}:ompthreads={self.cores}" if self.ranks > 1 else ""
        return {"account": self.account, "walltime": clock(self.walltime), "resource_spec": chunk + ranks}

    def still_queued(self, jobs: Collection[str]) -> set[str]:
        # qstat fails if any one job has ended, so its answer is read, not its exit status.
        answer = call(["qstat", *jobs], check=False)
        states = dict(re.findall(r"^(\d+)\S*\s.*\s([A-Z])\s+\S+\s*$", answer, re.MULTILINE))
        if not states and not re.search("Unknown Job|has finished", answer):
            raise RunError(f"qstat failed: {answer.strip()}")
        return {job for job in jobs if states.get(job, "F") not in "FC"}
