"""Reads results from run folders, for runs that were made but are missing or wrong in the store."""

import time

import numpy as np

from uqdist.arrays import Ints
from uqdist.execution.jobs import ModelRunner, one_run
from uqdist.models import heartbeat
from uqdist.models.outputs import NoResult, Outputs
from uqdist.models.solver import RunRecord, Solver
from uqdist.store.records import Finished, Status
from uqdist.store.store import Store


def read_folders(store: Store, runner: ModelRunner, rows: Ints, *, unseen_only: bool) -> list[Finished]:
    """Return the result of each row whose folder holds a finished attempt at that point.

    With `unseen_only`, an attempt counts only if this same solver made it and the store has not recorded it.
    The last attempt that the store names may be one of those, since a driver can die before it writes the
    status.
    """
    solver = runner.model
    if not isinstance(solver, Solver) or not runner.folders.root.is_dir():
        return []
    rows = rows[np.isin(rows, list(runner.folders.rows()))]
    found = []
    for row, point, seen in zip(
        rows.tolist(), store.points(rows), store.column("attempt", rows), strict=True
    ):
        outcomes: list[tuple[int, RunRecord, Outputs | NoResult]] = []
        for attempt, folder in runner.folders.attempts(row):
            record = RunRecord.find(folder)
            if record is None or [record.inputs.get(name) for name in store.names] != point.tolist():
                continue
            if attempt < seen or (record.solver != solver.solver_digest if unseen_only else attempt > seen):
                continue
            try:
                outcomes.append((attempt, record, solver.read(folder, record)))
            except NoResult as error:
                if attempt > seen or not unseen_only:  # otherwise this is the attempt being retried
                    outcomes.append((attempt, record, error))
        successes = [each for each in outcomes if not isinstance(each[2], NoResult)]
        if successes or len(outcomes) > (solver.retries if unseen_only else 0):
            attempt, record, outcome = (successes or outcomes)[-1]
            found.append(
                one_run(row, outcome, started=record.started, seconds=record.seconds, attempt=attempt)
            )
    return found


class InheritedRuns:
    """Runs that an earlier driver's workers may still be making. They are waited for, not sent again."""

    def __init__(self, store: Store, runner: ModelRunner) -> None:
        self._store, self._runner = store, runner
        pending = set(store.rows_with(Status.PENDING).tolist())
        self.rows = pending & runner.folders.rows()
        self._monitor = heartbeat.Monitor()
        self._polled_at = 0.0

    def poll(self) -> tuple[list[Finished], list[int]]:
        """Return the runs that have ended since the last call, and the abandoned rows."""
        if not self.rows or time.monotonic() - self._polled_at < 1:
            return [], []
        self._polled_at = time.monotonic()
        attempts = self._runner.folders.attempts
        silent = [
            row for row in self.rows if not any(self._monitor.is_alive(path) for _, path in attempts(row))
        ]
        finished = read_folders(self._store, self._runner, np.array(silent, dtype=np.int64), unseen_only=True)
        self.rows.difference_update(silent)
        ended = {int(each.rows[0]) for each in finished}
        return finished, sorted(set(silent) - ended)
