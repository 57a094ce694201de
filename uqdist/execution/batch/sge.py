"""Grid Engine."""

import math
import re
from collections.abc import Collection
from typing import Any, ClassVar

from uqdist.execution.batch.cluster import Batch, call, clock
from uqdist.execution.clusters import Word


class Sge(Batch):
    job_class: ClassVar = "sge.SGEJob"

    parallel_environment: Word = "smp"
    memory_resource: Word = "h_vmem"

    def job_options(self) -> dict[str, Any]:
        slots = self.cores * self.ranks
        parallel = [f"-pe {self.parallel_environment} {slots}"] if slots > 1 else []
        for_each_slot = math.ceil(self.memory / slots / 2**20)
        return {
            "project": self.account,
            "walltime": clock(self.walltime),
            "resource_spec": f"{self.memory_resource}={for_each_slot}M",
            "job_extra_directives": ["-S /bin/bash", *parallel],
        }

    def still_queued(self, jobs: Collection[str]) -> set[str]:
        states = dict(re.findall(r"^\s*(\d+)\s+\S+\s+\S+\s+\S+\s+(\S+)", call(["qstat"]), re.MULTILINE))
        return {job for job in jobs if "E" not in states.get(job, "E")}  # a job in error waits for ever
