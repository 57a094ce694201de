"""Runs as a CSV file."""

import csv
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from uqdist.text import check_csv_name, writing_to

_ROWS_AT_ONCE = 10_000


def write_csv(columns: dict[str, Any], path: Path) -> int:
    """A vector `u` becomes the columns `u[0]`, `u[1]` and so on. Numbers keep every digit."""
    check_csv_name(path)
    flat = dict(_flattened(columns))
    count = len(next(iter(flat.values())))
    with writing_to(path), path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(flat)
        for start in range(0, count, _ROWS_AT_ONCE):
            cells = (map(_cell, values[start : start + _ROWS_AT_ONCE].tolist()) for values in flat.values())
            writer.writerows(zip(*cells, strict=True))
    return count


def _flattened(columns: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, values in columns.items():
        if values.ndim == 1:
            yield name, values
        else:
            yield from ((f"{name}[{index}]", column) for index, column in enumerate(values.T))


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        text = " ".join(value.split())
        return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text  # a spreadsheet would compute it
    return "" if math.isnan(value) else value
