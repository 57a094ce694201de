"""An open store: the runs of one model, and the notes of its questions."""

import contextlib
import copy
import functools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from uqdist.arrays import Floats, Ints
from uqdist.errors import RunError
from uqdist.evaluation import Runs, pad_columns
from uqdist.faults import cannot_write
from uqdist.store.index import PointIndex, first_occurrence
from uqdist.store.layout import DETAILS, SIZES, open_table
from uqdist.store.lock import Lock
from uqdist.store.records import READERS, Finished, Identity, Status
from uqdist.store.snapshot import persistently
from uqdist.store.table import Table

_LASTING_NOTES = ("number", "stages of seed")
_P = ParamSpec("_P")
_R = TypeVar("_R")


def identity_of(path: Path) -> Identity:
    with contextlib.closing(Store(path)) as store:
        return store.identity


def _in_turn(method: Callable[Concatenate["Store", _P], _R]) -> Callable[Concatenate["Store", _P], _R]:
    """Run a method on the store's own thread, so that calls never overlap and Ctrl-C cannot interrupt one."""

    @functools.wraps(method)
    def call(store: "Store", /, *arguments: _P.args, **keywords: _P.kwargs) -> _R:
        return store._thread.submit(method, store, *arguments, **keywords).result()

    return call


class Store:
    """An open store. Without `lock` it is a read-only snapshot, safe beside a live driver.

    Points go in and come out with their columns in the order of `names`.
    """

    def __init__(self, path: Path, lock: Lock | None = None) -> None:
        self.path, self._lock = path, lock
        self._table = persistently(path, lambda: (open_table(path), True), is_writer=lock is not None)
        self.order_inputs(self.identity.inputs)
        self._index = PointIndex()
        self._broken: RunError | None = None
        self._has_details, self._copied = False, ""
        self._thread = ThreadPoolExecutor(1, "store")
        if lock is not None:
            self._details()
            with self._writing():
                self._table.repair()
                if SIZES not in self._table:
                    self._table.create(SIZES, np.int32)
                self._count_values(np.flatnonzero(self._table["status"] > Status.PENDING))

    def _details(self) -> Table:
        """The table, with all that is known of the runs. `status` is quick because it needs none of this."""
        if not self._has_details:
            persistently(self.path, self._read_details, is_writer=self._lock is not None)
            self._has_details = True
        return self._table

    def _read_details(self) -> tuple[None, bool]:
        """An array that was read stays after an error, or a busy driver could upset every try."""
        table, status = self._table, self._table["status"]
        if not any(map(table.is_loaded, DETAILS)):
            table.refresh()
        names = [*[SIZES] * (SIZES in table), *DETAILS, *self._outputs.values()]
        for name in names:
            table[name]
        rows = np.flatnonzero(status > Status.PENDING)
        # Without sizes, as in a store of the first release, a run has at least its time and one more value.
        sizes = table[SIZES][rows] if SIZES in table else 1 + np.isfinite(table["seconds"][rows])
        agree = bool(((sizes >= 0) & (self._sizes(rows) >= sizes) & (table["attempt"][rows] >= 0)).all())
        if not (has_inputs := not np.isnan(table["inputs"]).any()) or not agree:
            table.forget(names)
        if not has_inputs:
            raise table.damaged('a chunk of "inputs" lacks some runs')
        return None, agree

    def _sizes(self, rows: Ints) -> Ints:
        table = self._table
        sizes: Ints = (table["reason"][rows] != "").astype(np.int64)
        for name in ("seconds", *self._outputs.values()):
            is_number = ~np.isnan(table[name][rows])
            sizes += is_number if is_number.ndim == 1 else is_number.sum(axis=1)
        return sizes

    def _count_values(self, rows: Ints) -> None:
        sizes = self._sizes(rows)
        changed = self._table[SIZES][rows] != sizes
        self._table.put(SIZES, rows[changed], sizes[changed])

    def order_inputs(self, names: Sequence[str]) -> None:
        self.names = list(names)
        columns = {name: column for column, name in enumerate(self.identity.inputs)}
        self._order = [columns[name] for name in names]

    def close(self) -> None:
        self._thread.shutdown()
        if self._lock is not None and not self._broken:
            with contextlib.suppress(OSError, RunError):
                self._lock.check()
                self._table.copy_root()

    def __len__(self) -> int:
        return self._table.rows

    @_in_turn
    def is_broken(self) -> bool:
        """Whether a write has failed, so that the store must be opened again."""
        return self._broken is not None

    @property
    def identity(self) -> Identity:
        return Identity(**self._table.attributes["model"])

    def has_results(self) -> bool:
        return bool((self.column("status") == Status.OK).any())

    def rows_with(self, *statuses: Status) -> Ints:
        return np.flatnonzero(np.isin(self.column("status"), statuses))

    @property
    def output_names(self) -> list[str]:
        return list(self._outputs)

    @property
    def _outputs(self) -> dict[str, str]:
        """The array that holds each output."""
        outputs: dict[str, str] = self._table.attributes["outputs"]
        return outputs

    @_in_turn
    def column(self, name: str, rows: Ints | slice = slice(None)) -> NDArray[Any]:
        """A copy of `status`, `attempt`, `worker`, `started`, `seconds`, `reason` or `log`."""
        return (self._table if name == "status" else self._details())[name][rows].copy()

    @_in_turn
    def points(self, rows: Ints) -> Floats:
        return self._details()["inputs"][rows][:, self._order]

    @_in_turn
    def runs(self, rows: Ints) -> Runs:
        ok = self._details()["status"][rows] == Status.OK
        outputs = {name: self._table[array][rows] for name, array in self._outputs.items()}
        for values in outputs.values():
            values[~ok] = np.nan
        messages = np.full(len(ok), "", dtype=object)
        messages[~ok] = self._table["reason"][rows[~ok]] + "\n" + self._table["log"][rows[~ok]]
        return Runs(self._table["inputs"][rows][:, self._order], outputs, ok, messages)

    @_in_turn
    def rows_of(self, question: str) -> Ints:
        number = self._table.attributes["questions"].get(question, {}).get("number", -2)
        return np.flatnonzero(self._table["question"] == number)

    @_in_turn
    def find(self, points: Floats) -> Ints:
        """The row of each point, or -1."""
        return self._index.find(points[:, np.argsort(self._order)], self._details()["inputs"])

    @_in_turn
    def add(self, points: Floats, question: str) -> Ints:
        """The row of each point. Those not stored yet are recorded as pending."""
        points = points[:, np.argsort(self._order)]
        rows = self._index.find(points, self._table["inputs"])
        if len(unknown := np.flatnonzero(rows < 0)):
            firsts, copies = np.unique(first_occurrence(points[unknown]), return_inverse=True)
            with self._writing():
                new = self._table.grow(len(firsts))
                self._table.put("inputs", new, points[unknown[firsts]])
                self._table.put("question", new, self._question(question)["number"])
                self._table.put("status", new, Status.PENDING)
            rows[unknown] = new[copies]
        return rows

    @_in_turn
    def record(self, arrived: Sequence[Finished]) -> None:
        with self._writing():
            for finished in arrived:
                self._put(finished)
                self._count_values(finished.rows)
        with self._writing():  # only now, so that a run marked ok always has its outputs on disk
            for finished in arrived:
                no_result = np.isin(finished.rows, list(finished.no_result))
                self._table.put("status", finished.rows, np.where(no_result, Status.FAILED, Status.OK))

    @_in_turn
    def reopen(self, rows: Ints) -> None:
        """Mark runs without a result as pending. Their reason and log stay until the next attempt ends."""
        with self._writing():
            self._table.put("status", rows, Status.PENDING)

    @_in_turn
    def retire(self, outputs: Sequence[str]) -> None:
        """Start these outputs afresh. Their old values stay on disk."""
        with self._writing():
            for name in outputs:
                self._outputs.pop(name, None)
            self._count_values(np.flatnonzero(self._table["status"] > Status.PENDING))

    @property
    def readers(self) -> int:
        """The version of the readers that gave the stored outputs."""
        return int(self._table.attributes.get("readers", 1))

    @_in_turn
    def mark_as_read(self) -> None:
        with self._writing():
            self._table.attributes["readers"] = READERS

    @_in_turn
    def keep_earlier_values(self) -> None:
        """Copy each output to `earlier_NAME`, once, before its values are corrected."""
        table = self._table
        with self._writing():
            for array in self._outputs.values():
                if (copy := f"earlier_{array.removeprefix('output_')}") not in table:
                    values = table[array]
                    table.create(
                        copy, float, (f"{copy}_index", values.shape[1]) if values.ndim == 2 else None
                    )
                    table.put(copy, np.arange(table.rows), values)

    @_in_turn
    def forget_conclusions(self) -> None:
        """Remove the stored results of all questions after outputs have changed. Their designs are kept."""
        with self._writing():
            for notes in self._table.attributes["questions"].values():
                for key in [key for key in notes if not key.startswith(_LASTING_NOTES)]:
                    del notes[key]

    @_in_turn
    def adopt(self, identity: Identity) -> None:
        """Declare the stored runs to be those of this model."""
        with self._writing():
            self._table.attributes["model"] = {**asdict(identity), "inputs": self.identity.inputs}
            self._table.attributes["adopted"] = self._table.rows

    @property
    def adopted_rows(self) -> int:
        """How many rows an earlier version of the model made."""
        return int(self._table.attributes.get("adopted", 0))

    @_in_turn
    def recall(self, question: str, key: str) -> Any:
        return copy.deepcopy(self._table.attributes["questions"].get(question, {}).get(key))

    @_in_turn
    def remember(self, question: str, key: str, value: Any) -> None:
        with self._writing():
            self._question(question)[key] = copy.deepcopy(value)

    @_in_turn
    def forget(self, question: str, keys: Sequence[str]) -> None:
        with self._writing():
            for key in keys:
                self._question(question).pop(key, None)

    def _question(self, question: str) -> dict[str, Any]:
        questions: dict[str, dict[str, Any]] = self._table.attributes["questions"]
        return questions.setdefault(question, {"number": len(questions)})

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        if self._lock is None:
            raise RunError(f"{self.path} is open for reading only.")
        if self._broken:  # memory is ahead of the disk, and must not be committed by a later call
            raise self._broken
        self._lock.check()
        self._broken = RunError(f"an earlier write to {self.path} failed.")
        try:
            yield
            self._table.commit()
            self._copy_root_if_needed()
        except OSError as error:
            self._broken = cannot_write(error, self.path)
            raise self._broken from None
        self._broken = None

    def _copy_root_if_needed(self) -> None:
        """The copy follows at once when something changes that the arrays themselves cannot tell."""
        attributes = self._table.attributes
        lasting = repr(
            [list(attributes["questions"]), *map(attributes.get, ("model", "outputs", "readers", "adopted"))]
        )
        if lasting != self._copied:
            self._table.copy_root()
            self._copied = lasting

    def _put(self, finished: Finished) -> None:
        table, rows = self._table, finished.rows
        workers = table.attributes["workers"]
        if finished.worker and finished.worker not in workers:
            workers.append(finished.worker)
        if finished.worker:
            table.put("worker", rows, workers.index(finished.worker))
        for name in ("started", "seconds", "attempt"):
            table.put(name, rows, getattr(finished, name))
        said = finished.remarks | finished.no_result
        for position, name in enumerate(("reason", "log")):
            table.put(name, rows[table[name][rows] != ""], "")
            texts = [each[position].encode(errors="replace").decode() for each in said.values()]
            table.put(name, np.array(list(said), dtype=np.int64), texts)
        for name, values in finished.outputs.items():
            self._make_room(name, values)
            array = table[self._outputs[name]]
            shaped = pad_columns(values.reshape(len(rows), -1), array.shape[1]) if array.ndim == 2 else values
            table.put(self._outputs[name], rows, shaped)
        for name in self._outputs.keys() - finished.outputs.keys():  # its chunks must exist all the same
            table.put(self._outputs[name], rows, table[self._outputs[name]][rows])

    def _make_room(self, name: str, values: Floats) -> None:
        table = self._table
        old = table[self._outputs[name]] if name in self._outputs else None
        if old is None or old.ndim < values.ndim:
            array = f"output_{name}"
            while array in table:
                array += "_"
            table.create(array, float, (f"{array}_index", values.shape[1]) if values.ndim == 2 else None)
            self._outputs[name] = array
            if old is not None:
                table[array][:, 0] = old
        elif values.ndim == 2 and old.shape[1] < values.shape[1]:
            table.widen(self._outputs[name], values.shape[1])
        else:
            return
        table.put(self._outputs[name], np.arange(table.rows), table[self._outputs[name]])
