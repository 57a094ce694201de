"""`uqdist ask`: run the analysis from the store until it would wait, and give the missing points."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from uqdist.analyses.base import Result
from uqdist.arrays import Floats, Ints
from uqdist.errors import RunError, StudyError, counted, in_file
from uqdist.execution.dispatcher import Dispatcher, Listener
from uqdist.execution.evaluator import StoredEvaluator
from uqdist.execution.jobs import ModelRunner, one_run
from uqdist.faults import cannot_write
from uqdist.inputs.joint import Inputs
from uqdist.models.external import HOW_TO_RUN, cannot_start
from uqdist.models.outputs import NoResult
from uqdist.store.records import Status
from uqdist.store.store import Store
from uqdist.study.definition import StudyDefinition
from uqdist.study.driver import Driver, driving
from uqdist.study.export import write_csv
from uqdist.study.progress import Progress
from uqdist.study.telling import external_model, holds_untold_results
from uqdist.text import check_csv_name

_HANDED_OUT = "handed out"


@dataclass(frozen=True)
class Asked:
    """The next runs or, once the study has ended, its result."""

    columns: dict[str, NDArray[Any]]  # by input: (runs,), or (runs, length) for a field
    result: Result | None = None

    @property
    def count(self) -> int:
        return len(next(iter(self.columns.values())))


def ask(study: StudyDefinition, progress: Progress | None = None, **options: bool) -> Asked:
    """`options` are those of `Driver.run`."""
    external_model(study)
    with driving(study, progress, kind=_AskingDriver) as driver:
        try:
            result = driver.run(**options)
        except _ResultsNeeded as needed:
            return Asked(_columns(study.inputs, driver.runner, needed.points))
        return Asked(_columns(study.inputs, driver.runner, np.empty((0, len(study.inputs.names)))), result)


def result_so_far(study: StudyDefinition, progress: Progress | None, **options: bool) -> Result:
    """What `run` does for an external model. It gives the result if no further run is needed."""
    asked = ask(study, progress, **options)
    if asked.result is None:
        how = HOW_TO_RUN if study.file else "Get the points from `ask()`, and return the results to `tell()`."
        with in_file(study.file):
            raise StudyError(
                f"the study waits for {counted(asked.count, 'run')}, which uqdist cannot start. {how}",
                "model.external",
            )
    return asked.result


def write_points(study: StudyDefinition, asked: Asked, path: Path) -> Path | None:
    """If results that were not told have been entered in that file, it is kept. Returns its new name."""
    check_csv_name(path)
    kept = None
    if path.is_file() and holds_untold_results(study, path):
        names = (path.with_stem(f"{path.stem}.untold-{number}") for number in itertools.count(1))
        try:
            kept = path.rename(next(each for each in names if not each.exists()))
        except OSError as error:
            raise cannot_write(error, path) from None
    write_csv(asked.columns, path)
    return kept


def _columns(inputs: Inputs, runner: ModelRunner, points: Floats) -> dict[str, NDArray[Any]]:
    """What the solver needs. The terms of a field are there too, since `tell` finds the point by them."""
    runs = [
        values | dict(runner.model.model_values(values)) for values in map(runner.values, points.tolist())
    ]
    numbers = dict.fromkeys(name for name in (*inputs.stated, *inputs.names) if name not in inputs.fields)
    return {name: np.array([run[name] for run in runs]) for name in numbers} | {
        name: np.reshape([run[name] for run in runs], (len(runs), len(field.offset)))
        for name, field in inputs.fields.items()
    }


class _ResultsNeeded(Exception):
    """Ends the analysis where it would wait. The next call resumes it from the store."""

    def __init__(self, points: Floats) -> None:
        self.points = points


class _AskingDriver(Driver):
    @contextlib.contextmanager
    def evaluator(self, store: Store, question: str, *, trial: bool = False) -> Iterator[StoredEvaluator]:
        analysis = self._study.analysis
        yield _AskingEvaluator(
            store,
            _Outbox(store, self.runner, question, analysis.batch),
            question=question,
            needed=analysis.needed_outputs(self._study.inputs),
            workers=lambda: analysis.batch or 1,
        )


class _AskingEvaluator(StoredEvaluator):
    def __init__(self, store: Store, dispatcher: Dispatcher, **keys: Any) -> None:
        super().__init__(store, dispatcher, **keys)
        # A run that was told as failed is not asked for again, even while no run has a result.
        self._again = np.setdiff1d(self._again, store.rows_with(Status.FAILED))

    def resume(self) -> None:
        """No point is added while the results of earlier ones are missing."""
        super().resume()
        self.wait()

    def wait(self, *, leaving: int = 0) -> None:
        super().wait()
        if len(self.used) and not self._store.has_results():
            raise RunError(
                f"none of {counted(len(self.used), 'run')} has a result, so the study stops. Correct the "
                "cause, and tell their results. After `uqdist retry`, they are asked for again."
            )


def _no_pool() -> NoReturn:
    raise cannot_start()


class _Outbox(Dispatcher):
    """Collects the submitted rows in place of sending them to workers."""

    def __init__(self, store: Store, runner: ModelRunner, question: str, batch: int | None) -> None:
        super().__init__(store, runner, _no_pool, Listener(), most_running=0)
        self._question, self._batch = question, batch
        self._rows: dict[int, None] = {}  # in the order in which they were submitted

    def submit(self, rows: Ints) -> None:
        impossible = []
        for row, point in zip(rows.tolist(), self._store.points(rows).tolist(), strict=True):
            try:
                self._runner.model.model_values(self._runner.values(point))
                self._rows[row] = None
            except NoResult as cause:  # a derived input has no value there
                impossible.append(one_run(row, cause, started=math.nan, seconds=math.nan, attempt=0))
        if impossible:
            self._store.record(impossible)

    def unfinished(self) -> Ints:
        return np.array(sorted(self._rows), dtype=np.int64)

    def wait(self, leaving: int = 0, timeout: float = math.inf) -> bool:
        if self._rows:
            raise _ResultsNeeded(self._store.points(np.array(self._next_batch())))
        return True

    def _next_batch(self) -> list[int]:
        """A design that is larger than `batch` goes out in parts, each once the last is complete."""
        if self._batch is None:
            return list(self._rows)
        before = self._store.recall(self._question, _HANDED_OUT)
        if (
            before
            and before["batch"] == self._batch
            and (rest := [r for r in before["rows"] if r in self._rows])
        ):
            return rest
        rows = list(self._rows)[: self._batch]
        self._store.remember(self._question, _HANDED_OUT, {"batch": self._batch, "rows": rows})
        return rows
