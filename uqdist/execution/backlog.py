"""Which runs each dispatcher of a store waits for, and which of them makes each run.

Several studies may want the same run. The first with a free worker claims it, and the others wait for it.
"""

import collections
import threading
from collections.abc import Callable, Collection, Iterable, Sequence

from uqdist.store.records import Finished


class Backlogs:
    """All backlogs of one store. Hold `changed` to read or to change any of them."""

    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.members: list[Backlog] = []


class Backlog:
    """Each unfinished row is either waiting here, or claimed by one backlog of the store.

    `wake` is called when the work of another backlog changes this one.
    """

    def __init__(self, backlogs: Backlogs, wake: Callable[[], None], *, has_results: bool) -> None:
        self._backlogs, self._wake = backlogs, wake
        self.unfinished: set[int] = set()  # submitted and not yet recorded
        self.waiting: collections.deque[int] = collections.deque()
        self.claimed: set[int] = set()
        self.ended_unasked: set[int] = set()  # the caller may have seen these as pending a moment ago
        self.ok = self.failed = 0
        self.has_results, self.last_reason = has_results, ""
        backlogs.members.append(self)

    @property
    def _others(self) -> list["Backlog"]:
        return [each for each in self._backlogs.members if each is not self]

    @property
    def is_awaited(self) -> bool:
        """Whether another study waits for a run that this one makes."""
        return any(not self.claimed.isdisjoint(each.unfinished) for each in self._others)

    def unclaimed(self, rows: Iterable[int]) -> list[int]:
        claimed = set[int]().union(*(each.claimed for each in self._backlogs.members))
        return [row for row in rows if row not in claimed]

    def add(self, rows: Iterable[int]) -> bool:
        """Return whether any of these rows was new."""
        new = [
            row for row in dict.fromkeys(rows) if row not in self.unfinished and row not in self.ended_unasked
        ]
        self.unfinished.update(new)
        self.waiting.extend(self.unclaimed(new))
        return bool(new)

    def claim(self, rows: Collection[int]) -> None:
        """These rows must be unclaimed, and no longer waiting here."""
        self.claimed.update(rows)
        for other in self._others:
            if shared := other.unfinished.intersection(rows):
                _remove(other.waiting, shared)
                other._wake()

    def give_back(self, rows: Sequence[int]) -> None:
        """These runs were not made. They go first in each backlog that wants them."""
        self.claimed.difference_update(rows)
        for each in self._backlogs.members:
            if wanted := [row for row in reversed(rows) if row in each.unfinished]:
                each.waiting.extendleft(wanted)
                each._wake()

    def finish(self, recorded: Finished, last_reason: str) -> None:
        """`last_reason` describes one of these runs that has no result, if there is one."""
        rows = set(recorded.rows.tolist())
        self.claimed -= rows
        for each in self._backlogs.members:
            counted = rows if each is self else rows & each.unfinished
            failed = len(counted & recorded.no_result.keys())
            each.ok, each.failed = each.ok + len(counted) - failed, each.failed + failed
            each.has_results |= len(recorded.no_result) < len(rows)
            each.last_reason = last_reason if failed else each.last_reason
            each.ended_unasked |= rows - each.unfinished
            each.unfinished -= rows
        self._backlogs.changed.notify_all()

    def want_nothing(self) -> None:
        self.unfinished.clear()
        self.waiting.clear()

    def leave(self) -> None:
        if self in self._backlogs.members:
            self._backlogs.members.remove(self)
            self.give_back(sorted(self.claimed))


def _remove(waiting: collections.deque[int], rows: set[int]) -> None:
    """The search ends early, since studies that share many rows tend to want them in the same order."""
    passed = []
    while rows:
        if (row := waiting.popleft()) in rows:
            rows.remove(row)
        else:
            passed.append(row)
    waiting.extendleft(reversed(passed))
