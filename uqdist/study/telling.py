"""`uqdist tell`: the results of an external model, matched to the points that were asked for."""

import functools
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, SupportsIndex

import numpy as np

from uqdist.arrays import Floats, Ints, Mask
from uqdist.errors import StudyError, counted, in_file, suggest
from uqdist.evaluation import pad_columns
from uqdist.inputs.distributions.discrete import as_texts
from uqdist.models.external import ExternalModel
from uqdist.store import paths
from uqdist.store.records import Finished, Status
from uqdist.store.store import Store
from uqdist.study import matching
from uqdist.study.definition import StudyDefinition
from uqdist.study.driver import driving
from uqdist.study.run_table import AGREE, RunTable, output_columns, required_columns
from uqdist.study.tables.columns import ColumnTable
from uqdist.study.tables.table import Table
from uqdist.study.viewing import reading

# Rounding is reported if it moves an input by more than this many standard deviations. That changes Pf by
# about 0.3 % at β = 3.
_NOTABLE_SHIFT = 1e-3
# The same limit as a share of the step of a finite difference. It changes a gradient by about that share.
_OF_STEP = 0.01
# An output that is told again may be rounded, to no fewer than three digits.
_THREE_DIGITS = 5e-3


@dataclass(frozen=True)
class Receipt:
    """What `tell` did with the rows of a table."""

    results: int
    without_result: int
    told_before: int
    not_run: int
    warnings: list[str]

    def __str__(self) -> str:
        notes = [
            f"Stored {counted(self.results + self.without_result, 'run')}"
            + f", {self.without_result:,} of them without a result" * bool(self.without_result)
            + ".",
            f"Skipped {counted(self.told_before, 'row')} that had been told before." * bool(self.told_before),
            f"Skipped {counted(self.not_run, 'row')} not yet run. If a run gave no result, write failed in a "
            'column "status".' * bool(self.not_run),
        ]
        return " ".join(filter(None, notes))


def external_model(study: StudyDefinition) -> ExternalModel:
    if not isinstance(study.model, ExternalModel):
        with in_file(study.file):
            raise StudyError(
                "ask and tell are for a model with external = true. `uqdist run` starts this model itself, "
                "and `uqdist import` adds runs that were made elsewhere.",
                "model",
            )
    return study.model


def tell(study: StudyDefinition, source: Any, *, same_model: bool = False) -> Receipt:
    """`source` is a path, or a mapping of columns. Everything is checked before anything is stored."""
    external_model(study)
    with driving(study) as driver:
        if not paths.exists(study.store):
            raise StudyError("no points have been asked for yet. Begin with `uqdist ask STUDY --to FILE`.")
        table = _table(study, source)
        with driver.open_store(same_model=same_model) as store:
            told = _ToldRuns(study, table, store)
            if len(told.new):
                store.record([told.finished()])
    return told.receipt()


def holds_untold_results(study: StudyDefinition, path: Path) -> bool:
    """Whether this file may have results that the store lacks, so that it must not be overwritten."""
    names = external_model(study).outputs
    has_results = False
    try:
        table = _table(study, path)
        every = [*study.inputs.known, *names]
        has_results = any(output_columns(table, name, every) for name in (*names, "status"))
        with reading(study) as store:
            told = _ToldRuns(study, table, store)
    except StudyError:
        return has_results
    return bool(len(told.new) or told.unused.any())


def _table(study: StudyDefinition, source: Any) -> Table:
    required = required_columns(study.inputs)
    return (
        Table(Path(source), required)
        if isinstance(source, str | os.PathLike)
        else ColumnTable(source, required)
    )


class _ToldRuns:
    """The rows of a table, each with the stored run that it belongs to. A wrong row raises `StudyError`."""

    def __init__(self, study: StudyDefinition, table: Table, store: Store) -> None:
        self._study, self._table, self._lines = study, table, table.lines
        self._runs = runs = RunTable.read(table, study.inputs, names := external_model(study).outputs)
        self._ok, self._failed = runs.ok, runs.failed
        self._check_cells(names)
        self._stored, self._status = store.runs(np.arange(len(store))), store.column("status")
        self._scales = matching.scales_of(study.inputs, self._stored.points)
        self._step: float | None = getattr(study.analysis, "step", None)
        self._negligible = min(_NOTABLE_SHIFT, _OF_STEP * (self._step or math.inf))
        # A run from before an output was added to the study lacks it, and may be asked for again.
        self._complete = self._status == Status.OK
        for name in names:
            values = self._stored.outputs.get(name, np.full(len(store), np.nan))
            self._complete &= ~np.isnan(values if values.ndim == 1 else values[:, 0])

        self._ended = np.flatnonzero(self._ok | self._failed)
        # Where a run gave no result and was then repeated, the result comes first.
        self._ended = self._ended[np.argsort(self._failed[self._ended], kind="stable")]
        self._row_of: dict[int, int] = {}  # by the stored run
        self._assign()
        pairs = [(row, run) for run, row in self._row_of.items() if self._is_new(row, run)]
        self.new, self._places = np.array(sorted(pairs), dtype=np.int64).reshape(-1, 2).T

    def _place(self, row: SupportsIndex) -> str:
        return self._table.place(self._lines[row])

    def _check_cells(self, names: list[str]) -> None:
        runs = self._runs
        only_failed = self._failed.any() and not (runs.status == "ok").any() and not runs.outputs
        for name in (name for name in names if name not in runs.outputs and not only_failed):
            others = [title for title in self._table.titles if title not in self._study.inputs.known]
            hint = suggest(name, filter(None, others)).replace("Choose from", "Beside the inputs it has")
            raise StudyError(f'{self._table.name} has no column for the output "{name}". {hint or "Add it."}')
        for (name, values), filled in zip(runs.outputs.items(), runs.filled, strict=True):
            for row in np.flatnonzero((runs.status == "ok") & ~filled):
                raise StudyError(f"{self._place(row)}: status is ok, but {name} is empty.")
            empty = np.isnan(values).reshape(len(values), -1)
            for row in np.flatnonzero((empty[:, :-1] & ~empty[:, 1:]).any(axis=1) & ~self._failed):
                raise StudyError(f"{self._place(row)}: the vector {name} has an empty cell before its end.")

    @property
    def unused(self) -> Mask:
        """The rows that hold some outputs, but do not count as run."""
        return np.asarray(self._runs.filled.any(axis=0) & ~self._ok & ~self._failed)

    def _assign(self) -> None:
        """An analysis may ask for points that differ only in their last digits, as bisection does.

        Any of those can take the row. Each gets its own if there are enough, and none is left waiting for a
        row that the table cannot tell from an earlier one.
        """
        points, spare = self._runs.points[self._ended], dict[int, int]()
        found = matching.matches(points, self._stored.points, self._scales, self._negligible)
        for row, candidates in zip(self._ended.tolist(), found, strict=True):
            possible = self._possible(row, candidates)
            run = min(possible, key=functools.partial(self._rank, row))
            self._claim(row, run)
            if not self._is_new(row, run):
                spare |= {each: row for each in possible if self._status[each] == Status.PENDING}
        self._row_of = spare | self._row_of

    def _rank(self, row: int, run: int) -> tuple[bool, bool, bool, float]:
        distance = float((np.abs(self._stored.points[run] - self._runs.points[row]) / self._scales).max())
        return run in self._row_of, self._is_new(row, run), self._status[run] != Status.PENDING, distance

    def _possible(self, row: int, candidates: Ints) -> list[int]:
        if not len(candidates):
            raise StudyError(
                f"{self._place(row)}: no point that was asked for has these inputs. {self._nearest(row)}"
            )
        conflicts = {run: self._conflict(row, run) for run in candidates.tolist()}
        if not (possible := [run for run, conflict in conflicts.items() if not conflict]):
            raise StudyError(
                f"{self._place(row)}: {conflicts[candidates[0]]} A result that was told cannot be changed. "
                "If this row is meant for another point, keep more digits of its inputs."
            )
        points = self._stored.points[possible]
        low, high = points.min(axis=0), points.max(axis=0)
        differ = (high - low > 2 * self._negligible * self._scales).any()
        if differ and any(self._is_new(row, run) for run in possible):
            column = self._most_apart(low, high)
            first, second = float(low[column]), float(high[column])
            raise StudyError(
                f"{self._place(row)}: these inputs fit {len(possible)} points that were asked for, as with "
                f"{self._study.inputs.names[column]} = {first!r} and {second!r}. Keep more digits."
            )
        return possible

    def _most_apart(self, point: Floats, other: Floats) -> int:
        return int((np.abs(point - other) / self._scales).argmax())

    def _nearest(self, row: int) -> str:
        point, asked = self._runs.points[row], self._stored.points
        advice = "`uqdist import` adds runs at other points."
        if not len(asked):
            return advice
        nearest = asked[(np.abs(asked - point) / self._scales).max(axis=1).argmin()]
        column = self._most_apart(point, nearest)
        name, pair = self._study.inputs.names[column], np.array([nearest[column], point[column]])
        texts = self._study.inputs.categories.get(name)
        wanted, given = as_texts(pair, texts) if texts else (f"{x:.10g}" for x in pair)
        return (
            f"The nearest has {name} = {wanted}, not {given}. Return the inputs as they were given, with 6 "
            f"digits or more. {advice}"
        )

    def _conflict(self, row: int, run: int) -> str:
        """How this row contradicts what the store has for this run, if it does."""
        if self._status[run] != Status.OK:
            return ""
        if self._failed[row]:
            return "status is failed, but this run has a result."
        for name in (name for name in self._runs.outputs if name in self._stored.outputs):
            told, stored = (
                each.reshape(1, -1)
                for each in (self._runs.outputs[name][row], self._stored.outputs[name][run])
            )
            if np.isnan(stored).all():
                continue
            both = np.vstack([pad_columns(each, max(told.size, stored.size)) for each in (told, stored)])
            for index in np.flatnonzero(~_same_but_for_rounding(*both)):
                title, (now, before) = f"{name}[{index}]" if both.size > 2 else name, both[:, index]
                return f"{title} is {now:.10g}, but was {before:.10g} when this run was told before."
        return ""

    def _claim(self, row: int, run: int) -> None:
        other = self._row_of.setdefault(run, row)
        if other != row and self._ok[row] and self._is_new(row, run) and not self._runs.agree(row, other):
            raise StudyError(
                f"{self._place(row)}: the same inputs have other outputs in {self._place(other)}. "
                "If these are different points, keep more digits of their inputs."
            )

    def _is_new(self, row: int, run: int) -> bool:
        return bool(self._status[run] == Status.PENDING or (self._ok[row] and not self._complete[run]))

    def finished(self) -> Finished:
        """The store keeps the point that was asked for, since the analysis finds its runs by that."""
        failed = self._failed[self.new]
        outputs = {name: np.where(failed, np.nan, y[self.new].T).T for name, y in self._runs.outputs.items()}
        reasons = [str(each) or "it was told as failed." for each in self._runs.reasons[self.new[failed]]]
        no_result = {
            run: (each, "") for run, each in zip(self._places[failed].tolist(), reasons, strict=True)
        }
        return Finished(self._places, outputs, math.nan, math.nan, no_result, attempt=0, worker="tell")

    def receipt(self) -> Receipt:
        failed = int(self._failed[self.new].sum())
        warnings = self._rounding_warnings()
        for row in np.flatnonzero(self.unused)[:1]:
            cause = "status is pending" if self._runs.status[row] else "some outputs are empty"
            count = counted(int(self.unused.sum()), "such row")
            warnings.append(f"{self._place(row)}: {cause}, so its outputs were not stored ({count} in all).")
        return Receipt(
            results=len(self.new) - failed,
            without_result=failed,
            told_before=len(self._ended) - len(self.new),
            not_run=len(self._lines) - len(self._ended),
            warnings=warnings,
        )

    def _rounding_warnings(self) -> list[str]:
        told, asked = self._runs.points[self.new], self._stored.points[self._places]
        shifts = np.abs(told - asked) / self._scales
        if not (shifts > self._negligible).any():
            return []
        row, column = np.unravel_index(shifts.argmax(), shifts.shape)
        name = self._study.inputs.names[column]
        size = f", by {shifts.max():.2g} standard deviations" * (name in self._study.inputs.random)
        differences = (
            f", above all in its finite differences with the step {self._step:g}" if self._step else ""
        )
        return [
            f"{self._place(self.new[row])}: rounding has moved {name} from {asked[row, column]:.10g} to "
            f"{told[row, column]:.10g}{size}. The runs are stored at the points that were asked for. If the "
            f"solver got the rounded inputs, the analysis has that error{differences}. Keep more digits."
        ]


def _same_but_for_rounding(first: Floats, second: Floats) -> Mask:
    if np.array_equal(first, second, equal_nan=True):
        return np.ones(len(first), dtype=bool)
    size, unit = np.maximum(np.abs(first), np.abs(second)), matching.digit_units(np.array([first, second]))[1]
    allowed = AGREE * size + np.minimum(unit.max(axis=0) / 2, _THREE_DIGITS * size)
    return np.asarray((np.abs(first - second) <= allowed) | (np.isnan(first) & np.isnan(second)))
