"""The remaining wall time of a worker process that uqdist started."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

# The topic under which a worker tells the scheduler that it shuts down, so that no run is taken as the cause.
LEAVING = "uqdist-leaving"
# Seconds kept free after a run, so that its result is sent before the job ends. Chosen by judgement.
_RESERVE = 5.0
# A worker with this share of its time left takes any run. Otherwise a long run would never start. Chosen by
# judgement.
_FRESH = 0.9


@dataclass
class Lifetime:
    deadline: float = math.inf  # Unix time at which the batch system ends the job
    began: float = field(default_factory=time.time)
    leave: Callable[[], None] = lambda: None
    # Held during a run that leaves its result on a shared disk, and so is worth finishing without a driver.
    lasting_run: threading.Lock = field(default_factory=threading.Lock)

    def can_hold(self, seconds: float) -> bool:
        """Return whether a run fits the time left. A new worker takes any, since none has more time."""
        return self.deadline - time.time() >= min(seconds + _RESERVE, _FRESH * (self.deadline - self.began))


CURRENT: list[Lifetime] = []  # empty on workers that uqdist did not start
