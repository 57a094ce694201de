"""Results read from run folders, for runs that were paid for but are not, or not rightly, in the store."""

import time
from collections.abc import Container

import numpy as np

from uqdist.arrays import Ints
from uqdist.execution.jobs import Workshop, one_run
from uqdist.models import pulse
from uqdist.models.outputs import Outputs, RunFailure
from uqdist.models.solver import Receipt, Solver
from uqdist.store.records import Finished, Status
from uqdist.store.store import Store


def read_folders(store: Store, workshop: Workshop, rows: Ints, *, unseen_only: bool) -> list[Finished]:
    """The result of each row whose folder holds an ended attempt at that point.

    With `unseen_only`, only attempts count that this very solver made and that the store has not recorded.
    The last one that it names may be among those, since a driver can die before it writes the status.
    """
    solver = workshop.box
    if not isinstance(solver, Solver) or not workshop.folders.root.is_dir():
        return []
    rows = rows[np.isin(rows, list(workshop.folders.rows()))]
    found = []
    for row, point, seen in zip(
        rows.tolist(), store.points(rows), store.column("attempt", rows), strict=True
    ):
        outcomes: list[tuple[int, Receipt, Outputs | RunFailure]] = []
        for attempt, folder in workshop.folders.attempts(row):
            receipt = Receipt.find(folder)
            if receipt is None or [receipt.inputs.get(name) for name in store.names] != point.tolist():
                continue
            if attempt < seen or (receipt.solver != solver.solver_digest if unseen_only else attempt > seen):
                continue
            try:
                outcomes.append((attempt, receipt, solver.read(folder, receipt)))
            except RunFailure as failure:
                if attempt > seen or not unseen_only:  # or else it is the failure that is being retried
                    outcomes.append((attempt, receipt, failure))
        successes = [each for each in outcomes if not isinstance(each[2], RunFailure)]
        if successes or len(outcomes) > (solver.retries if unseen_only else 0):
            attempt, receipt, outcome = (successes or outcomes)[-1]
            found.append(
                one_run(row, outcome, started=receipt.started, seconds=receipt.seconds, attempt=attempt)
            )
    return found


class Orphans:
    """Runs that an earlier driver's workers may still be making. They are waited for, not sent again."""

    def __init__(self, store: Store, workshop: Workshop) -> None:
        self._store, self._workshop = store, workshop
        pending = set(np.flatnonzero(store.column("status") == Status.PENDING).tolist())
        self.rows = pending & workshop.folders.rows()
        self._monitor = pulse.Monitor()
        self._polled_at = 0.0

    def poll(self, wanted: Container[int]) -> tuple[list[Finished], list[int]]:
        """Those that have ended since, and those of `wanted` that nobody is working on any more."""
        if not self.rows or time.monotonic() - self._polled_at < 1:
            return [], []
        self._polled_at = time.monotonic()
        attempts = self._workshop.folders.attempts
        silent = [
            row for row in self.rows if not any(self._monitor.is_alive(path) for _, path in attempts(row))
        ]
        finished = read_folders(
            self._store, self._workshop, np.array(silent, dtype=np.int64), unseen_only=True
        )
        self.rows.difference_update(silent)
        ended = {int(each.rows[0]) for each in finished}
        return finished, sorted((row for row in silent if row not in ended and row in wanted), reverse=True)
