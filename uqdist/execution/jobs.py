"""What a worker does: run the model at a few points and say how each run ended."""

import dataclasses
import itertools
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from uqdist.arrays import Floats, Ints
from uqdist.errors import StudyError
from uqdist.evaluation import pad_columns
from uqdist.execution.folders import RunFolders, pack
from uqdist.models.base import BlackBox
from uqdist.models.files import Files
from uqdist.models.outputs import NoResult, Outputs, ReadOutputs, RunInterrupted
from uqdist.models.readers.run_folder import STDERR, STDOUT
from uqdist.models.solver import Solver
from uqdist.store.records import Finished

# After this many seconds a job returns its remaining points unrun, so that the result of a slow run is
# recorded at once. Chosen by judgement.
_REPORT_AFTER = 1.0


@dataclass(frozen=True)
class Job:
    rows: Ints
    points: Floats
    seconds: float = 0.0  # how long a run may take
    at_once: int = 1  # how many runs the study may have in progress

    def __getitem__(self, part: slice) -> "Job":
        return Job(self.rows[part], self.points[part])


@dataclass(frozen=True)
class JobResult:
    """The runs of a job that ended. Its other rows are to be sent again."""

    finished: list[Finished]
    folders: list[Files] = field(default_factory=list)  # of a solver's attempts, where no disk is shared


@dataclass(frozen=True)
class ModelRunner:
    """Runs the model for a job. It holds all that a worker needs, and is sent to each worker once."""

    model: BlackBox
    names: list[str]
    integers: set[str]  # inputs written without a decimal point stay integers
    folders: RunFolders

    def run(self, job: Job, worker: str) -> JobResult:
        folders: list[Files] = []
        finished: list[Finished] = []
        deadline = time.monotonic() + _REPORT_AFTER
        self.model.runs_at_once = job.at_once
        try:
            if self.model.vectorized:
                self._run_together(job, finished)
            else:
                for row, point in zip(job.rows.tolist(), job.points.tolist(), strict=True):
                    finished.append(self._run_one(row, point, folders))
                    if time.monotonic() > deadline:
                        break
        except RunInterrupted:
            pass
        return JobResult([dataclasses.replace(join(finished), worker=worker)] if finished else [], folders)

    def leaves_results(self) -> bool:
        """Whether a run that ends here can be collected later, with no driver listening now."""
        return isinstance(self.model, Solver) and self.folders.visible()

    def describe_no_result(self, row: int, attempt: int, reason: str) -> str:
        log = self.folders.path(row, attempt) / STDOUT
        if log.with_name(STDERR).is_file() and log.with_name(STDERR).stat().st_size:
            log = log.with_name(STDERR)
        said = f"run {row} gave no result: {reason}"
        if not log.is_file():
            return said
        return f"{said.removesuffix('.')}. The solver's log is {self.folders.shown(log)}."

    def tidy(self, recorded: Finished) -> None:
        """Apply the model's `keep` to the folders of runs that are safely in the store."""
        if isinstance(self.model, Solver) and self.model.keep != "all":
            for row in set(recorded.rows.tolist()) - recorded.no_result.keys():
                self.folders.prune(row, keep_logs=self.model.keep == "logs")

    def values(self, point: list[float]) -> dict[str, Any]:
        return {
            name: int(x) if name in self.integers and not x % 1 else x
            for name, x in zip(self.names, point, strict=True)
        }

    def _call(self, values: dict[str, Any]) -> Outputs:
        return self.model.run(self.model.model_values(values))

    def _run_one(self, row: int, point: list[float], folders: list[Files]) -> Finished:
        values = self.values(point)
        started = time.time()
        outcome: Outputs | NoResult = {}
        attempt = 0
        for _ in range(self.model.retries + 1):
            if isinstance(self.model, Solver):
                attempt, outcome = self._solve(self.model, row, values, folders)
            else:
                attempt, outcome = attempt + 1, _outcome(self._call, values)
            if not isinstance(outcome, NoResult):
                break
        return one_run(row, outcome, started=started, seconds=time.time() - started, attempt=attempt)

    def _solve(
        self, solver: Solver, row: int, values: dict[str, Any], folders: list[Files]
    ) -> tuple[int, Outputs | NoResult]:
        if self.folders.visible():
            attempt, folder = self.folders.fresh(row)
            return attempt, _outcome(solver.run_in, folder, values, row)
        with tempfile.TemporaryDirectory(prefix="uqdist-run-") as scratch:
            outcome = _outcome(solver.run_in, Path(scratch), values, row)
            folders.append(pack(Path(scratch), leaving_out=solver.copied_files))
        return len(folders), outcome

    def _run_together(self, job: Job, finished: list[Finished], attempt: int = 1) -> None:
        started = time.time()
        values = {name: column.copy() for name, column in zip(self.names, job.points.T, strict=True)}
        outcome = _outcome(self._call, values)
        seconds = (time.time() - started) / len(job.rows)
        if not isinstance(outcome, NoResult):
            no_result = {}
            for name, array in outcome.items():
                for position in np.flatnonzero(~np.isfinite(array).reshape(len(array), -1).all(axis=1)):
                    shown = array[position] if array.ndim == 1 else "not finite"
                    no_result[int(job.rows[position])] = (f'output "{name}" is {shown}.', "")
            finished.append(Finished(job.rows, outcome, started, seconds, no_result, attempt))
        elif len(job.rows) > 1:  # bisect the group to isolate the points without a result
            self._run_together(job[: len(job.rows) // 2], finished)
            self._run_together(job[len(job.rows) // 2 :], finished)
        elif attempt <= self.model.retries:
            self._run_together(job, finished, attempt + 1)
        else:
            finished.append(
                one_run(int(job.rows[0]), outcome, started=started, seconds=seconds, attempt=attempt)
            )


def pickled(runner: ModelRunner) -> bytes:
    try:
        return bytes(cloudpickle.dumps(runner))
    except Exception as error:
        cause = f'cannot be sent to workers: {error}. Put it in a file, or use the cluster kind "inline".'
        raise StudyError(cause, "model") from None


def _outcome(run: Any, *arguments: Any) -> Outputs | NoResult:
    try:
        outputs: Outputs = run(*arguments)
    except NoResult as error:
        return error
    return outputs


def one_run(
    row: int, outcome: Outputs | NoResult, *, started: float, seconds: float, attempt: int
) -> Finished:
    if isinstance(outcome, NoResult):
        return Finished(np.array([row]), {}, started, seconds, {row: (outcome.reason, outcome.log)}, attempt)
    outputs = {name: value[None] for name, value in outcome.items()}
    remarks = {}
    if isinstance(outcome, ReadOutputs):
        sources = "\n".join(f"{name}: {source}" for name, source in outcome.sources.items())
        remarks[row] = "\n".join(outcome.warnings), sources
    return Finished(np.array([row]), outputs, started, seconds, {}, attempt, remarks=remarks)


def join(parts: list[Finished]) -> Finished:
    if len(parts) == 1:
        return parts[0]
    sizes = [len(part.rows) for part in parts]

    def each_run(name: str) -> Any:
        values = [getattr(part, name) for part in parts]
        if not any(map(np.ndim, values)):
            return np.repeat(values, sizes)
        return np.concatenate(
            [np.broadcast_to(value, size) for value, size in zip(values, sizes, strict=True)]
        )

    outputs = {}
    for name in dict.fromkeys(itertools.chain.from_iterable(part.outputs for part in parts)):
        pieces = [
            part.outputs[name] if name in part.outputs else np.full(len(part.rows), np.nan) for part in parts
        ]
        if width := max(piece.shape[1] if piece.ndim == 2 else 0 for piece in pieces):
            pieces = [pad_columns(piece.reshape(len(piece), -1), width) for piece in pieces]
        outputs[name] = np.concatenate(pieces)
    no_result = {row: error for part in parts for row, error in part.no_result.items()}
    rows = np.concatenate([part.rows for part in parts])
    remarks = {row: remark for part in parts for row, remark in part.remarks.items()}
    return Finished(
        rows,
        outputs,
        each_run("started"),
        each_run("seconds"),
        no_result,
        each_run("attempt"),
        remarks=remarks,
    )
