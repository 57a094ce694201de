"""The working life of a worker process that uqdist started."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

LEAVING = "uqdist-leaving"  # the topic under which a worker tells the scheduler that no run is to blame
_RESERVE = 5.0  # seconds, to report a result
_FRESH = 0.9


@dataclass
class Shift:
    deadline: float = math.inf  # Unix time at which the batch system ends the job
    began: float = field(default_factory=time.time)
    leave: Callable[[], None] = lambda: None
    # Held during a run that leaves its result on a shared disk, so is worth ending without a driver.
    lasting_run: threading.Lock = field(default_factory=threading.Lock)

    def can_hold(self, seconds: float) -> bool:
        """A fresh worker takes any run, since no later one would have more time."""
        return self.deadline - time.time() >= min(seconds + _RESERVE, _FRESH * (self.deadline - self.began))


CURRENT: list[Shift] = []  # empty on other people's workers
