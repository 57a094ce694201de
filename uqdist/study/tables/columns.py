"""Columns that are given in Python, read by the same rules as a file."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from uqdist.errors import StudyError
from uqdist.study.tables.cells import Exact
from uqdist.study.tables.table import Table


class ColumnTable(Table):
    """A mapping or a DataFrame. Its rows count from 0, and a column of vectors becomes `u[0]`, `u[1]`, …"""

    def __init__(self, columns: Any, required: Sequence[str]) -> None:
        self.name, self._required, self._separator = "the table", required, ""
        self.warnings = []
        if not hasattr(columns, "keys"):
            raise StudyError(
                f"give a path, a dict of columns or a DataFrame, not a {type(columns).__name__}."
            )
        cells: dict[str, list[str]] = {}
        for title in columns:
            # An input may have a category such as "None", which elsewhere marks a missing value.
            values = [
                [each] if title in required and isinstance(each, str) else _cells(each)
                for each in _entries(columns[title])
            ]
            width = max(map(len, values), default=1)
            for index in range(width):
                name = f"{title}[{index}]" if width > 1 else str(title)
                cells[name] = [each[index] if index < len(each) else "" for each in values]
        self.titles = list(cells)
        self._check_titles()
        first, *others = self.titles
        for title in (title for title in others if len(cells[title]) != len(cells[first])):
            lengths = f'{len(cells[title])}, but "{first}" has {len(cells[first])}'
            raise StudyError(f'the column "{title}" has the length {lengths}.')
        self._rows = list(enumerate(map(list, zip(*cells.values(), strict=True))))
        if not self._rows:
            raise StudyError("the table has no rows.")


def _entries(value: Any) -> list[Any]:
    """A single value stands for a list of one."""
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def _cells(entry: Any) -> list[str]:
    return [_cell(each) for each in _entries(entry)]


def _cell(value: Any) -> str:
    value = value.item() if isinstance(value, np.generic | np.ndarray) and value.size == 1 else value
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return Exact(float(value))
    text = str(value).strip()
    return "" if text in ("None", "nan", "<NA>", "--") else text  # missing, in Python, NumPy and pandas
