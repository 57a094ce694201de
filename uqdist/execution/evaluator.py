"""The `Evaluator` of a study. It reuses stored runs, and sends only the other points to the workers."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from uqdist.arrays import Floats, Ints, Mask
from uqdist.errors import RunError
from uqdist.evaluation import Runs
from uqdist.execution.dispatcher import Dispatcher
from uqdist.store.records import Status
from uqdist.store.store import Store


class StoredEvaluator:
    """`question` identifies the analysis that asks for the runs, and `needed` names the outputs it needs."""

    def __init__(
        self,
        store: Store,
        dispatcher: Dispatcher,
        *,
        question: str,
        needed: Collection[str],
        workers: Callable[[], int],
    ) -> None:
        self._store, self._dispatcher = store, dispatcher
        self._question, self._needed = question, needed
        self._workers = workers
        self._used = np.zeros(0, dtype=bool)
        status = store.column("status")
        # If no run has a result, the set-up may have been wrong and corrected since. Repeat those runs.
        self._again = np.arange(0) if store.has_results() else store.rows_with(Status.FAILED)
        inherited = np.flatnonzero(status[: store.adopted_rows] == Status.OK)
        self._again = np.union1d(self._again, inherited[~self._runs(inherited).ok])

    @property
    def workers(self) -> int:
        return self._workers()

    @property
    def spent(self) -> int:
        return len(self._store.rows_of(self._question))

    def evaluate(self, points: Floats) -> Runs:
        rows = self._store.add(points, self._question)
        self._submit(rows)
        self.wait()
        return self._runs(rows)

    def submit(self, points: Floats) -> None:
        self._submit(self._store.add(points, self._question))

    def wait(self, *, leaving: int = 0) -> None:
        self._dispatcher.wait(leaving)
        if not leaving and not self._store.has_results() and self._dispatcher.counts.failed:
            raise RunError(self._dispatcher.no_results_message())

    def resume(self) -> None:
        self._submit(self._store.rows_of(self._question))

    def retry_failed(
        self, has_meaning: Callable[[Runs], Mask] | None = None, among: Ints | None = None
    ) -> None:
        """Repeat the runs without a result, apart from those whose lack of one `has_meaning`."""
        no_result = self._store.rows_with(Status.FAILED)
        no_result = no_result if among is None else np.intersect1d(no_result, among)
        if has_meaning and self._store.has_results():
            no_result = no_result[~has_meaning(self._store.runs(no_result))]
        self._again = np.union1d(self._again, no_result)
        self._submit(no_result)
        self.wait()

    def snapshot(self) -> tuple[Runs, Floats]:
        in_flight = self._dispatcher.unfinished()
        rows = self._store.rows_with(Status.OK, Status.FAILED)
        rows = np.setdiff1d(rows, np.union1d(in_flight, self._again))
        # Active learning keeps the last runs in its fit, so those of this question go last.
        rows = rows[np.argsort(np.isin(rows, self._store.rows_of(self._question)), kind="stable")]
        return self._runs(rows), self._store.points(in_flight)

    def count_as_used(self, points: Floats) -> None:
        self._mark_used(self._store.find(points))

    def missing(self, points: Floats) -> Mask:
        return self._store.find(points) < 0

    def recall(self, key: str) -> Any:
        return self._store.recall(self._question, key)

    def remember(self, key: str, value: Any) -> None:
        self._store.remember(self._question, key, value)

    @property
    def used(self) -> Ints:
        """The rows on which the result is based."""
        return np.flatnonzero(self._used)

    def counts(self) -> dict[str, int]:
        """The `runs` of a result."""
        used = self.used
        finished = used[self._store.column("status", used) != Status.PENDING]
        sent = np.fromiter(self._dispatcher.sent, dtype=np.int64)
        no_result = int((~self._runs(finished).ok).sum())
        return {"new": len(sent), "reused": len(np.setdiff1d(finished, sent)), "failed": no_result}

    def _submit(self, rows: Ints) -> None:
        self._mark_used(rows)
        in_flight = self._dispatcher.unfinished()  # read first: a run may end at any moment
        status = self._store.column("status", rows)
        again = np.isin(rows, self._again)
        self._again = np.setdiff1d(self._again, rows)
        if len(no_result := rows[again & (status == Status.FAILED)]):
            self._dispatcher.reopen(no_result)
        # Untried points go first, so that a few points without a result cannot stop every start.
        wanted = np.concatenate([rows[status == Status.PENDING], rows[again]])
        self._dispatcher.submit(wanted[~np.isin(wanted, in_flight)])

    def _mark_used(self, rows: Ints) -> None:
        self._used = np.pad(self._used, (0, len(self._store) - len(self._used)))
        self._used[rows] = True

    def _runs(self, rows: Ints) -> Runs:
        runs = self._store.runs(rows)
        for name in self._needed:
            values = runs.outputs.setdefault(name, np.full(len(rows), np.nan))
            runs.ok[np.isnan(values if values.ndim == 1 else values[:, 0])] = False
        return runs
