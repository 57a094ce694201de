"""A table of runs that were made elsewhere, as `import` and `tell` read it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from uqdist.arrays import Floats, Mask
from uqdist.errors import StudyError
from uqdist.inputs.joint import Inputs
from uqdist.study.categories import code_readers
from uqdist.study.tables.table import Table

# Two rows of a table with the same inputs must agree in their outputs to this relative difference. It allows
# for seven printed digits.
AGREE = 1e-6


def required_columns(inputs: Inputs) -> list[str]:
    """Constants may be left out."""
    return list(inputs.random) or inputs.names[:1]


@dataclass(frozen=True)
class RunTable:
    points: Floats  # (rows, inputs)
    outputs: dict[str, Floats]  # those that have a column: (rows,) or (rows, length), NaN for an empty cell
    status: NDArray[Any]  # "ok", "failed", "pending" or ""
    reasons: NDArray[Any]

    @classmethod
    def read(cls, table: Table, inputs: Inputs, names: Sequence[str]) -> Self:
        """`names` are the model's outputs."""
        every = [*inputs.known, *names]
        columns = table.columns(inputs.names, every)
        parts = {name: found for name in names if (found := output_columns(table, name, every))}
        of_outputs = {title: column for found in parts.values() for title, column in found.items()}
        numbers = table.numbers(columns | of_outputs, may_be_empty=of_outputs, codes=code_readers(inputs))
        outputs = {
            name: np.column_stack([numbers[title] for title in found]) for name, found in parts.items()
        }

        def texts(name: str) -> NDArray[Any]:
            column = None if name in every else table.column(name, every)
            return np.array([""] * len(table.lines) if column is None else table.texts(column))

        status = np.char.lower(texts("status"))
        for row in np.flatnonzero(~np.isin(status, ["ok", "failed", "pending", ""])):
            raise StudyError(
                f'{table.place(table.lines[row])}: status is "{status[row]}", not ok, failed or pending.'
            )
        return cls(
            inputs.points({name: numbers[name] for name in columns}),
            {name: each[:, 0] if each.shape[1] == 1 else each for name, each in outputs.items()},
            status,
            texts("reason"),
        )

    @property
    def filled(self) -> Mask:
        """Whether each output has a value, (outputs, rows). A vector may end before its last column."""
        firsts = [each.reshape(len(each), -1)[:, 0] for each in self.outputs.values()]
        return np.isfinite(firsts).reshape(len(firsts), len(self.points))

    @property
    def ok(self) -> Mask:
        return np.asarray(np.isin(self.status, ["ok", ""]) & self.filled.all(axis=0) & bool(self.outputs))

    @property
    def failed(self) -> Mask:
        return np.asarray(self.status == "failed")

    def agree(self, row: int, other: int) -> bool:
        return all(np.allclose(y[row], y[other], AGREE, 0, equal_nan=True) for y in self.outputs.values())


def output_columns(table: Table, name: str, among: Sequence[str]) -> dict[str, int]:
    """The column of a number, or those of a vector in order."""
    elements = [f"{name}[{index}]" for index in range(len(table.titles))]
    return table.columns([name], among) or table.columns(
        sorted(set(elements) & set(table.titles), key=elements.index), among
    )
