"""Decides which points go into a job, how long a run may take, and which point made a worker crash."""

import collections
import math
import time

import numpy as np

from uqdist.arrays import Floats
from uqdist.errors import counted
from uqdist.execution.jobs import Job, ModelRunner, one_run
from uqdist.models.outputs import NoResult
from uqdist.models.solver import Solver
from uqdist.store.records import Finished

# All constants here were chosen by judgement. A point is given up after this many workers died on it. One
# death may be a fault of the node.
MOST_WORKERS_LOST = 3
# Interruptions of any kind after which a point is given up, so that none is sent for ever.
_MOST_LOSSES = 25
# Cheap runs are grouped into jobs of about this length, so that Dask's overhead for each task stays small.
_JOB_SECONDS = 0.3
# The most input values in one job. It keeps the points of a job to 8 MB.
_JOB_VALUES = 2**20
# A factor on the longest run so far, so that a somewhat slower run still fits a worker's wall time.
_SAFETY = 1.25
# A run lost after this share of a worker's wall time is too long for any worker. The rest allows for start-
# up.
_USABLE_WALLTIME = 0.8


class Planner:
    """Groups points into jobs from the measured run times, and counts the workers lost on each point."""

    def __init__(self, runner: ModelRunner, stored_seconds: Floats, stated_run_time: float | None) -> None:
        self._runner, self._stated = runner, stated_run_time
        self._longest = float(np.nanmax(stored_seconds, initial=0.0))
        self._group = 1
        self._deaths: collections.Counter[int] = collections.Counter()
        self._losses: collections.Counter[int] = collections.Counter()

    @property
    def run_time(self) -> float:
        """The wall time that a worker must have left to start a run."""
        timeout = self._runner.model.timeout
        if not self._longest:
            return self._stated or timeout or 0.0
        return max(self._stated or 0.0, min(timeout or math.inf, _SAFETY * self._longest))

    def take(self, waiting: collections.deque[int], shares: int) -> list[int]:
        size = min(self._group, math.ceil(len(waiting) / shares))
        rows = [waiting.popleft()]
        # A point from a job whose worker died is sent alone, so that the cause can be identified.
        while len(rows) < size and rows[0] not in self._deaths and waiting[0] not in self._deaths:
            rows.append(waiting.popleft())
        return rows

    def learn(self, part: Finished) -> None:
        seconds = float(np.mean(part.seconds))
        if math.isfinite(seconds):
            self._longest = max(self._longest, float(np.max(part.seconds)))
            if not isinstance(self._runner.model, Solver) and len(part.no_result) < len(part.rows):
                most = min(16 * max(self._group, len(part.rows)), _JOB_VALUES // len(self._runner.names))
                self._group = max(1, min(most, int(_JOB_SECONDS / max(seconds, 1e-9))))

    def after_loss(
        self, job: Job, deaths: int, elapsed: float, lifetime: float, hint: str = ""
    ) -> list[Finished]:
        """Return a run without a result if the job's point is given up, or nothing if it is sent again."""
        if len(job.rows) > 1:
            self._group = 1
            self._deaths.update(dict.fromkeys(job.rows.tolist() if deaths else (), 0))
            return []
        row = int(job.rows[0])
        self._deaths[row] += deaths
        self._losses[row] += 1
        self._longest = max(self._longest, elapsed)
        if elapsed > _USABLE_WALLTIME * lifetime:
            reason = f"it outlasted a worker's whole wall time of {lifetime:g} s. Raise walltime, then retry."
        elif self._deaths[row] >= MOST_WORKERS_LOST:
            reason = f"{counted(self._deaths[row], 'worker')} died while running this point. {hint}".rstrip()
        elif self._losses[row] >= _MOST_LOSSES:
            reason = f"it was interrupted from outside {_MOST_LOSSES} times."
        else:
            return []
        attempt = max(1, sum(1 for _ in self._runner.folders.attempts(row)))
        return [
            one_run(row, NoResult(reason), started=time.time() - elapsed, seconds=math.nan, attempt=attempt)
        ]
