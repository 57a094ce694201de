"""What goes into the next job, how long a run may take, and which point is to blame for a lost worker."""

import collections
import math
import time

import numpy as np

from uqdist.arrays import Floats
from uqdist.errors import counted
from uqdist.execution.jobs import Job, Workshop, one_run
from uqdist.models.outputs import RunFailure
from uqdist.models.solver import Solver
from uqdist.store.records import Finished

MOST_DEATHS = 3  # workers that one point may take with it
_MOST_LOSSES = 25  # of any kind, so that nothing is sent for ever
_JOB_SECONDS = 0.3  # cheap runs are grouped into jobs of about this length
_JOB_VALUES = 2**20
_SAFETY = 1.25  # on the longest run so far
_WHOLE_LIFE = 0.8  # of a worker's wall time; the rest goes on starting


class Planner:
    def __init__(self, workshop: Workshop, stored_seconds: Floats, stated_run_time: float | None) -> None:
        self._workshop, self._stated = workshop, stated_run_time
        self._longest = float(np.nanmax(stored_seconds, initial=0.0))
        self._group = 1
        self._deaths: collections.Counter[int] = collections.Counter()
        self._losses: collections.Counter[int] = collections.Counter()

    @property
    def run_time(self) -> float:
        """The wall time that a worker must have left to start a run."""
        timeout = self._workshop.box.timeout
        if not self._longest:
            return self._stated or timeout or 0.0
        return max(self._stated or 0.0, min(timeout or math.inf, _SAFETY * self._longest))

    def take(self, waiting: collections.deque[int], shares: int) -> list[int]:
        size = min(self._group, math.ceil(len(waiting) / shares))
        rows = [waiting.popleft()]
        # A point that was near a worker's death travels alone, so that the right one is blamed.
        while len(rows) < size and rows[0] not in self._deaths and waiting[0] not in self._deaths:
            rows.append(waiting.popleft())
        return rows

    def learn(self, part: Finished) -> None:
        seconds = float(np.mean(part.seconds))
        if math.isfinite(seconds):
            self._longest = max(self._longest, float(np.max(part.seconds)))
            if not isinstance(self._workshop.box, Solver) and len(part.failures) < len(part.rows):
                most = min(16 * max(self._group, len(part.rows)), _JOB_VALUES // len(self._workshop.names))
                self._group = max(1, min(most, int(_JOB_SECONDS / max(seconds, 1e-9))))

    def after_loss(self, job: Job, deaths: int, elapsed: float, lifetime: float) -> list[Finished]:
        """The failed run, if the job's point is to be set aside. Otherwise it will be sent again."""
        if len(job.rows) > 1:
            self._group = 1
            self._deaths.update(dict.fromkeys(job.rows.tolist() if deaths else (), 0))
            return []
        row = int(job.rows[0])
        self._deaths[row] += deaths
        self._losses[row] += 1
        self._longest = max(self._longest, elapsed)
        if elapsed > _WHOLE_LIFE * lifetime:
            reason = f"it outlasted a worker's whole wall time of {lifetime:g} s. Raise walltime, then retry."
        elif self._deaths[row] >= MOST_DEATHS:
            reason = f"{counted(self._deaths[row], 'worker')} died while running this point."
        elif self._losses[row] >= _MOST_LOSSES:
            reason = f"it was interrupted from outside {_MOST_LOSSES} times."
        else:
            return []
        attempt = max(1, sum(1 for _ in self._workshop.folders.attempts(row)))
        return [
            one_run(row, RunFailure(reason), started=time.time() - elapsed, seconds=math.nan, attempt=attempt)
        ]
