"""IBM Spectrum LSF."""

import math
import re
from collections.abc import Collection
from typing import Any, ClassVar

from uqdist.errors import RunError
from uqdist.execution.batch.cluster import Batch, call


class Lsf(Batch):
    job_class: ClassVar = "lsf.LSFJob"

    def job_options(self) -> dict[str, Any]:
        hours, minutes = divmod(math.ceil(self.walltime / 60), 60)
        return {"project": self.account, "walltime": f"{hours:02}:{minutes:02}"}

    def still_queued(self, jobs: Collection[str]) -> set[str]:
        answer = call(["bjobs", *jobs], check=False)
        states = dict(re.findall(r"^(\d+)\s+\S+\s+([A-Z]+)\s", answer, re.MULTILINE))
        if not states and "is not found" not in answer:
            raise RunError(f"bjobs failed: {answer.strip()}")
        return {job for job in jobs if states.get(job, "DONE") not in ("DONE", "EXIT")}
