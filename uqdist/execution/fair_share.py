"""Decides which study gets a free worker."""

import collections
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

# A run may hang once it has taken this many times as long as expected, and at least these seconds. Chosen by
# judgement.
_OVERDUE, _LEAST_OVERDUE = 10.0, 30.0


@dataclass(eq=False)
class Demand:
    """What one study wants of a shared pool, and what it has.

    `is_timed` says that its runs are known to end: one has ended, or they have a time limit.
    """

    model: str
    priority: int = 0
    max_running: float = math.inf  # for all studies of the model together
    batch: float = math.inf  # the most jobs of this study at one time
    is_timed: bool = False
    inherited: Callable[[], int] = lambda: 0  # runs on the workers of an earlier driver
    wanted: int = 0  # jobs, with those that are running
    granted: int = 0  # free workers that are kept for it
    served_at: float = 0.0
    overdue_at: dict[int, float] = field(default_factory=dict)  # for each running job, by its first row

    @property
    def held(self) -> int:
        return len(self.overdue_at) + self.granted

    @property
    def may_hang(self) -> int:
        """The number of its workers that may never come free."""
        now = time.monotonic()
        return sum(each < now for each in self.overdue_at.values()) if self.is_timed else self.held

    def start(self, row: int, seconds: float) -> None:
        self.granted = max(0, self.granted - 1)
        self.overdue_at[row] = time.monotonic() + max(_OVERDUE * seconds, _LEAST_OVERDUE)

    def end(self, row: int) -> None:
        del self.overdue_at[row]
        self.wanted = max(0, self.wanted - 1)


def grant(demands: Sequence[Demand], workers: int, *, size: int, licences: float) -> list[Demand]:
    """Share out the free ones among `workers`, of a pool that may grow to `size`. Return who got any.

    Each goes to the highest priority, then to the study that holds fewest, then to the one that was served
    longest ago. Runs in progress are never interrupted. Instead, studies whose runs may hang do not get the
    last worker that others could count on.
    """
    by_model = collections.Counter[str]()
    limits: dict[str, float] = {}
    for each in demands:
        each.granted = min(each.granted, max(0, each.wanted - len(each.overdue_at)))
        by_model[each.model] += each.held + each.inherited()
        limits[each.model] = min(limits.get(each.model, math.inf), each.max_running)
    free = min(workers - sum(each.held for each in demands), licences - by_model.total())
    served: list[Demand] = []
    while len(served) < free:
        hanging = {each: each.may_hang for each in demands}
        keeps_last = sum(hanging.values()) >= min(size, licences) - 1
        eligible = [
            each
            for each in demands
            if each.wanted > each.held
            and by_model[each.model] < limits[each.model]
            and not (keeps_last and hanging[each])
        ]
        if not eligible:
            break
        chosen = min(eligible, key=lambda each: (-each.priority, each.held, each.served_at))
        chosen.granted, chosen.served_at = chosen.granted + 1, time.monotonic()
        by_model[chosen.model] += 1
        served.append(chosen)
    return served
